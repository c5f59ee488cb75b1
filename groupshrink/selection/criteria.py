"""The rules that choose one candidate from the path."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from groupshrink.support.aliases import Array
from groupshrink.support.numerics import quantiles
from groupshrink.support.resources import blocks


class Candidates(NamedTuple):
    """What an information criterion knows."""

    misfit: Array  #: |X (b - posterior mean)|^2 for each candidate b
    df: Array
    rows: int
    sigma2: float  #: posterior mean
    total_squares: float
    has_sigma: bool = True  #: if not, every candidate's sigma is 1 too

    def divergence(self, variance: Array) -> Array:
        """Kullback-Leibler divergence from the posterior mean's model to each candidate."""
        expected = (self.rows * self.sigma2 + self.misfit) / variance
        return (self.rows * (np.log(variance / self.sigma2) - 1) + expected) / 2

    def least_divergence(self) -> Array:
        """The divergence at the variance that minimises it."""
        if not self.has_sigma:
            return self.misfit / 2
        return self.rows / 2 * np.log1p(self.misfit / (self.rows * self.sigma2))


def _bic(each: Candidates) -> Array:
    return each.least_divergence() + each.df / 2 * np.log(each.rows)


def _aic(each: Candidates) -> Array:
    return each.least_divergence() + each.df


def _aicc(each: Candidates) -> Array:
    room = np.where(each.df < each.rows - 1, each.rows - each.df - 1, np.nan)
    return each.least_divergence() + each.df * each.rows / room


def _mmlu(each: Candidates) -> Array:
    k = np.where(each.df < each.rows, each.df, np.nan)
    variance = np.full(len(k), each.sigma2)
    if each.has_sigma:
        variance += each.misfit / (each.rows - k)
    length = (k + 1) / 2 * np.log(each.total_squares / (2 * variance))
    return each.divergence(variance) + length - gammaln((k + 3) / 2) + np.log(k + 1) / 2


#: Each scores the candidates, lowest best, with NaN for any that it cannot judge.
INFORMATION: dict[str, Callable[[Candidates], Array]] = {
    "bic": _bic,
    "aic": _aic,
    "aicc": _aicc,
    "mmlu": _mmlu,
}
HEURISTICS = ("varexp", "excerr")
#: The rules that choose from the garrotte's path.
CRITERIA = (*INFORMATION, *HEURISTICS)
#: The rules that start from the tests. Each has a path of its own.
FDR, COMBINED = "fdr", "combined"
RULES = (*CRITERIA, FDR, COMBINED)
DEFAULT_FDR = 0.1


class Band(NamedTuple):
    """A statistic's posterior mean and 90% interval along the path."""

    mean: Array
    lower: Array
    upper: Array
    reference: float  #: its posterior mean for the full model

    def first_to_hold_reference(self, sizes: Array) -> int:
        """Return the smallest candidate whose interval covers the reference, else the last."""
        holds = np.flatnonzero((self.lower <= self.reference) & (self.reference <= self.upper))
        return int(holds[np.argmin(sizes[holds])]) if len(holds) else len(sizes) - 1


def heuristic_bands(
    fitted: Array, scatter: Array, lost_fit: Array, sigma: Array, rows: float
) -> dict[str, Band]:
    """Return Hahn and Carvalho's (2015) variance explained and excess error.

    `fitted` is X times the posterior mean. `scatter` has, for each draw, X (draw - mean), and
    `lost_fit` has, for each candidate, X (mean - candidate).
    """
    lost_fit = np.vstack([lost_fit, np.zeros_like(fitted)])  # the last is the full model
    own = np.einsum("ij,ij->i", scatter, scatter)
    signal = np.maximum(own + 2 * scatter @ fitted + fitted @ fitted, 0) / rows
    summaries = np.empty((len(HEURISTICS), 3, len(lost_fit)))
    for part in blocks(len(lost_fit), len(sigma)):
        error = own + 2 * lost_fit[part] @ scatter.T + np.sum(lost_fit[part] ** 2, axis=1)[:, None]
        total = np.maximum(error, 0) / rows + sigma**2
        statistics = signal / (signal + total), np.sqrt(total) - sigma
        for summary, draws in zip(summaries, statistics, strict=True):
            summary[0, part] = draws.mean(axis=1)
            summary[1:, part] = quantiles(draws.T, [0.05, 0.95])
    return {
        name: Band(mean[:-1], lower[:-1], upper[:-1], float(mean[-1]))
        for name, (mean, lower, upper) in zip(HEURISTICS, summaries, strict=True)
    }
