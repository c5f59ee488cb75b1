"""The completed predictors as one standardised matrix, which every predictor's model reads."""

from collections.abc import Callable, Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from groupshrink.imputation.drawing.regression import Regressors
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

_WIDEST_GRAM = 300
_MOST_REGRESSORS, _SHORTLIST = 150, 40


class Features(NamedTuple):
    """Where some of the table's columns come from."""

    reads: Collection[str]  #: the variables that they depend on
    is_curved: Array  #: for each column
    compute: Callable[[Array], Array]  #: gives them, for some rows, from the present values


class FeatureTable:
    """Column 0 is all ones. Only the rows marked `training` are learned from."""

    def __init__(self, sources: list[Features], training: Array) -> None:
        self._sources, self.training = sources, training
        ends = np.cumsum([1, *(len(each.is_curved) for each in sources)])
        self._places = [slice(*each) for each in pairwise(ends)]
        self.is_curved = np.concatenate([[False], *(each.is_curved for each in sources)])
        self.matrix = np.ones(
            (len(training), ends[-1]), np.float32, order="F"
        )  # to halve its memory
        self._readers: dict[str, list[int]] = {}
        for number, (source, place) in enumerate(zip(sources, self._places, strict=True)):
            self.matrix[:, place] = source.compute(np.arange(len(training)))
            for name in source.reads:
                self._readers.setdefault(name, []).append(number)
        self._gram = _gram(self.matrix, training) if ends[-1] <= _WIDEST_GRAM else None

    def columns_of(self, names: Collection[str]) -> Array:
        """Return the columns that depend on any of some variables."""
        places = [self._places[j] for name in names for j in self._readers.get(name, [])]
        return np.unique(np.concatenate([np.empty(0, int), *(np.r_[each] for each in places)]))

    def renew(self, name: str, rows: Array) -> None:
        """Take in new values of a variable in some rows."""
        learned = rows[self.training[rows]]
        for number in self._readers.get(name, []):
            place = self._places[number]
            old = self.matrix[learned].astype(float) if self._gram is not None else None
            self.matrix[rows, place] = self._sources[number].compute(rows)
            if self._gram is not None and old is not None:
                new = self.matrix[learned].astype(float)
                self._gram[place] += new[:, place].T @ new - old[:, place].T @ old
                self._gram[:, place] = self._gram[place].T

    def choose(self, excluded: Array, targets: Array, fitted: Array, count: int) -> Array:
        """Return the regressors of a model with `count` rows or clusters, the ones first.

        If they are too many, those most correlated with any of the `targets` are kept.
        """
        columns = np.setdiff1d(np.arange(1, self.matrix.shape[1]), excluded)
        if len(columns) > min(_MOST_REGRESSORS, max(_SHORTLIST, count // 2)):
            targets = np.where(fitted[:, None], targets - targets[fitted].mean(axis=0), 0)
            strengths = np.abs(targets.T.astype(np.float32) @ self.matrix).max(axis=0, initial=0)[
                columns
            ]
            columns = np.sort(columns[np.argsort(-strengths, kind="stable")[:_SHORTLIST]])
        return np.append(0, columns)

    def regressors(self, columns: Array, fitted: Array) -> Regressors:
        """Return some columns, for a model that learns from the rows marked `fitted`."""
        if self._gram is not None and fitted is self.training:
            return Regressors(self.matrix, columns, fitted, self._gram[columns][:, columns])
        if self._gram is not None:
            gram = self._gram - _gram(self.matrix, self.training & ~fitted)
            return Regressors(self.matrix, columns, fitted, gram[columns][:, columns])
        return dense_regressors(self.matrix[:, columns], fitted)


def dense_regressors(matrix: Array, fitted: Array) -> Regressors:
    """Return all the columns of a matrix."""
    return Regressors(matrix, np.arange(matrix.shape[1]), fitted, _gram(matrix, fitted))


def _gram(matrix: Array, fitted: Array) -> Array:
    gram = np.zeros((matrix.shape[1],) * 2)
    places = np.flatnonzero(fitted)
    for part in blocks(len(places), 4 * matrix.shape[1]):
        rows = matrix[places[part]].astype(float)
        gram += rows.T @ rows
    return gram
