"""Turns values into JSON and arrays, and back. Only the types listed here can be rebuilt."""

import datetime
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.support.aliases import Array

_LARGEST_INLINE = 32


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def _zone(value: Any) -> str | None:
    """Return a zone's name. A fixed offset has none, and travels in the timestamp's text."""
    return getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)


# Each tag has its type, how to take a value apart, and how to put it together.
_VALUES: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "float": (float, lambda x: [repr(x)], float),
    "tuple": (tuple, list, lambda *items: items),
    "set": ((set, frozenset), list, lambda *items: set(items)),
    "dict": (dict, lambda x: [list(pair) for pair in x.items()], lambda *pairs: dict(pairs)),
    "slice": (slice, lambda x: [x.start, x.stop, x.step], slice),
    "range": (range, lambda x: [x.start, x.stop, x.step], range),
    "bytes": (bytes, lambda x: [x.hex()], bytes.fromhex),
    "decimal": (Decimal, lambda x: [str(x)], Decimal),
    "missing": (type(pd.NA), lambda x: [], lambda: pd.NA),
    "timestamp": (datetime.datetime, lambda x: [x.isoformat(), _zone(x)], _timestamp),
    "date": (datetime.date, lambda x: [x.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda x: [x.isoformat()], datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda x: [pd.Timedelta(x).value], pd.Timedelta),
    "period": (
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda n, f: pd.Period(ordinal=n, freq=f),
    ),
    "interval": (pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval),
    "categorical": (
        pd.Categorical,
        lambda x: [x.codes, x.categories, bool(x.ordered)],
        pd.Categorical.from_codes,
    ),
    "multiindex": (
        pd.MultiIndex,
        lambda x: [[x.get_level_values(j) for j in range(x.nlevels)]],
        pd.MultiIndex.from_arrays,
    ),
    "index": (
        pd.Index,
        lambda x: [_storage(x), str(x.dtype), x.name],
        lambda values, dtype, name: pd.Index(values, _dtype(dtype), name=name, tupleize_cols=False),
    ),
    "series": (
        pd.Series,
        lambda x: [
            _storage(x),
            str(x.dtype),
            None if x.index.equals(pd.RangeIndex(len(x))) else x.index,
        ],
        lambda values, dtype, index: pd.Series(values, index, _dtype(dtype)),
    ),
    # Text goes as its distinct values, since a column may repeat them a million times.
    "objects": (
        np.ndarray,
        lambda x: [*_distinct(x), x.shape],
        lambda codes, values, shape: np.fromiter([*values, np.nan], object)[codes].reshape(shape),
    ),
}


def _storage(values: Any) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array
    return values.to_numpy(dtype=None if isinstance(values.dtype, np.dtype) else object)


def _dtype(name: str) -> Any:
    # Arrow's types would need pyarrow wherever the file is opened.
    return None if name in ("category", "str") or "pyarrow" in name else name


def _distinct(array: Array) -> tuple[Array, list[Any]]:
    codes, values = pd.factorize(array.ravel())
    return codes, list(values)


class Record(NamedTuple):
    """How one kind of record in a file corresponds to a class in memory."""

    kind: type
    #: The names in the file, each with the attribute that gives its value, or a function.
    fields: Mapping[str, str | Callable[[Any], Any]]
    #: Takes the fields by their names in the file. By default the attributes are passed to `kind`.
    build: Callable[..., Any] | None = None


class Writer:
    """Encodes values, setting large arrays aside in `arrays`."""

    def __init__(self, records: Mapping[str, Record]) -> None:
        self.arrays: list[Array] = []
        self._tags = {record.kind: (tag, record) for tag, record in records.items()}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = pd.Series([value]).iloc[0] if value.dtype.kind in "mM" else value.item()
        if value is None or isinstance(value, (bool, int, str)):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(each) for each in value]
        if type(value) in self._tags:
            tag, record = self._tags[type(value)]
            content = {
                name: self.encode(getattr(value, get) if isinstance(get, str) else get(value))
                for name, get in record.fields.items()
            }
            return {"record": tag, "fields": content}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            if value.ndim == 1 and value.size <= _LARGEST_INLINE and value.dtype.name in _INLINE:
                return {"vector": self.encode(value.tolist()), "dtype": value.dtype.name}
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        for tag, (kind, take_apart, _) in _VALUES.items():
            if isinstance(value, kind):
                return {"type": tag, "parts": self.encode(take_apart(value))}
        raise ValueError(
            f"The fit holds a {type(value).__name__}, which cannot be saved. Use numbers, text or "
            "dates for levels, row labels and the formula's variables."
        )


_INLINE = {"float64": np.float64, "int64": np.int64, "bool": np.bool_}


def decode(value: Any, arrays: list[Array], records: Mapping[str, Record]) -> Any:
    """Rebuild what a `Writer` encoded."""
    if isinstance(value, list):
        return [decode(each, arrays, records) for each in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "vector" in value:
        return np.array(decode(value["vector"], arrays, records), dtype=_INLINE[value["dtype"]])
    if "record" in value:
        content = {name: decode(each, arrays, records) for name, each in value["fields"].items()}
        record = records[value["record"]]
        if record.build:
            return record.build(**content)
        return record.kind(**{str(record.fields[name]): each for name, each in content.items()})
    return _VALUES[value["type"]][2](*decode(value["parts"], arrays, records))
