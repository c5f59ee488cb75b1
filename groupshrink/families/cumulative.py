"""The likelihood of the cumulative logit model, P(y <= k) = F(threshold k - linear predictor).

A grade's probability is F(a) - F(b) = F(a) (1 - F(b)) (1 - exp(b - a)), where a and b are its two
thresholds less the predictor. So a row is two binary rows, and a factor for its thresholds' gap.
"""

from functools import partial

import numpy as np
from scipy.special import expit, log_expit, logit

from groupshrink.families.likelihood import Contributions, Likelihood, Regression
from groupshrink.support.aliases import Array
from groupshrink.support.newton import ascend, maximum

_NEWTON_STEPS = 50


def bounds(y: Array, thresholds: Array) -> tuple[Array, Array]:
    """Return the thresholds below and above each row's grade. The outermost are infinite."""
    edge = np.full((*thresholds.shape[:-1], 1), np.inf)
    padded, grades = np.concatenate([-edge, thresholds, edge], axis=-1), y.astype(int)
    return padded[..., grades], padded[..., grades + 1]


def log_gap(gaps: Array) -> Array:
    """Return log(1 - exp(-gap)), which is minus infinity for thresholds out of order."""
    with np.errstate(divide="ignore"):
        return np.log(-np.expm1(-np.maximum(gaps, 0)))


def _gap_curvature(gaps: Array) -> Array:
    return np.exp(-gaps) / np.expm1(-gaps) ** 2


def _density(values: Array) -> Array:
    odds = np.exp(-np.abs(values))
    return odds / (1 + odds) ** 2


class Grades(Likelihood):
    """The `Likelihood` of graded rows, given their thresholds as `ancillary`."""

    def __init__(self, y: Array, counts: Array) -> None:
        """Every grade from 0 to the highest must occur in `y`."""
        self.y, self.counts = y.astype(int), counts
        self.totals = np.bincount(self.y, counts)

    def marginal_thresholds(self, linear: Array) -> Array:
        """Return the thresholds that would fit if every row had the mean linear predictor."""
        below = self.totals.cumsum()[:-1] / self.totals.sum()
        return logit(below) + np.average(linear, weights=self.counts)

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        low, high = bounds(self.y, ancillary)
        values = log_expit(high - linear) + log_expit(linear - low)
        return values @ self.counts, self.counts * (expit(low - linear) - expit(linear - high))

    def weights(self, linear: Array, ancillary: Array) -> Array:
        """Return the observed information, which is never negative."""
        low, high = bounds(self.y, ancillary)
        return self.counts * (_density(low - linear) + _density(high - linear))

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        return self.weights(linear, ancillary)[:, None] * matrix

    def profiled_information(
        self, linear: Array, thresholds: Array, weights: Array, matrix: Array
    ) -> Array:
        """Multiply by the information less what the thresholds take up: its Schur complement."""
        lower, upper = self._split(linear, thresholds, weights)
        sums = np.column_stack([self._by_threshold(lower * x, upper * x) for x in matrix.T])
        shifts = np.linalg.solve(self._curvature(thresholds, lower, upper), sums)
        shifts = np.pad(shifts, [(1, 1), (0, 0)])
        taken = lower[:, None] * shifts[self.y] + upper[:, None] * shifts[self.y + 1]
        return weights[:, None] * matrix - taken

    def _split(self, linear: Array, thresholds: Array, weights: Array) -> tuple[Array, Array]:
        """Divide each row's weight between its two thresholds."""
        low, high = (np.abs(each - linear) for each in bounds(self.y, thresholds))
        log_odds = high - low + 2 * (log_expit(low) - log_expit(high))
        return weights * expit(log_odds), weights * expit(-log_odds)

    def _by_threshold(self, lower: Array, upper: Array) -> Array:
        return np.bincount(self.y, lower)[1:] + np.bincount(self.y, upper)[:-1]

    def _curvature(self, thresholds: Array, lower: Array, upper: Array) -> Array:
        differences = np.diff(np.eye(len(thresholds)), axis=0)
        of_gaps = self.totals[1:-1] * _gap_curvature(np.diff(thresholds))
        diagonal = np.maximum(self._by_threshold(lower, upper), 1e-300)
        return np.diag(diagonal) + differences.T @ (of_gaps[:, None] * differences)

    def whole_value(self, linear: Array, thresholds: Array) -> Array:
        """Return the log likelihood with the terms of the gaps."""
        gaps = self.totals[1:-1] @ log_gap(np.diff(thresholds))
        return self.evaluate(linear, thresholds)[0] + gaps

    def best_thresholds(self, linear: Array, start: Array | None = None) -> Array:
        """Maximise over the thresholds."""

        def direction(thresholds: Array) -> tuple[Array, Array]:
            low, high = (each - linear for each in bounds(self.y, thresholds))
            slope = self._by_threshold(-self.counts * expit(low), self.counts * expit(-high))
            gaps = np.diff(thresholds)
            slope -= np.diff(np.pad(self.totals[1:-1] * np.exp(-gaps) / -np.expm1(-gaps), 1))
            lower, upper = self.counts * _density(low), self.counts * _density(high)
            return slope, np.linalg.lstsq(self._curvature(thresholds, lower, upper), slope)[0]

        value = partial(self.whole_value, linear)
        start = self.marginal_thresholds(linear) if start is None else start
        iterates = ascend(value, direction, start, _NEWTON_STEPS, lambda e: np.abs(e).max() / 5)
        return maximum(iterates, 1e-12)


