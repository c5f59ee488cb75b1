"""Chooses and orders the coefficients that a table or plot has room for."""

from typing import NamedTuple

import numpy as np

from groupshrink.selection.sparse import Sparse
from groupshrink.support.aliases import Array


class Section(NamedTuple):
    """Coefficients that are shown together. One that is its own group has no heading."""

    heading: str
    columns: list[int]


def most_important(selection: Sparse, columns: Array, most: int) -> Array:
    """Keep the unpenalised columns first, then the selected ones, then the largest."""
    posterior = selection.fit.posterior
    size = np.abs(posterior.mean) * posterior.spreads
    keys = (-size[columns], selection.params[columns] == 0, posterior.penalized[columns])
    return columns[np.lexsort(keys)[:most]]


def sections(selection: Sparse, columns: Array) -> list[Section]:
    """Arrange columns under their terms, or under their groups if there is no formula."""
    layout, waiting = selection.fit.model.layout, set(columns.tolist())
    if selection.fit.model.formula is None:
        groups = [(group.name, "", group.columns) for group in selection.groups]
    else:
        groups = [(term.name, term.reference, term.columns) for term in layout.terms]
    result = [Section("", [0])] if layout.intercept and 0 in waiting else []
    # A shared column goes under a group that it was selected with, if there is one.
    chosen = set(selection.selected)
    claimed = {j for name, _, members in groups if name in chosen for j in members.tolist()}
    for name, reference, members in groups:
        shown = [j for j in members.tolist() if j in waiting and (name in chosen) == (j in claimed)]
        waiting.difference_update(shown)
        if shown:
            alone = len(members) == 1 and layout.labels[shown[0]] == name
            heading = name + f", against {reference}" * bool(reference)
            result.append(Section("" if alone else heading, shown))
    return result
