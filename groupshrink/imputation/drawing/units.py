"""Says whether a variable is imputed for each row, or once for each cluster or person."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from groupshrink.design.records import Sample
from groupshrink.fit.absorption import leaders
from groupshrink.support.aliases import Array

# So many rows would have differed from their cluster by chance, before we call a variable constant.
_TELLING_AGREEMENTS = 3.0


class Units(NamedTuple):
    """The clusters within which a variable is constant."""

    codes: Array  #: each row's cluster
    averaging: csr_array  #: (cluster, row): gives a cluster's values of the other predictors
    factor: int | None  #: the number of the random term whose levels these are


def clusterings(sample: Sample) -> list[Array]:
    """Return the codes of each grouping factor, and then of any strata and people."""
    every = [*(each.codes for each in sample.clusters), sample.strata, sample.ids]
    return [np.unique(each, return_inverse=True)[1] for each in every if each is not None]


def _is_constant_within(values: Array, codes: Array) -> bool:
    """Say whether the observed values agree within every cluster, and not just by chance."""
    seen = ~np.isnan(values)
    values, codes = values[seen], codes[seen]
    if np.any(values[leaders(codes)] != values):
        return False
    shares = np.unique(values, return_counts=True)[1] / len(values)
    repeats = len(codes) - len(np.unique(codes))
    return bool(repeats * (1 - shares @ shares) >= _TELLING_AGREEMENTS)


def find_units(sample: Sample, observed: Array, every: list[Array]) -> Units | None:
    """Return the largest clusters in which a variable is constant, among `every` clustering."""
    constant = [j for j, codes in enumerate(every) if _is_constant_within(observed, codes)]
    # A row with a random intercept of its own must trade with it too, or it could hardly move.
    constant += [j for j in range(len(sample.clusters)) if every[j].max() + 1 == len(observed)]
    if not constant:
        return None
    number = min(constant, key=lambda j: every[j].max())
    codes, weights = every[number], np.ones(len(observed))
    if sample.ids is not None:
        # Later rows exist only for those who survive, so they would give the response away.
        order = np.lexsort([sample.follow_up.start, sample.ids])
        weights = np.full(len(codes), 1e-12)
        weights[order[np.unique(sample.ids[order], return_index=True)[1]]] = 1
    shares = weights / np.bincount(codes, weights)[codes]
    averaging = csr_array((shares, (codes, np.arange(len(codes)))))
    return Units(codes, averaging, number if number < len(sample.clusters) else None)


def coarser(units: Units, every: list[Array]) -> list[Array]:
    """Return the larger clusters that hold these, with a code for each of these."""
    first = np.unique(units.codes, return_index=True)[1]
    holding = [e[first] for e in every if np.array_equal(e[first][units.codes], e)]
    return [each for each in holding if each.max() < len(first) - 1]
