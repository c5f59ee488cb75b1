"""Dates and durations as numbers of days, whatever unit or library holds them."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_KINDS = ("datetime64", "datetime", "date", "timedelta64", "timedelta")


def is_time(values: Any) -> bool:
    """Say whether these are dates or durations."""
    if isinstance(values, (datetime.date, datetime.timedelta)):
        return True
    kind = getattr(getattr(values, "dtype", None), "kind", "-")
    return kind in "mM" or (kind == "O" and infer_dtype(values) in _KINDS)


def _as_series(values: Any) -> pd.Series:
    series = pd.Series(values if np.ndim(values) else [values])
    if infer_dtype(series).startswith("timedelta"):
        return pd.to_timedelta(series)
    return series if series.dtype.kind == "M" else pd.to_datetime(series)


def finely(values: Any) -> Any:
    """Put times into microseconds at least, so that a mean or a ratio is not cut to seconds."""
    if isinstance(values, (pd.Timestamp, pd.Timedelta)):
        return values.as_unit("us") if values.unit in ("s", "ms") else values
    if isinstance(values, pd.Series) and values.dtype.kind in "mM":
        return values.dt.as_unit("us") if values.dt.unit in ("s", "ms") else values
    return values


def count_time(values: Any, units: str = "days") -> Any:
    """Return the length of durations, or the time since 1970 began in UTC."""
    if units not in _SECONDS:
        raise ValueError(f"units must be one of {', '.join(_SECONDS)}, not {units!r}")
    series = _as_series(values)
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    # Whole seconds and their fraction, which come out the same from every unit.
    ticks = _TICKS[series.dt.unit]
    seconds, rest = np.divmod(series.to_numpy().view(np.int64), ticks)
    result = pd.Series((seconds + rest / ticks) / _SECONDS[units]).mask(series.isna().to_numpy())
    return result if np.ndim(values) else result.iloc[0]


def as_date(x: Any, format: str | None = None) -> Any:
    """R's as.Date. A time gives its day in its own zone."""
    if is_time(x):
        dates = _as_series(x).dt.tz_localize(None)
    elif isinstance(getattr(x, "dtype", None), pd.PeriodDtype):
        dates = x.dt.start_time
    else:
        text = pd.Series(x if np.ndim(x) else [x], dtype=object)
        known = text.dropna().unique()
        if not all(isinstance(each, str) for each in known):
            raise ValueError(
                "as.Date() takes dates or text, such as '2021-03-01'. For a count of days, use "
                "pd.to_datetime(x, unit='D', origin=...) on the data"
            )
        odd = [each for each in known if not re.match(r"\d{4}[-/]\d\d?[-/]\d", each)]
        if odd and format is None:
            raise ValueError(
                f"{odd[0]!r} does not start with its year; give format='%d/%m/%Y' or its like"
            )
        dates = pd.to_datetime(text, format=format or "ISO8601").dt.tz_localize(None)
    dates = dates.dt.normalize()
    return dates if np.ndim(x) else dates.iloc[0]


def difftime(time1: Any, time2: Any, units: str = "days") -> Any:
    """R's difftime, as a plain number."""
    first, second = (each if is_time(each) else as_date(each) for each in (time1, time2))
    return count_time(like_dates(first, second) - like_dates(second, first), units)


def like_dates(value: Any, other: Any) -> Any:
    """Read text or a Python date as an instant, if it is set against dates."""
    dtype = getattr(other, "dtype", None)
    if getattr(dtype, "kind", "") != "M" or not isinstance(value, (str, datetime.date)):
        return value
    if isinstance(value, str) and not re.match(r"\d{4}|.*[A-Za-z]{3}", value):
        raise ValueError(f"the day and month of {value!r} are ambiguous; write it as '2021-03-01'")
    instant = pd.Timestamp(value)
    zone = getattr(dtype, "tz", None)
    if instant.tzinfo is not None and zone is None:
        raise ValueError("it sets a time with a time zone against times with none")
    return instant.tz_localize(zone) if instant.tzinfo is None else instant
