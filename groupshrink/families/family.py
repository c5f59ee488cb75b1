"""What every family of responses offers, with the behaviour that most of them share."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from groupshrink.design.records import Layout, Sample
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, plain


class Likelihood(Protocol):
    """The log likelihood of some rows, as a function of their linear predictor.

    `linear` has the rows on its last axis, and `dispersion` has a single value there.
    """

    def evaluate(self, linear: Array, dispersion: Array) -> tuple[Array, Array]:
        """Return the log likelihood, less terms without `linear`, and its gradient."""

    def weights(self, linear: Array, dispersion: Array) -> Array:
        """Return a diagonal that equals the Fisher information or, failing that, bounds it."""

    def information(self, linear: Array, dispersion: Array, matrix: Array) -> Array:
        """Multiply a matrix by the Fisher information at one linear predictor."""


@dataclass(frozen=True)
class Family:
    """A likelihood in which each row depends on its own linear predictor.

    `weights` are precisions or numbers of trials. `dispersion` is sigma, alpha, or else 1.
    """

    name: ClassVar[str]
    title: ClassVar[str]  #: of the regression, as in a methods paragraph
    description: ClassVar[str]  #: of the likelihood, and of the prior of its dispersion
    linear_name: ClassVar[str] = ""  #: of the linear predictor, unless it is the mean itself
    mean_name: ClassVar[str] = "mean"
    ratio_name: ClassVar[str] = ""  #: of an exponentiated coefficient
    dispersion_name: ClassVar[str] = ""  #: "sigma2", "alpha" or none
    dispersion_note: ClassVar[str] = ""  #: what it means, if a reader could mistake it
    has_trials: ClassVar[bool] = False  #: whether y is a share of trials, which `weights` count
    default_criterion: ClassVar[str] = "aicc"
    loss_name: ClassVar[str] = "deviance"
    ranking_name: ClassVar[str] = ""  #: of the share of pairs that a prediction puts in order
    #: Whether the rows are independent given an intercept. A partial likelihood has neither.
    is_pointwise: ClassVar[bool] = True
    #: Whether the strata are matched sets, whose rows have no risks of their own.
    is_matched: ClassVar[bool] = False

    @property
    def is_linear(self) -> bool:
        """Whether the response is the linear predictor plus noise of scale sigma."""
        return not self.linear_name

    def for_layout(self, layout: Layout) -> "Family":
        """Return the form of this family that a design calls for."""
        return self

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        """Check the response, and return the sample in the form that the other methods take."""
        raise NotImplementedError

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        """Refuse a response, already read, that leaves nothing to explain."""
        raise NotImplementedError

    def check_terms(self, sample: Sample, layout: Layout, penalized: Array) -> None:
        """Warn of terms that would bias this family's estimates."""

    def describe_response(self, layout: Layout) -> str:
        """Say how the response was understood, if there is room for doubt."""
        return ""

    @property
    def label(self) -> str:
        """The name, with any setting."""
        return self.name

    def events(self, sample: Sample) -> int | None:
        """Count the events, if the response has any such thing."""
        return None

    def repeats(self, sample: Sample) -> Array:
        """Return the number of observations that each row stands for."""
        return sample.counts

    def size(self, sample: Sample) -> int:
        """Return the n of the information criteria."""
        return round(self.repeats(sample).sum())

    def likelihood(self, sample: Sample) -> Likelihood:
        return Pointwise(self, sample.y, sample.weights, sample.counts)

    def absorbed_blocks(self, sample: Sample) -> Array | None:
        """Number the blocks of rows within which a partial likelihood ignores any constant.

        A row that is compared with no other has -1. An ordinary likelihood has no blocks.
        """
        return None

    def start(self, sample: Sample) -> Array:
        """Return a linear predictor that is near each response."""
        return sample.y

    def kernel(
        self, y: Array, linear: Array, weights: Array, dispersion: Array
    ) -> tuple[Array, Array]:
        """Return each log density, less terms without `linear`, and its derivative."""
        raise NotImplementedError

    def fisher(self, linear: Array, weights: Array, dispersion: Array) -> Array:
        """Return each row's Fisher information about its linear predictor."""
        raise NotImplementedError

    def constant(self, y: Array, weights: Array, dispersion: Array) -> Array:
        """Return the terms of the log density that `kernel` leaves out."""
        raise NotImplementedError

    def log_density(self, y: Array, linear: Array, weights: Array, dispersion: Array) -> Array:
        """Return the log density of each response."""
        return self.kernel(y, linear, weights, dispersion)[0] + self.constant(
            y, weights, dispersion
        )

    def mean(self, linear: Array, variance: Array | None = None) -> Array:
        """Return the expected response, averaged over any normal `variance` of the predictor."""
        raise NotImplementedError

    def link(self, mean: Array) -> Array:
        """Return the linear predictor of a mean."""
        raise NotImplementedError

    def variance(self, mean: Array, weights: Array, dispersion: Array) -> Array:
        """Return the variance of one observation."""
        raise NotImplementedError

    def cdf(self, y: Array, linear: Array, weights: Array, dispersion: Array) -> Array:
        """Return the probability of a response of at most y."""
        raise NotImplementedError

    def step(self, weights: Array) -> Array:
        """Return the gap between one possible response and the next; zero if there is none."""
        return np.zeros_like(weights)

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, dispersion: Array
    ) -> Array:
        """Draw responses."""
        raise NotImplementedError

    def predictive_quantiles(
        self, linear: Array, weights: Array, dispersion: Array, probabilities: list[float]
    ) -> Array:
        """Return quantiles of a new response as (probability, row), from draws as (draw, row)."""
        raise NotImplementedError

    def rsquared(self, sample: Sample, linear: Array, dispersion: Array) -> Array:
        """Return var(mean) / (var(mean) + noise) for each draw (Gelman and others, 2019)."""
        mean = self.mean(linear + sample.offset * (not self.is_linear))
        share = sample.weights * sample.counts / np.sum(sample.weights * sample.counts)
        signal = (mean - (mean @ share)[:, None]) ** 2 @ share
        return signal / (signal + self.variance(mean, sample.weights, dispersion) @ share)

    def losses(self, sample: Sample, mean: Array, dispersion: Array) -> tuple[Array, Array]:
        """Return each row's loss for one observation, and how many observations it has."""
        y, weights, repeats = sample.y, sample.weights, self.repeats(sample)
        best, actual = (self.kernel(y, self.link(m), weights, dispersion)[0] for m in (y, mean))
        return 2 * (best - actual) * sample.counts / repeats, repeats

    def ranked_pairs(self, sample: Sample, mean: Array) -> tuple[float, float]:
        """Count the pairs that a prediction puts in order, ties as half, and all that could be."""
        return 0.0, 0.0

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[str]:
        """Say where the data, at the fitted linear predictor, clearly do not suit the family."""
        return []

    def check_single(self, layout: Layout) -> None:
        """Refuse the forms of response, and strata, that belong to other families."""
        name, form = layout.response, layout.outcome.form
        if layout.outcome.parts:
            remedy = {"Surv": "Use family='cox'.", "cbind": "Use family='binomial'."}.get(
                form, "Fit one at a time, or use family='binomial' or 'cox'."
            )
            raise ValueError(
                f"The response {name} has {len(layout.outcome.parts)} columns, and "
                f"family={self.name!r} takes one. {remedy}"
            )
        if layout.strata:
            raise ValueError(
                "strata() is for a Surv() response, or for matched sets under family='binomial'. "
                f"Under family={self.name!r}, write the factor alone and list it in unpenalized=."
            )

    def check_numeric(self, layout: Layout, kind: str) -> None:
        """Refuse a response of labels."""
        if (levels := layout.outcome.levels) is not None:
            raise ValueError(
                f"The response {layout.response} must be {kind} for family={self.name!r}, but it "
                f"holds {listing(levels, 4)}. For two outcomes, use family='binomial'. If these "
                "are numbers, convert them with pd.to_numeric."
            )

    def check_unweighted(self, weighted: bool) -> None:
        """Refuse `weights=`, where it has no meaning."""
        if not weighted:
            return
        rates = ""
        if self.is_pointwise:
            rates = " For a rate, model the count, and add offset(log(exposure))."
        raise ValueError(
            f"family={self.name!r} takes no weights=.{rates} For rows that were observed several "
            "times, use freq_weights=. Survey and propensity weights are not supported: as "
            "freq_weights they would give wrong intervals."
        )


