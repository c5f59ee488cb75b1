"""Keeps an interaction's margins in every model that has the interaction."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from groupshrink.fit.posterior import Posterior
from groupshrink.support.aliases import Array


def membership(groups: Sequence[Array], count: int) -> csr_array:
    """Return the matrix of ones that says which columns each group holds."""
    columns = np.concatenate([np.empty(0, dtype=int), *groups])
    ends = np.cumsum([0, *map(len, groups)])
    return csr_array((np.ones(len(columns)), columns, ends), (len(groups), count))


def with_margins(d: Array, groups: Sequence[Array], posterior: Posterior) -> Array:
    """Raise each group's factor, in each row of d, to the largest of the groups above it.

    A group is above another that holds a margin which it lacks itself. The unpenalised columns
    are a group whose factor is always 1.
    """
    if not (margins := posterior.margins):
        return d
    holds = membership([*groups, np.flatnonzero(~posterior.penalized)], margins.count)
    beneath = csr_array(
        (np.ones(len(margins.upper)), (margins.upper, margins.lower)), (margins.count,) * 2
    )
    lacks = ((holds @ beneath) > 0).astype(float) > holds
    lower, upper = (holds[:-1] @ lacks.T.astype(float)).nonzero()
    if not len(lower):
        return d
    lower, starts = np.unique(lower, return_index=True)
    d = np.column_stack([d, np.ones(len(d))])
    while True:
        least = np.maximum.reduceat(np.abs(d[:, upper]), starts, axis=1)
        short = np.abs(d[:, lower]) < least
        if not short.any():
            return d[:, :-1]
        d[:, lower] = np.where(short, least, d[:, lower])
