"""Brings one column of polars or Arrow into pandas, and mends what comes from SAS and Stata.

polars is read without pyarrow, which its own conversion (and that of narwhals) would need.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.support.notices import warn

#: Keys of a column's `attrs`: text that its holder says is a factor, dates from polars, and
#: numbers whose zeros came as `SAS_ZERO`.
DECLARED = "groupshrink.declared"
FROM_POLARS = "groupshrink.polars"
FROM_SAS = "groupshrink.sas"
#: pd.read_sas gives this for a zero in a transport file.
SAS_ZERO = 2.0**-260
#: Floats cannot tell larger integers apart, so long identifiers must not pass through them.
EXACT_INTEGERS = 2**53


def _library(value: Any) -> str:
    return type(value).__module__.split(".")[0]


def to_pandas(values: Any) -> Any:
    """Convert a column or an Arrow table of another library, and leave anything else as it is."""
    if _library(values) == "polars":
        return _from_polars(values) if hasattr(values, "dtype") else values.to_numpy()
    if _library(values) == "pyarrow":
        return values.to_pandas(integer_object_nulls=True)
    dtype = getattr(values, "dtype", None)
    # pandas can do little with Arrow's dictionaries and views.
    if isinstance(dtype, pd.ArrowDtype) and re.match(r"dictionary|\w+_view", dtype.name):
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
    if series.dtype.is_integer() and (series.null_count() or kind.endswith("128")):
        is_long = (series.cast(float).abs().max() or 0) >= EXACT_INTEGERS
        return np.array(series.to_list(), object) if is_long else series.cast(int).to_numpy()
    return series.to_numpy()


def with_true_zeros(numbers: pd.Series) -> pd.Series:
    """Mend SAS's zeros, which would pass as positive in x > 0, a logarithm or a weight."""
    tiny = numbers.to_numpy() == SAS_ZERO
    if tiny.any():
        numbers = numbers.mask(tiny, 0)
        numbers.attrs[FROM_SAS] = True
    return numbers


def missing_marks(values: pd.Series) -> Any:
    """Mark the missing values, among them Stata's .a to .z, which pd.read_stata can give."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer"):
        stata = np.array([type(each).__name__ == "StataMissingValue" for each in values])
        return values.isna().to_numpy() | stata
    return values.isna().to_numpy()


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
    try:
        codes, distinct = pd.factorize(objects)
    except TypeError:
        return objects  # lists or the like, which only the user's own function can read
    raw = [each for each in distinct if isinstance(each, bytes)]
    if odd := [each for each in raw if decoded(each).encode() != each]:
        warn(
            "suspect_values",
            f"{name!r} holds bytes that are not UTF-8, so {odd[0]!r} is read as Latin-1: "
            f"{decoded(odd[0])!r}. Decode the column, or read the file with encoding=.",
            [name],
        )
    return np.fromiter([*map(decoded, distinct), np.nan], object)[codes] if raw else objects
