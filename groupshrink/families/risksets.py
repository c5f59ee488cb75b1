"""Cox's partial likelihood, with Efron's treatment of ties."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from groupshrink.design.records import FollowUp
from groupshrink.families.efron import (
    Sums,
    TurnByTurn,
    WeightedSums,
    efron_sums,
    has_few_turns,
    turns,
)
from groupshrink.support.aliases import Array

_LEAST_LOG_RISK = -300.0  # so that the inverse of a squared risk is finite
_MOST_DENSE = 100_000  # events times rows, up to which one matrix is quicker than sparse sums


def _dyadic_cover(low: Array, high: Array, count: int) -> tuple[csr_array, csr_array]:
    """Factor the matrix that says which of the ranges [low, high) hold each of `count` places.

    Each range is cut into a few blocks whose lengths are powers of two. Sums over the ranges
    then need no subtraction, which would lose a small risk set beside large ones.
    """
    ranges, places, start = np.arange(len(low)), np.arange(count), 0
    cuts, holders = [], []
    for level in range(count.bit_length()):
        left = (low < high) & (low % 2 == 1)
        right = (low < high) & (high % 2 == 1)
        cuts += [(start + low[left], ranges[left]), (start + high[right] - 1, ranges[right])]
        holders.append((places, start + (places >> level)))
        start += (count >> level) + 1
        low, high = (low + 1) // 2, high // 2
    (blocks, owners), (held, holding) = np.hstack(cuts), np.hstack(holders)
    used = np.isin(holding, blocks)
    return (
        csr_array((np.ones(used.sum()), (held[used], holding[used])), (count, start)),
        csr_array((np.ones(len(blocks)), (blocks, owners)), (start, len(ranges))),
    )


class RiskSets:
    """The `Likelihood` of rows that are at risk after a start and up to a stop."""

    def __init__(
        self, follow_up: FollowUp, counts: Array, strata: Array | None, weights: Array | None = None
    ) -> None:
        """`counts` are repeats, whose events are tied. Sampling `weights` only multiply."""
        start, stop, event = follow_up
        rows = len(counts)
        strata = np.zeros(rows, dtype=int) if strata is None else strata
        self.counts, self.events = counts, counts * event
        # One key orders the rows by stratum and then by time.
        times, ranks = np.unique(np.column_stack([start, stop]).ravel(), return_inverse=True)
        keys = ranks.reshape(-1, 2) + len(times) * strata[:, None]
        self.failed = np.flatnonzero(self.events)
        moments, self.moment_of = np.unique(keys[self.failed, 1], return_inverse=True)
        #: The time and the stratum of each moment at which there are events.
        self.times, self.strata = times[moments % len(times)], moments // len(times)
        #: Each row is at risk at the moments from its first up to, and not at, its last.
        self.first, self.last = np.searchsorted(moments, keys, side="right").T
        self._blocks, self._members = _dyadic_cover(self.first, self.last, len(moments))
        self._tied = csr_array(
            (np.ones(len(self.failed)), (self.moment_of, self.failed)), (len(moments), rows)
        )
        self._back = [each.T.tocsr() for each in (self._members, self._blocks, self._tied)]
        self.deaths = np.round(self._tied @ self.events)
        self._sums = efron_sums(self.deaths, rows)
        #: Whether `draw_expected` is exact.
        self.has_few_turns = has_few_turns(self.deaths, rows)
        self._is_small = 0 < self.deaths.sum() * rows <= _MOST_DENSE
        self._mean_weights = None
        if weights is not None and np.any(weights != 1):
            self.counts, self.events = counts * weights, self.events * weights
            self._mean_weights = self._tied @ self.events / self.deaths
            self.deaths, self.has_few_turns, self._is_small = self._tied @ self.events, False, False

    @cached_property
    def _groups(self) -> Array:
        """Number the groups of rows that risk sets connect, with 0 for the rows in none."""
        rows = np.flatnonzero(self.first < self.last)
        rows = rows[np.argsort(self.first[rows], kind="stable")]
        reach = np.append(0, np.maximum.accumulate(self.last[rows]))[:-1]
        groups = np.zeros(len(self.first), dtype=int)
        groups[rows] = np.cumsum(self.first[rows] >= reach)
        return groups

    @cached_property
    def _turns(self) -> Array:
        """The matrix that takes each row's risk to the total at each of Efron's turns."""
        moments, _, gone = turns(self.deaths)
        at_risk = (self.first <= moments[:, None]) & (moments[:, None] < self.last)
        return (at_risk - gone * self._tied[moments].toarray()) * self.counts

    def linked_rows(self) -> Array:
        """Number the groups of rows that shared risk sets connect; -1 for a row on its own."""
        groups = self._groups
        shared = (groups > 0) & (np.bincount(groups)[groups] > 1)
        codes = np.full(len(groups), -1)
        codes[shared] = np.unique(groups[shared], return_inverse=True)[1]
        return codes

    def standardised(self, X: Array) -> Array:
        """Take from columns the level of each group of linked rows, and scale what is left."""
        _, first, places = np.unique(self._groups, return_index=True, return_inverse=True)
        X = X - X[first[places]]
        X[self._groups == 0] = 0
        sds = X.std(axis=0)
        return X / np.where(sds > 0, sds, 1)

    def _gather(self, by_row: Array) -> tuple[Array, Array]:
        """Sum over each moment's risk set, and over its events."""
        return self._blocks @ (self._members @ by_row), self._tied @ by_row

    def _scatter(self, at_risk: Array, tied: Array) -> Array:
        """The transpose of `_gather`."""
        members, blocks, ties = self._back
        return members @ (blocks @ at_risk) + ties @ tied

    def _totals(self, linear: Array) -> tuple[Array, Sums, Array]:
        """Return the risks as (row, chain), Efron's sums of them, and each moment's log unit."""
        linear = np.atleast_2d(linear)
        unit = linear.max(axis=1)
        logs = np.ascontiguousarray(linear.T) - unit
        units = np.broadcast_to(unit, (len(self.times), len(unit)))
        if logs.min() < _LEAST_LOG_RISK / 2:
            # Groups are never compared, so they may lie far apart. Each gets a unit of its own.
            tops = np.full((self._groups.max() + 1, len(unit)), -np.inf)
            np.maximum.at(tops, self._groups, linear.T)
            logs = np.maximum(linear.T - tops[self._groups], _LEAST_LOG_RISK)
            units = np.empty(units.shape)
            units[self.moment_of] = tops[self._groups[self.failed]]
        risks = np.exp(logs) * self.counts[:, None]
        sums = self._sums(*self._gather(risks))
        if self._mean_weights is not None:
            sums = WeightedSums(sums, self._mean_weights)
        return risks, sums, units

    def _expected(self, risks: Array, sums: Sums) -> Array:
        hazards, gone = sums.inverses()
        return risks * self._scatter(hazards, -gone)

    def value(self, linear: Array, ancillary: Array) -> Array:
        _, sums, units = self._totals(linear)
        return linear @ self.events - sums.logs().sum(axis=0) - self.deaths @ units

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        if self._is_small and np.abs(linear).max() < -_LEAST_LOG_RISK / 2:
            risks = np.exp(linear)
            totals = risks @ self._turns.T
            value = linear @ self.events - np.log(totals).sum(axis=-1)
            return value, self.events - risks * ((1 / totals) @ self._turns)
        risks, sums, units = self._totals(linear)
        value = linear @ self.events - sums.logs().sum(axis=0) - self.deaths @ units
        score = self.events - self._expected(risks, sums).T
        return value.reshape(linear.shape[:-1]), score.reshape(linear.shape)

    def weights(self, linear: Array, ancillary: Array) -> Array:
        """Return each row's expected number of events."""
        return self._expected(*self._totals(linear)[:2]).T.reshape(linear.shape)

    def draw_expected(self, rng: np.random.Generator, linear: Array) -> Array:
        """Draw each row's expected events, given which the likelihood is Poisson's.

        One over a turn's total risk is the integral of exp(-u total), and this draws each u.
        That needs `has_few_turns`. Among very many tied events, their mean is used instead.
        """
        risks, sums, _ = self._totals(linear)
        hazards, gone = sums.draw_inverses(rng) if isinstance(sums, TurnByTurn) else sums.inverses()
        return (risks * self._scatter(hazards, -gone)).T

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        return self.weighted_information(linear, matrix, 1.0)

    def weighted_information(self, linear: Array, matrix: Array, weights: Array | float) -> Array:
        """Multiply a matrix by the information, in which each moment has a weight."""
        risks, sums, _ = self._totals(linear)
        by_moment = np.reshape(weights, (-1, 1))
        hazards, gone = (by_moment * each for each in sums.inverses())
        plain, once, twice = (by_moment * each for each in sums.inverse_squares())
        at_risk, tied = self._gather(risks * matrix)
        shared = self._scatter(plain * at_risk - once * tied, twice * tied - once * at_risk)
        return risks * self._scatter(hazards, -gone) * matrix - risks * shared

    def score_residuals(self, linear: Array, X: Array, alike: Array) -> tuple[Array, Array]:
        """Return each row's part of the score, and a root of most of its part of the information.

        That root measures the row from the mean of its risk sets, averaged over the follow-up of
        all the rows that share its code in `alike`.
        """
        risks, sums, _ = self._totals(linear)
        expected = self._expected(risks, sums)
        compensator = self.weighted_information(linear, X, 1.0)
        scores = -compensator
        scores[self.failed] += self.events[self.failed, None] * self.schoenfeld(linear, X)
        summing = csr_array((np.ones(len(X)), (alike, np.arange(len(X)))))
        distances = summing @ compensator / np.maximum(summing @ expected, 1e-300)
        return scores, np.sqrt(np.maximum(expected, 0)) * distances[alike]

    def weighted_residuals(self, linear: Array, X: Array, weights: Array) -> Array:
        """Return each row's part of the score, in which each moment has a weight."""
        scores = -self.weighted_information(linear, X, weights)
        of_events = self.events[self.failed] * weights[self.moment_of]
        scores[self.failed] += of_events[:, None] * self.schoenfeld(linear, X)
        return scores

    def sizes(self) -> Array:
        """Return the number at risk at each moment."""
        return self._gather(self.counts)[0]

    def log_hazards(self, linear: Array) -> Array:
        """Return the log of the baseline hazard at each moment."""
        _, sums, units = self._totals(linear)
        return np.log(sums.inverses()[0][:, 0]) - units[:, 0]

    def draw_log_hazards(self, rng: np.random.Generator, linear: Array) -> Array:
        """Draw the log of each moment's baseline hazard for each predictor, as (draw, moment).

        Each event adds an exponential variable over the risk at its turn. Their sum is drawn as
        the gamma variable of the same mean and variance, which is exact where there are no ties.
        """
        _, sums, units = self._totals(linear)
        mean = sums.inverses()[0].T
        scale = sums.inverse_squares()[0].T / mean
        # NumPy changes method at a shape of 1, so rounding error would decide all later draws.
        noise = np.maximum(rng.standard_gamma(np.round(mean / scale, 9)), np.finfo(float).tiny)
        return np.log(noise) + np.log(scale) - units.T

    def reweighted_log_hazards(self, linear: Array, weights: Array) -> Array:
        """Return `log_hazards` as (draw, moment), under predictors and weights as (draw, row)."""
        _, sums, units = self._totals(linear + np.log(weights))
        of_events = self._tied @ (self.events * weights).T / self.deaths[:, None]
        return (np.log(sums.inverses()[0] * of_events) - units).T

    def log_shares(self, linear: Array) -> Array:
        """Return the log of each event's share of its risk set, in the order of `failed`."""
        _, sums, units = self._totals(linear)
        typical = sums.logs()[:, 0] / self.deaths + units[:, 0]
        return linear[self.failed] - typical[self.moment_of]

    def schoenfeld(self, linear: Array, X: Array) -> Array:
        """Return each event's columns less their mean over its risk set, as `failed` is ordered."""
        risks, sums, _ = self._totals(linear)
        (at_risk, tied), (hazards, gone) = self._gather(risks * X), sums.inverses()
        means = (at_risk * hazards - tied * gone) / self.deaths[:, None]
        return X[self.failed] - means[self.moment_of]
