"""Finds penalised groups that are copies of each other, such as one weight in two units.

Tested one at a time, each copy would be hidden by the others, which can take its place.
"""

from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from groupshrink.design.groups import Group
from groupshrink.fit.records import Fit, remembered
from groupshrink.significance.methods import is_large
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import column_lengths
from groupshrink.support.resources import blocks, one_blas_thread

_DEPENDENT, _NEARLY_ALL = 1e-7, 0.8
# Near copies differ in at most this share of their variance, as after rounding, and in so little
# that it amounts to at most this many rows.
_UNSHARED, _UNSHARED_ROWS = 0.002, 100


@remembered
@one_blas_thread()
def copies(fit: Fit, level: str) -> list[list[int]]:
    """Return each set of copies, as places among the groups of a level."""
    posterior, layout = fit.posterior, fit.model.layout
    groups = fit.model.groups(level)
    places = np.array([j for j, each in enumerate(groups) if _may_be_copy(fit, each)], dtype=int)
    if len(places) < 2:
        return []
    columns = [groups[j].columns for j in places]
    root = fit.working.root[posterior.free_count :]
    bases = [_basis(root[:, each]) for each in columns]
    owners = np.repeat(np.arange(len(bases)), [each.shape[1] for each in bases])
    basis = np.hstack(bases)

    variables = {j: set(term.variables) for term in layout.terms for j in term.columns.tolist()}
    reads = [set().union(*(variables[j] for j in each.tolist())) for each in columns]
    tolerance = min(_UNSHARED, _UNSHARED_ROWS / posterior.nobs)
    # Powers of one variable can be as alike as copies are, and still mean different things.
    pairs = [(a, b) for a, b in _alike(basis, owners, tolerance) if reads[a].isdisjoint(reads[b])]
    pairs = _within_cliques(pairs, len(places))
    rows = min(posterior.nobs, posterior.row_count)
    every = np.concatenate(columns)
    if len(posterior.mean) < rows and len(np.unique(every)) == len(every):
        pairs += _mutually_determined(basis, owners)
    return [places[each].tolist() for each in _connected(pairs, len(places))]


def _may_be_copy(fit: Fit, group: Group) -> bool:
    """Groups with nearly as many columns as there are rows all span those, and so each other."""
    posterior, count = fit.posterior, len(group.columns)
    spare = min(posterior.nobs, posterior.row_count) - posterior.free_count
    if count > 1 and (count >= _NEARLY_ALL * spare or is_large(fit, group.columns)):
        return False
    return group.penalized


def _basis(columns: Array) -> Array:
    lengths = column_lengths(columns)
    if columns.shape[1] == 1:
        return columns / lengths
    axes, sizes, _ = np.linalg.svd(columns / lengths, full_matrices=False)
    return axes[:, sizes > _DEPENDENT]


def _alike(basis: Array, owners: Array, tolerance: float) -> list[tuple[int, int]]:
    """Return the pairs of groups whose squared canonical correlations average nearly 1."""
    ranks, pairs = np.bincount(owners), list[Any]()
    summing = csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
    for part in blocks(len(ranks), len(owners) * ranks.max()):
        own = (owners >= part.start) & (owners < part.stop)
        shared = summing[part][:, own] @ (summing @ (basis.T @ basis[:, own]) ** 2).T
        first, second = np.nonzero(shared >= (1 - tolerance) * np.maximum(ranks[part, None], ranks))
        pairs += zip((first + part.start).tolist(), second.tolist(), strict=True)
    return [(a, b) for a, b in pairs if a < b]


def _connected(pairs: list[tuple[int, int]], count: int) -> list[Array]:
    if not pairs:
        return []
    graph = csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), (count, count))
    labels = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(labels == each) for each in np.flatnonzero(np.bincount(labels) > 1)]


def _within_cliques(pairs: list[tuple[int, int]], count: int) -> list[tuple[int, int]]:
    """Leave out chains, such as a spectrum, in which only neighbours are alike."""
    partners, kept = np.bincount(np.array(pairs, dtype=int).ravel(), minlength=count), []
    for members in _connected(pairs, count):
        if np.all(partners[members] == len(members) - 1):
            kept += [(int(members[0]), each) for each in members[1:].tolist()]
    return kept


def _mutually_determined(basis: Array, owners: Array) -> list[tuple[int, int]]:
    """Link groups of which each is an exact function of the others, as one factor's dummies are.

    Counties determine their regions, but not the reverse, so those are not linked.
    """
    while len(owners):
        triangle, order = qr(basis, mode="r", pivoting=True)
        rank = int(np.sum(np.abs(triangle.diagonal()) > _DEPENDENT))
        if rank == len(owners):
            break
        slopes = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
        null = np.vstack([slopes, -np.eye(slopes.shape[1])])[np.argsort(order)]
        determined = np.zeros(len(owners), dtype=bool)
        for group in np.unique(owners):
            own = owners == group
            determined[own] = np.linalg.matrix_rank(null[own], 10 * _DEPENDENT) == own.sum()
        if determined.all():
            involved, dependent = np.nonzero(np.abs(null) > 10 * _DEPENDENT)
            others = owners[order[rank + dependent]]
            return list(zip(owners[involved].tolist(), others.tolist(), strict=True))
        basis, owners = basis[:, determined], owners[determined]
    return []
