"""Posterior draws of a linear regression, with or without random intercepts."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from groupshrink.imputation.chained.clusters import sums_by
from groupshrink.imputation.chained.table import combine
from groupshrink.support.aliases import Array

# Ratios of the clusters' variance to the rows', with a half-Cauchy prior on their square root.
_RATIOS = np.geomspace(1e-4, 1e4, 81)
_LOG_PRIOR = 0.5 * np.log(_RATIOS) - np.log1p(_RATIOS)


@dataclass(frozen=True)
class Regression:
    """Some columns of a matrix, to be regressed on others."""

    matrix: Array
    #: The rows that it is fitted to.
    rows: Array
    #: Columns: the intercept first, and those of the outcome last.
    predictors: Array
    targets: Array
    #: Of the predictors and then the targets, over `rows`.
    gram: Array
    #: For each predictor.
    ridge: Array
    #: How many of the predictors come from the outcome.
    from_outcome: int


def cholesky(matrix: Array) -> Array:
    """Return the lower triangular root of a positive definite matrix."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("An imputation equation is singular.")
    return np.asarray(root)


def solve_root(root: Array, right: Array, transposed: bool = False) -> Array:
    """Solve a lower triangular system, without the cost of SciPy's checks."""
    return np.asarray(lapack.dtrtrs(root, right, lower=True, trans=int(transposed))[0])


def _draw_coefficients(
    gram: Array, ridge: Array, rows: int, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Regress the last column on the rest: return the estimate, a draw, and a draw of sigma."""
    size = len(ridge)
    root = cholesky(gram[:size, :size] + np.diag(ridge))
    projected = solve_root(root, gram[:size, size])
    squares = max(gram[size, size] - projected @ projected, 1e-12)
    sigma = float(np.sqrt(squares / rng.chisquare(max(rows - size, 1))))
    estimate = solve_root(root, projected, transposed=True)
    error = solve_root(root, rng.standard_normal(size), transposed=True)
    return estimate, estimate + sigma * error, sigma


def draw_means(regression: Regression, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return every row's mean under the estimated coefficients, and under drawn ones."""
    matrix, predictors = regression.matrix, regression.predictors
    estimate, drawn, _ = _draw_coefficients(
        regression.gram, regression.ridge, len(regression.rows), rng
    )
    return combine(matrix, predictors, estimate), combine(matrix, predictors, drawn)


class RandomIntercepts:
    """A Gibbs sampler for one column's regression with an effect for each cluster."""

    def __init__(self, clusters: list[Array]) -> None:
        self._clusters = clusters
        self._ratios = [1.0 for _ in clusters]
        self._effects = [np.zeros(codes.max() + 1) for codes in clusters]

    def effects(self) -> list[Array]:
        """Return each row's latest drawn effect, for each clustering."""
        return [each[codes] for each, codes in zip(self._effects, self._clusters, strict=True)]

    def draw_means(
        self, regression: Regression, target: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Take a step, and return every row's mean under estimated and under drawn coefficients.

        Both have drawn effects. An estimated effect holds part of the donor's own error, so that
        donors in small clusters would lie further out than the means that they were matched on.
        """
        for clustering in range(len(self._clusters)):
            means = self._step(regression, target, clustering, rng)
        return means

    def _step(
        self, regression: Regression, target: int, clustering: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw the coefficients and one clustering's effects together, and then their variance."""
        matrix, rows, predictors = regression.matrix, regression.rows, regression.predictors
        all_codes = self._clusters[clustering]
        codes, count = all_codes[rows], len(self._effects[clustering])
        others = np.zeros(len(matrix))
        for place, effects in enumerate(self.effects()):
            if place != clustering:
                others += effects
        values = (matrix[:, regression.targets[target]] - others)[rows]
        sizes = np.bincount(codes, minlength=count)
        weights = self._ratios[clustering] / (1 + sizes * self._ratios[clustering])
        sums = np.column_stack(
            [sums_by(codes, count, matrix, rows, predictors), np.bincount(codes, values, count)]
        )
        gram = _bordered_gram(regression, values) - sums.T @ (sums * weights[:, None])
        estimate, drawn, sigma = _draw_coefficients(gram, regression.ridge, len(rows), rng)
        means = []
        for coefficients in (estimate, drawn):
            fixed = combine(matrix, predictors, coefficients)
            residuals = values - fixed[rows]
            totals = np.bincount(codes, residuals, count)
            effects = weights * totals + sigma * np.sqrt(weights) * rng.standard_normal(count)
            means.append(fixed + others + effects[all_codes])
        self._effects[clustering] = effects
        self._ratios[clustering] = _draw_ratio(float(residuals @ residuals), totals, sizes, rng)
        return means[0], means[1]


def _bordered_gram(regression: Regression, values: Array) -> Array:
    """Return the Gram matrix of the predictors and one more column."""
    size = len(regression.predictors)
    padded = np.zeros(len(regression.matrix))
    padded[regression.rows] = values
    gram = np.empty((size + 1, size + 1))
    gram[:size, :size] = regression.gram[:size, :size]
    gram[size, :size] = [padded @ regression.matrix[:, j] for j in regression.predictors]
    gram[:size, size] = gram[size, :size]
    gram[size, size] = values @ values
    return gram


def _draw_ratio(squares: float, totals: Array, sizes: Array, rng: np.random.Generator) -> float:
    """Draw the ratio of variances, given the residuals' sum of squares and clusters' totals."""
    distinct, kind, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    inflation = 1 + np.outer(_RATIOS, distinct)
    left = squares - (_RATIOS[:, None] / inflation) @ np.bincount(kind, totals**2)
    log_density = -0.5 * (np.log(inflation) @ counts + sizes.sum() * np.log(left.clip(1e-12)))
    return float(_RATIOS[np.argmax(_LOG_PRIOR + log_density + rng.gumbel(size=len(_RATIOS)))])
