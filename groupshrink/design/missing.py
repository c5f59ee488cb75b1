"""The missing values of one incomplete frame, or of several completed ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from groupshrink.design.frames import Column, Table, is_numeric, take
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_count, counted, listing
from groupshrink.support.notices import warn

DEFAULT_IMPUTATIONS = 20
_MOST_MISSING, _FEWEST_OBSERVED = 0.9, 5


@dataclass(frozen=True)
class MissingValues:
    """Where a sample's variables are missing. The sample itself holds some filling of them."""

    rows: dict[str, Array]  #: for each variable with missing values, their places in the sample
    count: int  #: of imputations
    are_given: bool = False  #: whether the user's completed frames fill them
    #: For each variable, its missing values' values in one imputation after another; empty until
    #: drawn.
    values: dict[str, Column] = field(default_factory=dict)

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
        return replace(self, rows=rows, values=values)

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

    def __init__(self, count: int, others: list[Table]) -> None:
        """`others` are any completed frames after the first, which stands for the data."""
        self._count, self._others = count, others
        self._masks: dict[str, Array] = {}

    @property
    def has_frames(self) -> bool:
        return bool(self._others)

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
        """Mark by NaN where completed frames imputed columns that must be observed."""
        found = {}
        for name, column in columns.items():
            if self._others and column.ndim == 1 and (unknown := self._unknown(name, column)).any():
                found[name] = np.where(unknown | column.isna(), np.nan, 0)
                warn(
                    "imputed_response",
                    f"The frames differ in {name!r}, in {counted(int(unknown.sum()), 'row')}. Only "
                    "predictors may be imputed, so those rows are dropped.",
                    [name],
                )
        return found

    def fill(self, columns: Mapping[str, Column], usable: Array) -> dict[str, Column]:
        """Return the incomplete columns, with observed values put into the `usable` rows."""
        filled, rng = {}, np.random.default_rng(0)
        for name, column in columns.items():
            if column.ndim > 1:
                continue
            unknown = self._unknown(name, column) & usable
            if not unknown.any():
                continue
            self._masks[name] = unknown
            observed = np.flatnonzero(usable & ~unknown)
            if not self._others:
                _check_observed(name, len(observed), int(usable.sum()))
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
        values = {}
        for name, own in places.items() if self._others else ():
            every = [columns[name], *(table.column(name) for table in self._others)]
            values[name] = pd.concat([take(each, rows[own]) for each in every], ignore_index=True)
            if name in levels:
                _check_levels(name, values[name], take(columns[name], rows))
        return MissingValues(places, self._count, bool(self._others), values)


def read_missing(
    data: Any, missing: str, imputations: Any
) -> tuple[Any, MissingValueFinder | None]:
    """Return the one frame to build a design from, and what finds the values to impute."""
    frames = _completed_frames(data)
    if imputations is not None:
        check_count("imputations", imputations, 2)
    if frames:
        if imputations not in (None, len(frames)):
            raise ValueError(f"imputations={imputations}, but data has {len(frames)} frames.")
        return frames[0].source, MissingValueFinder(len(frames), frames[1:])
    if missing == "impute":
        return data, MissingValueFinder(int(imputations or DEFAULT_IMPUTATIONS), [])
    if imputations is not None:
        raise ValueError("imputations= is only for missing='impute'.")
    return data, None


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


def _is_frame(item: Any) -> bool:
    if isinstance(item, Mapping):  # as against the record of one row
        return bool(item) and all(np.ndim(each) > 0 for each in item.values())
    return hasattr(item, "columns")


def _completed_frames(data: Any) -> list[Table]:
    """Read a list of completed frames; nothing if the data are anything else."""
    if not isinstance(data, (list, tuple)) or not data or not _is_frame(data[0]):
        return []
    first, *others = tables = [Table(each, f"data[{j}]") for j, each in enumerate(data)]
    if not others:
        raise ValueError(
            "data is a list of one frame. Pooling needs two completed frames or more; one "
            "imputation alone gives intervals that are too narrow. For complete data, pass the "
            "frame itself."
        )
    for table in others:
        if odd := sorted(set(table.names) ^ set(first.names)):
            raise ValueError(
                f"{table.argument} and data[0] differ in their columns: {listing(odd)}. Completed "
                "frames must have the same ones."
            )
        if not table.index.equals(first.index):
            raise ValueError(
                f"{table.argument} ({len(table):,} rows) and data[0] ({len(first):,}) differ in "
                "their rows or their index. Completed frames must have the same rows in the same "
                "order."
            )
    return tables
