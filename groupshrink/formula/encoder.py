"""Encodes new rows by a formula that has been learned."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, Table, gaps, take
from groupshrink.design.records import Block, Layout, Rows, Sample, Term
from groupshrink.formula.coding import Product, choose_products, term_columns
from groupshrink.formula.learning import learn
from groupshrink.formula.parser import Formula
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


@dataclass(frozen=True)
class FormulaEncoder:
    """An `Encoder` made only of plain values, and of any functions of the user's own."""

    layout: Layout
    formula: Formula
    products: list[list[Product]]  #: for each term
    kept: list[Array]  #: for each term, which of its columns are in the design

    def _places(self) -> list[int]:
        """Return the factors that prediction needs."""
        pairs = zip(self.formula.terms, self.kept, strict=True)
        places = (place for term, kept in pairs if kept.any() for place in term)
        return list(dict.fromkeys([*places, *self.formula.offsets]))

    def _values(
        self, places: Iterable[int], variables: Mapping[str, Column], index: pd.Index, lenient: bool
    ) -> tuple[dict[int, Array], Array]:
        """Encode factors, and mark the rows that survive: an expression may itself leave gaps."""
        factors = {place: self.formula.factors[place] for place in places}
        for factor in factors.values():
            if not factor.predicts:
                raise ValueError(
                    f"{factor.name} depends on all the rows together, so it has no value for a new "
                    "row. Use center(), scale() or fixed cut points, which are learned once, or "
                    "compute it as a column of the data."
                )
        results = {place: each.compute(variables, len(index)) for place, each in factors.items()}
        loose = (results[place] for place, each in factors.items() if not each.is_arithmetic)
        alive = ~gaps(loose, len(index))
        if not alive.all():
            results = {place: take(result, alive) for place, result in results.items()}
            index = index[alive]
        return {p: each.encode(results[p], index, lenient) for p, each in factors.items()}, alive

    def _matrix(self, number: int, values: Mapping[int, Array], rows: int) -> Array:
        columns = term_columns(self.formula.factors, self.products[number], values, rows)
        return columns[:, self.kept[number]]

    def _block(
        self, variables: Mapping[str, Column], index: pd.Index, lenient: bool = False
    ) -> tuple[Array, Array, int]:
        """Return the design and offset of some rows, and how many have an unseen level."""
        places, factors = self._places(), self.formula.factors
        X = np.full((len(index), len(self.layout.names)), np.nan, order="F")
        offset = np.full(len(index), np.nan)
        required = {name for place in places for name in factors[place].required}
        rows = np.flatnonzero(~gaps((variables[name] for name in required), len(index)))
        if not len(rows):
            return X, offset, 0
        if len(rows) < len(index):
            variables = {name: take(column, rows) for name, column in variables.items()}
        values, alive = self._values(places, variables, index[rows], lenient)
        rows = rows[alive]
        X[rows, : int(self.layout.intercept)] = 1
        for number, term in enumerate(self.layout.terms):
            if len(term.columns):
                X[rows, term.columns[0] : term.columns[-1] + 1] = self._matrix(
                    number, values, len(rows)
                )
        offset[rows] = sum(values[place][:, 0] for place in self.formula.offsets)
        unseen = [values[place] < 0 for place in places if factors[place].levels]
        return X, offset, int(np.any(unseen, axis=0).sum())

    def encode(self, new: Any) -> Rows:
        table = Table(new, "The new data")
        names = (name for p in self._places() for name in self.formula.factors[p].node.columns())
        variables = {name: table.column(name) for name in dict.fromkeys(names)}

        def generate() -> Iterator[Block]:
            for part in blocks(len(table), len(self.layout.names)):
                some = {name: take(column, part) for name, column in variables.items()}
                yield Block(part, *self._block(some, table.index[part])[:2])

        return Rows(table.index, generate)

    def split(self, sample: Sample, test: Array) -> tuple["FormulaEncoder", Sample, Block, int]:
        train, old = ~test, self.formula
        # The response keeps its scale, so that errors are comparable between folds.
        factors = [
            replace(each, node=each.node.fresh())
            if place != old.response and place not in old.offsets
            else each
            for place, each in enumerate(old.factors)
        ]
        parts, fold = learn(
            replace(old, factors=factors), sample.variables, sample.rows[train],
            sample.index[train], sample.weights[train], sample.extra_offset[train], "drop",
        )  # fmt: skip
        encoder = FormulaEncoder(*parts)
        held_out = {name: take(each, sample.rows[test]) for name, each in sample.variables.items()}
        X, _, unseen = encoder._block(held_out, sample.index[test], lenient=True)
        return encoder, fold, Block(slice(None), X, sample.offset[test]), unseen

    def reduced(self, wanted: list[bool]) -> str | None:
        """Write the formula of some terms, unless it would code them with other columns."""
        formula = self.formula
        terms, products = (
            list(compress(formula.terms, wanted)),
            list(compress(self.products, wanted)),
        )
        if terms and choose_products(formula.factors, terms, formula.intercept, 1) != products:
            return None
        parts = ["0"] * (not formula.intercept)
        parts += [term.text for term in compress(self.layout.terms, wanted)]
        parts += [formula.factors[place].text for place in formula.offsets]
        return f"{self.layout.response} ~ {' + '.join(parts) or '1'}"

    def variable(self, sample: Sample, name: str) -> Column:
        return take(sample.variables[name], sample.rows)

    def levels(self) -> dict[str, list[Any]]:
        return {
            each.node.name: list(each.renamed or each.levels)
            for each in self.formula.factors
            if each.levels and each.node.kind == "column"
        }

    def term_matrix(self, term: Term, variables: Mapping[str, Column]) -> Array:
        number = next(j for j, each in enumerate(self.layout.terms) if each is term)
        index = pd.RangeIndex(len(variables[term.variables[0]]))
        values, alive = self._values(self.formula.terms[number], variables, index, True)
        matrix = np.full((len(index), len(term.columns)), np.nan)
        matrix[alive] = self._matrix(number, values, int(alive.sum()))
        for place, codes in values.items():
            if self.formula.factors[place].levels:
                matrix[np.flatnonzero(alive)[codes < 0]] = np.nan
        return matrix
