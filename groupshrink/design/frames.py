"""Reads the user's data, whatever holds it, into plain columns. The data are never changed."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from groupshrink.design.foreign_columns import (
    EXACT_INTEGERS,
    decode_column,
    missing_marks,
    to_pandas,
    with_true_zeros,
)
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, suggestion

#: A Series on a RangeIndex, of numbers, booleans, dates, categories or objects; or a matrix.
Column = Any

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Table:
    """Named columns of one length, cleaned only when they are used."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.source = data
        self.argument = argument
        data = _as_frame_or_mapping(data, argument)
        self._data = data
        self._keys = {str(key): key for key in data}
        if repeated := [name for name, times in Counter(map(str, data)).items() if times > 1]:
            raise ValueError(
                f"{argument} has more than one column named {listing(repeated)}. "
                "Rename or drop the repeats."
            )
        self.labelled = True
        if isinstance(data, pd.DataFrame):
            self.index = data.index
        elif series := [each for each in data.values() if isinstance(each, pd.Series)]:
            self.index = series[0].index
        else:
            lengths = Counter(len(each) for each in data.values() if types.is_list_like(each))
            self.index = pd.RangeIndex(lengths.most_common(1)[0][0] if lengths else 1)
            self.labelled = False

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: object) -> bool:
        return name in self._keys

    @property
    def names(self) -> list[str]:
        return list(self._keys)

    def column(self, name: str) -> Column:
        """Return a cleaned column. It may share memory with the data, so copy it to keep it."""
        if name not in self:
            raise self.unknown(name)
        values = self._data[self._keys[name]]
        if isinstance(self._data, pd.DataFrame):
            return clean(values, name)
        return self.aligned(values if types.is_list_like(values) else [values] * len(self), name)

    def aligned(self, values: Any, name: str) -> Column:
        """Clean values given apart from the table, checking that they match its rows."""
        if isinstance(values, (pd.Series, pd.DataFrame)) and self.labelled:
            values = _by_label(values, self.index, name)
        if not types.is_list_like(values) or len(values) != len(self):
            found = counted(len(values), "value") if types.is_list_like(values) else repr(values)
            raise ValueError(f"{name} needs a value for each of {len(self):,} rows, not {found}.")
        return clean(values, name)

    def numbers(self, values: Any, argument: str) -> Array:
        """Read an argument that is a column's name, or a number for each row."""
        column = self.column(values) if isinstance(values, str) else self.aligned(values, argument)
        if column.ndim != 1:
            raise ValueError(f"{argument} must be one column, not {column.shape[1]}.")
        return as_numbers(column, argument)

    def unknown(self, name: str) -> ValueError:
        """Explain that a column is missing, and why if the file was plainly misread."""
        names = self.names
        hint = suggestion(name, self.names)
        joined = re.search(r"[;\t|]", "".join(names))
        if names and names[0].startswith("sep="):
            hint = (
                "The file's first line names its separator. Read it with pd.read_csv(..., "
                f"skiprows=1, sep={names[0][4:5] or ','!r})."
            )
        elif joined and len(names) <= 2:
            mark = joined.group()
            hint = (
                f"Its header is {names[0][:40]!r}, so the file seems to use another separator. "
                f"Read it with pd.read_csv(..., sep={mark!r}), adding decimal=',' if it has "
                "decimal commas."
            )
        elif len(names) == 1 < self.index.nlevels or (
            sum(each.startswith("Unnamed: ") for each in names) > len(names) / 3
        ):
            hint = (
                f"Its columns are {listing(names, 3)}, so a title or empty row seems to stand "
                "above the header. Skip it with pd.read_csv(..., skiprows=...)."
            )
        elif name in self.index.names:
            hint = "It is the index; call reset_index() first."
        elif name in [each.strip() for each in names]:
            hint += " Remove stray spaces with data.rename(columns=str.strip)."
        return ValueError(f"{self.argument} has no column {name!r}. {hint}")


def _as_frame_or_mapping(data: Any, argument: str) -> Any:
    if isinstance(data, (pd.DataFrame, Mapping)):
        return data
    if isinstance(data, pd.Series):  # one row
        return data.to_frame().T.infer_objects()
    if hasattr(data, "get_columns"):  # polars, whose columns are converted as they are used
        return {each.name: each for each in data.get_columns()}
    if hasattr(data, "collect"):
        raise TypeError(f"{argument} is a lazy frame. Call its .collect() first.")
    if hasattr(data, "to_pandas"):
        return to_pandas(data) if hasattr(data, "column_names") else data.to_pandas()
    records = isinstance(data, list) and all(isinstance(each, Mapping) for each in data)
    if records or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise TypeError(f"{argument} must be a DataFrame or a dict, not a {type(data).__name__}.")


def _by_label(values: Any, index: pd.Index, name: str) -> Any:
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.is_unique and index.isin(values.index).all():
        return values.loc[index]
    raise ValueError(
        f"The index of {name} does not match the data's. Give both the same index, or pass "
        "its .to_numpy() to match rows by position."
    )


