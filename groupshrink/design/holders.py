"""Brings one column of polars or Arrow into pandas, and decodes text that came as bytes.

polars is read without pyarrow, which its own conversion (and that of narwhals) would need.
"""

from typing import Any

import numpy as np
import pandas as pd

from groupshrink.support.messages import warn

#: Keys of a column's `attrs`: text that its holder says is a factor, and dates from polars.
DECLARED, FROM_POLARS = "groupshrink.declared", "groupshrink.polars"


def _library(value: Any) -> str:
    return type(value).__module__.split(".")[0]


def to_pandas(values: Any) -> Any:
    """Convert a column of another library, and leave anything else as it is."""
    if _library(values) == "polars":
        return _from_polars(values) if hasattr(values, "dtype") else values.to_numpy()
    if _library(values) == "pyarrow":
        return values.to_pandas()
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return pd.Series(values).array.__arrow_array__().to_pandas()
    return values


def _from_polars(series: Any) -> Any:
    kind = type(series.dtype).__name__
    if kind == "Enum":
        codes = series.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, series.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":  # whose levels have no order of their own
        column = pd.Series(series.cast(str).to_numpy(), dtype=object)
        column.attrs[DECLARED] = True
        return column
    if zone := getattr(series.dtype, "time_zone", None):
        column = pd.Series(series.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone)
        column.attrs[FROM_POLARS] = True
        return column
    return series.to_numpy()


def decoded(value: Any) -> Any:
    """Return a value, or a container of values, with text in place of any bytes."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(map(decoded, value))
    if type(value) is dict:
        return {decoded(key): decoded(each) for key, each in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "S":
        return np.array(decoded(value.tolist()))
    return value


def decode_column(objects: Any, name: str) -> Any:
    """Decode an array of objects. pd.read_sas gives bytes, which never equal any text."""
    codes, distinct = pd.factorize(objects)
    raw = [each for each in distinct if isinstance(each, bytes)]
    if odd := [each for each in raw if decoded(each).encode() != each]:
        warn(
            f"{name!r} holds bytes that are not UTF-8, so {odd[0]!r} is read as Latin-1: "
            f"{decoded(odd[0])!r}. Decode the column, or read the file with encoding=."
        )
    return np.fromiter([*map(decoded, distinct), np.nan], object)[codes] if raw else objects
