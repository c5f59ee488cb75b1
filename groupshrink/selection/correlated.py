"""Finds the columns that a selection left out, and that could take a selected one's place."""

from typing import NamedTuple

import numpy as np

from groupshrink.selection.criteria import FDR
from groupshrink.selection.overlap import column_effects, leading
from groupshrink.selection.sparse import Sparse, select
from groupshrink.support.messages import listing
from groupshrink.support.numerics import column_lengths

CLOSE = 0.7  # a correlation
_MOST_COLUMNS, _MANY_MEMBERS = 50, 10


class Correlated(NamedTuple):
    """A column that was left out."""

    name: str
    correlation: float


def correlated_predictors(selection: Sparse) -> dict[str, list[Correlated]]:
    """Return the closest first, for each selected column that has any.

    Only terms of one column and one variable count, and never two of the same variable.
    """
    posterior, layout = selection.fit.posterior, selection.fit.model.layout
    plain = {
        int(term.columns[0]): term
        for term in layout.terms
        if len(term.columns) == 1 and len(term.variables) <= 1
    }
    kept = [j for j in plain if selection.used[j] and posterior.penalized[j]]
    others = np.array([j for j in plain if not selection.used[j]], dtype=int)
    if not kept or not len(others):
        return {}
    if len(kept) > _MANY_MEMBERS * selection.path.counts[selection.step]:
        # Most members of a selected gene set have no effect for another gene to take over.
        kept = [kept[j] for j in leading(column_effects(selection.fit)[kept])]
    sizes = np.abs(posterior.mean * posterior.column_sds)
    kept = sorted(kept, key=lambda j: -sizes[j])[:_MOST_COLUMNS]
    rows = selection.fit.working.root[int(posterior.intercept) :]
    rows = rows / column_lengths(rows)
    found = {}
    for column, correlations in zip(kept, rows[:, kept].T @ rows[:, others], strict=True):
        close = np.flatnonzero(np.abs(correlations) >= CLOSE)
        own = [
            Correlated(plain[others[j]].name, float(correlations[j]))
            for j in close[np.argsort(-np.abs(correlations[close]))]
            if set(plain[others[j]].variables).isdisjoint(plain[column].variables)
        ]
        if own:
            found[plain[column].name] = own
    return found


def hidden_signal(selection: Sparse) -> str:
    """Say so if the tests found nothing, and correlated predictors could explain that."""
    fit = selection.fit
    if selection.criterion != FDR or selection.path.d[selection.step].any():
        return ""
    usual = select(fit, level=selection.level)
    names = usual.candidates[usual.path.d[usual.step] != 0]
    is_wide = fit.posterior.penalized.sum() >= fit.posterior.nobs
    if not len(names) or not (is_wide or correlated_predictors(usual)):
        return ""
    return (
        "'fdr' selects nothing, but that does not show that there is no signal. Each group is "
        "tested beside all the others, so correlated predictors can hide each other. "
        f"{usual.criterion} keeps {listing(names)}. select('combined') adds what prediction "
        "needs. Test related terms jointly, with anova(groups=...), and judge prediction with "
        "cross_validate()."
    )
