"""The completed data as one matrix of standardised predictors, kept up to date with its Gram."""

from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from groupshrink.imputation.chained.clusters import is_constant_within, renumbered
from groupshrink.imputation.chained.records import IncompleteData, Variable
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

#: Up to this many columns, the Gram matrix is kept and every column is a candidate predictor.
NARROW = 300
_MOST_INDICATORS = 200
_FEWEST_INTERACTING_ROWS = 5
# Values are clipped this many times the span of the central 90% beyond that span.
_FENCE = 5.0
# Ridges, in rows' worth of information: enough to settle collinear columns, and too little to
# hand one predictor's part to the outcome. Clusters' means are often more than the clusters.
_RIDGE = 0.25
_RIDGE_OF_MEANS = 1.0


def standardised(values: Array, training: int) -> Array:
    """Centre and scale by the first `training` rows, with far outliers drawn in. NaN stays."""
    seen = np.sort(values[:training]).astype(float)
    seen = seen[: np.count_nonzero(~np.isnan(seen))]
    if seen[0] == seen[-1]:
        return np.where(np.isnan(values), np.nan, 0.0)
    tail = max(1, len(seen) // 20)
    low, high = seen[tail], seen[-1 - tail]
    if low >= high:
        low, high = seen[0], seen[-1]
    size = max(abs(low), abs(high))
    low, high = low / size, high / size
    fences = low - _FENCE * (high - low), high + _FENCE * (high - low)
    with np.errstate(over="ignore"):
        seen, values = np.clip(seen / size, *fences), np.clip(values / size, *fences)
    return np.asarray((values - seen.mean()) / seen.std())


def _common_levels(values: Array, most: int, fewest_rows: int = 1) -> Array:
    """Return the commonest levels but the first, which is the reference."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    order = np.argsort(-counts, kind="stable")[1 : most + 1]
    return levels[order[counts[order] >= fewest_rows]]


@dataclass(frozen=True)
class Block:
    """The columns that come from one variable."""

    #: The variable itself, or its indicators.
    own: Array
    #: The levels that are indicated, or None for a number.
    levels: Array | None
    #: (column, indicator) for each column that holds a product with an interacting level.
    products: dict[int, tuple[int, int]]
    #: (column, clustering) for each column that holds clusters' means.
    means: dict[int, tuple[int, int]]
    #: The clustering with the fewest clusters in which the variable is constant, if any.
    constant_in: int | None

    @property
    def columns(self) -> Array:
        return np.array([*self.own, *self.products, *self.means], dtype=int)


class Table:
    """The predictors of every equation. Only the first `training` rows are learned from.

    Column 0 is the intercept. Missing values hold the mean until they are filled.
    """

    def __init__(self, data: IncompleteData, training: int) -> None:
        self.training = training
        self.clusters = [renumbered(codes) for codes in data.clusters]
        self._numbers = count(1)
        outcomes = [Variable(column) for column in data.outcome.T]
        variables = [*data.variables, *outcomes, *map(Variable, data.auxiliary.T)]
        interacting = {
            place: _common_levels(
                variables[place].values[:training],
                _MOST_INDICATORS,
                _FEWEST_INTERACTING_ROWS,
            )
            for place in sorted({place for each in variables for place in each.within})
        }
        indicators = {place: self._new(len(levels)) for place, levels in interacting.items()}
        self.blocks = [self._plan(each, indicators) for each in variables]
        of_outcome = self.blocks[len(data.variables) :][: len(outcomes)]
        #: The outcome's columns, and those with its clusters' means too.
        self.outcome = np.array([each.own[0] for each in of_outcome], dtype=int)
        self.from_outcome = np.array([j for each in of_outcome for j in each.columns], dtype=int)
        #: For each interacting variable, its indicators and their products with the outcome.
        self.interactions = {
            place: np.append(columns, self._new(len(columns) * len(outcomes)))
            for place, columns in indicators.items()
        }
        self.matrix = np.zeros((len(data.outcome), next(self._numbers)), order="F")
        self.matrix[:, 0] = 1.0
        self.ridge = np.full(self.matrix.shape[1], _RIDGE)
        self.ridge[0] = 1e-8
        for place, levels in interacting.items():
            self.matrix[:, indicators[place]] = variables[place].values[:, None] == levels
        for variable, block in zip(variables, self.blocks, strict=True):
            self._write(variable, block)
        for place, columns in indicators.items():
            pairs = [(i, j) for i in columns for j in self.outcome]
            for column, (i, j) in zip(self.interactions[place][len(columns) :], pairs, strict=True):
                self.matrix[:, column] = self.matrix[:, i] * self.matrix[:, j]
        self._gram = None
        if self.matrix.shape[1] <= NARROW:
            self._gram = self.matrix[:training].T @ self.matrix[:training]

    def fill(self, block: Block, rows: Array, donors: Array) -> None:
        """Copy a variable from donors to rows, and renew all that depends on it."""
        for column in block.own:
            values = self.matrix[:, column]
            values[rows] = values[donors]
        self._derive(block)
        if self._gram is not None:
            columns, learned = block.columns, self.matrix[: self.training]
            products = learned[:, columns].T @ learned
            self._gram[columns] = products
            self._gram[:, columns] = products.T

    def gram(self, rows: Array, others: Array, columns: Array) -> Array:
        """Return the Gram matrix of some training rows, where `others` are the rest of them."""
        if self._gram is None or len(others) > len(rows):
            return gram_of(self.matrix, rows, columns)
        whole = self._gram.take(columns, axis=0).take(columns, axis=1)
        return whole - gram_of(self.matrix, others, columns)

    def _new(self, columns: int) -> Array:
        return np.array(list(islice(self._numbers, columns)), dtype=int)

    def _plan(self, variable: Variable, indicators: dict[int, Array]) -> Block:
        values = variable.values[: self.training]
        levels = _common_levels(values, _MOST_INDICATORS) if variable.is_nominal else None
        own = self._new(1 if levels is None else len(levels))
        constant = [
            k
            for k, codes in enumerate(self.clusters)
            if is_constant_within(values, codes[: self.training])
        ]
        varying = [k for k in range(len(self.clusters)) if k not in constant]
        products = [(j, i) for j in own for place in variable.within for i in indicators[place]]
        means = [(j, k) for j in own for k in varying]
        return Block(
            own,
            levels,
            dict(zip(self._new(len(products)), products, strict=True)),
            dict(zip(self._new(len(means)), means, strict=True)),
            min(constant, key=lambda k: self.clusters[k].max(), default=None),
        )

    def _write(self, variable: Variable, block: Block) -> None:
        missing = np.isnan(variable.values)
        if block.levels is None:
            self.matrix[:, block.own[0]] = standardised(variable.values, self.training)
        else:
            seen = np.count_nonzero(~missing[: self.training])
            for column, level in zip(block.own, block.levels, strict=True):
                has_level = variable.values == level
                self.matrix[:, column] = has_level - has_level[: self.training].sum() / seen
        self.matrix[np.ix_(missing, block.own)] = 0.0
        self.ridge[list(block.means)] = _RIDGE_OF_MEANS
        self._derive(block)

    def _derive(self, block: Block) -> None:
        matrix, training = self.matrix, self.training
        for column, (source, indicator) in block.products.items():
            matrix[:, column] = matrix[:, source] * matrix[:, indicator]
        for column, (source, clustering) in block.means.items():
            codes, values = self.clusters[clustering], matrix[:, source]
            matrix[:, column] = _means_at_rows(codes, values)
            if training < len(matrix):
                matrix[:training, column] = _means_at_rows(codes[:training], values[:training])


def _means_at_rows(codes: Array, values: Array) -> Array:
    return np.asarray((np.bincount(codes, values) / np.maximum(np.bincount(codes), 1))[codes])


def submatrix(matrix: Array, rows: Array, columns: Array) -> Array:
    """Return some rows and columns of a matrix that is stored by column."""
    if matrix.shape[1] <= 2 * len(columns):
        return matrix.T.take(rows, axis=1)[columns].T
    return matrix.T[columns[:, None], rows].T


def gram_of(matrix: Array, rows: Array, columns: Array) -> Array:
    """Return the Gram matrix of some rows and columns, without a large copy."""
    gram = np.zeros((len(columns), len(columns)))
    for part in blocks(len(rows), 4 * len(columns)):
        piece = submatrix(matrix, rows[part], columns)
        gram += piece.T @ piece
    return gram


def combine(matrix: Array, columns: Array, coefficients: Array) -> Array:
    """Return a weighted sum of some columns, for every row."""
    if matrix.shape[1] > 4 * len(columns):
        return np.asarray(matrix[:, columns] @ coefficients)
    padded = np.zeros(matrix.shape[1])
    padded[columns] = coefficients
    return np.asarray(matrix @ padded)
