"""Moves a linear predictor along some columns, towards the greatest likelihood."""

from collections.abc import Iterator

import numpy as np

from groupshrink.families.likelihood import Likelihood
from groupshrink.support.aliases import Array
from groupshrink.support.newton import Iterate, ascend

_MOST_STEPS = 100


def fisher_scoring(
    likelihood: Likelihood,
    ancillary: Array,
    linear: Array,
    X: Array,
    ridge: Array | float = 0.0,
    origin: Array | float = 0.0,
    longest: float = np.inf,
) -> Iterator[Iterate]:
    """Climb loglik(linear + X c) - sum(ridge (origin + c)^2) / 2 from c = 0.

    No step moves a row's predictor by more than `longest`.
    """

    def value(change: Array) -> Array:
        penalty = np.sum(ridge * (origin + change) ** 2) / 2
        return likelihood.evaluate(linear + X @ change, ancillary)[0] - penalty

    def direction(change: Array) -> tuple[Array, Array]:
        now = linear + X @ change
        gradient = likelihood.evaluate(now, ancillary)[1] @ X - ridge * (origin + change)
        curvature = X.T @ likelihood.information(now, ancillary, X) + ridge * np.eye(len(change))
        return gradient, np.linalg.lstsq(curvature, gradient, rcond=1e-14)[0]

    start = np.zeros(X.shape[1])
    return ascend(value, direction, start, _MOST_STEPS, lambda e: np.abs(X @ e).max() / longest)
