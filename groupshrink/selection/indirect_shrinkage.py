"""Finds unpenalised terms whose average effect is shrunk all the same, through an interaction."""

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.selection.hypotheses import Hypothesis, hypotheses
from groupshrink.selection.wald import unshrunk_estimate
from groupshrink.support.messages import listing
from groupshrink.support.numerics import evenly_spaced

# A shift is worth a warning if it is over both shares: of a standard error, and of the effect.
_OF_ERROR, _OF_EFFECT = 0.2, 0.04
_DRAWS = 8


def shrunk_through_interactions(fit: Fit) -> list[str]:
    """Return a warning for each such term."""
    penalized, terms = fit.posterior.penalized, fit.model.layout.terms
    free = [term for term in terms if len(term.columns) and not penalized[term.columns].any()]
    warnings = []
    for term, null in zip(free, hypotheses(fit, [each.columns for each in free]), strict=True):
        shrunk = null.above[penalized[null.above]]
        names = [
            each.name
            for each in terms
            if len(each.variables) > len(term.variables) and np.isin(each.columns, shrunk).any()
        ]
        if names and null.directions.size and (shift := _largest_shift(fit, null)):
            warnings.append(
                f"{term.name} is unpenalised, but its average effect depends on {listing(names)}, "
                f"whose shrinking moves it by {shift:.1f} standard errors. For the estimate with "
                f"no shrinkage, add {listing(names)} to unpenalized=."
            )
    return warnings


def _largest_shift(fit: Fit, null: Hypothesis) -> float:
    """Return, in standard errors, how far shrinkage moves the average; 0 if that is slight."""
    posterior, working = fit.posterior, fit.working
    assert working.target is not None
    root = np.column_stack([working.root, working.target])
    if working.integrated:
        root = working.integrated.roots[0]
    variances = posterior.variances[evenly_spaced(len(posterior.variances), _DRAWS)]
    unshrunk, errors = unshrunk_estimate(root, variances, posterior.penalized, null)
    mean = posterior.on_residuals.mean
    shifts = np.abs(mean[null.columns] + null.slopes @ mean[null.above] - unshrunk)
    errors *= np.sqrt(posterior.sigma2_mean)
    matters = (shifts > _OF_ERROR * errors) & (shifts > _OF_EFFECT * np.abs(unshrunk))
    return float(np.max(shifts / errors, initial=0, where=matters))
