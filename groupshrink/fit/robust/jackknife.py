"""The one-step jackknife of independent units, which for single rows is HC3."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

_NEARLY_ONE = 1 + 1e-8  # keeps a leverage of exactly 1 from dividing by zero


class Units:
    """The score and the information of each unit. No matrix of rows by rows is ever formed."""

    def __init__(
        self, codes: Array, scores: Array, roots: Array, repeats: Array, information: Array | None
    ) -> None:
        """Each part has a unit's code, a score and a root. A unit occurs `repeats` times."""
        self._codes, self._roots, self.repeats = codes, roots, repeats
        self._summing = csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        self.scores = self._summing @ scores
        if information is None:
            weighted = roots if np.all(repeats == 1) else roots * np.sqrt(repeats[codes])[:, None]
            information = weighted.T @ weighted
        self.information = (information + information.T) / 2
        sizes, order = np.bincount(codes), np.argsort(codes, kind="stable")
        starts = sizes.cumsum() - sizes
        #: Units of one size are solved together: their numbers, and their parts as (unit, part).
        self._batches = []
        for size in np.unique(sizes):
            numbers = np.flatnonzero(sizes == size)
            self._batches.append((numbers, order[starts[numbers, None] + np.arange(size)]))

    @property
    def count(self) -> int:
        return round(self.repeats.sum())

    def _stacks(self, matrix: Array) -> Iterator[tuple[Array, Array]]:
        """Yield some units' numbers, and their roots times a matrix, as (unit, part, column)."""
        for numbers, parts in self._batches:
            for some in blocks(len(numbers), 4 * parts.shape[1] * len(matrix)):
                product = self._roots[parts[some].ravel()] @ matrix
                yield numbers[some], product.reshape(*parts[some].shape, -1)

    def covariance(self, inverse: Array, step: Array) -> Array:
        """Return the jackknife's covariance of an estimate that lies `step` away.

        `inverse` is that of the information plus the prior's precision.
        """
        sizes, axes = np.linalg.eigh(inverse)
        lengths = np.sqrt(np.maximum(sizes, 0))
        root, total = axes * lengths, np.zeros(inverse.shape)
        white_step = step @ axes / np.where(lengths > 0, lengths, np.inf)
        for numbers, white in self._stacks(root):
            scores = self.scores[numbers] @ root - np.vecdot(
                white.mT, (white @ white_step)[:, None]
            )
            changes = _without_own_information(white, scores)
            total += changes.T @ (self.repeats[numbers, None] * changes)
        return (1 - 1 / self.count) * root @ total @ root.T

    def fewest_degrees_of_freedom(self, weights: Array) -> float:
        """Return the least `degrees_of_freedom` that any column of weights has on its own."""
        shares = self._summing @ (self._roots @ weights) ** 2
        return float(np.min((self.repeats @ shares) ** 2 / (self.repeats @ shares**2 + 1e-300)))

    def degrees_of_freedom(self, weights: Array) -> float:
        """Return those of the covariance of some estimates, each of which is a column of weights.

        The weights apply to the total score. The formula is a simple form of Pustejovsky and
        Tipton's (2018), from each unit's share of the variance if the model were true.
        """
        size, by_part = weights.shape[1], self._roots @ weights
        sizes, axes = np.linalg.eigh(by_part.T @ (self.repeats[self._codes, None] * by_part))
        total = 0.0
        for numbers, white in self._stacks(weights @ axes / np.sqrt(np.maximum(sizes, 1e-300))):
            shares = white @ white.mT if white.shape[1] < size else white.mT @ white
            squares = np.sum(shares**2, axis=(1, 2)) + np.trace(shares, axis1=1, axis2=2) ** 2
            total += self.repeats[numbers] @ squares
        return min(size * (size + 1) / max(total, 1e-300), self.count - 1)


def _without_own_information(white: Array, scores: Array) -> Array:
    """Solve (I - W'W) x = score for each unit, in the smaller of its two dimensions."""
    _, parts, columns = white.shape
    if parts >= columns:
        left = _NEARLY_ONE * np.eye(columns) - white.mT @ white
        return np.linalg.solve(left, scores[:, :, None])[:, :, 0]
    left, right = _NEARLY_ONE * np.eye(parts) - white @ white.mT, white @ scores[:, :, None]
    solved = right / left if parts == 1 else np.linalg.solve(left, right)
    return scores + (solved.mT @ white)[:, 0]
