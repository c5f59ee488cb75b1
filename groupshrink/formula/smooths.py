"""The curve of `s(x)`: a natural cubic spline, less its straight line.

Its columns are scaled so that independent coefficients of one variance amount to the penalty on
the integral of the squared second derivative.
"""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly
from scipy.linalg import solve_triangular

from groupshrink.support.aliases import Array
from groupshrink.support.messages import warn

MOST_KNOTS = 200


def _integrated(knots: Array, curvature: Array, x: Array) -> Array:
    """Return, at x, the splines whose second derivatives at the knots are given."""
    width = knots[-1] - knots[0]
    unit, position = (knots - knots[0]) / width, (x - knots[0]) / width
    slopes = np.diff(curvature, axis=0) / np.diff(unit)[:, None]
    spline = PPoly(np.array([slopes, curvature[:-1]]), unit).antiderivative(2)
    inside = np.clip(position, 0, 1)
    return spline(inside) + (position - inside)[:, None] * spline(inside, nu=1)


def _line(knots: Array, x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), (x - knots[0]) / (knots[-1] - knots[0])])


def learn_smooth(x: Array, k: Any = 10) -> dict[str, Any]:
    """Place k knots at quantiles of the distinct values, and make the columns orthogonal."""
    if isinstance(k, bool) or k not in range(3, MOST_KNOTS + 1):
        raise ValueError(f"k must be a whole number from 3 to {MOST_KNOTS}, not {k!r}")
    distinct = np.unique(x)
    if len(distinct) < 3:
        raise ValueError(
            "a curve needs three distinct values or more; use the variable without s()"
        )
    if len(distinct) < k:
        warn(
            f"The variable of a smooth, from {distinct[0]:g} to {distinct[-1]:g}, has only "
            f"{len(distinct)} distinct values, so k is reduced from {k:g} to {len(distinct)}."
        )
    knots = np.quantile(distinct, np.linspace(0, 1, min(int(k), len(distinct))))
    # The second derivative is linear between knots and zero at both ends.
    gaps = np.diff(knots) / (knots[-1] - knots[0])
    penalty = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, -1)
    white = solve_triangular(np.linalg.cholesky(penalty).T, np.eye(len(penalty)))
    curvature = np.pad(white, [(1, 1), (0, 0)])

    columns, line = _integrated(knots, curvature, x), _line(knots, x)
    straight = np.linalg.lstsq(line, columns)[0]
    _, sizes, axes = np.linalg.svd(np.linalg.qr(columns - line @ straight, mode="r"))
    rotation = axes.T * np.where(axes[:, 0] < 0, -1, 1) * np.sqrt(len(x) / np.sum(sizes**2))
    return {"knots": knots, "curvature": curvature @ rotation, "straight": straight @ rotation}


def apply_smooth(state: dict[str, Any], x: Array) -> Array:
    """Return the curve's columns."""
    knots = state["knots"]
    if np.any((x < knots[0]) | (x > knots[-1])):
        warn(
            f"Some values lie outside {knots[0]:g} to {knots[-1]:g}, the range that a smooth was "
            "fitted to. It is extended there in a straight line, which the data cannot check."
        )
    return _integrated(knots, state["curvature"], x) - _line(knots, x) @ state["straight"]
