"""Counts that vary more than Poisson's."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaln

from groupshrink.design.records import Layout, Sample
from groupshrink.families.parameters import Dispersion, Parameter
from groupshrink.families.poisson import Poisson
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The mean is exp(linear predictor), and the variance is mean + alpha mean^2."""

    name = "negativebinomial"
    title = "negative binomial regression"
    description = (
        "The likelihood was negative binomial, with the log link and variance mean + alpha mean^2; "
        "the root of alpha had a half-Cauchy(0, 1) prior."
    )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Dispersion(note="Alpha: the variance is mean + alpha mean^2, so 0 is Poisson."),)

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        mean = np.exp(linear)
        excess = ancillary * mean
        return y * linear - (y + 1 / ancillary) * np.log1p(excess), (y - mean) / (1 + excess)

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        mean = self.link.inverse(linear)
        return mean / (1 + ancillary * mean)

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        # Counts repeat, and the beta function is slow.
        counts, places = np.unique(y, return_inverse=True)
        size = 1 / ancillary
        return (counts * np.log(ancillary) - betaln(size, counts + 1) - np.log(size + counts))[
            ..., places
        ]

    def variance(self, mean: Array, weights: Array, ancillary: Array) -> Array:
        return mean + ancillary * mean**2

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        ancillary = np.maximum(ancillary, 1e-9)  # or adding it to 1 would lose its digits
        below = betainc(
            1 / ancillary, np.maximum(y, 0) + 1, 1 / (1 + ancillary * self.link.inverse(linear))
        )
        return np.where(y < 0, 0, below)

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        frailty = self.link(rng.gamma(1 / ancillary, ancillary, linear.shape))
        return super().simulate(rng, linear + frailty, weights, ancillary)

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        return []
