"""The coefficient draw from an n x n factorisation, which is linear in p.

The method is that of Bhattacharya, Chakraborty and Mallick (2016).
"""

from functools import partial

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from groupshrink.aliases import Array
from groupshrink.sampler.likelihood import Draw, Likelihood
from groupshrink.sampler.streams import stream

# Beyond this, adding the identity to X V X' loses too many digits.
_LARGEST_KERNEL = 1e9


class _Marginal:
    """The factor of I + X V X' / factor, the covariance of y / sigma in one chain."""

    def __init__(self, likelihood: Likelihood, spread: Array, kernel: Array, factor: float) -> None:
        """`spread` is X sqrt(V), and `kernel` is X V X'."""
        self.spread, self.kernel, self.factor = spread, kernel, factor
        rows = len(kernel)
        self._basis = None
        if kernel.diagonal().max() < _LARGEST_KERNEL * factor:
            covariance = kernel / factor
            covariance.flat[:: rows + 1] += 1
            self._lower = dpotrf(covariance.T, 1, 0, 1)[0]
        else:
            stacked = np.hstack([spread / np.sqrt(factor), np.eye(rows)]).T
            basis, upper = qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
            self._basis, self._lower = basis[:-rows], np.asfortranarray(upper.T)
        self.white = self.whiten(likelihood.target)
        self.squares = float(self.white @ self.white)
        likelihood.check_noise(self.squares)
        half_log_determinant = np.log(np.abs(self._lower.diagonal())).sum()
        self.log_evidence = -half_log_determinant - likelihood.dof / 2 * np.log(self.squares)

    def whiten(self, vector: Array) -> Array:
        return dtrsv(self._lower, vector, lower=1)

    def explain(self, white: Array) -> Array:
        """Return the b / sqrt(v) that best accounts for a whitened response."""
        if self._basis is not None:
            return self._basis @ white
        return dtrsv(self._lower, white, lower=1, trans=1) / np.sqrt(self.factor) @ self.spread


class WideRegression:
    """A `Regression` for designs with many more columns than rows."""

    def __init__(self, likelihood: Likelihood, chains: int, rng: np.random.Generator) -> None:
        self._likelihood, self._rng = likelihood, rng
        self._spread = np.empty((chains, *likelihood.root.shape))
        columns = likelihood.root.shape[1]
        self._isolation = stream(partial(likelihood.isolation_noise, rng), chains, columns)

    def condition(self, precision: Array) -> None:
        self._deviation = 1 / np.sqrt(precision)
        np.multiply(self._likelihood.root, self._deviation[:, None, :], out=self._spread)
        self._current = [
            _Marginal(self._likelihood, spread, spread @ spread.T, 1.0) for spread in self._spread
        ]

    def propose(self, factor: Array) -> Array:
        self._proposed = [
            _Marginal(self._likelihood, old.spread, old.kernel, each)
            for old, each in zip(self._current, factor, strict=True)
        ]
        pairs = zip(self._proposed, self._current, strict=True)
        return np.array([new.log_evidence - old.log_evidence for new, old in pairs])

    def accept(self, accepted: Array) -> None:
        for chain in accepted.nonzero()[0]:
            self._current[chain] = self._proposed[chain]

    def draw(self) -> Draw:
        residual = np.sqrt([marginal.squares for marginal in self._current])
        sigma = residual / np.sqrt(self._rng.chisquare(self._likelihood.dof, len(residual)))
        scaled = self._rng.standard_normal(self._deviation.shape)
        mean = np.empty_like(scaled)
        for chain, marginal in enumerate(self._current):
            shrink = marginal.factor**-0.5
            imagined = marginal.spread @ scaled[chain] * shrink
            imagined += self._rng.standard_normal(len(imagined))
            central = marginal.explain(marginal.white)
            scaled[chain] += central / sigma[chain] - marginal.explain(marginal.whiten(imagined))
            scaled[chain] *= self._deviation[chain] * shrink
            mean[chain] = central * self._deviation[chain] * shrink
        self._last = Draw(sigma, scaled, mean, residual)
        return self._last

    def isolate(self) -> Array:
        root, gain = self._likelihood.root, np.sqrt(self._likelihood.strength)
        scaled = self._last.scaled
        misfit = self._likelihood.target / self._last.sigma[:, None] - scaled @ root.T
        return gain * scaled + misfit / gain @ root + next(self._isolation)
