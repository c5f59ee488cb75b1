"""The one-step jackknife of independent units, which for single rows is HC3.

Unit c has the score s_c and the information H_c = W_c' W_c, and C is the inverse of the total
information plus the prior's precision. Without the unit, that inverse is C + G_c' G_c, where
G_c = (I - W_c C W_c')^(-1/2) W_c C, and the estimate moves by d_c = (C + G_c' G_c) s_c.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from groupshrink.support.aliases import Array
from groupshrink.support.numerics import triangular_root
from groupshrink.support.resources import blocks

_SLACK = 1e-8  # keeps a leverage of exactly 1 from dividing by zero
_ROUNDING = 1e-12


class LeftOut(NamedTuple):
    """What happens when each unit is left out."""

    changes: Array  #: d, as (unit, parameter)
    losses: list[tuple[Array, Array]]  #: some units' numbers, and their G as (unit, row, parameter)


class Units:
    """The score and the information of each unit. No matrix of rows by rows is ever formed."""

    def __init__(
        self, codes: Array, scores: Array, roots: Array, repeats: Array, information: Array | None
    ) -> None:
        """Each part has a unit's code, a score and a root. A unit occurs `repeats` times."""
        self.codes, self.roots, self.repeats = codes, roots, repeats
        self.summing = csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
        self.scores = self.summing @ scores
        self.score = repeats @ self.scores
        if information is None:
            weighted = roots if np.all(repeats == 1) else roots * np.sqrt(repeats[codes])[:, None]
            information = weighted.T @ weighted
        else:  # it is a difference, which for a level with no events may round to below zero
            information = information + _ROUNDING * information.max() * np.eye(len(information))
        self.information = (information + information.T) / 2

    @property
    def count(self) -> int:
        return round(self.repeats.sum())

    @cached_property
    def _batches(self) -> list[tuple[Array, Array]]:
        """Units of one size are solved together: their numbers, and their parts as (unit, part)."""
        sizes, order = np.bincount(self.codes), np.argsort(self.codes, kind="stable")
        starts, batches = sizes.cumsum() - sizes, []
        for size in np.unique(sizes):
            numbers = np.flatnonzero(sizes == size)
            batches.append((numbers, order[starts[numbers, None] + np.arange(size)]))
        return batches

    def _stacks(self, by_part: Array) -> Iterator[tuple[Array, Array]]:
        """Yield some units' numbers, and their rows of a matrix, as (unit, part, column)."""
        for numbers, parts in self._batches:
            for some in blocks(len(numbers), 4 * parts.shape[1] * by_part.shape[1]):
                yield numbers[some], by_part[parts[some]]

    def leave_out(self, inverse: Array, step: Array) -> LeftOut:
        """Leave out each unit, from an estimate that lies `step` away. `inverse` is C."""
        changes, losses = np.empty(self.scores.shape), []
        for numbers, roots in self._stacks(self.roots):
            scores = self.scores[numbers] - np.vecdot(roots.mT, (roots @ step)[:, None])
            if roots.shape[1] > roots.shape[2]:
                roots = triangular_root(roots)
            pulls = (roots.reshape(-1, len(step)) @ inverse).reshape(roots.shape)
            leverages, axes = np.linalg.eigh(pulls @ roots.mT)
            loss = axes.mT @ pulls / np.sqrt(np.maximum(1 - leverages, 0) + _SLACK)[:, :, None]
            changes[numbers] = scores @ inverse + ((loss @ scores[:, :, None]).mT @ loss)[:, 0]
            losses.append((numbers, loss))
        return LeftOut(changes, losses)

    def covariance(self, changes: Array) -> Array:
        """Return the jackknife's covariance, from each unit's change in some estimates."""
        return (1 - 1 / self.count) * changes.T @ (self.repeats[:, None] * changes)

    def total_loss(self, left_out: LeftOut, places: Array | slice = slice(None)) -> Array:
        """Return the sum of G'G, which is huge wherever one unit alone informs the estimate."""
        rows = [
            (loss[:, :, places] * np.sqrt(self.repeats[numbers, None, None])).reshape(
                len(numbers) * loss.shape[1], -1
            )
            for numbers, loss in left_out.losses
        ]
        return np.sum([each.T @ each for each in rows], axis=0)

    def carriers(self, by_part: Array) -> Array:
        """Return the effective number of units behind each of some estimates.

        `by_part` is the roots times each estimate's weights on the total score.
        """
        shares = self.summing @ by_part**2
        shares /= np.maximum(shares.max(axis=0), np.finfo(float).tiny)
        return (self.repeats @ shares) ** 2 / (self.repeats @ shares**2 + 1e-300)

    def degrees_of_freedom(self, by_part: Array) -> float:
        """Return those of the joint covariance of some estimates, given as for `carriers`.

        The formula is a simple form of Pustejovsky and Tipton's (2018), from each unit's share of
        the variance if the model were true.
        """
        size = by_part.shape[1]
        sizes, axes = np.linalg.eigh(by_part.T @ (self.repeats[self.codes, None] * by_part))
        total = 0.0
        for numbers, white in self._stacks(by_part @ axes / np.sqrt(np.maximum(sizes, 1e-300))):
            shares = white @ white.mT if white.shape[1] < size else white.mT @ white
            squares = np.sum(shares**2, axis=(1, 2)) + np.trace(shares, axis1=1, axis2=2) ** 2
            total += self.repeats[numbers] @ squares
        return min(size * (size + 1) / max(total, 1e-300), self.count - 1)
