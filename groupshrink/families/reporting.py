"""The part of a family that predicts, is checked against the data, and has words for people."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from groupshrink.design.records import Layout, Sample
from groupshrink.families.likelihood import Fitting
from groupshrink.families.links import IDENTITY, LOGIT
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice


@dataclass(frozen=True)
class Reporting(Fitting):
    """A family that is not partial needs `variance`, `cdf`, `simulate` and its quantiles."""

    #: Of the noise in a latent response, if R-squared is that of one.
    latent_variance: ClassVar[float | None] = None
    default_criterion: ClassVar[str] = "aicc"

    title: ClassVar[str]  #: of the regression, as in a methods paragraph
    description: ClassVar[str]  #: of the likelihood, and of the priors of its parameters
    linear_name: ClassVar[str] = ""  #: of the linear predictor, unless it is the mean itself
    mean_name: ClassVar[str] = "mean"
    ratio_name: ClassVar[str] = ""  #: of an exponentiated coefficient
    loss_name: ClassVar[str] = "deviance"

    @property
    def label(self) -> str:
        """The name, with any setting."""
        return self.name

    @property
    def gives_odds_ratios(self) -> bool:
        """Whether its exponentiated coefficients are those."""
        return self.link is LOGIT or self.response is Response.MATCHED

    @property
    def gives_risks(self) -> bool:
        """Whether its mean is the probability of an event."""
        return self.mean_name == "risk"

    @property
    def effect_name(self) -> str:
        """What a table calls a coefficient, or its exponential if that is a ratio."""
        if self.ratio_name:
            return self.ratio_name
        return f"difference in {self.linear_name}" if self.linear_name else "difference"

    def describe_response(self, layout: Layout) -> str:
        """Say how the response was understood, if there is room for doubt."""
        return ""

    def events(self, sample: Sample) -> int | None:
        """Count the events, if the response has any such thing."""
        return None

    def expected(self, linear: Array, variance: Array | None, ancillary: Array) -> Array:
        """Return the expected response, averaged over any normal `variance` of the predictor."""
        return self.link.inverse(linear, variance)

    def variance(self, mean: Array, weights: Array, ancillary: Array) -> Array:
        """Return the variance of one observation."""
        raise NotImplementedError

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        """Return the probability of a response of at most y."""
        raise NotImplementedError

    def step(self, weights: Array) -> Array:
        """Return the gap between one possible response and the next; zero if there is none."""
        return np.zeros_like(weights)

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        """Draw responses."""
        raise NotImplementedError

    def predictive_quantiles(
        self, linear: Array, weights: Array, ancillary: Array, probabilities: list[float]
    ) -> Array:
        """Return quantiles of a new response as (probability, row), from draws as (draw, row)."""
        raise NotImplementedError

    def rsquared(self, sample: Sample, linear: Array, ancillary: Array) -> Array:
        """Return var(mean) / (var(mean) + noise) for each draw (Gelman and others, 2019)."""
        if self.link is not IDENTITY:  # then the offset changes the noise
            linear = linear + sample.offset
        mean = self.link.inverse(linear)
        share = sample.weights * sample.multipliers / np.sum(sample.weights * sample.multipliers)
        signal = (mean - (mean @ share)[:, None]) ** 2 @ share
        return signal / (signal + self.variance(mean, sample.weights, ancillary) @ share)

    def losses(self, sample: Sample, mean: Array, ancillary: Array) -> tuple[Array, Array]:
        """Return each row's loss for one observation, and how many observations it has."""
        y, weights, repeats = sample.y, sample.weights, self.repeats(sample)
        best, actual = (self.kernel(y, self.link(m), weights, ancillary)[0] for m in (y, mean))
        return 2 * (best - actual) * sample.counts / repeats, repeats

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        """Say where the data, at the fitted linear predictor, clearly do not suit the family."""
        return []
