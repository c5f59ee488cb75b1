"""Sums over clusters, and the finding of variables that describe a whole cluster."""

import numpy as np

from groupshrink.support.aliases import Array

# So many rows would have differed from their cluster by chance, before we call a variable constant.
_TELLING_AGREEMENTS = 3.0


def renumbered(codes: Array) -> Array:
    """Return codes that run from 0 with none left out."""
    return np.unique(codes, return_inverse=True)[1]


def sums_by(codes: Array, count: int, matrix: Array, rows: Array | slice, columns: Array) -> Array:
    """Return (code, column) sums over some rows of a matrix. `codes` has one for each of those."""
    sums = np.empty((count, len(columns)))
    for place, column in enumerate(columns):
        sums[:, place] = np.bincount(codes, matrix[:, column][rows], count)
    return sums


def is_constant_within(values: Array, codes: Array) -> bool:
    """Say whether the observed values agree within every cluster, and not just by chance."""
    seen = ~np.isnan(values)
    values, codes = values[seen], codes[seen]
    one_of = np.empty(codes.max() + 1)
    one_of[codes] = values
    if (one_of[codes] != values).any():
        return False
    shares = np.unique(values, return_counts=True)[1] / len(values)
    repeats = len(codes) - len(np.unique(codes))
    return bool(repeats * (1 - shares @ shares) >= _TELLING_AGREEMENTS)
