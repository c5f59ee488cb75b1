"""Puts dates and durations on an axis of days, and takes them off it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from groupshrink.design.frames import Column
from groupshrink.formula.expressions.evaluation import evaluate
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.dates import as_date, count_time, is_time
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.aliases import Array

_EPOCH = pd.Timestamp("1970-01-01")


def as_times(name: str, column: Column, factors: Sequence[Factor]) -> Column | None:
    """Return a column of dates or durations, or of text that the formula reads only as dates."""
    if column.dtype.kind in "mM":
        return column

    def is_variable(node: Node) -> bool:
        return node.kind == "column" and node.name == name

    nodes = [node for each in factors for node in each.node.walk()]
    readers = [
        n for n in nodes if n.step in ("as_Date", "difftime") and any(map(is_variable, n.args))
    ]
    if not readers or len(readers) < sum(map(is_variable, nodes)):
        return None
    return as_date(column) if readers[0].calls("difftime") else evaluate(readers[0], {name: column})


def origin_of(times: Column) -> Any:
    """Return the date, in the column's zone, or the duration that zero days stands for."""
    return pd.Timedelta(0) if times.dtype.kind == "m" else _EPOCH.tz_localize(times.dt.tz)


def to_days(times: Column) -> Array:
    """Count days by the local clock, so that midnights are whole numbers."""
    if times.dtype.kind == "M":
        times = times.dt.tz_localize(None)
    return count_time(times).to_numpy(float)


def from_days(days: float, origin: Any) -> Any:
    """Return the date or duration at a point of the axis."""
    length = pd.Timedelta(milliseconds=round(days * 86_400_000))
    if isinstance(origin, pd.Timedelta):
        return length
    return (_EPOCH + length).tz_localize(origin.tz, ambiguous=True, nonexistent="shift_forward")


def read_days(value: Any, origin: Any) -> float:
    """Put a user's date or duration, which may be text, on the axis. A number is refused."""
    if not (isinstance(value, str) or is_time(value)) or pd.isna(value):
        raise ValueError(f"{value!r} is no date or duration")
    if isinstance(origin, pd.Timedelta):
        return float(to_days(pd.Series([pd.Timedelta(value)]))[0])
    instant = pd.Timestamp(as_date(value) if isinstance(value, str) and ":" not in value else value)
    if instant.tz is not None:
        instant = instant.tz_convert(origin.tz)
    return float(to_days(pd.Series([instant]))[0])


def day_label(days: float, origin: Any) -> str:
    """Write a date, with its time of day only if it has one; or a duration."""
    if isinstance(origin, pd.Timedelta):
        return f"{days:.4g} days"
    return f"{from_days(days, origin):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
