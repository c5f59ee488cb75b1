"""The missing values of one incomplete frame, or of several completed ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like

from groupshrink.design.completed_frames import completed_frames, refuse_stacked
from groupshrink.design.frames import Column, Table, is_numeric, take
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_count, counted, listing
from groupshrink.support.notices import warn

DEFAULT_IMPUTATIONS = 20
_MOST_MISSING, _FEWEST_OBSERVED = 0.9, 5


@dataclass(frozen=True)
class GivenResponses:
    """What each completed frame has in the rows whose response, weight or offset differs."""

    rows: Array
    y: Array  #: with the frames on its first axis, as the rest have
    weights: Array
    offsets: Array
    sampling_weights: Array


@dataclass(frozen=True)
class MissingValues:
    """Where a sample's variables are missing. The sample itself holds some filling of them."""

    rows: dict[str, Array]  #: for each variable with missing values, their places in the sample
    count: int  #: of imputations
    are_given: bool = False  #: whether the user's completed frames fill them
    #: For each variable, its missing values' values in one imputation after another; empty until
    #: drawn.
    values: dict[str, Column] = field(default_factory=dict)
    #: Variables outside the model that inform the imputation, in the sample's rows.
    auxiliary: dict[str, Column] = field(default_factory=dict)
    responses: GivenResponses | None = None

    def imputation(self, number: int) -> dict[str, Column]:
        """Return the values of one imputation."""
        return {
            name: take(self.values[name], slice(number * len(rows), (number + 1) * len(rows)))
            for name, rows in self.rows.items()
        }

    def take(self, chosen: Array) -> "MissingValues":
        """Return the missing values of the rows that a mask marks."""
        places, rows, values = chosen.cumsum() - 1, {}, {}
        for name, own in self.rows.items():
            if chosen[own].any():
                rows[name] = places[own[chosen[own]]]
                if self.values:
                    values[name] = take(self.values[name], np.tile(chosen[own], self.count))
        auxiliary = {name: take(each, chosen) for name, each in self.auxiliary.items()}
        return replace(self, rows=rows, values=values, auxiliary=auxiliary)

    @property
    def incomplete_rows(self) -> Array:
        """The places of the rows with any missing value."""
        return np.unique(np.concatenate([np.empty(0, dtype=int), *self.rows.values()]))


def with_values(column: Column, rows: Array, values: Column) -> Column:
    """Return a copy of a column with new values in some rows."""
    order = np.arange(len(column))
    order[rows] = len(column) + np.arange(len(rows))
    result = take(pd.concat([column, values], ignore_index=True), order)
    result.attrs = column.attrs
    return result


class MissingValueFinder:
    """Finds the missing values, and gives the design something to learn from in each."""

    def __init__(self, count: int, others: list[Table], auxiliary: dict[str, Column]) -> None:
        """`others` are any completed frames after the first, which stands for the data."""
        self._count, self._others, self._auxiliary = count, others, auxiliary
        self._masks: dict[str, Array] = {}

    @property
    def has_frames(self) -> bool:
        return bool(self._others)

    @property
    def other_frames(self) -> list[Any]:
        return [each.source for each in self._others]

    @property
    def auxiliary_names(self) -> list[str]:
        return list(self._auxiliary)

    def _unknown(self, name: str, column: Column) -> Array:
        """Mark a column's missing values. Among completed frames, those are where they differ."""
        if not self._others:
            return column.isna().to_numpy()
        differs = np.zeros(len(column), dtype=bool)
        for table in self._others:
            other = table.column(name) if name in table else column
            if _kind(other) != _kind(column):
                raise ValueError(
                    f"{name!r} holds {_kind(column)} in data[0], but {_kind(other)} in "
                    f"{table.argument}. Give it one type in all the frames."
                )
            if not np.array_equal(other.isna(), column.isna()):
                raise ValueError(
                    f"{name!r} has different missing values in data[0] and {table.argument}. Pass "
                    "only the completed frames, and not the original one."
                )
            differs |= (
                other.to_numpy(object) != column.to_numpy(object)
            ) & column.notna().to_numpy()
        return np.asarray(differs)

    def unusable(self, columns: Mapping[str, Column]) -> dict[str, Column]:
        """Mark by NaN where completed frames differ in columns that say which rows belong where."""
        found = {}
        for name, column in columns.items():
            if self._others and column.ndim == 1 and (unknown := self._unknown(name, column)).any():
                found[name] = np.where(unknown | column.isna(), np.nan, 0)
                warn(
                    "imputed_response",
                    f"The frames differ in {name!r}, in {counted(int(unknown.sum()), 'row')}. A "
                    "cluster, a stratum, a frequency or the subset cannot vary between them, so "
                    "those rows are dropped. Rows in which imputed values happen to agree are "
                    "kept, which can bias the results. It is safer to drop every row that lacks "
                    f"{name!r} before you impute.",
                    [name],
                )
        return found

    def fill(
        self,
        columns: Mapping[str, Column],
        usable: Array,
        needed: Mapping[str, Array] | None = None,
    ) -> dict[str, Column]:
        """Return the incomplete columns, with observed values put into the `usable` rows.

        `needed` marks the rows to fill, for any variable that the model reads only in some.
        """
        filled, rng = {}, np.random.default_rng(0)
        for name, column in columns.items():
            if column.ndim > 1:
                continue
            unknown = self._unknown(name, column) & usable
            observed = np.flatnonzero(usable & ~unknown)
            if needed and name in needed:
                unknown &= needed[name]
            if not unknown.any():
                continue
            self._masks[name] = unknown
            if not self._others:
                _check_observed(name, len(observed), len(observed) + int(unknown.sum()))
                # Every observed value is used as evenly as can be, so that knots hardly move.
                donors = np.resize(rng.permutation(observed), unknown.sum())
                filled[name] = with_values(column, np.flatnonzero(unknown), take(column, donors))
        return filled

    def locate(
        self, columns: Mapping[str, Column], rows: Array, levels: Iterable[str]
    ) -> MissingValues | None:
        """Return the missing values in the rows used, if any. `levels` names the factors."""
        places = {name: np.flatnonzero(mask[rows]) for name, mask in self._masks.items()}
        places = {name: each for name, each in places.items() if len(each)}
        if not places:
            return None
        auxiliary = {name: take(each, rows) for name, each in self._auxiliary.items()}
        for name, column in auxiliary.items():
            _check_auxiliary(name, column)
        values = {}
        for name, own in places.items() if self._others else ():
            every = [columns[name], *(table.column(name) for table in self._others)]
            values[name] = pd.concat([take(each, rows[own]) for each in every], ignore_index=True)
            if name in levels:
                _check_levels(name, values[name], take(columns[name], rows))
        return MissingValues(places, self._count, bool(self._others), values, auxiliary)


