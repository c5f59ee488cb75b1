"""Scores of predictions as plain functions of arrays, each with the influence of every row.

A row's influence is the derivative of the score by the row's weight. Standard errors follow from
it, by the infinitesimal jackknife, for any weights and clusters.
"""

from typing import NamedTuple

import numpy as np

from groupshrink.support.aliases import Array


class Score(NamedTuple):
    """An estimate, and its derivative by the weight of each row."""

    estimate: float
    influence: Array

    @classmethod
    def undefined(cls, rows: int) -> "Score":
        """Return the score that some rows cannot give."""
        return cls(np.nan, np.full(rows, np.nan))

    def over(self, other: "Score") -> "Score":
        """Divide by another score."""
        ratio = self.estimate / other.estimate
        return Score(ratio, (self.influence - ratio * other.influence) / other.estimate)


def mean_score(values: Array, weights: Array) -> Score:
    """Return a weighted mean."""
    if not weights.sum():
        return Score.undefined(len(values))
    mean = float(np.average(values, weights=weights))
    return Score(mean, (values - mean) / weights.sum())


def _weight_beneath(
    keys: Array, ranks: Array, weights: Array, most_keys: Array, own_ranks: Array
) -> tuple[Array, Array]:
    """For each query, sum the weights with a key of at most its own: of lower rank, and of any.

    Equal ranks count by half. The lower ranks are a few runs whose lengths are powers of two.
    """
    span = max(keys.max(), most_keys.max()) + 1

    def within(runs: Array, wanted: Array) -> Array:
        order = np.argsort(joint := runs * span + keys)
        ordered, totals = joint[order], np.append(0, weights[order].cumsum())
        ends = np.searchsorted(ordered, wanted * span + most_keys, side="right")
        return totals[ends] - totals[np.searchsorted(ordered, wanted * span)]

    lower = within(ranks, own_ranks) / 2
    for bit in range(int(own_ranks.max()).bit_length()):
        lower += ((own_ranks >> bit) & 1) * within(ranks >> bit, (own_ranks >> bit) - 1)
    return lower, within(0 * ranks, 0 * own_ranks)


class Pairs(NamedTuple):
    """Which rows are compared: a case at some stage, with every row that passes that stage."""

    is_case: Array
    stage: Array  #: whole numbers from 0; any value will do in a row that is no case
    first: Array  #: a row passes the stages from its first up to, and not at, its last
    last: Array


def concordance(pairs: Pairs, predicted: Array, weights: Array) -> Score:
    """Return the share of pairs in which the case has the higher prediction, with ties as half.

    With a_ij = 1 if case i is compared with row j, and k_ij = 1, 1/2 or 0 as i's prediction is
    higher, equal or lower, C = sum w_i w_j a_ij k_ij / T, where T = sum w_i w_j a_ij. Row i's
    influence is sum_j w_j (a_ij (k_ij - C) + a_ji (k_ji - C)) / T.
    """
    ranks = np.unique(predicted, return_inverse=True)[1]
    cases, first, last = weights * pairs.is_case, pairs.first, np.maximum(pairs.first, pairs.last)
    passing = np.append(first, last), np.tile(ranks, 2), np.append(weights, -weights)
    right, compared = (
        pairs.is_case * each for each in _weight_beneath(*passing, pairs.stage, ranks)
    )
    if (total := weights @ compared) <= 1e-9 * weights.min() ** 2:
        return Score.undefined(len(weights))
    estimate = float(np.clip(weights @ right / total, 0, 1))
    for ends, sign in ((last, 1), (first, -1)):  # and each row, among those that pass a case
        higher, every = _weight_beneath(
            pairs.stage + 1, ranks.max() - ranks, cases, ends, ranks.max() - ranks
        )
        right, compared = right + sign * higher, compared + sign * every
    return Score(estimate, (right - estimate * compared) / total)


def censored_mean(values: Array, stop: Array, event: Array, weights: Array, time: float) -> Score:
    """Average values that are known only in rows whose state at `time` is known.

    Those are weighted by the inverse of their chance of staying uncensored, from Kaplan and
    Meier's curve. At a tie, events come first. The influence allows for that curve's own error.

    With G that curve, and z_i = values_i / G(min(stop_i, time)-) or 0 if row i was lost, the mean
    is m = sum w_i z_i / W. Row i's influence is (z_i - m + sum_t q(t) dM_i(t)) / W. Here q(t) is
    the mean of z among those still followed after t, and dM_i(t) is 1 if i was lost at t, less the
    hazard of being lost then if i was at risk.
    """
    is_lost = (event == 0) & (stop < time)
    moments = np.unique(stop[is_lost])
    passed, size = np.searchsorted(moments, stop), len(moments) + 1

    def beyond(amounts: Array) -> Array:
        """Sum over the rows that were still followed after each moment of censoring."""
        return np.bincount(passed, amounts, size)[::-1].cumsum()[::-1][1:]

    lost, staying = np.bincount(passed, weights * is_lost, size)[:-1], beyond(weights)
    if not staying.all():
        return Score.undefined(len(values))
    hazards = lost / (lost + staying)
    inverse = np.append(1, np.cumprod(1 / (1 - hazards)))[passed]
    weighted = np.where(is_lost, 0, values) * inverse
    estimate, influence = mean_score(weighted, weights)
    later = beyond(weights * weighted) / staying
    own = is_lost * np.append(later, 0)[passed]
    expected = np.append(0, np.cumsum(later * hazards))[passed + is_lost]
    return Score(estimate, influence + (own - expected) / weights.sum())
