"""Replaces the columns of each interaction by their residuals on its margins.

A product of two uncentred columns is nearly a copy of one of them, so a prior that shrinks
would let it stand in for a main effect. Its residual holds only what the margins cannot say.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from groupshrink.design.records import Encoder
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

#: A column with less than this share of its length outside the span of others lies within it.
DEPENDENT = 1e-10


@dataclass(frozen=True)
class Margins:
    """The residual columns are X (I - G). Each entry of G is a slope on a margin's column."""

    count: int  #: of the design's columns
    lower: Array  #: the margin's column
    upper: Array  #: the interaction's column
    slopes: Array

    @classmethod
    def from_blocks(cls, count: int, entries: Sequence[tuple[Array, Array, Array]]) -> "Margins":
        """Gather blocks, each of margins' columns, an interaction's, and a matrix of slopes."""
        flat = [
            (np.repeat(lower, len(upper)), np.tile(upper, len(lower)), slopes.ravel())
            for lower, upper, slopes in entries
        ]
        return cls(count, *map(np.concatenate, zip(*flat, strict=True)))

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Margins | None":
        """Take the entries of a sparse matrix; None if it has none."""
        entries = coo_array(matrix)
        if not entries.nnz:
            return None
        return cls(matrix.shape[0], entries.row.astype(int), entries.col.astype(int), entries.data)

    @cached_property
    def matrix(self) -> csr_array:
        """G, with the margins' columns as its rows."""
        return csr_array((self.slopes, (self.lower, self.upper)), (self.count, self.count))

    @property
    def is_sound(self) -> bool:
        """Whether it names only real columns, and none is, through others, a margin of itself."""
        named = np.append(self.lower, self.upper)
        if not len(self.lower) == len(self.upper) == len(self.slopes) > 0:
            return False
        if named.min() < 0 or named.max() >= self.count:
            return False
        parts = connected_components(self.matrix, connection="strong", return_labels=False)
        return parts == self.count and not np.any(self.lower == self.upper)

    def _apply(self, rows: Array, matrix: csr_array, invert: bool) -> Array:
        """Multiply rows by I - matrix, or by its inverse, whose series ends."""
        flat = rows.reshape(-1, self.count)
        result = np.empty(flat.shape)
        for part in blocks(*flat.shape):
            term = flat[part] @ matrix
            result[part] = flat[part] + (term if invert else -term)
            for _ in range(self.count if invert else 0):
                if not (term := term @ matrix).any():
                    break
                result[part] += term
        return result.reshape(rows.shape)

    def residual_columns(self, rows: Array) -> Array:
        """Turn rows of the design into rows of residuals."""
        return self._apply(rows, self.matrix, invert=False)

    def original_columns(self, rows: Array) -> Array:
        """The inverse of `residual_columns`."""
        return self._apply(rows, self.matrix, invert=True)

    def original_params(self, params: Array) -> Array:
        """Turn coefficients of the residual columns into those of the design's own."""
        return self._apply(params, self.matrix.T, invert=False)

    def residual_params(self, params: Array) -> Array:
        """The inverse of `original_params`."""
        return self._apply(params, self.matrix.T, invert=True)


def regress(own: Array, given: Array, weights: Array, centred: bool) -> tuple[Array, Array]:
    """Return the slopes of some columns on others, whatever their units; and which fit exactly."""
    columns, count = np.hstack([given, own]), given.shape[1]
    if centred:
        for _ in range(2):  # the second pass removes the first one's rounding error
            columns -= weights @ columns / weights.sum()
    rough = np.abs(columns).max(axis=0)
    rough[rough == 0] = 1
    columns /= rough
    columns *= np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    columns /= lengths
    given, own = np.split(columns, [count], axis=1)
    slopes = np.linalg.lstsq(given, own, rcond=DEPENDENT / 100)[0]
    aliased = np.linalg.norm(own - given @ slopes, axis=0) < DEPENDENT
    units = rough * lengths
    return slopes * units[count:] / units[:count, None], aliased


def _regressions(
    encoder: Encoder, X: Array, weights: Array, centred: bool
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield each interaction's margin columns, its own, the slopes, and which leave nothing."""
    terms = encoder.layout.terms
    for term, margins in zip(terms, encoder.margins(), strict=True):
        lower = np.concatenate([np.empty(0, int), *(terms[each].columns for each in margins)])
        if len(lower) and len(term.columns):
            yield lower, term.columns, *regress(X[:, term.columns], X[:, lower], weights, centred)


def find_margins(encoder: Encoder, X: Array, weights: Array, centred: bool) -> Margins | None:
    """Regress each interaction on its margins; None if the model has no interaction."""
    entries = [each[:3] for each in _regressions(encoder, X, weights, centred)]
    return Margins.from_blocks(X.shape[1], entries) if entries else None


def within_margins(encoder: Encoder, X: Array, weights: Array, centred: bool) -> Array:
    """Mark the columns of interactions that their margins determine, as an empty cell's are."""
    marks = np.zeros(X.shape[1], dtype=bool)
    for _, columns, _, aliased in _regressions(encoder, X, weights, centred):
        marks[columns] = aliased
    return marks
