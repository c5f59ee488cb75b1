"""A Gibbs sampler for the regression of one predictor on the others."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from groupshrink.support.aliases import Array

# The prior of a clustering's variance, over the rows', is as if one cluster had shown this ratio.
_CLUSTER_RATIO = 0.05


class Regressors(NamedTuple):
    """Some standardised columns of a matrix. The first of them is all ones."""

    matrix: Array
    columns: Array
    fitted: Array  #: marks the rows to learn from
    gram: Array  #: of those columns, over those rows

    def cross(self, targets: Array) -> Array:
        masked = (targets * self.fitted[:, None]).astype(self.matrix.dtype)
        return (self.matrix.T @ masked)[self.columns].astype(float)

    def combine(self, coefficients: Array) -> Array:
        padded = np.zeros((self.matrix.shape[1], coefficients.shape[1]), self.matrix.dtype)
        padded[self.columns] = coefficients
        return (self.matrix @ padded).astype(float)


class Regression:
    """A linear model with a random intercept for each clustering, and Cauchy priors on its slopes.

    A prior's scale is about its slope's standard error, so that clear relations are barely shrunk,
    and many weak ones do not fit the noise.
    """

    def __init__(
        self, is_curved: Array, width: int, clusterings: list[Array], has_sigma: bool
    ) -> None:
        """There is a target for each of `width`. With no sigma, the noise has variance 1."""
        # A latent variable tells less than an observed one, and curves are rarer than lines.
        self._squared_scales = np.where(is_curved, 0.25, 1.0) * (1 if has_sigma else 4)
        self._precisions = np.append(1e-3, np.ones(len(is_curved)))
        self._clusterings, self._has_sigma, self._variance = clusterings, has_sigma, 1.0
        self._effects = [np.zeros((codes.max() + 1, width)) for codes in clusterings]
        self._ratios = [0.5 for _ in clusterings]

    def draw(self, regressors: Regressors, targets: Array, rng: np.random.Generator) -> Array:
        """Take one step, and return every row's mean as (row, target)."""
        fitted, (rows, width) = regressors.fitted, (regressors.gram[0, 0], targets.shape[1])
        random = sum(e[codes] for e, codes in zip(self._effects, self._clusterings, strict=True))
        root = lapack.dpotrf(regressors.gram + np.diag(self._precisions), lower=True)[0]
        white = lapack.dtrtrs(root, regressors.cross(targets - random), lower=True)[0]
        white += np.sqrt(self._variance) * rng.standard_normal(white.shape)
        coefficients = lapack.dtrtrs(root, white, lower=True, trans=1)[0]
        means = regressors.combine(coefficients) + random
        for number in range(len(self._clusterings)):
            means += self._draw_effects(number, targets - means, fitted, rng)

        squares = np.sum(coefficients[1:] ** 2, axis=1)
        if self._has_sigma:
            total = np.sum((targets - means)[fitted] ** 2) + squares @ self._precisions[1:]
            total += sum(np.sum(e**2) / r for e, r in zip(self._effects, self._ratios, strict=True))
            count = rows + len(squares) + sum(map(len, self._effects))
            self._variance = max(total / rng.chisquare(count), 1e-10)
        rates = self._squared_scales / rows + squares / self._variance
        self._precisions[1:] = np.maximum(rng.chisquare(1 + width, len(rates)) / rates, 1e-6 * rows)
        return means

    def _draw_effects(
        self, number: int, residuals: Array, fitted: Array, rng: np.random.Generator
    ) -> Array:
        """Draw one clustering's effects and their variance; return the change in each row."""
        codes, old = self._clusterings[number], self._effects[number]
        sizes = np.bincount(codes, fitted)[:, None]
        totals = np.column_stack([np.bincount(codes, each * fitted) for each in residuals.T])
        precisions = sizes + 1 / self._ratios[number]
        noise = np.sqrt(self._variance / precisions) * rng.standard_normal(old.shape)
        self._effects[number] = new = (totals + sizes * old) / precisions + noise
        squares = _CLUSTER_RATIO + np.sum(new**2) / self._variance
        self._ratios[number] = squares / rng.chisquare(1 + new.size)
        return (new - old)[codes]
