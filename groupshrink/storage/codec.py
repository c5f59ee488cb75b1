"""Turns values into JSON and arrays, and back, checking them against a schema as they are read."""

import math
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.storage.fields import FLAG, INTEGER, NUMBER, Record, is_count, list_of, require
from groupshrink.storage.values import VALUES
from groupshrink.support.aliases import Array

_LARGEST_INLINE = 32
_INLINE = {"float64": NUMBER, "int64": INTEGER, "bool": FLAG}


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
            content = {name: self.encode(each) for name, each in record.take_apart(value).items()}
            return {"record": tag, "fields": content}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            if value.ndim == 1 and value.size <= _LARGEST_INLINE and value.dtype.name in _INLINE:
                return {"vector": self.encode(value.tolist()), "dtype": value.dtype.name}
            self.arrays.append(np.asarray(value))
            return {"array": len(self.arrays) - 1}
        for tag, entry in VALUES.items():
            if isinstance(value, entry.kind):
                return {"type": tag, "parts": self.encode(entry.take_apart(value))}
        raise ValueError(
            f"The fit holds a {type(value).__name__}, which cannot be saved. Use numbers, text or "
            "dates for levels, row labels and the formula's variables."
        )


class Reader:
    """Rebuilds what a `Writer` encoded, and refuses anything else."""

    def __init__(self, records: Mapping[str, Record], arrays: list[Array], version: int) -> None:
        self._records = {tag: each for tag, each in records.items() if each.since <= version}
        self._unused = dict(enumerate(arrays))
        self._version = version

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(each) for each in value]
        if not isinstance(value, dict):
            return value
        expected_keys = 1 if "array" in value else 2
        match value if len(value) == expected_keys else None:
            case {"array": number}:
                # One array used many times over could be copied as often.
                require(is_count(number) and number in self._unused, "an array is missing")
                return self._unused.pop(number)
            case {"vector": list(items), "dtype": str(dtype)} if dtype in _INLINE:
                items = self.decode(items)
                require(list_of(_INLINE[dtype])(items), f"a vector does not hold {dtype}")
                return np.array(items, dtype)
            case {"record": str(tag), "fields": dict(fields)} if tag in self._records:
                return self._record(
                    tag, dict(zip(fields, map(self.decode, fields.values()), strict=True))
                )
            case {"type": str(tag), "parts": list(parts)} if tag in VALUES:
                parts = self.decode(parts)
                require(VALUES[tag].accepts(parts), f"a {tag} has parts of the wrong type")
                return VALUES[tag].build(*parts)
        raise ValueError(f"the format has no such value as {str(value)[:60]}")

    def _record(self, tag: str, content: dict[str, Any]) -> Any:
        record = self._records[tag]
        expected = {name for name, each in record.fields.items() if each.is_in(self._version)}
        odd = sorted(expected ^ content.keys())
        require(not odd, f"a {tag} record has, or lacks, the fields {odd}")
        for name, field in record.fields.items():
            if name in expected:
                require(field.check(content[name]), f"{tag}.{name} holds the wrong kind of value")
            else:
                content[name] = deepcopy(field.otherwise)
        return record.build(content)
