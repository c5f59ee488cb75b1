"""A continuous response with normal noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from groupshrink.design.records import Layout, Sample
from groupshrink.design.usable_rows import is_constant
from groupshrink.families.family import Family
from groupshrink.families.links import IDENTITY
from groupshrink.families.parameters import NoiseVariance, Parameter
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted
from groupshrink.support.notices import warn
from groupshrink.support.numerics import quantiles, stratified_uniforms
from groupshrink.support.rounding import nearly_whole

# No exposure is as large as e to this power, so a larger offset is not the log of one.
_LARGEST_LOG = 25


@dataclass(frozen=True)
class Gaussian(Family):
    """y ~ N(linear predictor, sigma^2 / weight)."""

    name = "gaussian"
    link = IDENTITY
    response = Response.MEASUREMENT
    title = "linear regression"
    description = "The noise was normal, and its variance had a prior proportional to its inverse."
    default_criterion = "mmlu"
    loss_name = "mse"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (NoiseVariance(),)

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        self.check_single(layout)
        self.check_numeric(layout, "a continuous measurement")
        name, y, offset = layout.response, sample.y, sample.offset
        self.check_informative(sample, layout)
        if np.isin(y, (y.min(), y.max())).all() and y.min() < y.max():
            warn(
                "wrong_family",
                f"The response {name} takes only the values {y.min():g} and {y.max():g}. The model "
                "assumes a continuous response, so its intervals may mislead. For two outcomes, "
                "code them 0 and 1, and use family='binomial'.",
                [name],
            )
        elif (offset % 1).any() and abs(offset).max() < _LARGEST_LOG and _are_counts(y):
            warn(
                "wrong_family",
                f"The response {name} holds counts, and the offset looks like the log of an "
                "exposure. This model adds it to the count itself. For rates, use "
                "family='poisson' or 'negativebinomial'.",
                [name],
            )
        if weighted:
            warn(
                "weights_meaning",
                "The weights were taken as precisions, not as frequencies or survey weights. "
                "Sigma is the noise of a row of weight 1.",
            )
        return sample

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        name, y, offset = layout.response, sample.y, sample.offset
        if is_constant(y - offset):
            raise ValueError(
                f"The response {name} is constant over the {counted(len(y), 'row')} "
                "used, so there is nothing to explain."
            )
        for term, clusters in zip(layout.random, sample.clusters, strict=True):
            if len(term.levels) == sample.counts.sum():
                raise ValueError(
                    f"{term.name} has a level for every row, so its random effect cannot be told "
                    "from the noise. Take it out, or group by a factor with repeated levels."
                )
            by_level = np.zeros(len(term.levels))
            by_level[clusters.codes] = y - offset
            if np.array_equal(by_level[clusters.codes], y - offset):
                raise ValueError(
                    f"The response {name} never varies within a level of {term.name}, so there "
                    "is no noise to estimate. Keep one row for each level, with no random effect."
                )

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        score = (y - linear) * weights / ancillary**2
        return score * (linear - y) / 2, score

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        return weights / ancillary**2

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        return np.log(weights) / 2 - np.log(np.sqrt(2 * np.pi) * ancillary)

    def variance(self, mean: Array, weights: Array, ancillary: Array) -> Array:
        return ancillary**2 / weights

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        return ndtr((y - linear) * np.sqrt(weights) / ancillary)

    def noise_quantiles(self, probabilities: Array) -> Array:
        """Return quantiles of the noise over its scale."""
        return ndtri(probabilities)

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        return rng.normal(linear, ancillary * weights**-0.5)

    def predictive_quantiles(
        self, linear: Array, weights: Array, ancillary: Array, probabilities: list[float]
    ) -> Array:
        # All rows share one evenly spread sample of noise, so none depends on the others.
        noise = ancillary[:, 0] * self.noise_quantiles(stratified_uniforms(len(linear)))
        noise = noise if np.all(weights == 1) else np.outer(weights**-0.5, noise)
        return quantiles((linear.T + noise).T, probabilities, overwrite=True)

    def losses(self, sample: Sample, mean: Array, ancillary: Array) -> tuple[Array, Array]:
        return sample.precisions * (sample.y - mean) ** 2, sample.counts


def _are_counts(y: Array) -> bool:
    y = nearly_whole(y)
    return bool(y.min() >= 0 and not (y % 1).any())
