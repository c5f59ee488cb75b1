"""The scores that suit each family, for new data and for held-out rows alike."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from groupshrink.design.records import Sample
from groupshrink.families.binomial import Binomial
from groupshrink.families.family import Family
from groupshrink.families.gaussian import Gaussian
from groupshrink.families.negativebinomial import NegativeBinomial
from groupshrink.families.poisson import Poisson, RiskRatio
from groupshrink.families.responses import Response
from groupshrink.families.risksets import RiskSets
from groupshrink.support.aliases import Array
from groupshrink.validation.recalibration import calibration_intercept, calibration_slope
from groupshrink.validation.statistics import (
    Pairs,
    Score,
    censored_mean,
    concordance,
    mean_score,
)

_LEAST_CHANCE = 1e-12


class Predicted(NamedTuple):
    """Predictions for rows that the fit did not see."""

    sample: Sample  #: their responses and weights; `sampling` holds any clusters
    mean: Array  #: as `predict` gives it
    ancillary: Array
    times: Array  #: at which a Cox model's risks are judged
    risks: Array  #: (row, time)


class Estimate(NamedTuple):
    """A score, with its standard error and its 95% confidence interval."""

    estimate: float
    lower: float
    upper: float
    se: float


def is_binary(family: Family) -> bool:
    """Say whether a family predicts the risk of an event."""
    return family.response is Response.PROPORTION or isinstance(family, RiskRatio)


def with_interval(score: Score, sample: Sample, scale: str = "") -> Estimate:
    """Find the interval, on the "log" or the "logit" scale if the score is bounded."""
    parts, counts = sample.sampling_weights * score.influence, sample.counts
    if sample.sampling and sample.sampling.clusters is not None:
        codes = np.unique(sample.sampling.clusters, return_inverse=True)[1]
        parts, counts = np.bincount(codes, counts * parts), np.ones(codes.max() + 1)
    estimate, df = score.estimate, max(counts.sum() - 1, 1)
    se = float(np.sqrt(counts @ parts**2 * counts.sum() / df))
    reach = stats.t.ppf(0.975, df) * se * np.array([-1, 1])
    if not scale:
        ends = estimate + reach
    elif not (0 < estimate < (1 if scale == "logit" else np.inf)):
        ends = np.full(2, np.nan)  # at a bound the influences vanish, and say nothing of the error
    elif scale == "log":
        ends = estimate * np.exp(np.minimum(reach / estimate, 700))
    else:
        ends = special.expit(special.logit(estimate) + reach / (estimate * (1 - estimate)))
    return Estimate(estimate, float(ends[0]), float(ends[1]), se)


def _pairs(family: Family, sample: Sample, groups: Array) -> Pairs:
    """Compare events with non-events, higher grades with lower, or deaths with survivors."""
    if not family.is_partial:
        grades, count = sample.y.astype(int), int(sample.y.max()) + 1
        return Pairs(
            grades > 0, groups * count + grades, groups * count + grades + 1, (groups + 1) * count
        )
    if sample.strata is not None:
        groups = groups * (sample.strata.max() + 1) + sample.strata
    sets, event = RiskSets(sample.follow_up, sample.counts, groups), sample.follow_up.event > 0
    return Pairs(event, np.maximum(sets.last - 1, 0), sets.first, sets.last - event)


def _ranking(family: Family, sample: Sample, predicted: Array, folds: Array | None) -> Estimate:
    """Compare rows within their folds if that is possible, and otherwise all of them."""
    score = Score.undefined(len(predicted))
    for groups in (folds, np.zeros(len(predicted), dtype=int)):
        if groups is not None and np.isnan(score.estimate):
            score = concordance(_pairs(family, sample, groups), predicted, sample.multipliers)
    return with_interval(score, sample, "logit")


def _loss(family: Family, found: Predicted) -> Estimate:
    sample = found.sample
    losses, counts = family.losses(sample, found.mean, found.ancillary)
    shares = mean_score(counts / sample.counts, sample.multipliers)
    return with_interval(
        mean_score(losses * counts / sample.counts, sample.multipliers).over(shares), sample, "log"
    )


def _calibration(family: Family, sample: Sample, mean: Array) -> dict[str, Estimate]:
    linear = family.link(mean)
    scores = {"calibration_slope": calibration_slope(family, sample, linear)}
    if family.has_intercept:
        scores["calibration_intercept"] = calibration_intercept(family, sample, linear)
    return {name: with_interval(each, sample) for name, each in scores.items()}


def _binary_scores(family: Family, found: Predicted, folds: Array | None) -> dict[str, Estimate]:
    sample, rows = found.sample.single_trials()
    risks = found.mean[rows]
    brier = mean_score((sample.y - risks) ** 2, sample.multipliers)
    highest = 1 - _LEAST_CHANCE if isinstance(family, Binomial) else np.inf
    return {
        "auc": _ranking(family, sample, risks, None if folds is None else folds[rows]),
        "brier": with_interval(brier, sample, "logit"),
        **_calibration(family, sample, np.clip(risks, _LEAST_CHANCE, highest)),
    }


def risk_by(sample: Sample, time: float) -> Score:
    """Return the observed risk of an event by some time: 1 less Kaplan and Meier's estimate."""
    _, stop, event = sample.follow_up
    return censored_mean(event * (stop <= time), stop, event, sample.multipliers, time)


def _scores_at_times(found: Predicted) -> dict[str, Estimate]:
    sample, scores = found.sample, {}
    _, stop, event = sample.follow_up
    for time, risks in zip(found.times, found.risks.T, strict=True):
        errors = (event * (stop <= time) - risks) ** 2
        brier = censored_mean(errors, stop, event, sample.multipliers, time)
        ratio, expected = Score.undefined(len(risks)), mean_score(risks, sample.multipliers)
        if expected.estimate > 0:
            ratio = risk_by(sample, time).over(expected)
        scores[f"brier[{time:.10g}]"] = with_interval(brier, sample, "logit")
        scores[f"observed_to_expected[{time:.10g}]"] = with_interval(ratio, sample, "log")
    return scores


def expected_response(family: Family, mean: Array) -> Array:
    """Return one number for each row: of a graded outcome, the expected grade, counted from 0."""
    return mean @ np.arange(mean.shape[1]) if family.outcomes else mean


def score(family: Family, found: Predicted, folds: Array | None = None) -> dict[str, Estimate]:
    """Return the mean loss, and then the measures of discrimination and of calibration.

    Random `folds` are alike, so pairs within them avoid the bias that their intercepts bring.
    """
    sample, mean = found.sample, expected_response(family, found.mean)
    scores = {family.loss_name: _loss(family, found)}
    if is_binary(family):
        return scores | _binary_scores(family, found, folds)
    if family.is_partial or family.outcomes:
        scores["concordance"] = _ranking(family, sample, mean, folds)
    if family.is_partial:
        return scores | _calibration(family, sample, mean) | _scores_at_times(found)
    if family.outcomes:
        sample = replace(sample, offset=np.zeros(len(mean)))
    # The errors are robust, so a working likelihood with no parameters of its own will do.
    if family.outcomes or family.noise:
        family = Gaussian()
    elif isinstance(family, NegativeBinomial):
        family = Poisson()
    return scores | _calibration(family, sample, mean)
