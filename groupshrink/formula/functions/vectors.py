"""R's functions that make, convert, round and cut vectors."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from groupshrink.formula.functions.dates import count_time, is_time

_LONGEST_SEQUENCE = 100_000


def in_floats(values: Any, kinds: str) -> Any:
    """Convert arrays of some NumPy kinds to floats, which do not overflow."""
    if isinstance(values, bool) and "b" in kinds:
        return float(values)
    kind = getattr(getattr(values, "dtype", None), "kind", "-")
    return values.astype(float) if kind in kinds else values


def is_text(values: Any) -> bool:
    """Say whether all the values that are not missing are text."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        values = values.dtype.categories
    return infer_dtype(values if np.ndim(values) else [values]) == "string"


def _as_text(value: Any) -> Any:
    if pd.isna(value):
        return np.nan
    if isinstance(value, (bool, np.bool_)):
        return str(value).upper()
    if isinstance(value, (float, np.floating)):
        return f"{value + 0.0:.15g}"
    return str(value).removesuffix(" 00:00:00") if is_time(value) else str(value)


def as_character(x: Any) -> Any:
    """R's as.character."""
    if not np.ndim(x):
        return _as_text(x)
    codes, distinct = pd.factorize(pd.Series(x))
    return pd.Series(np.array([*map(_as_text, distinct), np.nan], object)[codes], dtype=object)


def as_numeric(x: Any, units: str = "days") -> Any:
    """R's as.numeric, with all dates and durations in days."""
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError(
            "R would give the level numbers here; for the values, write as.numeric(as.character(x))"
        )
    if is_time(x):
        return count_time(x, units)
    return pd.to_numeric(x).astype(float) if np.ndim(x) else float(x)


def combine(*values: Any) -> Any:
    """R's c."""
    if len(values) == 1 and isinstance(values[0], pd.Series):
        return values[0]
    parts = [np.atleast_1d(in_floats(each, "b") if np.ndim(each) else each) for each in values]
    if any(map(is_text, parts)) and not all(map(is_text, parts)):
        parts = [as_character(each).to_numpy() for each in parts]
    return np.concatenate([each for each in parts if each.tolist()[:2] != [None]])


def seq(
    start: Any = None,
    to: Any = None,
    by: Any = None,
    length_out: Any = None,
    *,
    length: Any = None,
    **named: Any,
) -> Any:
    """R's seq, and its a:b."""
    start = named.pop("from_", start)
    count = length if length_out is None else length_out
    if named or any(map(np.ndim, (start, to, by, count))):
        raise ValueError("seq() and a:b take single numbers: from, to, and by or length.out")
    if to is None and by is None and count is None:
        start, to = 1, start
    if count is None:
        start = 1 if start is None else start
        if by is not None:
            step = by
        elif to >= start:
            step = 1
        else:
            step = -1
        if not step or (to - start) / step < 0:
            raise ValueError(f"steps of {step:g} never lead from {start:g} to {to:g}")
        count = np.floor((to - start) / step + 1e-10) + 1
    elif start is not None and to is not None:
        if by is not None:
            raise ValueError("seq() takes by or length.out, not both")
        step = (to - start) / max(np.ceil(count) - 1, 1)
    else:
        step = 1 if by is None else by
        if start is None:
            start = 1 if to is None else to - (count - 1) * step
    if not count <= _LONGEST_SEQUENCE:
        raise ValueError(f"a sequence may have {_LONGEST_SEQUENCE:,} values; use < and > instead")
    values = float(start) + np.arange(np.ceil(count)) * step
    if to is not None and by is None and count > 1 and (length_out or length):
        values[-1] = to
    elif to is not None and by is not None:
        values = np.minimum(values, to) if step > 0 else np.maximum(values, to)
    is_whole = np.all((values % 1 == 0) & (np.abs(values) < 2**53))
    return values.astype(np.int64) if is_whole else values


