"""Draws of a linear predictor."""

from dataclasses import dataclass, replace

from groupshrink.support.aliases import Array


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
