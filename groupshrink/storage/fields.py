"""The words in which the schema says what a record's fields may hold."""

import datetime
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

#: Says whether a decoded value has the right type.
Check = Callable[[Any], bool]
_IN_EVERY_VERSION = object()
_LARGEST = 1e300


class Field(NamedTuple):
    """A field that needs more said than its type."""

    check: Check
    #: The attribute that gives its value, or a function. By default it is the field's name.
    source: str | Callable[[Any], Any] | None = None
    #: For a field that some versions lack, the value that it has in their files.
    otherwise: Any = _IN_EVERY_VERSION
    since: int = 2  #: the first version that has such a field
    retired: int | None = None  #: the first that has it no longer

    def is_in(self, version: int) -> bool:
        if self.retired is not None and version >= self.retired:
            return False
        return version >= self.since or self.otherwise is _IN_EVERY_VERSION


def added(version: int, check: Check, value: Any = None, source: Any = None) -> Field:
    """A field that a version added, with its value in older files."""
    return Field(check, source, value, since=version)


def retired(version: int, check: Check, since: int = 1) -> Field:
    """A field that a version keeps elsewhere, or not at all."""
    return Field(check, None, None, since, retired=version)


class Record:
    """How one kind of record in a file corresponds to a class in memory.

    `build` takes the fields by their names in the file; by default they go to `kind`.
    `since` is the first format version that has the record.
    """

    def __init__(
        self,
        kind: type,
        fields: Mapping[str, Check | Field],
        build: Callable[..., Any] | None = None,
        since: int = 1,
    ) -> None:
        self.kind, self.since, self._build = kind, since, build
        self.fields = {
            name: each if isinstance(each, Field) else Field(each) for name, each in fields.items()
        }

    def take_apart(self, value: Any) -> dict[str, Any]:
        current = {name: each for name, each in self.fields.items() if each.retired is None}
        sources = {name: each.source or name for name, each in current.items()}
        return {
            name: getattr(value, source) if isinstance(source, str) else source(value)
            for name, source in sources.items()
        }

    def build(self, content: dict[str, Any]) -> Any:
        if self._build:
            return self._build(**content)
        return self.kind(**{str(self.fields[n].source or n): each for n, each in content.items()})


def require(condition: Any, problem: str) -> None:
    """Refuse a file, saying what is wrong with it."""
    if not condition:
        raise ValueError(problem)


def instance(*kinds: type) -> Check:
    """A record, or another value, of just one of these classes."""
    return lambda value: type(value) in kinds


def either(*checks: Check) -> Check:
    return lambda value: any(check(value) for check in checks)


def optional(check: Check) -> Check:
    return lambda value: value is None or check(value)


def one_of(*choices: str) -> Check:
    return lambda value: isinstance(value, str) and value in choices


def list_of(check: Check) -> Check:
    return lambda value: type(value) is list and all(map(check, value))


def tuple_of(check: Check) -> Check:
    return lambda value: type(value) is tuple and all(map(check, value))


def pair(first: Check, second: Check) -> Check:
    return lambda value: (
        type(value) is tuple and len(value) == 2 and first(value[0]) and second(value[1])
    )


def dict_of(keys: Check, values: Check) -> Check:
    return lambda value: (
        type(value) is dict and all(map(keys, value)) and all(map(values, value.values()))
    )


def keyed(**checks: Check) -> Check:
    """A dict with just these keys."""
    return lambda value: (
        type(value) is dict
        and value.keys() == checks.keys()
        and all(check(value[name]) for name, check in checks.items())
    )


def array(kinds: str, *dimensions: int) -> Check:
    """An array of one of NumPy's `kinds`, with any of these numbers of dimensions."""
    return lambda value: (
        type(value) is np.ndarray and value.dtype.kind in kinds and value.ndim in dimensions
    )


def is_finite(values: Any) -> bool:
    """Say whether an array has no NaN, and nothing near overflow, without copying it."""
    return bool(
        float(values.min(initial=0)) > -_LARGEST and float(values.max(initial=0)) < _LARGEST
    )


def floats(*dimensions: int) -> Check:
    """An array of finite numbers."""
    return lambda value: any_floats(*dimensions)(value) and is_finite(value)


def any_floats(*dimensions: int) -> Check:
    """An array that may hold NaN or infinities too."""
    return lambda value: array("f", *dimensions)(value) and value.dtype.itemsize in (4, 8)


def is_finite_number(value: Any) -> bool:
    if type(value) is int:
        return abs(value) < 2**63
    return type(value) is float and abs(value) < _LARGEST


TEXT, FLAG, INTEGER, NUMBER = instance(str), instance(bool), instance(int), instance(int, float)
INTEGERS, MASK = array("iu", 1), array("b", 1)
_SCALARS = (
    *(type(None), bool, int, float, str, bytes, Decimal, type(pd.NA), type(pd.NaT)),
    *(datetime.date, datetime.time, pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval),
)


def is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**63


def is_positive(value: Any) -> bool:
    return is_finite_number(value) and value > 0


def is_label(value: Any) -> bool:
    """A level, or the label of a row."""
    return (
        all(map(is_label, value)) if type(value) in (tuple, frozenset) else type(value) in _SCALARS
    )


def is_index(value: Any) -> bool:
    return isinstance(value, pd.Index)


def is_plain(value: Any) -> bool:
    """Any data at all, but no record."""
    if type(value) is dict:
        return is_plain(list(value.items()))
    if type(value) is slice:
        return is_plain([value.start, value.stop, value.step])
    if type(value) in (list, tuple, frozenset):
        return all(map(is_plain, value))
    return type(value) in _SCALARS or isinstance(
        value, (range, np.ndarray, pd.Series, pd.Index, pd.Categorical)
    )


COLUMN = either(instance(pd.Series), any_floats(2))
