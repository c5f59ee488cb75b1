"""The working linear model: the Fisher information and the score at the posterior mean."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Model
from groupshrink.sampler.general.problem import Factor
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced, triangular_root

# Among many levels the covariance is well determined, and each of its draws is costly.
_MOST_DRAWS, _FEWEST_DRAWS, _MANY_LEVELS = 40, 4, 1000


class WorkingModel:
    """A response z, with information I about its mean, in units of sigma^2."""

    def __init__(self, model: Model, posterior: Posterior, columns: Array, linear: Array) -> None:
        sample, sigma2 = model.training("fit"), posterior.sigma2_mean
        likelihood, dispersion = model.family.likelihood(sample), posterior.dispersion
        weights = sigma2 * likelihood.weights(linear, dispersion)
        self._weights, self._count = np.maximum(weights, 1e-14 * weights.max()), posterior.nobs
        self._score = sigma2 * likelihood.evaluate(linear, dispersion)[1]
        self._matrix = np.column_stack([columns, linear - sample.offset - posterior.level_mean])
        self._information = None
        if model.family.is_pointwise:
            self._matrix[:, -1] += self._score / self._weights
        else:  # z itself is not needed, and I has no inverse to find it with
            self._information = partial(likelihood.information, linear, dispersion)

    def fold(self, residuals: Array | None = None, prior_rows: Array | None = None) -> Array:
        """Return the R of a QR decomposition of I^(1/2) [X z], or of residuals and more rows."""
        matrix = self._matrix if residuals is None else residuals
        if self._information is None:
            rows = np.sqrt(self._weights)[:, None] * matrix
        else:
            basis, triangle = np.linalg.qr(matrix)
            sizes, axes = np.linalg.eigh(basis.T @ self._information(basis))
            informed = sizes > 1e-12 * sizes.max()
            roots = np.sqrt(np.where(informed, sizes, 0))
            rows = roots[:, None] * (axes.T @ triangle)
            rows[informed, -1] += (self._score @ basis @ axes)[informed] / roots[informed]
        return triangular_root(rows if prior_rows is None else np.vstack([rows, prior_rows]))

    def integrate(
        self, factors: list[Factor], spreads: list[Array]
    ) -> tuple[Array, list[Array], float]:
        """Return the fields of `Integrated`, from flattened draws of each covariance's root."""
        draws = [
            each.reshape(-1, f.width, f.width) for each, f in zip(spreads, factors, strict=True)
        ]
        # A median, since the mean of a variance among few clusters may not exist.
        typical = [np.tril(np.median(each, axis=0)) for each in draws]
        ends = np.cumsum([each.levels * each.width for each in factors])
        affordable = 10**7 // (min(self._matrix.shape) * self._matrix.shape[1])
        count = np.clip(affordable * (ends[-1] < _MANY_LEVELS), _FEWEST_DRAWS, _MOST_DRAWS)
        root, effects, variance = self._integrated(factors, typical)
        others = [
            self._integrated(factors, [each[j] for each in draws])[0]
            for j in evenly_spaced(len(draws[0]), int(count))
        ]
        parts = zip(np.split(effects[:, :-1], ends[:-1]), factors, typical, strict=True)
        uptake = [spread @ each.reshape(f.levels, f.width, -1) for each, f, spread in parts]
        return np.array([root, *others]), uptake, variance

    def _integrated(
        self, factors: list[Factor], spreads: list[Array]
    ) -> tuple[Array, Array, float]:
        """Regress each column on whitened effects, with a ridge of 1, and fold what is left."""
        Z = sparse.hstack(
            [
                Factor(each.codes, each.values @ spread, each.levels, each.together).matrix
                for each, spread in zip(factors, spreads, strict=True)
            ],
            format="csr",
        )
        weighted = Z.T.multiply(self._weights).tocsr()
        system = weighted @ Z
        variance = float(system.diagonal().sum() / self._count)
        # Ordered by minimum degree, the largest factor's levels are eliminated one by one.
        system = (system + sparse.eye_array(Z.shape[1])).tocsc()
        solve = splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
        if self._information is None:
            effects = solve(weighted @ self._matrix)
        else:
            information, sides = self._information, Z.T @ self._information(self._matrix)
            sides[:, -1] += Z.T @ self._score
            effects = _conjugate_gradients(lambda u: Z.T @ information(Z @ u) + u, solve, sides)
        return self.fold(self._matrix - Z @ effects, effects), effects, variance


def _conjugate_gradients(
    multiply: Callable[[Array], Array], nearly_solve: Callable[[Array], Array], sides: Array
) -> Array:
    """Solve for many right sides at once, which SciPy's `cg` does not."""
    solution, residual, direction = np.zeros_like(sides), sides.copy(), nearly_solve(sides)
    first = size = np.sum(residual * direction, axis=0) + 1e-300
    for _ in range(200):
        image = multiply(direction)
        length = size / (np.sum(direction * image, axis=0) + 1e-300)
        solution += length * direction
        residual -= length * image
        step, before = nearly_solve(residual), size
        size = np.sum(residual * step, axis=0) + 1e-300
        if np.all(size < 1e-20 * first + 1e-200):
            break
        direction = step + size / before * direction
    return solution
