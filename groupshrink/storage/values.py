"""The values that JSON lacks. Each is built only from parts of the right types.

No value is much larger than its parts, so a small file cannot claim much memory.
"""

import datetime
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.storage.fields import (
    FLAG,
    INTEGER,
    INTEGERS,
    TEXT,
    Check,
    array,
    either,
    instance,
    is_count,
    is_index,
    is_label,
    list_of,
    one_of,
    optional,
    require,
    tuple_of,
)
from groupshrink.storage.zones import read_zone, write_zone, zone_of_instants
from groupshrink.support.aliases import Array

_DTYPE = re.compile(
    r"object|bool(ean)?|string|([uU]?[iI]nt|[fF]loat|complex)\d{1,3}|period\[[\w-]{1,20}\]"
    r"|(datetime|timedelta)64\[[mun]?s\]"
)
# These are inferred from the values. Arrow's types would need pyarrow wherever the file is opened.
_INFERRED = re.compile(r"category|str|.*pyarrow.*|interval(\[.*\])?|Sparse\[.*\]|\|S\d+", re.DOTALL)
_ZONED = re.compile(r"datetime64\[([mun]?s), (.+)\]")
_UNIT = one_of("s", "ms", "us", "ns")
_ZONE = either(TEXT, INTEGER)
_STORAGE = either(array("fiubcmMOS", 1), instance(pd.Categorical, pd.arrays.DatetimeArray))


class Value(NamedTuple):
    kind: Any
    take_apart: Callable[[Any], Any]
    build: Callable[..., Any]
    parts: tuple[Check, ...] | Check  #: a check for each part in turn, or one for them all

    def accepts(self, parts: list[Any]) -> bool:
        if not isinstance(self.parts, tuple):
            return all(map(self.parts, parts))
        return len(parts) <= len(self.parts) and all(
            check(part) for check, part in zip(self.parts, parts, strict=False)
        )


def _pairs(mapping: dict[Any, Any]) -> list[list[Any]]:
    if hasattr(mapping, "__missing__"):
        raise ValueError(
            f"The fit holds a {type(mapping).__name__}, whose default cannot be saved. Use a "
            "plain dict, followed by .fillna()."
        )
    return [list(each) for each in mapping.items()]


def _decimal(text: str) -> Decimal:
    value = Decimal(text)
    require(abs(value.adjusted()) < 1000 and not value.is_snan(), "a decimal is out of range")
    return value


def _timestamp_parts(value: datetime.datetime) -> list[Any]:
    if value is pd.NaT:
        return ["NaT", None]
    return [value.isoformat(), write_zone(value.tzinfo), pd.Timestamp(value).unit]


def _timestamp(text: str, zone: str | int | None, unit: str | None = None) -> pd.Timestamp:
    require(re.fullmatch(r"NaT|[-+\d:.T]+", text), "a date is not in ISO form")
    value = pd.Timestamp(text)
    value = value if zone is None else value.tz_convert(read_zone(zone))
    return value.as_unit(unit) if unit else value


def _timedelta_parts(value: datetime.timedelta) -> list[Any]:
    duration = pd.Timedelta(value)
    return [int(duration.asm8.view("i8")), duration.unit]


