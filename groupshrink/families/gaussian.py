"""A continuous response with normal noise."""

from dataclasses import dataclass

import numpy as np

from groupshrink.design.records import Sample, is_constant
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, warn


@dataclass(frozen=True)
class Gaussian:
    """y ~ N(linear predictor, sigma^2 / weight)."""

    def check(self, sample: Sample, name: str) -> None:
        """Refuse a response that cannot be modelled."""
        if is_constant(sample.y - sample.offset):
            raise ValueError(
                f"The response {name} is constant over the {counted(len(sample.y), 'row')} "
                "used, so there is nothing to explain."
            )
        if np.isin(sample.y, (0, 1)).all():
            warn(
                f"The response {name} takes only the values 0 and 1. The model assumes a "
                "continuous response with normal errors, so its intervals may mislead."
            )

    def working(self, sample: Sample) -> tuple[Array, Array]:
        """Return the response and weights of the linear model that selection works on."""
        return sample.y - sample.offset, sample.weights

    def log_density(self, y: Array, linear: Array, weights: Array, sigma: Array) -> Array:
        """Return the log density of each response."""
        variance = sigma**2 / weights
        return -(np.log(2 * np.pi * variance) + (y - linear) ** 2 / variance) / 2

    def mean(self, linear: Array) -> Array:
        """Return the expected response."""
        return linear

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, sigma: Array
    ) -> Array:
        """Draw responses."""
        return rng.normal(linear, sigma * weights**-0.5)