def clean(values: Any, name: str) -> Column:
    """Turn nullable, Arrow and object storage into the plain column that it stands for."""
    values = to_pandas(values)
    if not isinstance(values, pd.Series):
        if isinstance(values, np.ma.MaskedArray):
            kind = float if values.dtype.kind in "fiub" else object
            values = np.ma.filled(values.astype(kind), np.nan)
        if np.ndim(values) == 2:
            frame = pd.DataFrame(values)
            columns = [clean(frame.iloc[:, j], name) for j in range(frame.shape[1])]
            if len(columns) == 1:
                return columns[0]
            return np.column_stack([as_numbers(each, name) for each in columns])
        given = values
        values = pd.Series(given, copy=True)
        if type(given) is list and values.dtype == float and values.abs().max() >= EXACT_INTEGERS:
            values = pd.Series(given, dtype=object)
    series = (
        values.reset_index(drop=True) if _COPY_ON_WRITE else values.copy().reset_index(drop=True)
    )
    dtype = series.dtype
    if types.is_complex_dtype(dtype):
        raise ValueError(f"{name!r} holds complex numbers. Use their real part or modulus.")
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype == object:
        levels = decode_column(dtype.categories.to_numpy(), name)
        return series.cat.rename_categories(pd.Index(levels, object, tupleize_cols=False))
    if isinstance(dtype, (pd.CategoricalDtype, pd.DatetimeTZDtype)):
        return series
    if dtype.kind == "f" and getattr(dtype, "numpy_dtype", None) == np.float32:
        return pd.Series(series.to_numpy(np.float32, na_value=np.nan))
    if isinstance(dtype, np.dtype) and dtype.kind in "fiubmM":
        return with_true_zeros(series) if dtype == np.float64 else series
    return _from_objects(series, name)


def _from_objects(series: pd.Series, name: str) -> Column:
    missing = missing_marks(series)
    objects = series.astype(object).to_numpy(copy=True)
    objects[missing] = np.nan
    kind = types.infer_dtype(objects[~missing])
    if kind == "integer":
        size = np.abs(objects[~missing]).max()
        if size < 2**63 and not missing.any():
            return pd.Series(objects.astype(np.int64))
        if EXACT_INTEGERS <= size < 2**63:
            return pd.Series(objects, dtype=object)
    if kind in _NUMBERS:
        return with_true_zeros(pd.Series(objects.astype(float)))
    if kind == "boolean" and not missing.any():
        return pd.Series(objects.astype(bool))
    if kind in ("date", "datetime", "datetime64"):
        return _dates(objects, name)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(pd.Series(objects))
    result = pd.Series(objects if kind == "string" else decode_column(objects, name), dtype=object)
    result.attrs = series.attrs
    return result


def _dates(objects: Array, name: str) -> Column:
    try:
        return pd.to_datetime(pd.Series(objects))
    except ValueError as error:
        raise ValueError(
            f"{name!r} holds dates that cannot share a column ({error}). If their time zones "
            "differ, use pd.to_datetime(..., utc=True) and then .dt.tz_convert()."
        ) from None


def plain_values(column: Column, name: str) -> Column:
    """Return the values that a factor stands for, and any other column as it is."""
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    return clean(column.astype(object), name) if is_factor else column


def is_numeric(column: Column) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu"


def least_numeric(values: Iterable[Any]) -> str:
    """List some values, preferring those that cannot be read as numbers."""
    texts = pd.Series([str(each) for each in values], dtype=object)
    odd = texts[pd.to_numeric(texts, errors="coerce").isna()]
    return listing(odd if len(odd) else texts, 4)


def as_numbers(column: Column, name: str) -> Array:
    """Return a column of numbers or booleans as floats; refuse any other kind."""
    if is_numeric(column) or types.infer_dtype(column) in ("boolean", "integer", "empty"):
        return np.array(column, dtype=float)
    raise ValueError(
        f"{name!r} must hold numbers, but has {least_numeric(column.dropna().unique())}. "
        "Convert it, for example with pd.to_numeric."
    )


def take(column: Column, rows: Array | slice) -> Column:
    """Return some rows of a column."""
    if not isinstance(column, pd.Series):
        return column[rows]
    part = column.iloc[rows].reset_index(drop=True)
    # Booleans and long integers with missing values are held as objects until the missing values
    # are gone.
    if isinstance(part.dtype, pd.BooleanDtype) and not part.hasnans:
        return part.astype(bool)
    kind = types.infer_dtype(part, skipna=False) if part.dtype == object else ""
    return part.infer_objects() if kind in ("boolean", "integer") else part


def any_missing(columns: Iterable[Column], count: int) -> Array:
    """Mark the rows where any of the columns has a missing value."""
    missing = np.zeros(count, dtype=bool)
    for column in columns:
        absent = pd.isna(getattr(column, "array", column))
        missing |= absent.any(axis=1) if absent.ndim > 1 else absent
    return missing


def subset_mask(table: Table, subset: Any) -> Array:
    """Read `subset`, a mask or a list of index labels, as 1 or 0 for each row; NaN if unknown."""
    if subset is None:
        return np.ones(len(table))
    if not types.is_list_like(subset):
        raise TypeError(f"subset must be a boolean mask or a list of index labels, not {subset!r}.")
    if types.infer_dtype(clean(subset, "subset")) == "boolean":
        return as_numbers(table.aligned(subset, "subset"), "subset")
    labels = pd.Index(subset)
    if not (labels.is_unique and table.index.is_unique and labels.isin(table.index).all()):
        raise ValueError(
            "subset must be a boolean mask, or distinct labels of an index without repeats. "
            "For a 0/1 column, write subset=(column == 1)."
        )
    return table.index.isin(labels).astype(float)
