"""Degrees of freedom of groups and of candidate models."""

from collections.abc import Sequence

import numpy as np

from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced, triangular_root
from groupshrink.support.resources import blocks

ESTIMATORS = ("posterior", "yuan-lin")

# Beyond this signal, an inverse loses the digits that collinear columns need.
_LARGEST_SIGNAL = 1e9
_WORK, _FEWEST_DRAWS = 10**9, 100


def posterior_df(columns: Array, variances: Array) -> float:
    """Average trace(X'X (X'X + diag(1 / v))^-1) over draws of v, for one group's columns."""
    rows, size = columns.shape
    if size == 1:
        signal = variances * np.sum(columns**2)
        return float(np.mean(signal / (1 + signal)))
    if rows > size:
        columns = triangular_root(columns)
    identity, total = np.eye(len(columns)), 0.0
    for part in blocks(len(variances), columns.size):
        scaled = columns * np.sqrt(variances[part])[:, None, :]
        kernel = scaled @ scaled.swapaxes(1, 2)
        large = kernel.trace(axis1=1, axis2=2) > _LARGEST_SIGNAL
        inverse = np.linalg.inv(kernel[~large] + identity)
        signal = np.linalg.svd(scaled[large], compute_uv=False) ** 2
        total += np.sum(1 - inverse.diagonal(axis1=1, axis2=2)) + np.sum(signal / (1 + signal))
    return float(total / len(variances))


def groups_df(root: Array, variances: Array, groups: Sequence[Array]) -> Array:
    """Return the `posterior_df` of each group. Hundreds of large ones get by with fewer draws."""
    work = sum(min(len(root), len(each)) ** 2 * len(each) for each in groups)
    variances = variances[evenly_spaced(len(variances), max(_FEWEST_DRAWS, _WORK // max(work, 1)))]
    return np.array([posterior_df(root[:, each], variances[:, each]) for each in groups])


def yuan_lin_df(d: Array, sizes: Array) -> Array:
    """Return Yuan and Lin's (2006) estimate for each row of garrotte factors."""
    return np.maximum(2 * np.count_nonzero(d, axis=1) + np.abs(d) @ (sizes - 2), 0)
