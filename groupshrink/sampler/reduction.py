"""Reduces the rows of a design, by QR, to the triangular matrix that later stages need."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.linalg.lapack import dpotrf

from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

# The Gram matrix squares the condition number, so it serves only well-conditioned data.
_LARGEST_CONDITION = 1e4


class Reduction(NamedTuple):
    """The R of a QR decomposition of sqrt(w) ([X y] - center) / scale."""

    triangle: Array
    center: Array
    scale: Array


def reduce_rows(X: Array, y: Array, weights: Array, order: Array, intercept: bool) -> Reduction:
    """Centre, scale and reduce the columns `order` of X, and y, without copying X.

    With an intercept, `order` starts with the column of ones. Every column ends with a
    weighted sum of squares of n.
    """
    rows = len(y)
    width = len(order) + 1
    lowest = np.append(X.min(axis=0)[order], y.min())
    highest = np.append(X.max(axis=0)[order], y.max())
    center = np.zeros(width)
    if intercept:
        share = weights / weights.sum()
        center[1:] = np.append((share @ X)[order[1:]], share @ y)
    # A rough scale first, so that squaring cannot overflow.
    rough = np.maximum(np.abs(highest - center), np.abs(lowest - center))
    typical_weight = weights.mean()

    def pieces() -> Iterator[Array]:
        for part in blocks(rows, min(width, 250)):
            piece = np.empty((part.stop - part.start, width), order="F")
            piece[:, :-1] = X[part].T[order].T
            piece[:, -1] = y[part]
            piece -= center
            piece /= rough
            piece *= np.sqrt(weights[part] / typical_weight)[:, None]
            yield piece

    triangle = _by_gram(pieces()) if rows > 20 * width else None
    if triangle is None:
        triangle = np.empty((0, width))
        for piece in pieces():
            stacked = np.vstack([triangle, piece])
            triangle = qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]
    triangle *= np.where(triangle.diagonal() < 0, -1, 1)[:, None]

    # The intercept's row holds what rounding left of the means, which is no part of the sd.
    centred = triangle[1:] if intercept else triangle
    sds = np.linalg.norm(centred, axis=0) / np.sqrt(rows)
    if intercept:
        sds[0] = 1
    return Reduction(triangle / sds, center, rough * sds * np.sqrt(typical_weight))


def _by_gram(pieces: Iterator[Array]) -> Array | None:
    """Cholesky QR: several times faster on tall data. Gives up if it would lose accuracy."""
    triangle, failed = dpotrf(sum(piece.T @ piece for piece in pieces))
    if failed or np.linalg.cond(triangle / np.linalg.norm(triangle, axis=0)) > _LARGEST_CONDITION:
        return None
    return triangle
