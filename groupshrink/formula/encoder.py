"""Encodes new rows by a formula that has been learned."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, Table, any_missing, clean, take
from groupshrink.design.records import Block, Clusters, Layout, Rows, Sample, Term
from groupshrink.formula.cluster_labels import Numbering, label_text
from groupshrink.formula.clusters import bracket_text, encode_random
from groupshrink.formula.coding import Product, choose_products, term_columns
from groupshrink.formula.expressions.memory_budget import Budget
from groupshrink.formula.functions.levels import values_of
from groupshrink.formula.learning import learn
from groupshrink.formula.members import spell_out
from groupshrink.formula.structure import Formula
from groupshrink.formula.syntax.tokens import reference
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.resources import blocks


@dataclass(frozen=True)
class FormulaEncoder:
    """An `Encoder` made only of plain values, and of any functions of the user's own."""

    layout: Layout
    formula: Formula
    products: list[list[Product]]  #: for each term
    kept: list[Array]  #: for each term, which of its columns are in the design

    def _places(self, terms: Iterable[int], clusters: bool, strata: bool) -> list[int]:
        """Return the factors that are needed for some terms."""
        formula = self.formula
        places = [*(place for term in terms for place in formula.terms[term]), *formula.offsets]
        for bracket in formula.brackets:
            # The population's mean depends on the slopes' variables, but not on the level.
            places += [place for term in bracket.terms for place in term]
            if clusters:
                places += bracket.grouping
        if strata:
            places += formula.strata
        return list(dict.fromkeys(places))

    def _terms(self, columns: Array | None = None) -> list[int]:
        every = enumerate(self.layout.terms)
        return [
            j for j, t in every if len(t.columns) and (columns is None or columns[t.columns].any())
        ]

    def _numberings(self) -> list[Numbering]:
        return [Numbering(each.name, each.levels) for each in self.layout.random]

    def _values(
        self,
        places: Iterable[int],
        variables: Mapping[str, Column],
        index: pd.Index,
        lenient: bool,
        finite: bool = True,
    ) -> tuple[dict[int, Any], Array]:
        """Encode factors, and mark the rows that survive, since an expression may be missing."""
        factors = {place: self.formula.factors[place] for place in places}
        for factor in factors.values():
            if not factor.predicts:
                raise ValueError(
                    f"{factor.name} depends on all the rows together, so it has no value for a new "
                    "row. Use center(), scale() or fixed cut points, which are learned once, or "
                    "compute it as a column of the data."
                )
        budget = Budget(len(index), sum(e.width for e in factors.values()), variables.values())
        results = {}
        for place, factor in factors.items():
            results[place] = factor.compute(variables, len(index))
            if factor.node.kind != "column":
                budget.hold(results[place])
        loose = (results[place] for place, each in factors.items() if not each.is_arithmetic)
        alive = ~any_missing(loose, len(index))
        if not alive.all():
            results = {place: take(result, alive) for place, result in results.items()}
            index = index[alive]
        labels = self.formula.labels
        return {
            p: values_of(results[p])
            if p in labels
            else each.encode(results[p], index, lenient, finite)
            for p, each in factors.items()
        }, alive

    def _matrix(self, number: int, values: Mapping[int, Array], rows: int) -> Array:
        """Return a term's columns, a few rows at a time since most may be left out."""
        factors = self.formula.factors
        products = self.products[number]
        kept = self.kept[number]
        matrix = np.empty((rows, kept.sum()))
        for part in blocks(rows, len(kept)):
            some = {place: values[place][part] for place in self.formula.terms[number]}
            matrix[part] = term_columns(factors, products, some, part.stop - part.start)[:, kept]
        return matrix

    def _block(
        self,
        variables: Mapping[str, Column],
        index: pd.Index,
        terms: list[int],
        numberings: list[Numbering] | None,
        strata: bool = False,
        lenient: bool = False,
    ) -> tuple[Block, int]:
        """Encode some rows, and count those with an unseen level of a fixed factor.

        With no `numberings`, every row is in an unseen cluster of its own.
        """
        formula = self.formula
        layout = self.layout
        count = len(index)
        places = self._places(terms, numberings is not None, strata)
        factors = formula.factors
        block = Block(
            slice(None),
            np.zeros((count, len(layout.names)), order="F"),
            np.full(count, np.nan),
            [
                Clusters(len(each.levels) + np.arange(count), np.zeros((count, len(each.columns))))
                for each in layout.random
            ],
            np.zeros(count, dtype=int) if strata and formula.strata else None,
        )
        required = {name for place in places for name in factors[place].required}
        rows = np.flatnonzero(~any_missing((variables[name] for name in required), count))
        if not len(rows):
            return block, 0
        if len(rows) < count:
            variables = {name: take(column, rows) for name, column in variables.items()}
        values, alive = self._values(places, variables, index[rows], lenient)
        rows = rows[alive]
        if layout.intercept:
            block.X[rows, 0] = 1
        for number in terms:
            columns = layout.terms[number].columns
            block.X[rows, columns[0] : columns[-1] + 1] = self._matrix(number, values, len(rows))
        block.offset[rows] = sum(values[place][:, 0] for place in formula.offsets)
        found = encode_random(formula, layout.random, numberings, values, len(rows))
        for whole, (codes, slopes) in zip(block.clusters, found, strict=True):
            whole.values[rows] = slopes
            if codes is not None:
                whole.codes[rows] = codes
        if block.strata is not None:
            block.strata[rows] = self._strata([values[place] for place in formula.strata])
        unseen = [values[place] < 0 for place in places if factors[place].levels]
        return block, int(np.any(unseen, axis=0).sum())

    def _strata(self, columns: list[Column]) -> Array:
        known = self.layout.strata
        codes = Numbering("strata()", known)(columns)
        if codes.max() >= len(known):
            level = tuple(each.iloc[codes.argmax()] for each in columns)
            raise ValueError(
                f"The stratum {label_text(level)!r} was not in the fit, so it has no baseline "
                f"hazard. The strata are {listing(map(label_text, known), 12)}."
            )
        return codes

    def own_strata(self, table: Table) -> Array:
        """Number the strata of new rows among themselves; NaN where a row's is missing."""
        places = list(self.formula.strata)
        variables = {name: table.column(name) for name in self._variables(places)}
        required = (variables[name] for p in places for name in self.formula.factors[p].required)
        rows = np.flatnonzero(~any_missing(required, len(table)))
        codes = np.full(len(table), np.nan)
        if len(rows):
            variables = {name: take(column, rows) for name, column in variables.items()}
            values, alive = self._values(places, variables, table.index[rows], lenient=False)
            codes[rows[alive]] = Numbering("strata()", [])([values[place] for place in places])
        return codes

    def _variables(self, places: list[int]) -> list[str]:
        return list(
            dict.fromkeys(n for p in places for n in self.formula.factors[p].node.columns())
        )

    def encode(
        self, new: Any, columns: Array | None = None, clusters: bool = True, strata: bool = False
    ) -> Rows:
        table = Table(new, "The new data")
        terms = self._terms(columns)
        essential = self._variables(self._places(terms, False, strata))
        names = self._variables(self._places(terms, clusters, strata))
        if absent := [name for name in names if name not in table and name not in essential]:
            raise ValueError(
                f"The new data have no column {absent[0]!r}, which names each row's cluster. Add "
                "it, or pass population=True for the mean over all clusters."
            )
        variables = {name: table.column(name).copy() for name in names}  # they are read later
        return Rows(
            table.index, partial(self._blocks, variables, table.index, terms, clusters, strata)
        )

    def _blocks(
        self,
        variables: Mapping[str, Column],
        index: pd.Index,
        terms: list[int],
        clusters: bool,
        strata: bool,
    ) -> Iterator[Block]:
        numberings = self._numberings() if clusters else None
        read = sum(self.formula.factors[p].width for p in self._places(terms, clusters, strata))
        random = sum(len(each.columns) for each in self.layout.random)
        for part in blocks(len(index), max(len(self.layout.names), read, random)):
            some = {name: take(column, part) for name, column in variables.items()}
            yield self._block(some, index[part], terms, numberings, strata)[0]._replace(rows=part)

    def _resampled(
        self, sample: Sample, values: Mapping[str, Any], lenient: bool
    ) -> tuple[Block, int]:
        """Encode a sample's own variables, with some of them set to one value."""
        terms = self._terms()
        variables = {
            name: clean(pd.Series([values[name]] * len(sample.y), dtype=object), name)
            if name in values
            else self.variable(sample, name)
            for name in self._variables(self._places(terms, True, False))
        }
        return self._block(variables, sample.index, terms, self._numberings(), lenient=lenient)

    def varied(self, sample: Sample, values: Mapping[str, Any]) -> Block:
        block = self._resampled(sample, values, lenient=False)[0]
        return block._replace(offset=block.offset + sample.extra_offset, strata=sample.strata)

    def margins(self) -> list[list[int]]:
        return self.formula.margins()

    def spell_out(self, member: str) -> list[str]:
        return spell_out(self.formula, member)

    def slope_variables(self) -> list[str]:
        brackets = self.formula.brackets
        return self._variables([p for each in brackets for term in each.terms for p in term])

    def keeping(self, kept: Array) -> "FormulaEncoder":
        masks = [mask.copy() for mask in self.kept]
        for mask, term in zip(masks, self.layout.terms, strict=True):
            mask[np.flatnonzero(mask)] = kept[term.columns]
        return replace(self, layout=self.layout.keeping(kept), kept=masks)

    def split(self, sample: Sample, test: Array) -> tuple["FormulaEncoder", Sample, Block, int]:
        train = np.flatnonzero(~test)
        old = self.formula
        factors = [
            each
            if place in (*old.responses, *old.offsets)
            else replace(each, node=each.node.fresh())
            for place, each in enumerate(old.factors)
        ]
        (layout, formula, products, kept), training = learn(
            replace(old, factors=factors), sample.variables, sample.rows[train],
            sample.index[train], sample.weights[train],
            None if sample.frequencies is None else sample.frequencies[train],
            sample.extra_offset[train], "drop",
        )  # fmt: skip
        # The response keeps its scale and meaning, so that errors are comparable between folds.
        used = sample.take(np.searchsorted(sample.rows, training.rows))
        training = replace(
            training, y=used.y, precisions=used.precisions, trials=used.trials, shares=used.shares,
            people=used.people, sampling=used.sampling,
        )  # fmt: skip
        encoder = FormulaEncoder(
            replace(layout, outcome=self.layout.outcome), formula, products, kept
        )
        held_out, unseen = encoder._resampled(sample.take(test), {}, lenient=True)
        offset = sample.offset[test] + 0 * held_out.offset  # NaN where a row has no value
        return encoder, training, held_out._replace(offset=offset), unseen

    def recodes(self, wanted: list[bool]) -> bool:
        """Say whether a formula of these terms alone would code them with other columns."""
        formula = self.formula
        terms = list(compress(self.formula.terms, wanted))
        products = choose_products(formula.factors, terms, formula.intercept, 1, formula.absorbed())
        return products != list(compress(self.products, wanted))

    def reduced(self, wanted: list[bool]) -> str:
        """Write the formula of some terms."""
        formula = self.formula
        parts = [] if formula.intercept else ["0"]
        parts += [term.text for term in compress(self.layout.terms, wanted)]
        parts += [formula.factors[place].text for place in formula.offsets]
        parts += [bracket_text(formula, each) for each in formula.brackets]
        if formula.strata:
            parts.append(f"strata({', '.join(formula.factors[p].text for p in formula.strata)})")
        if formula.cluster:
            parts.append(f"cluster({reference(formula.cluster)})")
        predictors = " + ".join(parts) if parts else "1"
        return f"{self.layout.response} ~ {predictors}"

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
        return self._columns([number], variables, slopes=False, finite=True)[0]

    def columns_for(
        self, terms: Sequence[int], variables: Mapping[str, Column], slopes: bool
    ) -> tuple[Array, list[Array]]:
        return self._columns(terms, variables, slopes, finite=False)

    def _columns(
        self, terms: Sequence[int], variables: Mapping[str, Column], slopes: bool, finite: bool
    ) -> tuple[Array, list[Array]]:
        formula, index = self.formula, pd.RangeIndex(len(next(iter(variables.values()))))
        places = [place for number in terms for place in formula.terms[number]]
        if slopes:
            places += [p for each in formula.brackets for term in each.terms for p in term]
        values, alive = self._values(dict.fromkeys(places), variables, index, True, finite)
        rows, known = np.flatnonzero(alive), alive.copy()
        for place, codes in values.items():
            if formula.factors[place].levels:
                known[rows[codes < 0]] = False

        def padded(matrix: Array) -> Array:
            if known.all():
                return matrix
            whole = np.full((len(index), matrix.shape[1]), np.nan)
            whole[known] = matrix[known[rows]]
            return whole

        fixed = [np.empty((len(rows), 0)), *(self._matrix(j, values, len(rows)) for j in terms)]
        random = (
            encode_random(formula, self.layout.random, None, values, len(rows)) if slopes else []
        )
        return padded(np.hstack(fixed)), [padded(each) for _, each in random]