def read_missing(
    data: Any, missing: str, imputations: Any, auxiliary: Any = None, subset: Any = None
) -> tuple[Any, MissingValueFinder | None]:
    """Return the one frame to build a design from, and what finds the values to impute."""
    frames = completed_frames(data)
    if imputations is not None:
        check_count("imputations", imputations, 2)
    if auxiliary is not None and (frames or missing != "impute"):
        raise ValueError(
            "auxiliary= names variables that inform the imputation, so it needs one frame with its "
            "missing values, and missing='impute'."
        )
    if frames:
        if imputations not in (None, len(frames)):
            raise ValueError(f"imputations={imputations}, but data has {len(frames)} frames.")
        return frames[0].source, MissingValueFinder(len(frames), frames[1:], {})
    if data is not None and subset is None:
        refuse_stacked(Table(data))
    if missing == "impute":
        count = int(imputations or DEFAULT_IMPUTATIONS)
        return data, MissingValueFinder(count, [], _read_auxiliary(data, auxiliary))
    if imputations is not None:
        raise ValueError("imputations= is only for missing='impute'.")
    return data, None


def _read_auxiliary(data: Any, auxiliary: Any) -> dict[str, Column]:
    names = list(auxiliary) if is_list_like(auxiliary) else [auxiliary]
    if auxiliary is None:
        return {}
    if not all(isinstance(each, str) for each in names):
        raise TypeError("auxiliary must name columns of the data, as in auxiliary=['income'].")
    table = Table(data)
    return {name: table.column(name) for name in names}


def _check_auxiliary(name: str, column: Column) -> None:
    if column.ndim > 1:
        raise ValueError(f"The auxiliary variable {name!r} has several columns. Name each of them.")
    _check_observed(name, int(column.notna().sum()), len(column))
    has_axis = is_numeric(column) or column.dtype.kind in "mM"
    if is_numeric(column) and np.isinf(column).any():
        raise ValueError(f"The auxiliary variable {name!r} has infinite values. Correct them.")
    if not has_axis and column.nunique() > max(10, len(column) / 10):
        raise ValueError(
            f"The auxiliary variable {name!r} has {column.nunique():,} levels, which is too many "
            "to learn from. Merge them, or if they are numbers, convert it with pd.to_numeric."
        )


def _check_observed(name: str, observed: int, rows: int) -> None:
    if observed < _FEWEST_OBSERVED or 1 - observed / rows > _MOST_MISSING:
        raise ValueError(
            f"{name!r} is missing in {rows - observed:,} of {rows:,} rows, which leaves too little "
            "to impute it from. Take it out of the model, or fit only the rows that have it."
        )


def _check_levels(name: str, values: Column, first: Column) -> None:
    if new := set(values) - set(first):
        raise ValueError(
            f"Some frames impute {listing(sorted(new, key=str))} for {name!r}, which data[0] has "
            "in no row used. Impute only levels that were observed, or merge rare ones."
        )


def _kind(column: Column) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return f"the categories {listing(column.cat.categories, 100)}"
    if is_numeric(column):
        return "numbers"
    return f"values of type {infer_dtype(column)}"
