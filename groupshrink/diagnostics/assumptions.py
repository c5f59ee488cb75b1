"""Finds where the data clearly do not suit the model that was fitted."""

from dataclasses import replace
from itertools import islice

import numpy as np

from groupshrink.diagnostics.annotation import decided_by_annotation
from groupshrink.diagnostics.indirect_shrinkage import shrunk_through_interactions
from groupshrink.diagnostics.lone_rows import lone_rows
from groupshrink.diagnostics.long_tails import long_tail
from groupshrink.diagnostics.separation import separating_columns, separation_warning
from groupshrink.diagnostics.unequal_variances import unequal_variances
from groupshrink.estimates.frames import used_df
from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_fits
from groupshrink.selection.degrees import posterior_df
from groupshrink.support.notices import Notice
from groupshrink.support.numerics import evenly_spaced
from groupshrink.support.resources import one_blas_thread

_NEARLY_ALL = 0.9
_CONFIRMATIONS = 4


@one_blas_thread()
def check_assumptions(fit: Fit) -> list[Notice]:
    """Return the warnings that a new fit deserves."""
    parts = completed_fits(fit)
    advice = _advice(next(parts))
    # A fault that one imputation's values bring by chance is none of the data's.
    for part in islice(parts, _CONFIRMATIONS):
        if not advice:
            break
        confirmed = _advice(part)
        advice = [each for each in advice if any(_is_same(each, other) for other in confirmed)]
    if fit.imputed:
        source = "This was found in the first imputed data set."
        return [replace(each, message=f"{each.message} {source}") for each in advice]
    return advice


def _is_same(first: Notice, second: Notice) -> bool:
    """Say whether two warnings are of one kind, and share a term if they both name some."""
    if first.code != second.code:
        return False
    return not first.terms or not second.terms or not set(first.terms).isdisjoint(second.terms)


def _answered(fit: Fit) -> list[str]:
    """Return the codes of the warnings that robust errors answer, or whose tests they upset."""
    if not (robust := fit.model.robust):
        return []
    codes = ["overdispersion", "long_tail"]
    if robust.cluster:
        codes.append("recurrent_events")
    if robust.weights or robust.cluster not in ("", "(people)"):
        codes.append("nonproportional_odds")
    return codes


def _advice(fit: Fit) -> list[Notice]:
    model, advice = fit.model, _cramped_curves(fit) + shrunk_through_interactions(fit)
    advice += decided_by_annotation(fit)
    if model.family.noise:
        return advice + unequal_variances(fit) + lone_rows(fit)
    sample = model.training("Checking the fit")
    names = [] if model.family.response is Response.MEASUREMENT else separating_columns(model)
    if names:
        advice.append(separation_warning(names))
    variances, linear = fit.posterior.variances, fit.posterior.linear
    rough = replace(fit.posterior, variances=variances[evenly_spaced(len(variances), 8)])
    residual_df = sample.counts.sum() - used_df(replace(fit, posterior=rough))
    if residual_df >= 10:
        layout = model.layout
        # The residuals of a term that separates the data say nothing.
        terms = [t for t in layout.terms if not any(layout.names[j] in names for j in t.columns)]
        fitted = linear.mean(sample.block())
        advice += model.family.advice(sample, replace(layout, terms=terms), fitted, residual_df)
        advice += long_tail(fit, fitted, residual_df)
    return [each for each in advice if each.code not in _answered(fit)]


def _cramped_curves(fit: Fit) -> list[Notice]:
    posterior, sample, advice = fit.posterior, fit.model.training("Checking the fit"), []
    place = np.cumsum(posterior.penalized) - 1
    for term in fit.model.layout.terms:
        columns = term.columns
        if not term.curve or not len(columns) or not posterior.penalized[columns].all():
            continue
        root = fit.working.tempered_root[posterior.free_count :, columns]
        df = posterior_df(root, posterior.variances[:, place[columns]])
        # With a knot at every value there is no larger k to offer.
        if (
            df > _NEARLY_ALL * len(columns)
            and len(np.unique(sample.X[:, columns[0]])) > len(columns) + 2
        ):
            advice.append(
                Notice(
                    "inflexible_smooth",
                    f"{term.name} uses {df:.1f} of its {len(columns)} degrees of freedom, so k "
                    "may be too small to follow the data. Double k, and see whether the curve "
                    "changes.",
                    (term.name,),
                )
            )
    return advice
