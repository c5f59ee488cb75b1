"""Cox's partial likelihood, with Efron's treatment of ties."""

import numpy as np
from scipy.sparse import csr_array

from groupshrink.support.aliases import Array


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

    def __init__(self, y: Array, counts: Array, strata: Array | None) -> None:
        """`y` has the columns start, stop and event."""
        strata = np.zeros(len(y), dtype=int) if strata is None else strata
        self.counts, self.events = counts, counts * y[:, 2]
        # One key orders the rows by stratum and then by time.
        times, ranks = np.unique(y[:, :2].ravel(), return_inverse=True)
        keys = ranks.reshape(-1, 2) + len(times) * strata[:, None]
        self.failed = np.flatnonzero(self.events)
        moments, self.moment_of = np.unique(keys[self.failed, 1], return_inverse=True)
        #: The time and the stratum of each moment at which there are events.
        self.times, self.strata = times[moments % len(times)], moments // len(times)
        #: Each row is at risk at the moments from its first up to, and not at, its last.
        self.first, self.last = np.searchsorted(moments, keys, side="right").T
        self._blocks, self._members = _dyadic_cover(self.first, self.last, len(moments))
        self._tied = csr_array(
            (np.ones(len(self.failed)), (self.moment_of, self.failed)), (len(moments), len(y))
        )
        self._back = [each.T.tocsr() for each in (self._members, self._blocks, self._tied)]

        # Efron takes the d events of a moment in turn, with a share l / d of them gone.
        deaths = np.round(self._tied @ self.events).astype(int)
        self._turns, self._starts = (
            np.repeat(np.arange(len(deaths)), deaths),
            deaths.cumsum() - deaths,
        )
        gone = (np.arange(deaths.sum()) - self._starts[self._turns]) / deaths[self._turns]
        self._gone, self.deaths = gone[:, None], deaths

    def linked_rows(self) -> Array:
        """Number the groups of rows that shared risk sets connect; -1 for a row on its own."""
        rows = np.flatnonzero(self.first < self.last)
        rows = rows[np.argsort(self.first[rows], kind="stable")]
        reach = np.append(0, np.maximum.accumulate(self.last[rows]))[:-1]
        groups = np.cumsum(self.first[rows] >= reach) - 1
        shared = np.bincount(groups)[groups] > 1
        codes = np.full(len(self.first), -1)
        codes[rows[shared]] = np.unique(groups[shared], return_inverse=True)[1]
        return codes

    def _gather(self, by_row: Array) -> tuple[Array, Array]:
        """Sum over each moment's risk set, and over its events."""
        return self._blocks @ (self._members @ by_row), self._tied @ by_row

    def _scatter(self, at_risk: Array, tied: Array) -> Array:
        """The transpose of `_gather`."""
        members, blocks, ties = self._back
        return members @ (blocks @ at_risk) + ties @ tied

    def _by_moment(self, by_turn: Array) -> Array:
        return (
            by_turn if len(by_turn) == len(self.times) else np.add.reduceat(by_turn, self._starts)
        )

    def _totals(self, linear: Array) -> tuple[Array, Array, Array]:
        """Return the risks as (row, chain), their total at each turn, and the log of their unit."""
        linear = np.atleast_2d(linear)
        unit = linear.max(axis=1)
        risks = (
            np.exp(np.maximum(np.ascontiguousarray(linear.T) - unit, -300)) * self.counts[:, None]
        )
        at_risk, tied = self._gather(risks)
        return risks, at_risk[self._turns] - self._gone * tied[self._turns], unit

    def _expected(self, risks: Array, totals: Array) -> Array:
        hazards = 1 / totals
        return risks * self._scatter(
            self._by_moment(hazards), -self._by_moment(self._gone * hazards)
        )

    def evaluate(self, linear: Array, dispersion: Array) -> tuple[Array, Array]:
        risks, totals, unit = self._totals(linear)
        value = linear @ self.events - np.log(totals).sum(axis=0) - len(totals) * unit
        score = self.events - self._expected(risks, totals).T
        return value.reshape(linear.shape[:-1]), score.reshape(linear.shape)

    def weights(self, linear: Array, dispersion: Array) -> Array:
        """Return each row's expected number of events."""
        return self._expected(*self._totals(linear)[:2]).T.reshape(linear.shape)

    def information(self, linear: Array, dispersion: Array, matrix: Array) -> Array:
        risks, totals, _ = self._totals(linear)
        plain, once, twice = (self._by_moment(self._gone**k / totals**2) for k in range(3))
        at_risk, tied = self._gather(risks * matrix)
        shared = self._scatter(plain * at_risk - once * tied, twice * tied - once * at_risk)
        return self._expected(risks, totals) * matrix - risks * shared

    def log_hazards(self, linear: Array) -> Array:
        """Return the log of the baseline hazard at each moment."""
        _, totals, unit = self._totals(linear)
        return np.log(self._by_moment(1 / totals)[:, 0]) - unit

    def log_shares(self, linear: Array) -> Array:
        """Return the log of each event's share of its risk set, in the order of `failed`."""
        _, totals, unit = self._totals(linear)
        typical = self._by_moment(np.log(totals))[:, 0] / self.deaths + unit
        return linear[self.failed] - typical[self.moment_of]

    def schoenfeld(self, linear: Array, X: Array) -> Array:
        """Return each event's columns less their mean over its risk set, as `failed` is ordered."""
        risks, totals, _ = self._totals(linear)
        at_risk, tied = self._gather(risks * X)
        means = at_risk * self._by_moment(1 / totals) - tied * self._by_moment(self._gone / totals)
        return X[self.failed] - (means / self.deaths[:, None])[self.moment_of]
