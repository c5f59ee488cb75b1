"""Chooses and orders the coefficients that a table or plot has room for."""

from typing import NamedTuple

import numpy as np

from groupshrink.design.records import Layout
from groupshrink.fit.model import Model
from groupshrink.fit.records import Fit
from groupshrink.selection.sparse import Sparse
from groupshrink.support.aliases import Array


class Section(NamedTuple):
    """Coefficients that are shown together. One that is its own group has no heading."""

    heading: str
    columns: list[int]


def without_curves(layout: Layout, columns: Array) -> Array:
    """Drop the basis functions of each s(), whose coefficients mean nothing one by one."""
    curves = [term.columns for term in layout.terms if term.curve]
    return columns[~np.isin(columns, np.concatenate(curves))] if curves else columns


def interacting(model: Model, present: Array) -> list[str]:
    """Name the terms whose coefficients hold only where another variable's columns are zero.

    Only interactions with a column that is `present` count.
    """
    terms = model.layout.terms
    found = set()
    for term, margins in zip(terms, model.encoder.margins(), strict=True):
        if margins and present[term.columns].any():
            found |= {j for j in margins if set(terms[j].variables) < set(term.variables)}
    return [terms[j].name for j in sorted(found) if len(terms[j].columns) and not terms[j].curve]


def column_labels(selection: Sparse, present: Array) -> list[str]:
    """Label the columns, so that a slope beside a `present` curve is not read as the effect."""
    layout = selection.fit.model.layout
    terms, labels = layout.terms, list(map(selection.label, layout.labels))
    curved = [set(each.variables) for each in terms if each.curve and present[each.columns].any()]
    for term in (each for each in terms if curved and set(each.variables) in curved):
        for j in term.columns:
            labels[j] += " (straight part)"
    return labels


def indicator_columns(fit: Fit) -> Array:
    """Mark the columns of terms whose variables are all factors, or 0 and 1."""
    marks = np.zeros(len(fit.model.layout.names), dtype=bool)
    profiles = fit.profiles
    for term in fit.model.layout.terms:
        alone = term.discrete and len(term.variables) == 1
        marks[term.columns] = alone or all(
            name in profiles and profiles[name].discrete for name in term.variables
        )
    return marks


def most_important(selection: Sparse, columns: Array, most: int) -> Array:
    """Keep the unpenalised columns first, then the selected ones, then the largest."""
    posterior = selection.fit.posterior
    size = np.abs(posterior.mean) * posterior.column_sds
    keys = (-size[columns], ~selection.used[columns], posterior.penalized[columns])
    return columns[np.lexsort(keys)[:most]]


def sections(selection: Sparse, columns: Array) -> list[Section]:
    """Arrange columns under their terms, or under their groups if there is no formula."""
    layout = selection.fit.model.layout
    waiting = set(columns.tolist())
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
            heading = selection.label(name)
            if reference:
                level = f"{layout.terms[layout.term_numbers[shown[0]]].variables[0]}={reference}"
                heading += f", against {selection.labels.get(level, reference)}"
            result.append(Section("" if alone else heading, shown))
    return result
