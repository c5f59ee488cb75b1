"""The coefficient draw from a p x p factorisation, which costs nothing in n."""

from functools import partial

import numpy as np
from scipy.linalg.blas import dtrmv, dtrsv
from scipy.linalg.lapack import dpotrf

from groupshrink.sampler.gaussian.likelihood import SMALLEST_PIVOT, Draw, Likelihood
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import triangular_root

# Each draw of b leans to the far side of its conditional mean from the last (Adler, 1981).
# That is exact, and stops b and its scales from holding each other in place.
_OVERRELAXATION = -0.8


class _Factors:
    """For each chain, the upper Cholesky factor of [X y]'[X y] + diag(1 / v, 0).

    Its last pivot is the root of the sum of squares that sigma^2 is drawn from.
    """

    def __init__(self, likelihood: Likelihood, rows: Array, gram: Array, chains: int) -> None:
        self._likelihood, self._rows, self._gram = likelihood, rows, gram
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
    """A `Regression` for designs with no more than a few more columns than rows."""

    def __init__(self, likelihood: Likelihood, chains: int, rng: np.random.Generator) -> None:
        rows = np.column_stack([likelihood.root, likelihood.target])
        gram = rows.T @ rows
        columns, dof = len(gram) - 1, likelihood.dof
        self._current = _Factors(likelihood, rows, gram, chains)
        self._proposed = _Factors(likelihood, rows, gram, chains)
        self._powers = np.append(np.ones(columns), dof)
        self._isolator = likelihood.strength * np.eye(columns + 1, columns) - gram[:, :-1]
        self._isolator /= np.sqrt(likelihood.strength)
        self._strength, self._gain = (
            np.array(likelihood.strength),
            np.array(likelihood.strength**0.5),
        )
        self._normals = stream(rng.standard_normal, chains, columns)
        self._isolated: Array | None = None
        self._isolation = stream(partial(likelihood.isolation_noise, rng), chains, columns)

        def right_sides(shape: tuple[int, ...]) -> Array:
            # Solving turns the first into (b / sigma, -1 / sigma), and the second into
            # (mean, -1) / residual.
            sides = np.zeros((shape[0], 2, chains, columns + 1))
            sides[:, 0, :, :-1] = np.sqrt(1 - _OVERRELAXATION**2) * rng.standard_normal(shape)
            sides[:, 0, :, -1] = -np.sqrt(rng.chisquare(dof, shape[:2]))
            sides[:, 1, :, -1] = -1
            return sides

        self._right_sides = stream(right_sides, chains, columns)

    def condition(self, precision: Array) -> None:
        self._precision = precision
        self._current.compute(precision)
        self._white = next(self._normals)
        if self._isolated is None:
            return
        # The scales moved with b integrated out, so b is drawn afresh given z. Its whitened
        # distance from the mean is independent of the scales and of sigma, so it outlasts them.
        total, solution = self._strength + precision, self._solution
        solution[:, :-1] = (self._gain * self._isolated + np.sqrt(total) * self._white) / total
        for chain, lower in enumerate(self._current.lower):
            dtrmv(lower, solution[chain], 0, 1, 1, 1, 0, 1)
        self._white = solution[:, :-1]

    def propose(self, factor: Array) -> Array:
        self._proposed.compute(self._precision * factor[:, None])
        change = np.log(self._current.pivots / self._proposed.pivots).dot(self._powers)
        return change + np.log(factor) * (self._precision.shape[1] / 2)

    def accept(self, accepted: Array) -> None:
        for chain in accepted.nonzero()[0].tolist():
            self._current.upper[chain] = self._proposed.upper[chain]

    def draw(self) -> Draw:
        sides = next(self._right_sides)
        noisy, central = sides[0], sides[1]
        scaled = noisy[:, :-1]
        scaled += _OVERRELAXATION * self._white
        for chain, lower in enumerate(self._current.lower):
            dtrsv(lower, noisy[chain], 1, 0, 1, 1, 0, 1)
            dtrsv(lower, central[chain], 1, 0, 1, 1, 0, 1)
        self._solution = noisy
        residual = self._current.pivots[:, -1:]
        return Draw(-1 / noisy[:, -1], scaled, central[:, :-1] * residual, residual[:, 0] ** 2)

    def isolate(self) -> Array:
        self._isolated = self._solution.dot(self._isolator) + next(self._isolation)
        return self._isolated
