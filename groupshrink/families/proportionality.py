"""Grambsch and Therneau's (1994) score test of proportional hazards.

It asks whether a term's coefficients move with a function of time. Like R's cox.zph, it uses the
exact information of that larger model. Under sampling weights or clusters that is not the score's
variance, which is then taken from the independent units' own scores.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc

from groupshrink.design.records import Sample
from groupshrink.families.maximum import fisher_scoring
from groupshrink.families.risksets import RiskSets
from groupshrink.support.aliases import Array
from groupshrink.support.newton import maximum

TRANSFORMS = ("km", "rank", "identity", "log")
_EVENTS_PER_COLUMN, _MOST_COLUMNS = 5, 200  # for a refit with no shrinkage
_LITTLE_CROWDING = 1 / 8
_RIDGE = 1e-4  # on standardised columns: it only keeps the steps finite under separation
_NO_GAIN = 1e-7
_NO_INFORMATION = 1e-9  # for each event
_ONE = np.ones(1)


class ScoreTest(NamedTuple):
    """The p-value is NaN if the data say nothing of a trend."""

    statistic: float
    df: int
    pvalue: float


def _midranks(values: Array, counts: Array, at: Array) -> Array:
    distinct, places = np.unique(values, return_inverse=True)
    tied = np.bincount(places, counts)
    return (tied.cumsum() - tied / 2)[np.searchsorted(distinct, at)]


def time_trend(sample: Sample, sets: RiskSets, transform: str) -> Array:
    """Return the function of time at each moment, standardised over the events."""
    if transform == "km":
        pooled = RiskSets(sample.follow_up, sample.counts, None, sample.sampling_weights)
        just_before = np.append(1, np.cumprod(1 - pooled.deaths / pooled.sizes()))
        trend = 1 - just_before[np.searchsorted(pooled.times, sets.times)]
    elif transform == "rank":
        trend = _midranks(sample.follow_up.stop, sample.multipliers, sets.times)
    elif transform == "log":
        trend = np.log(sets.times)
    else:
        trend = sets.times
    if np.ptp(trend) == 0:
        return np.zeros(len(trend))
    trend = trend - np.average(trend, weights=sets.deaths)
    return trend / np.sqrt(np.average(trend**2, weights=sets.deaths))


def _inverse_root(matrix: Array, least: float) -> Array:
    """Return R, where R R' inverts a matrix in the directions in which it exceeds `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > least] / np.sqrt(values[values > least])


def _independent_units(sample: Sample) -> csr_array | None:
    """Return what sums the rows' scores by unit; None if the family's own variance will do."""
    if sample.sampling is None:
        return None
    rows, clusters = np.arange(len(sample.y)), sample.sampling.clusters
    is_weighted = np.ptp(sample.sampling.weights) > 1e-9
    if clusters is None:
        return csr_array((sample.counts**-0.5, (rows, rows))) if is_weighted else None
    if not is_weighted and np.bincount(clusters, sample.counts * sample.follow_up.event).max() < 2:
        return None
    return csr_array((np.ones(len(rows)), (clusters, rows)))


def _efficient_score(
    sets: RiskSets, linear: Array, X: Array, trend: Array, units: csr_array | None
) -> tuple[Array, Array]:
    """Return the trends' score and its variance, less what the constant coefficients explain.

    Away from the maximum, that removes the part of the score which shrinkage leaves.
    """
    residuals = sets.events[sets.failed, None] * sets.schoenfeld(linear, X)
    steady, mixed, moving = (
        X.T @ sets.weighted_information(linear, X, trend**power) for power in range(3)
    )
    root = _inverse_root(steady, _NO_INFORMATION * sets.deaths.sum())
    shared = mixed @ root
    score = trend[sets.moment_of] @ residuals - shared @ (residuals.sum(axis=0) @ root)
    if units is None:
        return score, moving - shared @ shared.T
    constant, changing = (sets.weighted_residuals(linear, X, trend**power) for power in range(2))
    scores = units @ (changing - constant @ root @ shared.T)
    return score, scores.T @ scores


def _test(score: Array, variance: Array, events: float) -> ScoreTest:
    whitened = score @ _inverse_root(variance, _NO_INFORMATION * events)
    if not len(whitened):
        return ScoreTest(np.nan, 0, np.nan)
    statistic = float(whitened @ whitened)
    return ScoreTest(statistic, len(whitened), float(chdtrc(len(whitened), statistic)))


def crowding(columns: int, events: float) -> float:
    """Measure how far overfitting inflates the joint test of some columns.

    In simulations, a 5% test rejects 8% of the time at 1/6, and 32% at 1.
    """
    return columns**1.5 / events


def _bonferroni(tests: list[ScoreTest]) -> ScoreTest:
    pvalues = [each.pvalue for each in tests if each.df]
    overall = min(1.0, len(pvalues) * min(pvalues)) if pvalues else np.nan
    return ScoreTest(np.nan, sum(each.df for each in tests), overall)


def score_tests(
    sample: Sample,
    linear: Array,
    terms: list[Array],
    transform: str = "km",
    unpenalized: bool = False,
) -> list[ScoreTest]:
    """Test each term, given as its columns, and last all of them together.

    The columns are refitted with no shrinkage, and the rest of `linear` is an offset. Penalised
    ones that are too many for that stay where they are, and are tested term by term. Where they
    are too many for a joint test, the last p-value is Bonferroni's.
    """
    sets = RiskSets(sample.follow_up, sample.counts, sample.strata, sample.sampling_weights)
    trend = time_trend(sample, sets, transform)
    events = float(sample.counts @ sample.follow_up.event)
    sizes, units = [len(each) for each in terms], _independent_units(sample)
    if unpenalized or sum(sizes) <= min(events / _EVENTS_PER_COLUMN, _MOST_COLUMNS):
        X = sets.standardised(sample.X[:, np.concatenate(terms)])
        best = linear + X @ maximum(fisher_scoring(sets, _ONE, linear, X, _RIDGE), _NO_GAIN)
        score, variance = _efficient_score(sets, best, X, trend, units)
        places = np.split(np.arange(len(score)), np.cumsum(sizes)[:-1])
        tests = [_test(score[each], variance[np.ix_(each, each)], events) for each in places]
        if unpenalized or crowding(sum(sizes), events) <= _LITTLE_CROWDING:
            return [*tests, _test(score, variance, events)]
        return [*tests, _bonferroni(tests)]
    columns = (sets.standardised(sample.X[:, each]) for each in terms)
    tests = [_test(*_efficient_score(sets, linear, X, trend, units), events) for X in columns]
    return [*tests, _bonferroni(tests)]
