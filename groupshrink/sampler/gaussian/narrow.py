"""The coefficient draw from a p x p factorisation, which costs nothing in n."""

from functools import partial

import numpy as np
from scipy.linalg.blas import dtrmv, dtrsv
from scipy.linalg.lapack import dpotrf

from groupshrink.sampler.gaussian.likelihood import (
    FRESH_SHARE,
    OVERRELAXATION,
    SMALLEST_PIVOT,
    ReducedRegression,
)
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import triangular_root


class _Factors:
    """For each chain, the upper Cholesky factor of [X y]'[X y] + diag(1 / v, 0).

    Its last pivot is the root of the sum of squares that sigma^2 is drawn from.
    """

    def __init__(
        self, likelihood: ReducedRegression, rows: Array, gram: Array, chains: int
    ) -> None:
        self._likelihood = likelihood
        self._rows = rows
        self._gram = gram
        self._floor = np.sqrt(SMALLEST_PIVOT * gram.diagonal().max())
        self.upper = np.empty((chains, *gram.shape))
        self.lower = [matrix.T for matrix in self.upper]  # Fortran order: LAPACK works in place
        self.pivots = self.upper.reshape(chains, -1)[:, :: len(gram) + 1]
        self._leading = self.pivots[:, :-1]

    def compute(self, precision: Array) -> None:
        self.upper[:] = self._gram
        self._leading += precision
        failed = [dpotrf(matrix, 1, 0, 1)[1] for matrix in self.lower]
        if any(failed) or not self.pivots.min() > self._floor:
            for chain, failure in enumerate(failed):
                if failure or not self.pivots[chain].min() > self._floor:
                    self.upper[chain] = self._by_qr(precision[chain])

    def _by_qr(self, precision: Array) -> Array:
        """The same factor, more slowly, with no cancellation on collinear or noiseless data."""
        prior = np.sqrt(precision)[:, None] * np.eye(len(precision), len(precision) + 1)
        upper = triangular_root(np.vstack([self._rows, prior]))
        self._likelihood.check_noise(upper[-1, -1] ** 2)
        return upper * np.sign(upper.diagonal())[:, None]


class NarrowRegression:
    """A blocked Gibbs step for several chains: sigma with b integrated out, and then b."""

    def __init__(
        self, likelihood: ReducedRegression, chains: int, rng: np.random.Generator
    ) -> None:
        self._likelihood = likelihood
        rows = np.column_stack([likelihood.root, likelihood.target])
        gram = rows.T @ rows
        columns = len(gram) - 1
        dof = likelihood.dof
        self._current = _Factors(likelihood, rows, gram, chains)
        self._proposed = _Factors(likelihood, rows, gram, chains)
        self._powers = np.append(np.ones(columns), dof)
        self._augmenter = likelihood.strength * np.eye(columns + 1, columns) - gram[:, :-1]
        self._augmenter /= np.sqrt(likelihood.strength)
        self._strength = np.array(likelihood.strength)
        self._gain = np.array(likelihood.strength**0.5)
        self._normals = stream(rng.standard_normal, chains, columns)
        self._augmented: Array | None = None
        self._augmentation = stream(partial(likelihood.augmentation_noise, rng), chains, columns)

        def right_sides(shape: tuple[int, ...]) -> Array:
            # Solving turns the first into (b / sigma, -1 / sigma), and the second into
            # (mean, -1) / residual.
            sides = np.zeros((shape[0], 2, chains, columns + 1))
            sides[:, 0, :, :-1] = FRESH_SHARE * rng.standard_normal(shape)
            sides[:, 0, :, -1] = -np.sqrt(rng.chisquare(dof, shape[:2]))
            sides[:, 1, :, -1] = -1
            return sides

        self._right_sides = stream(right_sides, chains, columns)

    def condition(self, precision: Array) -> None:
        """Take the prior precisions 1 / v, a row per chain. `accept` writes to them."""
        self.precision = precision
        self._current.compute(precision)
        self._white = next(self._normals)
        if self._augmented is None:
            return
        # The scales moved with b integrated out, so b is drawn afresh given z. Its whitened
        # distance from the mean is independent of the scales and of sigma, so it outlasts them.
        total = self._strength + precision
        solution = self.solution
        solution[:, :-1] = (self._gain * self._augmented + np.sqrt(total) * self._white) / total
        for chain, lower in enumerate(self._current.lower):
            dtrmv(lower, solution[chain], 0, 1, 1, 1, 0, 1)
        self._white = solution[:, :-1]

    def propose(self, factor: Array) -> Array:
        """Return the gain in log marginal likelihood if the precisions were times `factor`."""
        return self.consider(self.precision * factor[:, None])

    def consider(self, precision: Array) -> Array:
        """Like `propose`, for any other precisions."""
        self._candidate = precision
        self._proposed.compute(precision)
        ratios = self._current.pivots / self._proposed.pivots
        ratios[:, :-1] *= np.sqrt(precision / self.precision)
        return np.log(ratios).dot(self._powers)

    def accept(self, accepted: Array) -> None:
        """Move the given chains to the last proposal."""
        for chain in accepted.nonzero()[0].tolist():
            self._current.upper[chain] = self._proposed.upper[chain]
            self.precision[chain] = self._candidate[chain]

    def draw(self) -> tuple[Array, Array, Array, Array]:
        """Return sigma, b / sigma, and the conditional means of b and sigma^2 (dof - 2)."""
        sides = next(self._right_sides)
        noisy = sides[0]
        central = sides[1]
        scaled = noisy[:, :-1]
        scaled += OVERRELAXATION * self._white
        for chain, lower in enumerate(self._current.lower):
            dtrsv(lower, noisy[chain], 1, 0, 1, 1, 0, 1)
            dtrsv(lower, central[chain], 1, 0, 1, 1, 0, 1)
        self.solution = noisy  #: (b / sigma, -1 / sigma)
        residual = self._current.pivots[:, -1:]
        return -1 / noisy[:, -1], scaled, central[:, :-1] * residual, residual[:, 0] ** 2

    def augment(self) -> Array:
        """Draw the augmented data z given `solution`, as `augmentation_noise` describes."""
        self._augmented = self.solution.dot(self._augmenter) + next(self._augmentation)
        return self._augmented
