"""The equations that fill one variable's missing values, from rows or from whole clusters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from groupshrink.imputation.chained import screening
from groupshrink.imputation.chained.clusters import renumbered, sums_by
from groupshrink.imputation.chained.discriminant import draw_levels
from groupshrink.imputation.chained.matching import match_levels, match_means
from groupshrink.imputation.chained.regression import RandomIntercepts, Regression, draw_means
from groupshrink.imputation.chained.table import Block, Table, gram_of, submatrix
from groupshrink.support.aliases import Array

_MOST_LEVELS_WITH_EFFECTS = 10
_RIDGE = 0.25


class Predictors:
    """The columns that an equation always has, and those that it has if its rows allow."""

    def __init__(self, kept: Array, candidates: Array, outcome: Array, searched: int) -> None:
        self._kept, self._candidates, self._outcome = kept, candidates, outcome
        self._searched = searched
        self._chosen = candidates

    def choose(self, gram: Callable[[Array], Array], targets: Array, rows: int) -> None:
        """Screen the candidates, if need be. `gram` gives the Gram matrix of some columns."""
        kept = 1 + len(self._kept) + len(self._outcome)
        is_shortlist = self._searched > len(self._candidates)
        if is_shortlist or (kept + self._searched) * screening.ROWS_PER_PREDICTOR > rows:
            columns = np.concatenate([[0], self._outcome, self._kept, self._candidates, targets])
            places = np.arange(len(columns))
            aims = [places[1 : 1 + len(self._outcome)], places[len(columns) - len(targets) :]]
            chosen = screening.select(gram(columns), kept, aims, rows, self._searched)
            self._chosen = columns[chosen]

    def regression(
        self,
        matrix: Array,
        rows: Array,
        targets: Array,
        gram: Callable[[Array], Array],
        ridge: Array,
    ) -> Regression:
        """Return the regression of the targets on the chosen columns."""
        columns = np.concatenate([[0], self._chosen, self._kept, self._outcome])
        products = gram(np.concatenate([columns, targets]))
        return Regression(
            matrix, rows, columns, targets, products, ridge[columns], len(self._outcome)
        )


class RowEquation:
    """Fills the `wanted` rows of a variable from a regression on the observed `rows`."""

    def __init__(
        self,
        table: Table,
        block: Block,
        values: Array,
        rows: Array,
        wanted: Array,
        predictors: Predictors,
    ) -> None:
        self.wanted = wanted
        self._table, self._block, self._predictors = table, block, predictors
        self._values = values
        self._is_fitted = np.zeros(table.training, dtype=bool)
        self._is_fitted[rows] = True
        self._samplers = []
        if table.clusters:
            targets = block.own[:_MOST_LEVELS_WITH_EFFECTS]
            self._samplers = [RandomIntercepts(table.clusters) for _ in targets]

    def draw(self, rng: np.random.Generator, screen: bool) -> Array:
        """Return a donor for each wanted row."""
        table, targets = self._table, self._block.own
        rows = self._is_fitted.nonzero()[0]
        gram = partial(table.gram, rows, (~self._is_fitted).nonzero()[0])
        if screen:
            self._predictors.choose(gram, targets, len(rows))
        regression = self._predictors.regression(table.matrix, rows, targets, gram, table.ridge)
        means = [each.draw_means(regression, j, rng) for j, each in enumerate(self._samplers)]
        if self._block.levels is None:
            estimated, drawn = means[0] if means else draw_means(regression, rng)
            return rows[match_means(estimated[rows], drawn[self.wanted], rng)]
        wanted = self.wanted
        if self._samplers:
            effects = [np.sum(each.effects(), axis=0) for each in self._samplers]
            regression, wanted = _with_effects(regression, effects, wanted)
        return rows[_match_nominal(regression, self._values[rows], wanted, rng)]


def _match_nominal(
    regression: Regression, values: Array, wanted: Array, rng: np.random.Generator
) -> Array:
    levels = renumbered(values)
    return match_levels(levels, draw_levels(regression, levels, wanted, rng), rng)


def _with_effects(
    regression: Regression, effects: list[Array], wanted: Array
) -> tuple[Regression, Array]:
    """Add the drawn cluster effects of a factor's indicators to its predictors.

    Returns a regression on a new matrix, and the places of the wanted rows in it.
    """
    used = np.concatenate([regression.rows, wanted])
    known = submatrix(regression.matrix, used, regression.predictors)
    matrix = np.vstack([known.T[:1], *(each[used] for each in effects), known.T[1:]]).T
    fitted = matrix[: len(regression.rows)]
    enlarged = replace(
        regression,
        matrix=matrix,
        rows=np.arange(len(fitted)),
        predictors=np.arange(matrix.shape[1]),
        targets=np.empty(0, dtype=int),
        gram=fitted.T @ fitted,
        ridge=np.insert(regression.ridge, 1, np.full(len(effects), _RIDGE)),
    )
    return enlarged, np.arange(len(fitted), len(used))


class ClusterEquation:
    """Fills a variable once for each cluster that lacks it, by regression on clusters' means."""

    def __init__(
        self,
        table: Table,
        block: Block,
        values: Array,
        rows: Array,
        wanted: Array,
        columns: tuple[Array, Array, Array],
        searched: int,
    ) -> None:
        assert block.constant_in is not None
        self.wanted = wanted
        self._table, self._is_nominal = table, block.levels is not None
        codes = table.clusters[block.constant_in]
        observed, first = np.unique(codes[rows], return_index=True)
        lacking, self._cluster_of_wanted = np.unique(codes[wanted], return_inverse=True)
        self._donors = rows[first]
        self._values = values[self._donors]
        # The means have a row for each observed cluster, then each lacking one, then all others.
        self._count = len(observed) + len(lacking)
        place = np.full(codes.max() + 1, self._count)
        place[np.concatenate([observed, lacking])] = np.arange(self._count)
        self._codes = place[codes]
        held_out = self._codes[table.training :]
        held_out[held_out < len(observed)] = self._count
        self._own = block.own
        self._columns = np.concatenate([[0], *columns, block.own])
        edges = np.cumsum([1, *map(len, columns)])
        _, kept, candidates, outcome, self._targets = np.split(np.arange(len(self._columns)), edges)
        self._predictors = Predictors(kept, candidates, outcome, searched)

    def draw(self, rng: np.random.Generator, screen: bool) -> Array:
        """Return a donor for each wanted row, the same throughout a cluster."""
        means = self._means()
        rows, wanted = np.split(np.arange(self._count), [len(self._donors)])
        gram = partial(gram_of, means, rows)
        if screen:
            self._predictors.choose(gram, self._targets, len(rows))
        ridge = np.full(means.shape[1], _RIDGE)
        regression = self._predictors.regression(means, rows, self._targets, gram, ridge)
        if self._is_nominal:
            matched = _match_nominal(regression, self._values, wanted, rng)
        else:
            estimated, drawn = draw_means(regression, rng)
            matched = match_means(estimated[rows], drawn[wanted], rng)
        return self._donors[matched][self._cluster_of_wanted]

    def _means(self) -> Array:
        """Return the clusters' means, standardised again since they vary less than rows do."""
        matrix, observed = self._table.matrix, len(self._donors)
        sums = sums_by(self._codes, self._count + 1, matrix, slice(None), self._columns)
        means = np.asfortranarray(sums[:-1] / np.bincount(self._codes)[: self._count, None])
        means[:observed, self._targets] = submatrix(matrix, self._donors, self._own)
        sds = means[:observed, 1:].std(axis=0)
        means[:, 1:] -= means[:observed, 1:].mean(axis=0)
        means[:, 1:] /= np.where(sds > 1e-8, sds, np.inf)
        return means
