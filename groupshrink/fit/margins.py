"""Replaces the columns of each interaction by their residuals on its margins.

A product of two uncentred columns is nearly a copy of one of them, so a prior that shrinks
would let it stand in for a main effect. Its residual holds only what the margins cannot say.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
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

    @cached_property
    def _matrix(self) -> csr_array:
        return csr_array((self.slopes, (self.lower, self.upper)), (self.count, self.count))

    @property
    def is_acyclic(self) -> bool:
        """Whether no column is, through others, a margin of itself."""
        parts = connected_components(self._matrix, connection="strong", return_labels=False)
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
        return self._apply(rows, self._matrix, invert=False)

    def original_columns(self, rows: Array) -> Array:
        """The inverse of `residual_columns`."""
        return self._apply(rows, self._matrix, invert=True)

    def original_params(self, params: Array) -> Array:
        """Turn coefficients of the residual columns into those of the design's own."""
        return self._apply(params, self._matrix.T, invert=False)

    def residual_params(self, params: Array) -> Array:
        """The inverse of `original_params`."""
        return self._apply(params, self._matrix.T, invert=True)


def _regressions(
    encoder: Encoder, X: Array, weights: Array, centred: bool
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield each interaction's margin columns, its own, the slopes, and which leave nothing."""
    terms, root = encoder.layout.terms, np.sqrt(weights)[:, None]
    for term, margins in zip(terms, encoder.margins(), strict=True):
        lower = np.concatenate([np.empty(0, int), *(terms[each].columns for each in margins)])
        if not len(lower) or not len(term.columns):
            continue
        columns = X[:, np.append(lower, term.columns)]
        for _ in range(2 * centred):  # the second pass removes the first one's rounding error
            columns -= weights @ columns / weights.sum()
        columns /= (rough := np.abs(columns).max(axis=0))
        columns *= root
        columns /= (lengths := np.linalg.norm(columns, axis=0))
        given, own = np.split(columns, [len(lower)], axis=1)
        slopes = np.linalg.lstsq(given, own, rcond=DEPENDENT / 100)[0]
        aliased = np.linalg.norm(own - given @ slopes, axis=0) < DEPENDENT
        units = rough * lengths
        yield lower, term.columns, slopes * units[len(lower) :] / units[: len(lower), None], aliased


def find_margins(encoder: Encoder, X: Array, weights: Array, centred: bool) -> Margins | None:
    """Regress each interaction on its margins; None if the model has no interaction."""
    entries = [
        (np.repeat(lower, len(upper)), np.tile(upper, len(lower)), slopes.ravel())
        for lower, upper, slopes, _ in _regressions(encoder, X, weights, centred)
    ]
    return (
        Margins(X.shape[1], *map(np.concatenate, zip(*entries, strict=True))) if entries else None
    )


def within_margins(encoder: Encoder, X: Array, weights: Array, centred: bool) -> Array:
    """Mark the columns of interactions that their margins determine, as an empty cell's are."""
    marks = np.zeros(X.shape[1], dtype=bool)
    for _, columns, _, aliased in _regressions(encoder, X, weights, centred):
        marks[columns] = aliased
    return marks
