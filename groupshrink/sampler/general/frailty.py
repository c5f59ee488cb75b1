"""Metropolis-Hastings steps for the clusters' frailties in a Cox model, all at once.

The partial likelihood ties the clusters together. Given an exponential variable for each event,
each cluster has a Poisson likelihood of its own.
"""

import numpy as np

from groupshrink.support.aliases import Array

_STEPS = 2


def move_frailties(
    effects: Array, prior: Array, events: Array, expected: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the new effects, and the log ratios of the last proposals, as (chain, cluster).

    `prior` is the effects' precision. `expected` is each cluster's count given those variables.
    """

    def newton(at: Array) -> tuple[Array, Array, Array]:
        """Return the log posterior, and the mean and precision of a proposal from there."""
        mean = expected * np.exp(at - effects)
        precision = mean + prior
        value = events * at - mean - prior * at**2 / 2
        return value, at + (events - mean - prior * at) / precision, precision

    now = effects
    for _ in range(_STEPS):
        (value, mean, precision), noise = newton(now), rng.standard_normal(now.shape)
        proposed = mean + noise / np.sqrt(precision)
        new_value, back, back_precision = newton(proposed)
        gain = new_value - value + np.log(back_precision / precision) / 2
        gain += (noise**2 - back_precision * (now - back) ** 2) / 2
        now = np.where(gain + rng.standard_exponential(now.shape) > 0, proposed, now)
    return now, gain