class ProfiledGrades(Likelihood):
    """The same `Likelihood` at its best thresholds, for one linear predictor at a time."""

    def __init__(self, grades: Grades) -> None:
        self._grades = grades

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        thresholds = self._grades.best_thresholds(linear)
        value = self._grades.whole_value(linear, thresholds)
        return value, self._grades.evaluate(linear, thresholds)[1]

    def weights(self, linear: Array, ancillary: Array) -> Array:
        return self._grades.weights(linear, self._grades.best_thresholds(linear))

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        thresholds = self._grades.best_thresholds(linear)
        weights = self._grades.weights(linear, thresholds)
        return self._grades.profiled_information(linear, thresholds, weights, matrix)


class _BinaryRowsAndGaps(Likelihood):
    """The `Likelihood` of binary rows, and then of a row for each gap, which is its predictor."""

    def __init__(self, above: Array, counts: Array, totals: Array, least_gaps: Array) -> None:
        self._counts, self._minus_below = counts, counts * (above - 1)
        self._totals, self._least_gaps = totals, least_gaps

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        binary, gaps = linear[..., : len(self._counts)], linear[..., len(self._counts) :]
        bounded = np.minimum(binary, 300)
        total = np.exp(bounded)
        total += 1
        bounded -= np.log(total)
        # The sampler refuses the NaN of thresholds that are out of order.
        chances = -np.expm1(-gaps)
        value = binary @ self._minus_below + bounded @ self._counts + np.log(chances) @ self._totals
        scores = self._counts / total + self._minus_below, self._totals / chances - self._totals
        return value, np.concatenate(scores, axis=-1)

    def weights(self, linear: Array, ancillary: Array) -> Array:
        binary, gaps = linear[..., : len(self._counts)], linear[..., len(self._counts) :]
        # The curvature of a narrow gap has no mean, and the sampler averages these.
        of_gaps = self._totals * _gap_curvature(np.maximum(gaps, self._least_gaps))
        return np.concatenate([self._counts * _density(binary), of_gaps], axis=-1)

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        return self.weights(linear, ancillary)[:, None] * matrix


def as_regression(grades: Grades, offset: Array) -> Regression:
    """Make the thresholds coefficients, so that they are drawn together with the others."""
    start, highest = grades.marginal_thresholds(offset), len(grades.totals) - 1
    below, above = np.flatnonzero(grades.y < highest), np.flatnonzero(grades.y > 0)
    rows, identity = np.append(below, above), np.eye(highest)
    which = np.append(grades.y[below], grades.y[above] - 1)
    columns = np.vstack([-identity[which], np.diff(identity, axis=0)])
    is_above = (np.arange(len(rows)) >= len(below)).astype(float)
    likelihood = _BinaryRowsAndGaps(
        is_above, grades.counts[rows], grades.totals[1:-1], np.diff(start)
    )
    return Regression(rows, columns, start, likelihood)


def grade_contributions(
    y: Array, weights: Array, X: Array, linear: Array, thresholds: Array
) -> Contributions:
    """Give each row a part for each of its thresholds, and one for the gap between them."""
    y, identity = y.astype(int), np.eye(len(thresholds))
    below, above = np.flatnonzero(y < len(thresholds)), np.flatnonzero(y > 0)
    between = np.intersect1d(below, above)
    rows, which = np.append(below, above), np.append(y[below], y[above] - 1)
    binary, gaps = linear[rows] - thresholds[which], np.diff(thresholds)[y[between] - 1]
    of_gaps = np.hstack(
        [np.diff(identity, axis=0)[y[between] - 1], np.zeros((len(gaps), X.shape[1]))]
    )
    columns = np.vstack([np.hstack([-identity[which], X[rows]]), of_gaps])
    scores = np.append((np.arange(len(rows)) >= len(below)) - expit(binary), 1 / np.expm1(gaps))
    owners = np.append(rows, between)
    information = weights[owners] * np.append(_density(binary), _gap_curvature(gaps))
    return Contributions(
        owners,
        (weights[owners] * scores)[:, None] * columns,
        np.sqrt(information)[:, None] * columns,
    )
