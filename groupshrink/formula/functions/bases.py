"""Transforms that learn from the training rows: polynomials, splines and scaling.

Each has a function that learns a state of plain values, and one that applies that state.
"""

from collections.abc import Callable
from math import comb
from typing import Any, NamedTuple

import numpy as np
import patsy
from scipy.interpolate import BSpline
from scipy.linalg import khatri_rao

from groupshrink.formula.functions.allocation_limits import check_pieces
from groupshrink.formula.functions.smooths import apply_smooth, learn_smooth
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_count
from groupshrink.support.notices import warn

State = dict[str, Any]


def _count(argument: str, value: Any, least: int) -> int:
    whole = isinstance(value, float) and value.is_integer()
    return check_count(argument, int(value) if whole else value, least)


def _learn_poly(x: Array, *others: Any, degree: Any = 1, raw: Any = False) -> State:
    if len(others) > 1 or any(map(np.ndim, others)):
        raise ValueError("poly() takes one variable and a degree, or several variables and degree=")
    degree = _count("degree", others[0] if others else degree, 1)
    if raw:
        return {"degree": degree, "raw": True}
    if degree >= len(np.unique(x)):
        raise ValueError(f"the degree must be less than the {len(np.unique(x))} distinct values")
    # The three-term recurrence of the orthonormal polynomials.
    origin = x.mean()
    shifts = []
    norms = [np.sqrt(len(x))]
    before = np.zeros(len(x))
    current = np.full(len(x), 1 / norms[0])
    for _ in range(degree):
        shifts.append((x - origin) @ current**2)
        following = (x - origin - shifts[-1]) * current - norms[-1] * before
        norms.append(np.linalg.norm(following))
        before = current
        current = following / norms[-1]
    return {"raw": False, "origin": origin, "shifts": np.array(shifts), "norms": np.array(norms)}


def _apply_poly(state: State, x: Array) -> Array:
    if state["raw"]:
        return x[:, None] ** np.arange(1, state["degree"] + 1)
    norms = state["norms"]
    columns = [np.zeros(len(x)), np.full(len(x), 1 / norms[0])]
    for k, shift in enumerate(state["shifts"]):
        following = (x - state["origin"] - shift) * columns[-1] - norms[k] * columns[-2]
        columns.append(following / norms[k + 1])
    return np.column_stack(columns[2:])


def _learn_polym(*columns: Array, degree: Any = 1, raw: Any = False) -> State:
    degree = _count("degree", degree, 1)
    check_pieces(comb(len(columns) + degree, degree), len(columns[0]), "the width")
    powers: list[tuple[int, ...]] = [()]
    for _ in columns:  # as in R, the first variable's power changes fastest
        powers = [
            (*each, k) for k in range(degree + 1) for each in powers if sum(each) + k <= degree
        ]
    margins = [_learn_poly(each, degree=degree, raw=raw) for each in columns]
    return {"margins": margins, "powers": np.array(powers[1:])}


def _apply_polym(state: State, *columns: Array) -> Array:
    result = np.ones((len(columns[0]), len(state["powers"])))
    for margin, x, powers in zip(state["margins"], columns, state["powers"].T, strict=True):
        result *= np.insert(_apply_poly(margin, x), 0, 1, axis=1)[:, powers]
    return result