def _storage(values: Any) -> list[Any]:
    """Return the values of a Series or an Index, and the name of their type."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return [values.array, "category"]
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return [values.array, None]
    plain = isinstance(values.dtype, np.dtype)
    return [values.to_numpy(dtype=None if plain else object), str(values.dtype)]


def _dtype(name: str | None, values: Any) -> Any:
    if name is None or _INFERRED.fullmatch(name):
        return None
    if zoned := _ZONED.fullmatch(name):
        known = [each for each in values if not pd.isna(each)]
        return pd.DatetimeTZDtype(zoned[1], zone_of_instants(zoned[2], known))
    require(_DTYPE.fullmatch(name), f"a column has the unknown type {name[:40]!r}")
    return name


def _index(values: Any, dtype: str | None, name: Any) -> pd.Index:
    return pd.Index(values, _dtype(dtype, values), name=name, tupleize_cols=False)


def _series(values: Any, dtype: str | None, index: pd.Index | None) -> pd.Series:
    require(index is None or len(index) == len(values), "a column and its labels differ in size")
    return pd.Series(values, index, _dtype(dtype, values), copy=False)


def _distinct(values: Array) -> list[Any]:
    """Text goes as its distinct values, since a column may repeat them a million times."""
    codes, distinct = pd.factorize(values.ravel())
    return [codes, list(distinct), values.shape]


def _objects(codes: Array, values: list[Any], shape: tuple[int, ...]) -> Array:
    require(max(shape, default=0) <= max(len(codes), 1), "an array claims more than it holds")
    return np.fromiter([*values, np.nan], object)[codes].reshape(shape)


VALUES = {
    "float": Value(float, lambda x: [repr(x)], float, (one_of("nan", "inf", "-inf"),)),
    "tuple": Value(tuple, list, lambda *items: items, lambda _: True),
    "set": Value((set, frozenset), list, lambda *items: frozenset(items), is_label),
    "dict": Value(
        dict,
        _pairs,
        lambda *pairs: dict(pairs),
        lambda part: type(part) is list and len(part) == 2 and is_label(part[0]),
    ),
    "slice": Value(slice, lambda x: [x.start, x.stop, x.step], slice, is_label),
    "range": Value(range, lambda x: [x.start, x.stop, x.step], range, INTEGER),
    "bytes": Value(bytes, lambda x: [x.hex()], bytes.fromhex, (TEXT,)),
    "decimal": Value(Decimal, lambda x: [str(x)], _decimal, (TEXT,)),
    "missing": Value(type(pd.NA), lambda x: [], lambda: pd.NA, ()),
    "timestamp": Value(
        datetime.datetime, _timestamp_parts, _timestamp, (TEXT, optional(_ZONE), _UNIT)
    ),
    "date": Value(datetime.date, lambda x: [x.isoformat()], datetime.date.fromisoformat, (TEXT,)),
    "time": Value(datetime.time, lambda x: [x.isoformat()], datetime.time.fromisoformat, (TEXT,)),
    "timedelta": Value(
        datetime.timedelta,
        _timedelta_parts,
        lambda count, unit="ns": pd.Timedelta(np.timedelta64(count, unit)),
        (INTEGER, _UNIT),
    ),
    "period": Value(
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
        (INTEGER, TEXT),
    ),
    "interval": Value(
        pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval, (is_label, is_label, TEXT)
    ),
    "categorical": Value(
        pd.Categorical,
        lambda x: [x.codes, x.categories, bool(x.ordered)],
        pd.Categorical.from_codes,
        (INTEGERS, is_index, FLAG),
    ),
    "zoned": Value(
        pd.arrays.DatetimeArray,
        lambda x: [x.tz_convert(None).to_numpy(), write_zone(x.tz)],
        lambda utc, zone: pd.DatetimeIndex(utc, tz=datetime.UTC).tz_convert(read_zone(zone)).array,
        (array("M", 1), _ZONE),
    ),
    "multiindex": Value(
        pd.MultiIndex,
        lambda x: [[x.get_level_values(j) for j in range(x.nlevels)]],
        pd.MultiIndex.from_arrays,
        (list_of(is_index),),
    ),
    "index": Value(
        pd.Index, lambda x: [*_storage(x), x.name], _index, (_STORAGE, optional(TEXT), is_label)
    ),
    "series": Value(
        pd.Series,
        lambda x: [*_storage(x), None if x.index.equals(pd.RangeIndex(len(x))) else x.index],
        _series,
        (_STORAGE, optional(TEXT), optional(is_index)),
    ),
    "objects": Value(
        np.ndarray, _distinct, _objects, (INTEGERS, list_of(is_label), tuple_of(is_count))
    ),
}
