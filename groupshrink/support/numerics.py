"""Array helpers, and summaries of draws that keep memory bounded."""

import numbers
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn
from groupshrink.support.resources import blocks


def read_only(array: Array) -> Array:
    """Return a view through which the array cannot be changed."""
    view = array.view()
    view.flags.writeable = False
    return view


def column_lengths(columns: Array) -> Array:
    """Return the length of each column, which is safe to divide by even if the column is zero."""
    return np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)


def triangular_root(matrix: Array) -> Array:
    """Return the R of a QR decomposition, which has the same Gram matrix in fewer rows."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def quantiles(draws: Array, probabilities: Sequence[float], overwrite: bool = False) -> Array:
    """Return quantiles over the first axis of a matrix, as (probability, column).

    With `overwrite`, each column may be left sorted.
    """
    position = np.asarray(probabilities) * (len(draws) - 1)
    below = np.minimum(position.astype(int), len(draws) - 2)
    result = np.empty((len(position), draws.shape[1]))
    for part in blocks(draws.shape[1], len(draws)):
        # NumPy's vectorised sort is several times faster than `np.quantile`'s selection.
        ordered = np.array(draws[:, part].T, order="C", copy=None if overwrite else True)
        ordered.sort(axis=1)
        low, high = ordered[:, below], ordered[:, below + 1]
        result[:, part] = (low + (position - below) * (high - low)).T
    return result


def deviations(draws: Array) -> Array:
    """Return the standard deviation of each column of a matrix."""
    parts = blocks(draws.shape[1], len(draws))
    return np.concatenate([np.empty(0), *(draws[:, part].std(axis=0, ddof=1) for part in parts)])


@lru_cache(maxsize=4)
def stratified_uniforms(count: int, order: int = 0) -> Array:
    """Return evenly spaced probabilities, in the numbered one of many fixed random orders."""
    return read_only((np.random.default_rng(order).permutation(count) + 0.5) / count)


def evenly_spaced(count: int, most: int) -> Array:
    """Return the places of at most `most` of `count` items, from all over them."""
    return np.arange(count) if count <= most else (2 * np.arange(most) + 1) * count // (2 * most)


def stratified_order(points: Array, axis: int = 0) -> Array:
    """Order the rows by halving on each column in turn, so that any stretch of them is alike."""
    order = np.argsort(points[:, axis % points.shape[1]])
    if points.shape[1] == 1 or len(points) < 8:
        return order
    halves = np.array_split(order, 2)
    return np.concatenate([each[stratified_order(points[each], axis + 1)] for each in halves])


def tails(alpha: Any) -> list[float]:
    """Return the two quantiles that bound a central interval."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {alpha!r}.")
    if float(alpha) > 0.75:
        warn(
            "interval_level",
            f"alpha={alpha} gives a {1 - float(alpha):.0%} interval; alpha=0.05 gives 95%.",
        )
    return [float(alpha) / 2, 1 - float(alpha) / 2]
