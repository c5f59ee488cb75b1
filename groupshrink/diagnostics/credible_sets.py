"""Checks that a fit can be trusted to say which of some correlated columns has an effect."""

from typing import Any

import numpy as np

from groupshrink.diagnostics.convergence import check_convergence, unmixed_columns
from groupshrink.fit.records import Fit
from groupshrink.selection.credible_sets import CredibleSets, credible_sets
from groupshrink.support.messages import listing
from groupshrink.support.notices import warn

_CHECKED_IN_EACH, _MOST_CHECKED = 3, 60


def checked_credible_sets(fit: Fit, coverage: Any, min_correlation: Any) -> CredibleSets:
    """Find the sets, and warn if the chains disagree about them or about the fit."""
    found = credible_sets(fit, coverage, min_correlation)
    if not len(found.columns):
        raise ValueError(
            "Credible sets are chosen among the penalised terms, and this model has none. Leave "
            "the candidates out of unpenalized=."
        )
    leading = [j for each in found.sets for j in each.columns[:_CHECKED_IN_EACH]]
    names = [name for each in check_convergence(fit).problems for name in each.terms]
    names += unmixed_columns(fit, np.array(leading[:_MOST_CHECKED], dtype=int))
    if names := list(dict.fromkeys(names)):
        more = max(2500, 4 * fit.posterior.tau.shape[1])
        warn(
            "not_converged",
            f"The chains have not mixed for {listing(names)}, so a credible set may be missing, "
            "or may lack the term that has the effect. Fit the model again for longer, with "
            f"fit(draws={more}, warmup={more // 5}).",
            names,
        )
    return found
