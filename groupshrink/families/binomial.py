"""Events among trials, with the logit link."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betainc, betaln, expit, logit

from groupshrink.design.records import Layout, Outcome, Sample
from groupshrink.families.discrete import Discrete
from groupshrink.families.family import Family
from groupshrink.families.likelihood import Pointwise
from groupshrink.families.links import LARGEST_LINEAR, LOGIT
from groupshrink.families.matched import Matched
from groupshrink.families.reading import either_event, refuse_rows
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, plain
from groupshrink.support.notices import Notice, warn
from groupshrink.support.rounding import nearly_whole

_MANY_SETS, _SMALL_SET = 10, 10


class _Trials(Pointwise):
    """Sums the log likelihood in half the time, as most of a tall fit's goes there."""

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        trials = self.row_weights * self.counts
        return trials, trials * (self.y - 1)

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        (trials, minus_others), bounded = self._totals, np.minimum(linear, LARGEST_LINEAR)
        total = np.exp(bounded)
        total += 1
        bounded -= np.log(total)
        return linear @ minus_others + bounded @ trials, trials / total + minus_others

    def by_row(self, linear: Array, ancillary: Array) -> Array:
        (trials, minus_others), bounded = self._totals, np.minimum(linear, LARGEST_LINEAR)
        total = np.exp(bounded)
        total += 1
        bounded -= np.log(total, out=total)
        bounded *= trials
        bounded += np.multiply(linear, minus_others, out=total)
        return bounded


@dataclass(frozen=True)
class Binomial(Discrete):
    """y is the share of events among a row's trials, whose number is its weight."""

    name = "binomial"
    link = LOGIT
    response = Response.PROPORTION
    title = "logistic regression"
    description = "The likelihood was binomial, with the logit link."
    linear_name = "log odds"
    mean_name = "risk"
    ratio_name = "odds ratio"

    def for_layout(self, layout: Layout) -> Family:
        return Matched(self) if layout.strata else self

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        name, outcome = layout.response, layout.outcome
        if len(outcome.parts) == 2 and outcome.form != "Surv":
            self.check_single(replace(layout, outcome=Outcome()))
            sample = _from_counts(sample, outcome.parts, weighted)
        else:
            self.check_single(layout)
            sample = _from_shares(sample, name, outcome.levels, weighted)
        if weighted:
            warn(
                "weights_meaning",
                "The weights were taken as numbers of trials, not as survey weights.",
            )
        self.check_informative(sample, layout)
        return sample

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        if not sample.y.any() or np.all(sample.y == 1):
            raise ValueError(
                f"The response {layout.response} has {'only' if sample.y.any() else 'no'} events "
                f"from its first row, {plain(sample.index[0])!r}, to its last, so there is "
                "nothing to explain. Check its coding, and any subset."
            )

    def check_terms(self, sample: Sample, layout: Layout, penalized: Array) -> None:
        trials = self.repeats(sample)
        for term in layout.terms:
            columns, name = term.columns, ", ".join(term.variables)
            if not term.discrete or len(columns) + 1 < _MANY_SETS:
                continue
            # Any generic combination of the columns tells the levels apart.
            mixture = np.sqrt(np.arange(len(columns)) + np.pi)
            codes = np.unique((sample.X[:, columns] @ mixture).round(9), return_inverse=True)[1]
            small = trials.sum() < _SMALL_SET * (len(columns) + 1) and len(term.variables) == 1
            if _look_matched(codes, sample.y, trials) or (small and not penalized[columns].any()):
                warn(
                    "ignored_matching",
                    f"{term.name} gives a coefficient to each of many small sets of rows, which "
                    "biases the other odds ratios: with pairs, it can square them. For matched "
                    f"sets of one case each, write strata({name}) in its place. For other "
                    f"clusters, write (1 | {':'.join(term.variables)}).",
                    [term.name],
                )
        for random, clusters in zip(layout.random, sample.clusters, strict=True):
            if _look_matched(clusters.codes, sample.y, trials):
                warn(
                    "ignored_matching",
                    f"Nearly every level of {random.name} has exactly one event, as matched sets "
                    "do. A random effect does not allow for matching, and biases the odds ratios. "
                    f"For matched sets, write strata({random.name.replace(':', ', ')}) instead.",
                    [random.name],
                )

    def describe_response(self, layout: Layout) -> str:
        outcome, name = layout.outcome, layout.response
        if outcome.parts:
            return f"The events are counted in {outcome.parts[0]}."
        if outcome.levels in (None, [False, True]):
            return f"The event is {name} = {1 if outcome.levels is None else True}."
        other, event = outcome.levels or []
        return f"The event is {name} = {event!r}, against {other!r}."

    def is_possible(self, y: Array) -> bool:
        return super().is_possible(y) and y.min() >= 0 and y.max() <= 1

    def events(self, sample: Sample) -> int:
        return round(float(self.repeats(sample) @ sample.y))

    def repeats(self, sample: Sample) -> Array:
        return sample.counts * sample.weights

    def likelihood(self, sample: Sample) -> Pointwise:
        return _Trials(self, sample.y, sample.weights, sample.multipliers)

    def start(self, sample: Sample) -> Array:
        overall = np.average(sample.y, weights=self.repeats(sample))
        return logit((sample.y * sample.weights + 4 * overall) / (sample.weights + 4))

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        bounded = np.minimum(linear, LARGEST_LINEAR)
        odds = np.exp(bounded)
        values = (y - 1) * linear + (bounded - np.log1p(odds))
        return weights * values, weights * (y - odds / (1 + odds))

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        odds = np.exp(-np.abs(linear))
        return weights * odds / (1 + odds) ** 2

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        return -betaln(weights * y + 1, weights * (1 - y) + 1) - np.log1p(weights)

    def variance(self, mean: Array, weights: Array, ancillary: Array) -> Array:
        return mean * (1 - mean)

    def step(self, weights: Array) -> Array:
        return 1 / weights

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        trials = _trials(weights)
        events = np.round(y * weights)
        more, rest = np.maximum(events, 0) + 1, np.maximum(trials - events, 1)
        # The smaller of the risk and its complement keeps its digits.
        rare = linear < 0
        tail = betainc(np.where(rare, more, rest), np.where(rare, rest, more), expit(-abs(linear)))
        return np.select([events < 0, events >= trials, rare], [0.0, 1.0, 1 - tail], tail)

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        return rng.binomial(_trials(weights), expit(linear)) / weights

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        if np.median(sample.weights) < 5 or np.isin(sample.y, (0, 1)).all():
            return []
        information = np.maximum(self.fisher(linear, sample.weights, np.ones(1)), 1e-3)
        pearson = sample.counts @ ((sample.weights * (sample.y - expit(linear))) ** 2 / information)
        ratio, error = pearson / residual_df, np.sqrt(sample.counts @ (2 + 1 / information))
        if ratio < 1.25 or pearson - residual_df < 3 * error:
            return []
        return [
            Notice(
                "overdispersion",
                f"The shares of events vary {ratio:.1f} times as much as binomial ones would "
                "(overdispersion), so the intervals are too narrow. Give each row a label, and add "
                "(1 | label) to the formula.",
            )
        ]