def either_event(name: str, values: Iterable[object]) -> str:
    """Offer each value as the event, since only the user knows which it is."""
    choices = [f"{name} == {plain(each)!r}" for each in values]
    if len(choices) > 4:
        return f"{name} == value"
    return " or ".join(choices)


def refuse_rows(bad: Array, values: Array, sample: Sample, rule: str, remedy: str = "") -> None:
    """Raise an error that names the first row to break a rule."""
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(
            f"{rule}, but row {plain(sample.index[first])!r} has {values[first]:.10g} "
            f"({counted(int(bad.sum()), 'such row')} in all). {remedy or 'Correct or drop them.'}"
        )


@dataclass(frozen=True)
class Pointwise:
    """The `Likelihood` of independent rows."""

    family: Family
    y: Array
    row_weights: Array
    counts: Array

    def evaluate(self, linear: Array, dispersion: Array) -> tuple[Array, Array]:
        values, score = self.family.kernel(self.y, linear, self.row_weights, dispersion)
        score *= self.counts
        return values @ self.counts, score

    def weights(self, linear: Array, dispersion: Array) -> Array:
        return self.counts * self.family.fisher(linear, self.row_weights, dispersion)

    def information(self, linear: Array, dispersion: Array, matrix: Array) -> Array:
        return self.weights(linear, dispersion)[:, None] * matrix

    @cached_property
    def _tallies(self) -> tuple[Array, Array]:
        pairs, places = np.unique([self.y, self.row_weights], axis=1, return_inverse=True)
        return pairs, np.bincount(places.ravel(), self.counts)

    def constant(self, dispersion: Array) -> Array:
        """Return the terms of the log likelihood that `evaluate` leaves out."""
        (y, weights), tallies = self._tallies
        return self.family.constant(y, weights, dispersion) @ tallies
