"""Numbers that are equal but for rounding error."""

import numpy as np

from groupshrink.support.aliases import Array

_DOUBLE = float(np.sqrt(np.finfo(float).eps))  # R's tolerance for tied times
_SINGLE = 2 * float(np.finfo(np.float32).eps)


@np.errstate(invalid="ignore")
def nearly_whole(values: Array) -> Array:
    """Round the values that are whole but for rounding error, as a rate times its exposure is."""
    whole = np.round(values) + 0.0  # the sum turns -0 into 0
    size = np.maximum(np.abs(whole), 1)
    slack = np.maximum(np.minimum(1e-6 * size, 0.01), 1e-15 * size)
    return np.where(np.abs(values - whole) <= slack, whole, values)


@np.errstate(over="ignore")
def _looks_single(values: Array) -> Array:
    """Mark the fractions that fit single precision exactly, and fill most of its digits."""
    short = np.ldexp(np.frexp(values)[0], 14) % 1 == 0
    return (values.astype(np.float32) == values) & (values % 1 != 0) & ~short


def _tie_tolerance(distinct: Array) -> float:
    """Return the gap within which R's `aeqSurv` ties times, given in order.

    It is narrowed where R's would merge real differences: in tiny units, beside one huge time,
    and far from the origin.
    """
    sizes = np.abs(distinct)
    tolerance = min(_DOUBLE * max(sizes.mean(), 1), 1e-5 * np.quantile(sizes, 0.75))
    span = distinct[-1] - distinct[0]
    if span > tolerance:
        return float(min(tolerance, 1e-7 * span))
    return float(tolerance)


def _are_tied(earlier: Array, later: Array, tolerance: float) -> Array:
    share = np.where(_looks_single(earlier) | _looks_single(later), _SINGLE, 1e-12)
    return later - earlier <= np.maximum(tolerance, share * np.abs(later))


def merge_ties(times: Array) -> Array:
    """Give times that differ by rounding error their least value: 0.3 - 0.1 is 0.2."""
    distinct, places = np.unique(times.ravel(), return_inverse=True)
    apart = np.append(True, ~_are_tied(distinct[:-1], distinct[1:], _tie_tolerance(distinct)))
    return distinct[apart][apart.cumsum() - 1][places].reshape(times.shape)


def snap_times(times: Array, known: Array) -> Array:
    """Move each time onto the nearest known one, if they differ by rounding error alone."""
    known = np.unique(known)
    after = np.minimum(np.searchsorted(known, times), len(known) - 1)
    below, above = known[np.maximum(after - 1, 0)], known[after]
    nearest = np.where(times - below < above - times, below, above)
    tied = _are_tied(np.minimum(times, nearest), np.maximum(times, nearest), _tie_tolerance(known))
    return np.where(tied, nearest, times)
