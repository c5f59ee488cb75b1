"""Positive measurements, such as costs, whose standard deviation grows with their mean."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from groupshrink.design.records import Layout, Sample
from groupshrink.design.usable_rows import is_constant
from groupshrink.families.family import Family
from groupshrink.families.links import LARGEST_LINEAR, LOG
from groupshrink.families.parameters import Dispersion, Parameter
from groupshrink.families.reading import check_log_offset, refuse_rows
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import quantiles, stratified_uniforms


@dataclass(frozen=True)
class Gamma(Family):
    """The mean is exp(linear predictor), and the variance is alpha mean^2."""

    name = "gamma"
    link = LOG
    response = Response.MEASUREMENT
    title = "gamma regression"
    description = (
        "The likelihood was gamma, with the log link and variance alpha mean^2; the root of alpha "
        "had a half-Cauchy(0, 1) prior."
    )
    linear_name = "log mean"
    ratio_name = "mean ratio"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Dispersion(note="Alpha: the variance is alpha mean^2, so the shape is 1 / alpha."),)

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        self.check_single(layout)
        self.check_numeric(layout, "a positive measurement")
        self.check_unweighted(weighted)
        rule = f"The response {layout.response} must be above zero for family='gamma'"
        refuse_rows(sample.y < 0, sample.y, sample, rule, "Correct them, or use family='student'.")
        remedy = (
            "If zeros are real, model whether it is above zero with family='binomial', and fit "
            "the other rows here, by subset=. For counts, use family='negativebinomial'. Adding a "
            "small constant would make the results depend on that constant."
        )
        refuse_rows(sample.y == 0, sample.y, sample, rule, remedy)
        check_log_offset(sample)
        self.check_informative(sample, layout)
        return sample

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        if is_constant(sample.y / np.exp(sample.offset)):
            raise ValueError(
                f"The response {layout.response} is constant over the rows used, so there is "
                "nothing to explain."
            )

    def is_possible(self, y: Array) -> bool:
        return super().is_possible(y) and y.min() > 0

    def start(self, sample: Sample) -> Array:
        exposure = np.exp(sample.offset)
        overall = np.average(sample.y / exposure, weights=sample.counts)
        return np.log((sample.y + overall * exposure) / 2)

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        # As minus half the deviance, which keeps its digits when alpha is tiny.
        log_ratio = np.minimum(np.log(y) - linear, LARGEST_LINEAR)
        excess = np.expm1(log_ratio)
        return (log_ratio - excess) / ancillary, excess / ancillary

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        return np.ones_like(linear) / ancillary

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        shape = 1 / ancillary
        stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape)
        exact = shape * (np.log(shape) - 1) - gammaln(shape)
        return np.where(shape > 1e4, stirling, exact) - np.log(y)

    def variance(self, mean: Array, weights: Array, ancillary: Array) -> Array:
        return ancillary * mean**2

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        return gammainc(1 / ancillary, y / (ancillary * self.link.inverse(linear)))

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        return rng.gamma(1 / ancillary, ancillary * self.link.inverse(linear))

    def predictive_quantiles(
        self, linear: Array, weights: Array, ancillary: Array, probabilities: list[float]
    ) -> Array:
        # All rows share one even sample of noise, so none depends on the others.
        shares = stratified_uniforms(len(linear))[:, None]
        noise = ancillary * gammaincinv(1 / ancillary, shares)
        return quantiles(noise * self.link.inverse(linear), probabilities)

    def losses(self, sample: Sample, mean: Array, ancillary: Array) -> tuple[Array, Array]:
        """Return glm's deviance, which leaves alpha out."""
        return super().losses(sample, mean, np.ones(1))
