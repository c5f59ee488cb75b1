"""What every family of responses offers, with the behaviour that most of them share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from groupshrink.design.records import Layout, Outcome, Sample
from groupshrink.families.links import IDENTITY, LOGIT, Link
from groupshrink.families.parameters import NoiseVariance, Parameter, Thresholds
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, plain
from groupshrink.support.notices import Notice, warn


class Likelihood(Protocol):
    """The log likelihood of some rows, as a function of their linear predictor.

    `linear` has the rows on its last axis, and `ancillary` has the family's own parameters there.
    """

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        """Return the log likelihood, less terms without `linear`, and its gradient."""

    def value(self, linear: Array, ancillary: Array) -> Array:
        """Return that log likelihood alone, as quickly as can be for (chain, many rows)."""
        return self.evaluate(linear, ancillary)[0]

    def weights(self, linear: Array, ancillary: Array) -> Array:
        """Return a diagonal that equals the Fisher information or, failing that, bounds it."""

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        """Multiply a matrix by the Fisher information at one linear predictor."""


class Regression(NamedTuple):
    """A likelihood restated so that the family's thresholds are coefficients."""

    rows: Array  #: the sample's row for each of its first rows; the rest have no predictors
    columns: Array  #: those of the thresholds
    start: Array  #: rough values of the thresholds
    likelihood: Likelihood


class Contributions(NamedTuple):
    """Each row's part in the score and the information, from which robust errors are made.

    A row of the sample may have several parts. Any thresholds come before the columns.
    """

    owners: Array  #: the sample's row of each part
    scores: Array  #: (part, column), for one repeat of that row
    roots: Array  #: (part, column): times its transpose, the part's information, or nearly
    information: Array | None = None  #: of all the rows, if their parts do not add up to it


@dataclass(frozen=True)
class Family:
    """A likelihood. Unless a family says otherwise, each row depends on its own linear predictor.

    `weights` are precisions or numbers of trials. `ancillary` has the values of the family's
    `parameters` on its last axis, with sigma for sigma^2; if there are none, it has a 1.
    """

    name: ClassVar[str]
    link: ClassVar[Link]
    response: ClassVar[Response]
    #: If not, something of its own takes up the columns' means, such as a baseline hazard.
    has_intercept: ClassVar[bool] = True
    #: Whether rows are only compared with each other, so that none has a density or a mean.
    is_partial: ClassVar[bool] = False
    #: Of the noise in a latent response, if R-squared is that of one.
    latent_variance: ClassVar[float | None] = None
    default_criterion: ClassVar[str] = "aicc"

    # The rest are only words for people.
    title: ClassVar[str]  #: of the regression, as in a methods paragraph
    description: ClassVar[str]  #: of the likelihood, and of the priors of its parameters
    linear_name: ClassVar[str] = ""  #: of the linear predictor, unless it is the mean itself
    mean_name: ClassVar[str] = "mean"
    ratio_name: ClassVar[str] = ""  #: of an exponentiated coefficient
    loss_name: ClassVar[str] = "deviance"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its own parameters, besides the coefficients."""
        return ()

    @property
    def noise(self) -> NoiseVariance | None:
        """sigma^2, if the response is the linear predictor plus noise of that scale."""
        return next((each for each in self.parameters if isinstance(each, NoiseVariance)), None)

    @property
    def has_normal_noise(self) -> bool:
        """Whether its log likelihood is exactly quadratic in the linear predictor."""
        return self.noise is not None and np.isinf(self.noise.df)

    @property
    def gives_odds_ratios(self) -> bool:
        """Whether its exponentiated coefficients are those."""
        return self.link is LOGIT or self.response is Response.MATCHED

    @property
    def thresholds(self) -> Thresholds | None:
        """Its cut points, if it has them in place of an intercept."""
        return next((each for each in self.parameters if isinstance(each, Thresholds)), None)

    @property
    def outcomes(self) -> tuple[Any, ...]:
        """The labels of the last axis of `expected`, if it gives several probabilities."""
        return ()

    def is_possible(self, y: Array) -> bool:
        """Say whether `read` could have given this response."""
        return y.ndim == 1 and bool(np.isfinite(y).all())

    def for_layout(self, layout: Layout) -> "Family":
        """Return the form of this family that a design calls for."""
        return self

    def recode(self, sample: Sample, layout: Layout) -> tuple[Array, Outcome]:
        """Return the response and its levels, where the family has a say in what those are."""
        return sample.y, layout.outcome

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
        return Pointwise(self, sample.y, sample.weights, sample.multipliers)

    def contributions(
        self, sample: Sample, X: Array, linear: Array, ancillary: Array
    ) -> Contributions:
        """Return those of some columns, with the sampling weights, at one linear predictor."""
        score = self.kernel(sample.y, linear, sample.weights, ancillary)[1]
        information = sample.sampling_weights * self.fisher(linear, sample.weights, ancillary)
        scores, roots = (sample.sampling_weights * score)[:, None], np.sqrt(information)[:, None]
        return Contributions(np.arange(len(X)), scores * X, roots * X)

    def for_robust_errors(self, sample: Sample) -> "Family":
        """Return the form of this family that a response calls for, when errors are robust."""
        return self

    def profile_likelihood(self, sample: Sample) -> Likelihood:
        """Return the likelihood at the best values of any `thresholds`."""
        return self.likelihood(sample)

    def best_thresholds(self, sample: Sample, linear: Array) -> Array:
        """Return those values. Only a family with `thresholds` has this and the next."""
        raise NotImplementedError

    def as_regression(self, sample: Sample) -> Regression:
        """Restate the likelihood for the sampler."""
        raise NotImplementedError

    def absorbed_blocks(self, sample: Sample) -> Array | None:
        """Number the blocks of rows within which a partial likelihood ignores any constant.

        A row that is compared with no other has -1. An ordinary likelihood has no blocks.
        """
        return None

    def averaged_information(
        self, sample: Sample, linear: Array, weights: Array, ancillary: Array
    ) -> Callable[[Array], Array] | None:
        """Return what multiplies by the mean information, from the mean predictor and `weights`.

        It is None if those weights are the whole of it.
        """
        return None

    def start(self, sample: Sample) -> Array:
        """Return a linear predictor that is near each response."""
        return sample.y

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        """Return each log density, less terms without `linear`, and its derivative."""
        raise NotImplementedError

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        """Return each row's Fisher information about its linear predictor."""
        raise NotImplementedError

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        """Return the terms of the log density that `kernel` leaves out."""
        raise NotImplementedError

    def log_density(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        """Return the log density of each response."""
        return self.kernel(y, linear, weights, ancillary)[0] + self.constant(y, weights, ancillary)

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
                f"holds {listing(levels, 4)}. For two outcomes, use family='binomial', and for "
                "grades, family='ordinal'. If these are numbers, convert them with pd.to_numeric."
            )

    def check_unweighted(self, weighted: bool) -> None:
        """Refuse `weights=`, where it has no meaning."""
        if not weighted:
            return
        rates = ""
        if self.response is Response.COUNT:
            rates = " For a rate, model the count, and add offset(log(exposure))."
        raise ValueError(
            f"family={self.name!r} takes no weights=.{rates} For rows that were observed several "
            "times, use freq_weights=. For survey or propensity weights, use sampling_weights=."
        )


