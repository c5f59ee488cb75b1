"""A regression on the standardised scale, as the general kernel is given it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from groupshrink.support.aliases import Array

_MANY_ROWS = 4000


@dataclass(frozen=True)
class GroupingFactor:
    """The random effects of one grouping factor, laid out level after level."""

    codes: Array
    values: Array  #: (row, column)
    levels: int
    together: Array  #: (column, column): which are correlated
    #: The half-t prior of each standard deviation has one of these scales, with equal probability.
    prior_scales: tuple[float, ...] = (1.0,)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @cached_property
    def matrix(self) -> csr_array:
        """The design of the effects, as (row, level and column)."""
        rows, width = self.values.shape
        places = self.codes[:, None] * width + np.arange(width)
        parts = self.values.ravel(), places.ravel(), width * np.arange(rows + 1)
        return csr_array(parts, (rows, self.levels * width))

    @cached_property
    def transposed(self) -> csr_array:
        return self.matrix.T.tocsr()

    def predict(self, effects: Array) -> Array:
        """Return the part of the linear predictor, as (chain, row)."""
        return np.array([self.matrix @ each.ravel() for each in effects])

    def total(self, by_row: Array) -> Array:
        """Sum one chain's values over the rows of each level."""
        return np.bincount(self.codes, by_row, self.levels)

    def gather(self, by_row: Array) -> Array:
        """The transpose of `predict`."""
        return np.array([self.transposed @ each for each in by_row])


@dataclass(frozen=True)
class Design:
    """Columns in this order: those with a flat prior, those with the slab alone, the shrunk."""

    X: Array
    offset: Array
    flat: int
    free: int  #: the number of columns that are not shrunk
    slab: float  #: a precision that is added for every column that is not flat
    factors: list[GroupingFactor]

    @property
    def is_wide(self) -> bool:
        """Whether n x n matrices are cheaper than p x p ones."""
        return self.X.shape[1] > 1.5 * len(self.X) + 50

    @property
    def is_tall(self) -> bool:
        """Whether the passes over the rows take most of a sweep, and the rows can be reduced."""
        rows, columns = self.X.shape
        return rows >= max(_MANY_ROWS, 20 * columns) and len(self.factors) <= 1

    def precision(self, shrinkage: Array) -> Array:
        """Return each column's prior precision, from 1 / v of the shrunk ones."""
        result = np.zeros((len(shrinkage), self.X.shape[1]))
        result[:, self.free :] = shrinkage
        result[:, self.flat :] += self.slab
        return result


@dataclass(frozen=True)
class Part:
    """What one step of the sampler draws together: the coefficients, then one factor's effects."""

    design: Design
    factor: GroupingFactor | None

    def predict(self, values: Array) -> Array:
        """Return the linear predictor of (chain, parameter), as (chain, row)."""
        X = self.design.X
        linear = values[:, : X.shape[1]] @ X.T
        return linear + self.factor.predict(values[:, X.shape[1] :]) if self.factor else linear

    def gather(self, by_row: Array) -> Array:
        """The transpose of `predict`."""
        fixed = by_row @ self.design.X
        return np.hstack([fixed, self.factor.gather(by_row)]) if self.factor else fixed