def _knots(x: Array, df: Any, knots: Any, fixed: int, bounds: Any) -> tuple[Array, float, float]:
    """Return the inner knots and the bounds. `fixed` is the df that needs no inner knot."""
    if len(bounds) != 2:
        raise ValueError("Boundary.knots takes two values, as in c(0, 10) or range(x)")
    low = x.min() if bounds[0] is None else float(bounds[0])
    high = x.max() if bounds[1] is None else float(bounds[1])
    if not low < high:
        raise ValueError("the variable is constant, or its bounds are out of order")
    count = 0 if df is None else _count("df", df, max(fixed, 1)) - fixed
    if knots is None:
        inner = np.quantile(x[(low <= x) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
    else:
        inner = np.sort(np.asarray(knots, dtype=float).ravel())
        if df is not None and len(inner) != count:
            raise ValueError(
                f"df={df} needs {count} knots, not {len(inner)}; give only one of them"
            )
        if not np.all((low <= inner) & (inner <= high)):
            raise ValueError(f"the knots must lie between {low:g} and {high:g}")
    inside = (low < inner) & (inner < high)
    if not inside.all():
        warn(
            "fewer_knots",
            f"A spline over {low:g} to {high:g} has knots on those bounds, where they add "
            f"nothing, so it has {np.sum(~inside)} fewer columns. Lower df, or give knots=.",
        )
    return inner[inside], low, high


def _basis(state: State) -> BSpline:
    degree = state["degree"]
    knots = np.r_[[state["low"]] * (degree + 1), state["knots"], [state["high"]] * (degree + 1)]
    first = 0 if state["intercept"] else 1
    return BSpline(knots, np.eye(len(knots) - degree - 1)[:, first:], degree)


def _learn_bs(
    x: Array,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    *,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> State:
    degree = _count("degree", degree, 0)
    intercept = bool(intercept or include_intercept)
    bounds = (lower_bound, upper_bound) if Boundary_knots is None else Boundary_knots
    inner, low, high = _knots(x, df, knots, degree + 1 if intercept else degree, bounds)
    return {"degree": degree, "intercept": intercept, "knots": inner, "low": low, "high": high}


def _apply_bs(state: State, x: Array) -> Array:
    if np.any((x < state["low"]) | (x > state["high"])):
        warn(
            "extrapolation",
            f"Some values lie outside {state['low']:g} to {state['high']:g}, the range of a bs() "
            "spline. Its polynomial ends are extended there, which can be far off; ns() is safer.",
        )
    return _basis(state)(x)


def _learn_ns(
    x: Array, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> State:
    bounds = (None, None) if Boundary_knots is None else Boundary_knots
    inner, low, high = _knots(x, df, knots, 2 if intercept else 1, bounds)
    state = {"degree": 3, "intercept": bool(intercept), "knots": inner, "low": low, "high": high}
    # A natural spline is a cubic one with no curvature at either bound.
    curvature = _basis(state)([low, high], nu=2)
    return {**state, "natural": np.linalg.qr(curvature.T, mode="complete")[0][:, 2:].copy()}


def _apply_ns(state: State, x: Array) -> Array:
    basis = _basis(state)
    inside = np.clip(x, state["low"], state["high"])
    return (basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)) @ state["natural"]


def _no_shift(means: Any) -> Any:
    """Return zeros of the means' shape and type."""
    return 0.0 * means


def _learn_scale(
    x: Array, center: Any = True, scale: Any = True, ddof: int = 1, rescale: Any = True
) -> State:
    if not isinstance(center, bool):
        shift = np.asarray(center, float)
    elif center:
        shift = x.mean(axis=0)
    else:
        shift = _no_shift(x.mean(axis=0))
    divisor = np.sqrt(np.sum((x - shift) ** 2, axis=0) / (len(x) - ddof))
    if not isinstance(scale, bool):
        divisor = np.asarray(scale, float)
    elif not (scale and rescale):
        divisor = np.ones_like(divisor)
    # Saved files hold the divisor under the key "spread".
    return {"shift": shift, "spread": np.where(divisor == 0, 1, divisor)}


def _learn_standardize(x: Array, center: Any = True, rescale: Any = True, ddof: int = 0) -> State:
    state = _learn_scale(x, True, bool(rescale), ddof)
    if not center:
        state["shift"] = _no_shift(state["shift"])
    return state


def _learn_center(x: Array) -> State:
    return _learn_scale(x, scale=False)


def _apply_scale(state: State, x: Array) -> Array:
    return (x - state["shift"]) / state["spread"]


def _constraints(constraints: Any, free: Callable[[], Array]) -> Array | None:
    if isinstance(constraints, str) and constraints == "center":
        return free().mean(axis=0, keepdims=True)
    return None if constraints is None else np.atleast_2d(np.asarray(constraints, dtype=float))


def _cubic_learner(cyclic: bool) -> Callable[..., State]:
    def learn(
        x: Array,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
    ) -> State:
        if df is None and knots is None:
            raise ValueError("give df= or knots=")
        lost = 0 if constraints is None else len(np.atleast_2d(constraints))
        bounds = (lower_bound, upper_bound)
        ends = 1 if cyclic else 2
        inner, low, high = _knots(np.unique(x), df, knots, ends - lost, bounds)
        state = {"cyclic": cyclic, "knots": inner, "low": low, "high": high, "constraints": None}
        return {**state, "constraints": _constraints(constraints, lambda: _apply_cubic(state, x))}

    return learn


def _apply_cubic(state: State, x: Array) -> Array:
    spline = patsy.cc if state["cyclic"] else patsy.cr
    return spline(x, None, state["knots"], state["low"], state["high"], state["constraints"])


def _tensor(margins: tuple[Array, ...]) -> Array:
    product = np.ones((1, len(margins[0])))
    for margin in margins:
        product = khatri_rao(product, margin.reshape(len(margin), -1).T)
    return product.T


def _learn_te(*margins: Array, constraints: Any = None) -> State:
    if all(margin.ndim == 1 for margin in margins):
        raise ValueError("te() multiplies splines; write te(cr(x, df=4), cr(z, df=4))")
    return {"constraints": _constraints(constraints, lambda: _tensor(margins))}


def _apply_te(state: State, *margins: Array) -> Array:
    return patsy.te(*margins, constraints=state["constraints"])


class Transform(NamedTuple):
    learn: Callable[..., State]
    apply: Callable[..., Array]
    vector: bool = True  #: whether it needs a single column


TRANSFORMS = {
    "poly": Transform(_learn_poly, _apply_poly),
    "polym": Transform(_learn_polym, _apply_polym),
    "bs": Transform(_learn_bs, _apply_bs),
    "ns": Transform(_learn_ns, _apply_ns),
    "s": Transform(learn_smooth, apply_smooth),
    "cr": Transform(_cubic_learner(False), _apply_cubic),
    "cc": Transform(_cubic_learner(True), _apply_cubic),
    "te": Transform(_learn_te, _apply_te, vector=False),
    "scale": Transform(_learn_scale, _apply_scale, vector=False),
    "standardize": Transform(_learn_standardize, _apply_scale, vector=False),
    "center": Transform(_learn_center, _apply_scale, vector=False),
}
