"""Builds a design from arrays or frames of numbers, with no formula."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from groupshrink.design.frames import (
    Column,
    Table,
    any_missing,
    as_numbers,
    is_numeric,
    subset_mask,
    take,
)
from groupshrink.design.records import (
    INTERCEPT,
    Block,
    Layout,
    Outcome,
    RowOptions,
    Rows,
    Sample,
    Term,
)
from groupshrink.design.responses import response_numbers, stated_order
from groupshrink.design.row_labels import LabelReader, RowLabels
from groupshrink.design.usable_rows import (
    check_finite,
    is_constant,
    known_subset,
    read_frequencies,
    usable_rows,
)
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks, check_memory


def _is_named(exog: Any) -> bool:
    return isinstance(exog, Mapping) or hasattr(exog, "columns")


def _numbers(table: Table, name: str) -> Array:
    """Read a column. Integers stay as they are, since genotypes take an eighth of the room so."""
    try:
        column = table.column(name)
        if column.ndim == 1 and is_numeric(column):
            return column.to_numpy()
        return as_numbers(column, name)
    except ValueError as error:
        if name not in table:
            raise
        raise ValueError(f"{error} For factors, use GroupShrink.from_formula.") from None


def dense(matrix: Any) -> Array:
    """Write out a sparse matrix, if there is room. Centring its columns would fill it anyway."""
    size = " by ".join(f"{each:,}" for each in matrix.shape)
    check_memory(16.0 * np.prod(matrix.shape), f"A sparse matrix of {size}", "Use fewer columns.")
    return np.asarray(matrix.toarray())


def _matrix(exog: Any) -> Array:
    """Read unnamed predictors as a matrix, without a copy if they are one."""
    if isinstance(exog, np.ma.MaskedArray):
        exog = np.ma.filled(exog.astype(float), np.nan)
    if sparse.issparse(exog):
        exog = dense(exog)
    try:
        matrix = np.asarray(exog)
        if matrix.ndim in (1, 2) and matrix.dtype.kind in "fiubO":
            return matrix.astype(float) if matrix.dtype == object else matrix
    except (TypeError, ValueError):
        pass
    raise ValueError("exog must be a matrix of real numbers, with a row for each observation.")


@dataclass(frozen=True)
class ArrayEncoder:
    """An `Encoder` that picks columns by name or position and puts an intercept first."""

    layout: Layout
    given: list[str]  #: the names of all the columns that the user gave, in their order
    named: bool

    def encode(
        self, new: Any, columns: Array | None = None, clusters: bool = True, strata: bool = False
    ) -> Rows:
        first = 1 if self.layout.intercept else 0
        every = self.layout.names
        wanted = [j for j in range(first, len(every)) if columns is None or columns[j]]
        if isinstance(new, pd.Series) and len(self.given) == 1 and self.given[0] not in new.index:
            new = new.to_frame(self.given[0])
        if self.named and (_is_named(new) or isinstance(new, pd.Series)):
            table = Table(new, "The new data")
            matrix = np.empty((len(table), len(wanted)), order="F")
            index = table.index
            for place, j in enumerate(wanted):
                matrix[:, place] = _numbers(table, every[j])
        else:
            matrix = _matrix(new)
            if matrix.ndim == 1:
                matrix = matrix[:, None] if len(self.given) == 1 else matrix[None]
            if matrix.shape[1] != len(self.given):
                raise ValueError(
                    f"The new data have {matrix.shape[1]} columns, but the model was given "
                    f"{len(self.given)}. Pass the same columns in the same order."
                )
            index = new.index if isinstance(new, pd.DataFrame) else pd.RangeIndex(len(matrix))
            source = {name: j for j, name in enumerate(self.given)}
            matrix = matrix[:, [source[every[j]] for j in wanted]]  # a copy, safe from the caller
        return Rows(index, partial(self._blocks, matrix, wanted, index))

    def _blocks(self, matrix: Array, wanted: list[int], index: pd.Index) -> Iterator[Block]:
        names = self.layout.names
        for part in blocks(len(matrix), len(names)):
            X = np.zeros((part.stop - part.start, len(names)))
            if self.layout.intercept:
                X[:, 0] = 1
            X[:, wanted] = matrix[part]
            for j in np.flatnonzero(np.isinf(X).any(axis=0)):
                check_finite(np.where(np.isnan(X[:, j]), 0, X[:, j]), names[j], index[part])
            yield Block(part, X, np.where(np.isnan(X).any(axis=1), np.nan, 0))

    def varied(self, sample: Sample, values: Mapping[str, Any]) -> Block:
        X = sample.X.copy()
        for name, value in values.items():
            X[:, self.layout.names.index(name)] = value
        return sample.block()._replace(X=X)

    def margins(self) -> list[list[int]]:
        return [[] for _ in self.layout.terms]

    def spell_out(self, member: str) -> list[str]:
        return [each.strip() for each in member.split("+")]

    def slope_variables(self) -> list[str]:
        return []

    def keeping(self, kept: Array) -> "ArrayEncoder":
        return replace(self, layout=self.layout.keeping(kept))

    def split(self, sample: Sample, test: Array) -> tuple["ArrayEncoder", Sample, Block, int]:
        training = sample.take(~test)
        held_out = sample.block(test)
        kept = ~is_constant(training.X)
        if self.layout.intercept:
            kept[0] = True
        training = replace(training, X=training.X[:, kept])
        return self.keeping(kept), training, held_out._replace(X=held_out.X[:, kept]), 0

    def variable(self, sample: Sample, name: str) -> Column:
        return pd.Series(sample.X[:, self.layout.names.index(name)], copy=False)

    def levels(self) -> dict[str, list[Any]]:
        return {}

    def term_matrix(self, term: Term, variables: Mapping[str, Column]) -> Array:
        return np.asarray(variables[term.name], dtype=float)[:, None]

    def columns_for(
        self, terms: Sequence[int], variables: Mapping[str, Column], slopes: bool
    ) -> tuple[Array, list[Array]]:
        return np.hstack([self.term_matrix(self.layout.terms[j], variables) for j in terms]), []


def _layout(
    response: str, names: list[str], constant: Array, intercept_name: str | None = None
) -> tuple[Layout, Array]:
    kept = np.flatnonzero(~constant)
    place = np.cumsum(~constant)
    terms = []
    for j, name in enumerate(names):
        columns = place[:0] if constant[j] else place[j : j + 1]
        terms.append(Term(name, columns, (name,), name))
    used = [INTERCEPT, *(names[j] for j in kept)]
    left_out = [names[j] for j in np.flatnonzero(constant) if names[j] != intercept_name]
    if INTERCEPT in used[1:]:
        raise ValueError(f"A predictor that is not constant is named {INTERCEPT!r}. Rename it.")
    return Layout(response, True, used, used, terms, left_out), kept


def _named_columns(exog: Any) -> tuple[Table, dict[str, Array]]:
    table = Table(exog, "exog")
    return table, {name: _numbers(table, name) for name in table.names}


def _unnamed_columns(exog: Any, endog: Any) -> tuple[Table, dict[str, Array]]:
    """Name a matrix's columns x1, x2, ... The table holds only the rows' labels."""
    matrix = _matrix(exog)
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    labels = [f"x{j + 1}" for j in range(matrix.shape[1])]
    # As in statsmodels, a column of ones is "const" and takes no number.
    ones = np.flatnonzero((matrix == 1).all(axis=0))
    if len(ones):
        labels.pop()
        labels.insert(ones[0], "const")
    columns = dict(zip(labels, matrix.T, strict=True))
    if isinstance(endog, (pd.Series, pd.DataFrame)) and len(endog) == len(matrix):
        return Table(pd.DataFrame(index=endog.index)), columns
    return Table({"": range(len(matrix))}), columns


def _response_name(endog: Any) -> str:
    label = getattr(endog, "name", None)
    if hasattr(endog, "columns"):
        label = ", ".join(map(str, endog.columns))
    return "y" if label in (None, "") else str(label)


def _compacted(X: Array, kept: Array) -> Array:
    """Move the `kept` predictors up to the intercept, in place, and cut off the rest."""
    if len(kept) == X.shape[1] - 1:
        return X
    for place, j in enumerate(kept, start=1):
        X[:, place] = X[:, j + 1]
    return X[:, : len(kept) + 1]


def design_from_arrays(
    endog: Any, exog: Any, options: RowOptions, number: LabelReader
) -> tuple[ArrayEncoder, Sample, int]:
    """Return the encoder, the sample, and the number of rows dropped."""
    weights, freq_weights, offset, subset, missing, finder = options[:6]
    if isinstance(endog, str):
        raise TypeError("endog must be the response's values. For a formula, use from_formula.")
    given = (*options[:4], options.id, options.cluster, options.sampling_weights)
    if any(isinstance(each, str) for each in given):
        raise TypeError(
            "Without a formula, weights, offset, subset, id and cluster must be values, not text."
        )
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    named = _is_named(exog)
    table, columns = _named_columns(exog) if named else _unnamed_columns(exog, endog)
    response = _response_name(endog)
    y = table.aligned(endog, "endog")
    frequencies, labels = (
        read_frequencies(table, freq_weights),
        RowLabels.read(table, options, number),
    )
    weight = np.ones(len(table)) if weights is None else table.numbers(weights, "weights")
    weight = labels.masked(weight)
    shift = np.zeros(len(table)) if offset is None else table.numbers(offset, "offset")
    chosen, unknown = known_subset(subset_mask(table, subset), missing)
    if finder:
        usable = (
            chosen
            & ~any_missing([y, shift, weight, *labels.required.values()], len(table))
            & (weight != 0)
        )
        series = {name: pd.Series(each, dtype=float) for name, each in columns.items()}
        columns |= {name: each.to_numpy() for name, each in finder.fill(series, usable).items()}
    rows = usable_rows(
        {**columns, "endog": y, "offset=": shift, **labels.required},
        weight,
        frequencies,
        chosen,
        missing,
        table.index,
        columns,
    )

    index = table.index[rows]
    names = list(columns)
    X = np.ones((len(rows), 1 + len(names)), order="F")
    for j, name in enumerate(names, start=1):
        X[:, j] = columns.pop(name)[rows]
        check_finite(X[:, j], name, index)
    order = stated_order(y)
    (y, levels) = response_numbers(take(y, rows), response, index)
    shift = shift[rows]
    parts = [f"column {j + 1} of endog" for j in range(y.shape[1])] if y.ndim > 1 else []
    check_finite(shift, "offset", index)
    constant = is_constant(X[:, 1:])
    ones = np.flatnonzero(constant & (X[0, 1:] == 1))
    # The column from add_constant is the intercept, and goes without a warning.
    known = [names[j] for j in ones if not named or names[j].lower() in ("const", "intercept")]
    layout, kept = _layout(response, names, constant, known[0] if known else None)
    X = _compacted(X, kept)
    counts = None if frequencies is None else frequencies[rows]
    sample = Sample(y, X, weight[rows], shift, shift, index, {}, rows, counts)
    sample = labels.attach(sample)
    layout = replace(layout, outcome=Outcome("", parts, levels, order))
    return ArrayEncoder(layout, names, named), sample, unknown + int(chosen.sum()) - len(rows)
