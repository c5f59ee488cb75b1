"""Pareto-smoothed importance sampling (Vehtari and others, 2024), for many rows at once.

ArviZ takes the rows one at a time, at milliseconds each. The tests compare the two.
"""

import numpy as np
from scipy.special import softmax

from groupshrink.support.aliases import Array


def _pareto_fit(excess: Array) -> tuple[Array, Array]:
    """Return the shape and scale of each sorted row's tail (Zhang and Stephens, 2009)."""
    count = excess.shape[1]
    size = 30 + int(np.sqrt(count))
    steps = 1 - np.sqrt(size / (np.arange(size) + 0.5))
    rates = 1 / excess[:, -1] + steps[:, None] / (3 * excess[:, int(count / 4 + 0.5) - 1])
    shapes = np.array([np.log1p(-rate[:, None] * excess).mean(axis=1) for rate in rates])
    rate = np.sum(rates * softmax(count * (np.log(-rates / shapes) - shapes - 1), axis=0), axis=0)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    # A weak prior pulls the shape towards one half.
    return (count * shape + 5) / (count + 10), -shape / rate


@np.errstate(all="ignore")
def leave_one_out(log_likelihood: Array, efficiency: float) -> Array:
    """Return (elpd, Pareto k, effective parameters) by row, from (row, draw)."""
    draws = log_likelihood.shape[1]
    tail = int(np.ceil(min(draws / 5, 3 * np.sqrt(draws / efficiency))))
    ordered = np.sort(log_likelihood, axis=1)
    lowest, highest = ordered[:, 0].copy(), ordered[:, -1].copy()
    fitted = np.log(np.exp(ordered - highest[:, None]).mean(axis=1)) + highest
    weights = np.exp(lowest[:, None] - ordered)  # the largest comes first, and is 1

    raw, cutoff = weights[:, tail - 1 :: -1], weights[:, tail, None]
    shape, scale = _pareto_fit(raw - cutoff)
    logs = -np.log1p(-(np.arange(tail) + 0.5) / tail)
    smooth = np.minimum(cutoff + (scale / shape)[:, None] * np.expm1(shape[:, None] * logs), 1)
    usable = np.isfinite(smooth).all(axis=1) & (raw[:, 0] > 0)
    smooth = np.where(usable[:, None], smooth, raw)
    # Outside the tail, each weight times its likelihood is the same number.
    products = draws - tail + np.where(usable, np.sum(smooth / raw, axis=1), tail)
    elpd = lowest + np.log(products / (weights[:, tail:].sum(axis=1) + smooth.sum(axis=1)))
    # A flat tail has nothing to smooth, and one that underflows is beyond help.
    shape = np.where(usable, shape, np.where(cutoff[:, 0] > 0.5, 0, np.inf))
    return np.array([elpd, shape, fitted - elpd])
