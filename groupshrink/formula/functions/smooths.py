"""The curve of `s(x)`: a natural cubic spline, less its straight line.

Its columns are scaled so that independent coefficients of one variance amount to the penalty on
the integral of the squared second derivative. A far tail would take nearly all of that prior's
variance, so the spline is then one of a scale on which the tail is drawn in.
"""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly
from scipy.linalg import solve_triangular

from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn

MOST_KNOTS = 200
# In interquartile ranges: a tail that is drawn in, and one that may be a code for missing.
_FAR = 5
_SUSPECT = 1000
# With knots so many times closer than on average, the prior leaves no room for turns there.
_UNEVEN = 300


def _integrated(knots: Array, curvature: Array, x: Array) -> Array:
    """Return, at x, the splines whose second derivatives at the knots are given."""
    width = knots[-1] - knots[0]
    unit = (knots - knots[0]) / width
    position = (x - knots[0]) / width
    slopes = np.diff(curvature, axis=0) / np.diff(unit)[:, None]
    spline = PPoly(np.array([slopes, curvature[:-1]]), unit).antiderivative(2)
    inside = np.clip(position, 0, 1)
    return spline(inside) + (position - inside)[:, None] * spline(inside, nu=1)


def _line(knots: Array, x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), (x - knots[0]) / (knots[-1] - knots[0])])


def _distinct(x: Array) -> Array:
    """Return the values in order, taking those that differ only by rounding as one."""
    values = np.unique(x)
    distinct = values[np.diff(values, prepend=-np.inf) > 1e-14 * np.abs(values)]
    distinct[-1] = values[-1]
    return distinct


def _far_tails(distinct: Array) -> Array | None:
    """Return the least value, two fences, the greatest and a unit, if some values lie far out."""
    quarter = int(np.ceil((len(distinct) - 1) / 4))
    low, high = distinct[quarter], distinct[-1 - quarter]
    unit = high - low
    if not 0 < _FAR * unit < max(low - distinct[0], distinct[-1] - high):
        return None
    return np.array([distinct[0], low - unit, high + unit, distinct[-1], unit])


def _drawn_in(tails: Array, x: Array) -> Array:
    """Return x within the fences and a logarithm beyond them, going on straight past the data."""
    least, low, high, greatest, unit = tails
    seen = np.clip(x, least, greatest)
    inside = np.clip(seen, low, high)
    excess = np.abs(seen - inside) / unit
    return inside + np.sign(seen - inside) * unit * np.log1p(excess) + (x - seen) / (1 + excess)


def _check_k(distinct: Array, k: Any) -> int:
    if isinstance(k, bool) or k not in range(3, MOST_KNOTS + 1):
        raise ValueError(f"k must be a whole number from 3 to {MOST_KNOTS}, not {k!r}")
    if len(distinct) < 3:
        raise ValueError(
            "a curve needs three distinct values or more; use the variable without s()"
        )
    if len(distinct) < k:
        warn(
            "fewer_knots",
            f"The variable of a smooth, from {distinct[0]:g} to {distinct[-1]:g}, has only "
            f"{len(distinct)} distinct values, so k is reduced from {k:g} to {len(distinct)}.",
        )
    return min(int(k), len(distinct))


def _whitened(knots: Array) -> Array:
    """Return second derivatives at the knots, for splines of equal and independent penalties."""
    # The second derivative is linear between knots and zero at both ends.
    gaps = np.diff(knots) / (knots[-1] - knots[0])
    penalty = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, -1)
    white = solve_triangular(np.linalg.cholesky(penalty).T, np.eye(len(penalty)))
    return np.pad(white, [(1, 1), (0, 0)])


def _orthogonal(columns: Array, line: Array) -> tuple[Array, Array]:
    """Return the columns' regression on the line, and a rotation to make the rest orthogonal."""
    straight = np.linalg.lstsq(line, columns)[0]
    _, sizes, axes = np.linalg.svd(np.linalg.qr(columns - line @ straight, mode="r"))
    rotation = axes.T * np.where(axes[:, 0] < 0, -1, 1) * np.sqrt(len(line) / np.sum(sizes**2))
    return straight @ rotation, rotation


def _warn_of_uneven_values(knots: Array, distinct: Array, tails: Array | None) -> None:
    span = f"The variable of a smooth runs from {distinct[0]:g} to {distinct[-1]:g}"
    gaps = np.diff(knots)
    if len(knots) > 3 and gaps.mean() > _UNEVEN * np.quantile(gaps, 0.25):
        warn(
            "crowded_smooth",
            f"{span}, but its values crowd into small parts of that range, where the curve may be "
            "lost. Check their units and any codes for missing, or smooth their logarithm.",
        )
    elif tails is not None and np.ptp(distinct) > _SUSPECT * tails[-1]:
        warn(
            "crowded_smooth",
            f"{span}, though most values lie between {max(tails[:2]):g} and {min(tails[2:4]):g}. "
            "The curve follows those, but the straight line and its test rest on the few far "
            "ones. Set any codes for missing to NaN, or smooth the logarithm.",
        )


def learn_smooth(x: Array, k: Any = 10) -> dict[str, Any]:
    """Place k knots at quantiles of the distinct values, and make the columns orthogonal."""
    distinct = _distinct(x)
    count = _check_k(distinct, k)
    tails = _far_tails(distinct)
    if tails is None:
        knots = np.quantile(distinct, np.linspace(0, 1, count))
        curvature = _whitened(knots)
        straight, rotation = _orthogonal(_integrated(knots, curvature, x), _line(knots, x))
        state = {"knots": knots, "curvature": curvature @ rotation, "straight": straight}
    else:
        state = _learn_with_tails(x, distinct, min(count, len(distinct) - 1), tails)
    _warn_of_uneven_values(state["knots"], distinct, tails)
    return state


def _learn_with_tails(x: Array, distinct: Array, count: int, tails: Array) -> dict[str, Any]:
    """A line on the drawn-in scale is a curve in x, so it joins the columns, as large as they."""
    knots = np.quantile(_drawn_in(tails, distinct), np.linspace(0, 1, count))
    near = _drawn_in(tails, x)
    curvature = _whitened(knots)
    columns = _integrated(knots, curvature, near)
    near_line = _line(knots, near)
    trend, rotation = _orthogonal(columns, near_line)
    curvature = np.pad(curvature @ rotation, [(0, 0), (0, 1)])
    trend = np.column_stack([-trend, [0, 1 / near_line[:, 1].std()]])
    columns = _integrated(knots, curvature, near) + near_line @ trend
    straight, rotation = _orthogonal(columns, _line(tails[:4], x))
    state = {"knots": knots, "curvature": curvature @ rotation, "straight": straight}
    return state | {"tails": tails, "trend": trend @ rotation}


def apply_smooth(state: dict[str, Any], x: Array) -> Array:
    """Return the curve's columns."""
    knots = state["knots"]
    tails = state.get("tails")
    ends = knots if tails is None else tails[:4]
    if np.any((x < ends[0]) | (x > ends[-1])):
        warn(
            "extrapolation",
            f"Some values lie outside {ends[0]:g} to {ends[-1]:g}, the range that a smooth was "
            "fitted to. It is extended there in a straight line, which the data cannot check.",
        )
    if tails is None:
        columns = _integrated(knots, state["curvature"], x)
    else:
        near = _drawn_in(tails, x)
        columns = _integrated(knots, state["curvature"], near) + _line(knots, near) @ state["trend"]
    return columns - _line(ends, x) @ state["straight"]