def _look_matched(codes: Array, y: Array, trials: Array) -> bool:
    """Say whether many sets have one case each, and a control, far beyond what chance gives."""
    cases, sizes = np.bincount(codes, y * trials), np.bincount(codes, trials)
    single = np.isclose(cases[sizes > 1], 1)
    return bool(len(single) >= _MANY_SETS and single.mean() > 0.9)


def _trials(weights: Array) -> Array:
    weights = nearly_whole(weights)
    if (weights % 1).any():
        raise ValueError("weights must be whole numbers of trials for family='binomial'.")
    return weights.astype(np.int64)


def _from_counts(sample: Sample, parts: list[str], weighted: bool) -> Sample:
    if weighted:
        raise ValueError(
            "The response already counts the trials, so it takes no weights=. For repeated rows, "
            "use freq_weights=."
        )
    sample = replace(sample, y=nearly_whole(sample.y))
    for name, counts in zip(parts, sample.y.T, strict=True):
        rule = f"{name} must be a count of 0 or more"
        remedy = "The two columns count events and non-events, as in cbind(cases, total - cases)."
        refuse_rows((counts < 0) | (counts % 1 != 0), counts, sample, rule, remedy)
    trials = sample.y.sum(axis=1)
    refuse_rows(trials == 0, trials, sample, "Each row needs a trial or more")
    return sample.with_trials(sample.y[:, 0] / trials, trials)


def _from_shares(sample: Sample, name: str, levels: list[object] | None, weighted: bool) -> Sample:
    trials = nearly_whole(sample.weights)
    events = nearly_whole(sample.y * trials)
    y = events / np.where(trials > 0, trials, 1)
    if levels is not None and len(levels) > 2:
        rarest = int(np.bincount(y.astype(int)).argmin())
        raise ValueError(
            f"The response {name} must have two outcomes, but it has {listing(levels)}; row "
            f"{plain(sample.index[np.argmax(y == rarest)])!r} is the first with "
            f"{levels[rarest]!r}. Correct or merge them, or name the event within I(): "
            f"{either_event(name, levels)}."
        )
    if (bad := (y < 0) | (y > 1)).any():
        codes = [int(each) if each % 1 == 0 else each for each in np.unique(y)]
        remedy = (
            f"Name the event within I(): {either_event(name, codes)}. For counts, write "
            "cbind(events, non_events)."
        )
        refuse_rows(bad, y, sample, f"The response {name} must be 0 or 1", remedy)
    rule, remedy = (
        "weights must be whole numbers of trials",
        "For survey weights, use sampling_weights=.",
    )
    refuse_rows((trials % 1 != 0) | (trials == 0), sample.weights, sample, rule, remedy)
    if not weighted:
        rule = f"The response {name} must be 0 or 1"
        remedy = "For shares, give the trials as weights=."
        refuse_rows(events % 1 != 0, y, sample, rule, remedy)
    elif (gaps := np.abs(events - np.round(events))).max() > 1e-3:
        rule = f"The response {name} times its trials must be a whole number of events"
        # Shares are often stored to two or three decimals.
        refuse_rows(gaps > 0.005001 * trials, events, sample, rule)
        warn(
            "rounded_response",
            f"The response {name} times its trials is not quite a whole number, first in row "
            f"{plain(sample.index[np.argmax(gaps > 1e-3)])!r}. It was fitted as it is; if the "
            "shares were rounded, use the counts, as cbind(events, non_events).",
            [name],
        )
    return sample.with_trials(y, trials)
