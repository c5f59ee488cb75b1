"""Levels of an unordered factor, from a linear discriminant model with drawn parameters."""

import numpy as np

from groupshrink.imputation.chained.clusters import sums_by
from groupshrink.imputation.chained.regression import Regression, cholesky, solve_root
from groupshrink.imputation.chained.table import submatrix
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


def draw_levels(
    regression: Regression, levels: Array, wanted: Array, rng: np.random.Generator
) -> Array:
    """Draw a level for each wanted row. `levels` has the fitted rows' codes, with none left out."""
    sizes = np.bincount(levels)
    log_shares = np.log(rng.standard_gamma(sizes))
    columns = regression.predictors[1:]
    slopes = np.empty((0, len(sizes)))
    if len(columns):
        slopes, offsets = _draw_discriminants(regression, levels, sizes, rng)
        log_shares += offsets
    drawn = np.empty(len(wanted), dtype=int)
    for part in blocks(len(wanted), len(sizes) + 2 * len(columns)):
        scores = submatrix(regression.matrix, wanted[part], columns) @ slopes + log_shares
        drawn[part] = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    return drawn


def _draw_discriminants(
    regression: Regression, levels: Array, sizes: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the slopes and offsets of the levels' log densities, which share one covariance."""
    columns = regression.predictors[1:]
    width = len(columns)
    sums = sums_by(levels, len(sizes), regression.matrix, regression.rows, columns)
    means, centre = sums / sizes[:, None], sums.sum(axis=0) / len(levels)
    scatter = regression.gram[1 : width + 1, 1 : width + 1] - sums.T @ means
    root = cholesky(scatter + np.diag(regression.ridge[1:]))
    freedom = max(len(levels) - len(sizes), width + 1)
    # Each coordinate is a predictor given those before it, so only the last hold the outcome.
    whitened = np.sqrt(freedom) * solve_root(root, (means - centre).T)
    trust = np.ones_like(whitened)
    others = width - regression.from_outcome
    trust[:others] = _trust(whitened[:others], sizes)
    # Bartlett's decomposition: `bartlett @ bartlett.T` is the drawn precision of those.
    bartlett = np.tril(rng.standard_normal((width, width)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(freedom - np.arange(width))))
    bartlett /= np.sqrt(freedom)
    noise = np.sqrt(trust / sizes) * rng.standard_normal(whitened.shape)
    centres = bartlett.T @ (trust * whitened) + noise
    slopes = np.sqrt(freedom) * solve_root(root, bartlett @ centres, transposed=True)
    return slopes, -centre @ slopes - 0.5 * (centres**2).sum(axis=0)


def _trust(whitened: Array, sizes: Array) -> Array:
    """Return the share of each level's mean to keep: James and Stein's, if the level is rare.

    The mean of a few rows in many dimensions is far from every other row, so that unshrunk it
    would hardly ever be drawn.
    """
    width = len(whitened)
    signal = 1 - width / (sizes * (whitened**2).sum(axis=0) + 1e-12)
    return np.where(sizes < 2 * width, signal.clip(0.0), 1.0)
