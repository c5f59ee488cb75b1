"""Draws of a linear predictor, and summaries of draws that keep memory bounded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from groupshrink.aliases import Array
from groupshrink.resources import blocks


def read_only(array: Array) -> Array:
    """Return a view through which the array cannot be changed."""
    view = array.view()
    view.flags.writeable = False
    return view


def triangular_root(matrix: Array) -> Array:
    """Return the R of a QR decomposition, which has the same Gram matrix in fewer rows."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def quantiles(draws: Array, probabilities: Sequence[float]) -> Array:
    """Return quantiles over the first axis of a matrix, as (probability, column)."""
    position = np.asarray(probabilities) * (len(draws) - 1)
    below = np.minimum(position.astype(int), len(draws) - 2)
    result = np.empty((len(position), draws.shape[1]))
    for part in blocks(draws.shape[1], len(draws)):
        # NumPy's vectorised sort is several times faster than `np.quantile`'s selection.
        ordered = np.array(draws[:, part].T, order="C")
        ordered.sort(axis=1)
        low, high = ordered[:, below], ordered[:, below + 1]
        result[:, part] = (low + (position - below) * (high - low)).T
    return result


def deviations(draws: Array) -> Array:
    """Return the standard deviation of each column of a matrix."""
    parts = blocks(draws.shape[1], len(draws))
    return np.concatenate([np.empty(0), *(draws[:, part].std(axis=0, ddof=1) for part in parts)])


@dataclass(frozen=True)
class LinearDraws:
    """A point estimate and draws of level + (x - center) @ slopes, and of the noise about it.

    Working about the centre keeps the digits of a column such as 1e13 plus small changes.
    """

    columns: Array  #: the design's columns that have slopes, so not the intercept
    center: Array
    level: float
    slopes: Array
    level_draws: Array
    slope_draws: Array
    sigma_draws: Array

    def mean(self, X: Array) -> Array:
        """Return the point prediction for each row."""
        return self.level + (X[:, self.columns] - self.center) @ self.slopes

    def draws(self, X: Array) -> Array:
        """Return draws of the mean, as (draw, row)."""
        return ((X[:, self.columns] - self.center) @ self.slope_draws.T + self.level_draws).T

    def subset(self, chosen: Array) -> "LinearDraws":
        """Return some of the draws."""
        return replace(
            self,
            level_draws=self.level_draws[chosen],
            slope_draws=self.slope_draws[chosen],
            sigma_draws=self.sigma_draws[chosen],
        )
