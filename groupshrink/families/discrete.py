"""What the families of whole numbers share."""

from dataclasses import dataclass

import numpy as np

from groupshrink.families.family import Family
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced

_MIXED_DRAWS, _LARGEST_COUNT = 200, 2.0**60


@dataclass(frozen=True)
class Discrete(Family):
    """A family whose responses are whole multiples of `step`."""

    def step(self, weights: Array) -> Array:
        return np.ones_like(weights)

    def predictive_quantiles(
        self, linear: Array, weights: Array, ancillary: Array, probabilities: list[float]
    ) -> Array:
        """Search the distribution function, averaged over quantiles of each row's draws."""
        order = np.argsort(linear, axis=0)[evenly_spaced(len(linear), _MIXED_DRAWS)]
        linear, ancillary = np.take_along_axis(linear, order, axis=0), ancillary[order, 0]
        step, result = self.step(weights), []
        for probability in probabilities:
            low, high = np.full(len(step), -1.0), np.full(len(step), np.inf)
            count = np.floor(
                np.minimum(self.link.inverse(linear[len(linear) // 2]) / step, _LARGEST_COUNT)
            )
            while len(rows := np.flatnonzero((low < count) & (count < high))):
                tried = count[rows]
                below = self.cdf(
                    tried * step[rows], linear[:, rows], weights[rows], ancillary[:, rows]
                )
                enough = (below.mean(axis=0) >= probability) | (tried >= _LARGEST_COUNT)
                high[rows[enough]], low[rows[~enough]] = tried[enough], tried[~enough]
                count = np.where(np.isinf(high), 2 * low + 1, np.floor((low + high) / 2))
            result.append(high * step)
        return np.array(result)