def check_log_offset(sample: Sample) -> None:
    """Refuse, or warn of, an exposure that was given in place of its log."""
    offset, remedy = sample.offset, "Write offset(log(exposure))."
    refuse_rows(np.abs(offset) > 50, offset, sample, "The offset must be a log", remedy)
    if 0 < offset.min() < offset.max() and np.all(offset % 1 == 0):
        warn(
            "offset_scale",
            f"The offset holds only whole numbers, so it is probably not a log. {remedy}",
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
class Pointwise(Likelihood):
    """The `Likelihood` of independent rows."""

    family: Family
    y: Array
    row_weights: Array
    counts: Array

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        values, score = self.family.kernel(self.y, linear, self.row_weights, ancillary)
        score *= self.counts
        return values @ self.counts, score

    def by_row(self, linear: Array, ancillary: Array) -> Array:
        """Return each row's part of the `value`."""
        return self.counts * self.family.kernel(self.y, linear, self.row_weights, ancillary)[0]

    def value(self, linear: Array, ancillary: Array) -> Array:
        # One chain at a time stays in the cache.
        return np.array([self.by_row(*each).sum() for each in zip(linear, ancillary, strict=True)])

    def weights(self, linear: Array, ancillary: Array) -> Array:
        return self.counts * self.family.fisher(linear, self.row_weights, ancillary)

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        return self.weights(linear, ancillary)[:, None] * matrix

    @cached_property
    def _tallies(self) -> tuple[Array, Array]:
        pairs, places = np.unique([self.y, self.row_weights], axis=1, return_inverse=True)
        return pairs, np.bincount(places.ravel(), self.counts)

    def constant(self, ancillary: Array) -> Array:
        """Return the terms of the log likelihood that `evaluate` leaves out."""
        (y, weights), tallies = self._tallies
        return self.family.constant(y, weights, ancillary) @ tallies