def log(x: Any, base: Any = np.e) -> Any:
    """R's log, which is exact at the powers of 2 and 10."""
    if not np.ndim(base) and base in (2, 10):
        return np.log2(x) if base == 2 else np.log10(x)
    return np.log(x) / np.log(base)


def _like(x: Any, values: Any) -> Any:
    return pd.Series(values) if isinstance(x, pd.Series) else values[()]


def round_digits(x: Any, digits: Any = 0) -> Any:
    """R's round: of the two candidates, the nearer one as a float, and the even one in a tie."""
    size = np.abs(np.asarray(x, float))
    digits = np.floor(np.asarray(digits, float) + 0.5)
    with np.errstate(all="ignore"):
        power = np.where(digits < 0, 1 / 10**-digits, 10**digits)
        down = np.floor(size * power)
        low, high = down / power, np.ceil(size * power) / power
        lower = (size - low < high - size) | ((size - low == high - size) & (down % 2 == 0))
        precise = digits + (np.frexp(size)[1] - 0.5) * np.log10(2) > 15
        rounded = np.where(precise, size, np.where(lower, low, high))
    return _like(x, np.copysign(rounded, np.asarray(x, float)) + 0.0)


def signif(x: Any, digits: Any = 6) -> Any:
    """R's signif."""
    values = np.asarray(x, float)
    digits = np.maximum(np.round(digits), 1)
    with np.errstate(all="ignore"):
        exponent = digits - 1 - np.floor(np.log10(np.abs(values)))
        up, down = 10 ** np.maximum(exponent, 0), 10 ** np.maximum(-exponent, 0)
        rounded = np.rint(values * up / down) * down / up
    return _like(x, np.where(np.isfinite(rounded), rounded, values))


def parallel(strict: Any, skipping: Any) -> Callable[..., Any]:
    """Make R's pmin or pmax."""

    def extreme(*values: Any, na_rm: Any = False) -> Any:
        nullable = [isinstance(getattr(v, "dtype", None), pd.BooleanDtype) for v in values]
        operands = [in_floats(v, "b") if any(nullable) else v for v in values]
        if any(map(is_time, values)):
            operands = [pd.Timestamp(v).to_numpy() if _is_naive(v) else v for v in values]
        return reduce(skipping if na_rm else strict, operands)

    return extreme


def _is_naive(value: Any) -> bool:
    return isinstance(value, pd.Timestamp) and value.tzinfo is None


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Any:
    """R's cut, with the labels of pandas."""
    if is_time(x):
        raise ValueError("cut() takes numbers; use as.numeric() for days, or .dt.year and its like")
    if np.size(breaks) == 1:
        breaks = np.ravel(breaks)[0]
        if breaks < 2:
            raise ValueError("cut() needs two breaks or more, or a number of intervals from 2")
        breaks = int(breaks)
    else:
        breaks = np.sort(np.asarray(breaks))
        if np.any(breaks[1:] == breaks[:-1]):
            raise ValueError(f"its breaks repeat a value: {breaks.tolist()}; ask for fewer")
        if include_lowest and not right:  # R then closes the highest interval
            x = np.where(x == breaks[-1], np.nextafter(breaks[-1], -np.inf), x)
    result = pd.cut(
        pd.Series(x), breaks, right, precision=dig_lab, include_lowest=include_lowest and right
    )
    if labels is None:
        return result.cat.rename_categories(str)
    codes = result.cat.codes.to_numpy(np.int64)
    if labels is False:
        return pd.Series(codes + 1).mask(codes < 0)
    if len(labels) != len(result.cat.categories):
        raise ValueError(
            f"{len(labels)} labels were given for {len(result.cat.categories)} intervals"
        )
    numbers, levels = pd.factorize(pd.Index(list(labels)))
    return pd.Series(pd.Categorical.from_codes(np.append(numbers, -1)[codes], levels, True))
