"""Exact, vectorised draws from the generalised inverse Gaussian distribution."""

import numpy as np

from groupshrink.support.aliases import Array

_TRIES = 4


def inverse_gaussian(rate: Array, chi_square: Array, uniform: Array) -> Array:
    """Draw x with density proportional to x^(-3/2) exp(-rate x - 1/x).

    This is the method of Michael, Schucany and Haas (1976), arranged so that nothing
    cancels when `rate` is tiny.
    """
    root = np.sqrt(rate)
    quarter = chi_square / 4
    inverse = root + quarter + np.sqrt(quarter * (quarter + 2 * root))
    return np.where(uniform * (inverse + root) <= inverse, 1 / inverse, inverse / rate)


def generalised_inverse_gaussian(rng: np.random.Generator, index: Array, rate: Array) -> Array:
    """Draw x with density proportional to x^(index - 1) exp(-rate x - 1/x).

    The density of log x is log-concave, so a flat line at its mode and a tangent on each
    side lie above it. Rejection from that envelope is exact wherever the tangents touch;
    touching about one unit below the mode accepts four tries in five.
    """
    large = (np.abs(index) + np.sqrt(index**2 + 4 * rate)) / 2
    small = rate / large
    # At a distance t from the mode, the log density is -up (e^t - 1 - t) - down (e^-t - 1 + t).
    weights = np.where(index >= 0, [large, small], [small, large])
    up, down = weights

    # The first row is the right side of the envelope, and the second the mirrored left side.
    reach = 1 / weights + np.sqrt(2 / weights)
    touch = np.minimum(np.log1p(reach), reach[::-1])
    rise, fall = np.expm1(touch), np.expm1(-touch)
    slope = weights * rise - weights[::-1] * fall
    edge = touch - (weights * (rise - touch) + weights[::-1] * (fall + touch)) / slope
    right, left = edge + 1 / slope

    result = np.full(len(rate), np.nan)
    columns = np.arange(len(rate))
    while np.isnan(result).any():
        # One uniform picks a piece of the envelope and, in a tail, the distance along it.
        position = rng.random((_TRIES, len(rate))) * (right + left) - left
        beyond_right = -np.log(np.clip((right - position) * slope[0], 1e-300, 1))
        beyond_left = -np.log(np.clip((left + position) * slope[1], 1e-300, 1))
        t = np.clip(position, -edge[1], edge[0]) + beyond_right / slope[0] - beyond_left / slope[1]
        t = np.clip(t, -600, 600)
        drop = up * (np.expm1(t) - t) + down * (np.expm1(-t) + t)
        accepted = drop - beyond_right - beyond_left < rng.standard_exponential(t.shape)
        first = np.where(accepted, t, np.nan)[accepted.argmax(axis=0), columns]
        result = np.where(np.isnan(result), first, result)
    return np.exp(result) / down
