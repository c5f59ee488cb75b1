"""Finds the columns that a selection left out, and that could take a selected one's place."""

from typing import NamedTuple

import numpy as np

from groupshrink.selection.sparse import Sparse, select
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.numerics import evenly_spaced

CLOSE = 0.7  # a correlation
_MOST_COLUMNS, _MOST_ROWS = 50, 5000


class StandIn(NamedTuple):
    """A column that was left out."""

    name: str
    correlation: float


def _centred_rows(selection: Sparse) -> Array:
    """Return rows whose cross-products are those of the centred design, or nearly."""
    fit = selection.fit
    if fit.model.sample is None:
        return fit.working.root[int(fit.posterior.intercept) :]
    rows = fit.model.sample.X[evenly_spaced(len(fit.model.sample.X), _MOST_ROWS)]
    return rows - rows.mean(axis=0)


def stand_ins(selection: Sparse) -> dict[str, list[StandIn]]:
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
    sizes = np.abs(posterior.mean * posterior.column_sds)
    kept = sorted(kept, key=lambda j: -sizes[j])[:_MOST_COLUMNS]
    rows = _centred_rows(selection)
    rows = rows / np.maximum(np.linalg.norm(rows, axis=0), np.finfo(float).tiny)
    found = {}
    for column, correlations in zip(kept, rows[:, kept].T @ rows[:, others], strict=True):
        close = np.flatnonzero(np.abs(correlations) >= CLOSE)
        own = [
            StandIn(plain[others[j]].name, float(correlations[j]))
            for j in close[np.argsort(-np.abs(correlations[close]))]
            if set(plain[others[j]].variables).isdisjoint(plain[column].variables)
        ]
        if own:
            found[plain[column].name] = own
    return found


def hidden_signal(selection: Sparse) -> str:
    """If the tests found nothing where stand-ins could explain that, say so; else nothing."""
    fit = selection.fit
    if selection.q is None or selection.path.d[selection.step].any():
        return ""
    usual = select(fit, level=selection.level)
    names = usual.candidates[usual.path.d[usual.step] != 0]
    is_wide = fit.posterior.penalized.sum() >= fit.posterior.nobs
    if not len(names) or not (is_wide or stand_ins(usual)):
        return ""
    return (
        "'fdr' selects nothing, but that does not show that there is no signal. Each group is "
        "tested beside all the others, so it fails if another can stand in for it. "
        f"{usual.criterion} keeps {listing(names)}. Test related terms jointly, with "
        "anova(groups=...), and judge prediction with cross_validate()."
    )
