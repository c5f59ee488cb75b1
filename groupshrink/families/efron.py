"""Efron's sums over the events of one moment.

He takes its d events in turn, with a share l / d of them gone at turn l. The total risk is then
that of the risk set, less that share of the events' risk. Arrays are (moment, chain).
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy.special import digamma, gammaln, zeta

from groupshrink.support.aliases import Array

_FAR = 30.0  # from here on, the series below are exact to rounding


class Sums(Protocol):
    """Sums over the turns of each moment."""

    def logs(self) -> Array:
        """Sum the log of the total."""

    def inverses(self) -> tuple[Array, Array]:
        """Sum 1 and the share gone, each over the total."""

    def inverse_squares(self) -> tuple[Array, Array, Array]:
        """Sum 1, the share gone and its square, each over the squared total."""


def has_few_turns(deaths: Array, rows: int) -> bool:
    """Say whether the turns can be taken one by one, as they can unless rows are much repeated."""
    return bool(deaths.sum() <= 4 * rows)


def efron_sums(deaths: Array, rows: int) -> Callable[[Array, Array], Sums]:
    """Return a function of the risk sets' and the events' risks, whose cost the rows bound."""
    if not has_few_turns(deaths, rows):
        return partial(ByGammaFunctions, deaths[:, None])
    return partial(TurnByTurn, *turns(deaths))


def turns(deaths: Array) -> tuple[Array, Array, Array]:
    """Return each turn's moment, each moment's first turn, and a column of the shares gone."""
    whole = deaths.astype(int)
    moments, starts = np.repeat(np.arange(len(whole)), whole), whole.cumsum() - whole
    gone = (np.arange(len(moments)) - starts[moments]) / deaths[moments]
    return moments, starts, gone[:, None]


class TurnByTurn:
    """The `Sums` as they are defined, which is quickest unless rows are much repeated."""

    def __init__(
        self, moments: Array, starts: Array, gone: Array, at_risk: Array, tied: Array
    ) -> None:
        self._starts, self._gone = starts, gone
        self._totals = at_risk[moments] - gone * tied[moments]

    def _sum(self, by_turn: Array) -> Array:
        if len(by_turn) == len(self._starts):
            return by_turn
        return np.add.reduceat(by_turn, self._starts)

    def logs(self) -> Array:
        return self._sum(np.log(self._totals))

    def inverses(self) -> tuple[Array, Array]:
        inverse = 1 / self._totals
        return self._sum(inverse), self._sum(self._gone * inverse)

    def draw_inverses(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return `inverses` with an exponential variable in place of each 1."""
        inverse = rng.standard_exponential(self._totals.shape) / self._totals
        return self._sum(inverse), self._sum(self._gone * inverse)

    def inverse_squares(self) -> tuple[Array, Array, Array]:
        square, gone = self._totals**-2, self._gone
        return self._sum(square), self._sum(gone * square), self._sum(gone**2 * square)


class ByGammaFunctions:
    """The `Sums` in closed form: the totals are a step times x, x + 1, ..., x + d - 1."""

    def __init__(self, deaths: Array, at_risk: Array, tied: Array) -> None:
        self._deaths, self._step = deaths, tied / deaths
        self._low = 1 + np.maximum(at_risk - tied, 0) / self._step
        self._high = self._low + deaths
        self._growth = np.log1p(deaths / self._low)
        self._whole = (self._high - 1) / deaths  # the share gone at which nothing would be left

    def _difference(
        self, function: Callable[[Array], Array], leading: Array, series: Callable[[Array], Array]
    ) -> Array:
        """Return function(x + d) - function(x).

        For a large x that would cancel, so the difference of the `leading` terms of its expansion
        is given, with the `series` of the rest in 1 / x.
        """
        result = leading + (series(1 / self._high) - series(1 / self._low))
        near = self._low < _FAR
        result[near] = function(self._high[near]) - function(self._low[near])
        return result

    @cached_property
    def _harmonic(self) -> Array:
        return self._difference(digamma, self._growth, _digamma_series)

    def logs(self) -> Array:
        leading = self._deaths * (np.log(self._high) - 1) + (self._low - 0.5) * self._growth
        return self._deaths * np.log(self._step) + self._difference(gammaln, leading, _stirling)

    def inverses(self) -> tuple[Array, Array]:
        gone = np.clip(self._whole * self._harmonic - 1, 0, self._harmonic)
        return self._harmonic / self._step, gone / self._step

    def inverse_squares(self) -> tuple[Array, Array, Array]:
        deaths, leading = self._deaths, -self._deaths / self._low / self._high
        plain = -self._difference(partial(zeta, 2), leading, _trigamma_series)
        once = np.clip(self._whole * plain - self._harmonic / deaths, 0, plain)
        twice = np.clip(self._whole * once - (self._whole * self._harmonic - 1) / deaths, 0, once)
        square = self._step**2
        return plain / square, once / square, twice / square


def _stirling(r: Array) -> Array:
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680)))


def _digamma_series(r: Array) -> Array:
    s = r * r
    return -r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


def _trigamma_series(r: Array) -> Array:
    s = r * r
    return s / 2 + r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30)))


class WeightedSums:
    """The `Sums` with each turn counted by the mean weight of its moment's events, as in coxph."""

    def __init__(self, sums: Sums, weights: Array) -> None:
        self._sums, self._weights = sums, weights[:, None]

    def logs(self) -> Array:
        return self._weights * self._sums.logs()

    def inverses(self) -> tuple[Array, Array]:
        plain, gone = self._sums.inverses()
        return self._weights * plain, self._weights * gone

    def inverse_squares(self) -> tuple[Array, Array, Array]:
        plain, once, twice = self._sums.inverse_squares()
        return self._weights * plain, self._weights * once, self._weights * twice
