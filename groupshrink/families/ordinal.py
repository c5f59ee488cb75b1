"""Graded outcomes, under proportional odds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from groupshrink.design.records import Layout, Outcome, Sample
from groupshrink.design.responses import numeric_order
from groupshrink.families.cumulative import (
    Grades,
    ProfiledGrades,
    as_regression,
    bounds,
    grade_contributions,
    log_gap,
)
from groupshrink.families.family import Family
from groupshrink.families.likelihood import Contributions, Regression
from groupshrink.families.links import LOGIT
from groupshrink.families.parameters import Parameter, Thresholds
from groupshrink.families.proportional_odds import departures
from groupshrink.families.reading import refuse_rows
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, whole_listing
from groupshrink.support.notices import Notice, warn
from groupshrink.support.rounding import nearly_whole

MOST_GRADES = 50
_CLEARLY = 0.01  # the chance of any false alarm about proportional odds
_SLIGHT = 0.1  # a range of log odds ratios per standard deviation


@dataclass(frozen=True)
class Ordinal(Family):
    """y numbers the grades from 0, and P(y <= k) = logistic(threshold k - linear predictor)."""

    name = "ordinal"
    link = LOGIT
    response = Response.GRADE
    has_intercept = False
    latent_variance = np.pi**2 / 3
    title = "proportional odds regression"
    description = "The likelihood was cumulative logit, with flat priors on its ordered thresholds."
    linear_name = "log odds"
    mean_name = "probability"
    ratio_name = "odds ratio"

    grades: tuple[Any, ...] = ()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        labels = tuple(f"{low}|{high}" for low, high in pairwise(self.grades))
        note = "Thresholds: the log odds of the lower grade or less, where every column is zero."
        return (Thresholds(note=note, labels=labels),)

    @property
    def outcomes(self) -> tuple[Any, ...]:
        return self.grades

    def for_layout(self, layout: Layout) -> Family:
        return Ordinal(tuple(layout.outcome.levels or ()))

    def recode(self, sample: Sample, layout: Layout) -> tuple[Array, Outcome]:
        self.check_single(layout)
        name, outcome, y = layout.response, layout.outcome, sample.y
        if outcome.levels is None:
            y = nearly_whole(y)
            rule = f"The response {name} must be ordered categories or whole numbers"
            remedy = f"If its values are the grades, write ordered({name})."
            refuse_rows(y % 1 != 0, y, sample, rule, remedy)
        elif outcome.order is None:
            raise ValueError(
                f"The response {name} holds {listing(outcome.levels)}, in no stated order. List "
                "the grades from the lowest to the highest, as in ordered(x, levels=c('mild', "
                "'severe')), or with pd.Categorical(x, categories=[...], ordered=True)."
            )
        elif ordered := numeric_order(outcome.levels):
            warn(
                "text_order",
                f"The grades of {name} are sorted as text: {listing(outcome.levels, 12)}. They "
                f"were fitted in the order of their numbers: {listing(ordered, 12)}. For another "
                "order, number the grades yourself.",
                [name],
            )
            y = np.array([ordered.index(each) for each in outcome.levels])[y.astype(int)]
            outcome = replace(outcome, levels=ordered)
        present, y = np.unique(y, return_inverse=True)
        grades: list[Any] = [int(each) for each in present]
        if outcome.levels is not None:
            grades = [outcome.levels[each] for each in grades]
            if unused := [each for each in outcome.order or [] if each not in grades]:
                warn(
                    "unused_grades",
                    f"No row used has {name} = {whole_listing(unused)}, so no such grade is "
                    "fitted.",
                    [name],
                )
        if len(grades) > MOST_GRADES:
            raise ValueError(
                f"The response {name} has {len(grades):,} grades, and the limit is {MOST_GRADES}. "
                "Merge neighbouring grades, or use a family for measurements or counts."
            )
        return y.astype(float), replace(outcome, levels=grades, order=grades)

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        self.check_unweighted(weighted)
        self.check_informative(sample, layout)
        return sample

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        if sample.y.min() == sample.y.max():
            raise ValueError(
                f"The response {layout.response} has one grade in all the rows used, so there is "
                "nothing to explain."
            )

    def is_possible(self, y: Array) -> bool:
        return y.ndim == 1 and np.array_equal(np.unique(y), np.arange(len(self.grades)))

    def describe_response(self, layout: Layout) -> str:
        order = " < ".join(map(str, self.grades))
        return f"The grades are {order}. An odds ratio above 1 favours the higher ones."

    def likelihood(self, sample: Sample) -> Grades:
        return Grades(sample.y, sample.multipliers)

    def profile_likelihood(self, sample: Sample) -> ProfiledGrades:
        return ProfiledGrades(self.likelihood(sample))

    def contributions(
        self, sample: Sample, X: Array, linear: Array, ancillary: Array
    ) -> Contributions:
        return grade_contributions(sample.y, sample.sampling_weights, X, linear, ancillary)

    def best_thresholds(self, sample: Sample, linear: Array) -> Array:
        return self.likelihood(sample).best_thresholds(linear)

    def as_regression(self, sample: Sample) -> Regression:
        return as_regression(self.likelihood(sample), sample.offset)

    def averaged_information(
        self, sample: Sample, linear: Array, weights: Array, ancillary: Array
    ) -> Callable[[Array], Array]:
        return partial(self.likelihood(sample).profiled_information, linear, ancillary, weights)

    def start(self, sample: Sample) -> Array:
        return sample.offset

    def log_density(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        low, high = bounds(y, ancillary)
        return log_expit(high - linear) + log_expit(linear - low) + log_gap(high - low)

    def expected(self, linear: Array, variance: Array | None, ancillary: Array) -> Array:
        """Return each grade's probability, on a last axis."""
        # A grade at a time, since NumPy is slow along a short last axis.
        thresholds = np.ascontiguousarray(np.moveaxis(ancillary, -1, 0))[..., None]
        shape = np.broadcast(linear, thresholds[0], 0 if variance is None else variance).shape
        chances, below = np.empty((*shape, len(thresholds) + 1), order="F"), np.zeros(1)
        for grade, threshold in enumerate(thresholds):
            up_to = self.link.inverse(threshold - linear, variance)
            np.subtract(up_to, below, out=chances[..., grade])
            below = up_to
        np.subtract(1, below, out=chances[..., -1])
        return np.maximum(chances, 0, out=chances)

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        return np.where(y < 0, 0, expit(bounds(np.maximum(y, 0), ancillary)[1] - linear))

    def step(self, weights: Array) -> Array:
        return np.ones_like(weights)

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        latent = rng.logistic(linear)
        return np.sum(latent[..., None] > ancillary[..., None, :], axis=-1).astype(float)

    def rsquared(self, sample: Sample, linear: Array, ancillary: Array) -> Array:
        """Return that of the latent response (McKelvey and Zavoina, 1975)."""
        shares = sample.counts / sample.counts.sum()
        signal = (linear - (linear @ shares)[:, None]) ** 2 @ shares
        return signal / (signal + self.latent_variance)

    def losses(self, sample: Sample, mean: Array, ancillary: Array) -> tuple[Array, Array]:
        chances = mean[np.arange(len(mean)), sample.y.astype(int)]
        return -2 * np.log(np.maximum(chances, np.finfo(float).eps)), sample.counts

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        grades, tested = self.likelihood(sample), {}
        thresholds = grades.best_thresholds(linear)
        for term in layout.terms:
            if not len(term.columns) or term.curve:
                continue
            if found := departures(grades, linear, thresholds, sample.X[:, term.columns]):
                tested[term.name] = found.pvalue, np.ptp(found.changes, axis=0).max()
        named = {
            name: f"{name} (p = {max(pvalue, 1e-16):.1g})"
            for name, (pvalue, size) in sorted(tested.items(), key=lambda each: each[1])
            if pvalue * len(tested) < _CLEARLY and size > _SLIGHT
        }
        if not named:
            return []
        return [
            Notice(
                "nonproportional_odds",
                f"The odds are clearly not proportional for {', '.join(named.values())}, so one "
                "odds ratio is only an average over the cuts between grades, and the grades' "
                "probabilities are off. See plot_residuals(). For each cut's own ratio, fit "
                "whether the grade is above it, with family='binomial'.",
                tuple(named),
            )
        ]
