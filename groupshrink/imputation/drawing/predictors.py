"""The predictors of a model, with their present imputed values, and the design that they give."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, take
from groupshrink.design.records import Sample, Term
from groupshrink.fit.model import Model
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.imputation.drawing.coding import Coding, Numbers, code_variable
from groupshrink.imputation.drawing.table import Features, FeatureTable
from groupshrink.support.aliases import Array


def _features(coding: Coding, rows: Array) -> Array:
    return coding.features(coding.values[rows])


def _term_features(X: Array, term: Term) -> Features:
    columns = X[:, term.columns]
    center, scale = columns.mean(axis=0), np.maximum(columns.std(axis=0), 1e-300)

    def compute(rows: Array) -> Array:
        return (X[np.ix_(rows, term.columns)] - center) / scale

    return Features(term.variables, np.zeros(len(center), dtype=bool), compute)


class Predictors:
    """Holds the variables, the design and the table, and keeps the three in step."""

    def __init__(self, model: Model, training: Array, rng: np.random.Generator) -> None:
        assert model.missing is not None
        self._encoder, self._sample = model.encoder, model.training("Imputation")
        self.X = self._sample.X.copy(order="F")
        self.slopes = [each.values.copy() for each in self._sample.clusters]
        self._slope_variables = model.encoder.slope_variables()
        self._terms: dict[str, list[int]] = {name: [] for name in self._slope_variables}
        for number, term in enumerate(model.layout.terms):
            for name in term.variables if len(term.columns) else ():
                self._terms.setdefault(name, []).append(number)
        #: The variables that the formula reads only in some rows, as in a branch of ifelse().
        self.conditional = set[str]()
        if isinstance(model.encoder, FormulaEncoder):
            needed = {name for each in model.encoder.formula.factors for name in each.required}
            self.conditional = set(self._terms) - needed

        self.auxiliary, factors = list(model.missing.auxiliary), model.encoder.levels()
        self._model, self._complete = model, dict[str, Column]()
        self.codings: dict[str, Coding] = {}
        for name in [*self._terms, *self.auxiliary]:
            if (column := self.observed(name)).ndim == 1 and column.notna().any():
                self.codings[name] = code_variable(column, name in factors)
        #: For each incomplete variable, the rows in which it is imputed.
        self.rows = {name: rows for name, rows in model.missing.rows.items() if name in self._terms}
        for name, column in model.missing.auxiliary.items():
            if column.hasnans:
                self.rows[name] = np.flatnonzero(column.isna())
        #: These are a column of the design as they stand, and need no encoding.
        self._plain = set(filter(self._is_plain, self.rows))
        changed = [name for name in self.rows if not self._start(name, rng)]
        self.table = FeatureTable(list(self._sources(model)), training)
        for name in changed:
            self.store(name, self.rows[name], self.codings[name].values[self.rows[name]])
        for name in self._plain:  # so that they are held once
            self.codings[name].values = self.X[:, self.design_columns(name)[0]]

    def _is_plain(self, name: str) -> bool:
        terms = [self._encoder.layout.terms[j] for j in self._terms.get(name, [])]
        is_number = isinstance(self.codings[name], Numbers) and name not in self._slope_variables
        is_alone = [(each.name, len(each.columns)) for each in terms] == [(name, 1)]
        return is_number and is_alone and self.observed(name).dtype == np.float64

    def _start(self, name: str, rng: np.random.Generator) -> bool:
        """Fill a variable with observed values; say whether the design was built from those."""
        values, observed, rows = self.codings[name].values, self.observed(name), self.rows[name]
        donors = np.flatnonzero(observed.notna())
        values[rows] = values[rng.choice(donors, len(rows))]
        if name in self.auxiliary:
            return True
        known = take(observed, donors).drop_duplicates()
        places = pd.Index(known).get_indexer(take(self._encoder.variable(self._sample, name), rows))
        # A fit that was opened from a file has its first imputation there.
        values[rows[places >= 0]] = values[donors[known.index[places[places >= 0]]]]
        return bool(np.all(places >= 0))

    def _sources(self, model: Model) -> Iterator[Features]:
        plain = [name for name in self.codings if name not in self.conditional]
        for name in plain:
            yield Features(
                [name], self.codings[name].is_curved, partial(_features, self.codings[name])
            )
        is_plain = set(plain).issuperset
        for term in model.layout.terms:
            is_product = len(term.variables) > 1 and self.rows.keys().isdisjoint(term.variables)
            if len(term.columns) and (is_product or not is_plain(term.variables)):
                yield _term_features(self.X, term)
        sample = self._sample
        known = [sample.offset] if sample.people else [sample.offset, np.log(sample.weights)]
        for values in (each for each in known if np.ptp(each) > 0):
            coding = code_variable(pd.Series(values), False)
            yield Features([], coding.is_curved, coding.features(coding.values).__getitem__)

    @property
    def sample(self) -> Sample:
        """The sample with the present design. Its variables are out of date."""
        pairs = zip(self._sample.clusters, self.slopes, strict=True)
        clusters = [replace(each, values=values) for each, values in pairs]
        return replace(self._sample, X=self.X, clusters=clusters)

    def observed(self, name: str) -> Column:
        """Return a variable with its missing values."""
        if name in self.auxiliary and self._model.missing:
            return self._model.missing.auxiliary[name]
        return self._model.observed(name)

    def partners(self, name: str) -> list[str]:
        """Name the other variables of a variable's terms, and of the random slopes that read it."""
        terms = self._encoder.layout.terms
        names = [each for j in self._terms.get(name, []) for each in terms[j].variables]
        if name in self._slope_variables:
            names += self._slope_variables
        return [each for each in dict.fromkeys(names) if each != name]

    def design_columns(self, name: str) -> Array:
        """Return the columns of the design that read a variable."""
        terms = self._encoder.layout.terms
        return np.concatenate([np.empty(0, int), *(terms[j].columns for j in self._terms[name])])

    def column(self, name: str, rows: Array) -> Column:
        """Return a variable's present values in some rows, as the data hold them."""
        if name in self.rows:
            return self._as_column(name, self.codings[name].values[rows])
        if name not in self._complete:
            self._complete[name] = self.observed(name)
        return take(self._complete[name], rows)

    def _as_column(self, name: str, values: Array) -> Column:
        if not (is_missing := np.isnan(values)).any():
            return self.codings[name].column(values)
        some = np.nanmax(self.codings[name].values)
        return self.codings[name].column(np.where(is_missing, some, values)).mask(is_missing)

    def encode(self, name: str, rows: Array, values: Array) -> tuple[Array, list[Array]]:
        """Return a variable's columns, and any random slopes, if it had these values in some rows.

        They are NaN where the formula has no value.
        """
        if name in self._plain:
            return values[:, None], []
        variables = {each: self.column(each, rows) for each in self.partners(name)}
        variables[name] = self._as_column(name, values)
        return self._encoder.columns_for(
            self._terms[name], variables, name in self._slope_variables
        )

    def store(self, name: str, rows: Array, values: Array) -> None:
        """Give a variable new values in some rows."""
        self.codings[name].values[rows] = values
        if name not in self.auxiliary:
            columns, slopes = self.encode(name, rows, values)
            self.X[np.ix_(rows, self.design_columns(name))] = columns
            for whole, new in zip(self.slopes, slopes, strict=False):
                whole[rows] = new
        self.table.renew(name, rows)
