"""R's functions that sum a column up. They skip missing values, unless na.rm=FALSE forbids that."""

import builtins
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.functions.dates import is_time
from groupshrink.formula.functions.vectors import combine

_QUANTILES = (
    "inverted_cdf averaged_inverted_cdf closest_observation interpolated_inverted_cdf hazen "
    "weibull linear median_unbiased normal_unbiased"
).split()


def _known(values: Any, na_rm: Any) -> Any:
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        raise ValueError("a factor cannot be summed up; convert the column in the data")
    series = values if isinstance(values, pd.Series) else pd.Series(np.ravel(values))
    if not na_rm and series.isna().any():
        raise ValueError(
            "it sums up a column with missing values, which has no value; write na.rm=TRUE"
        )
    series = series.dropna().infer_objects()
    if series.empty:
        raise ValueError("it sums up a column that has no values")
    return series.astype(float) if series.dtype.kind in "biuf" else series


def _sum(*values: Any, na_rm: Any = True) -> Any:
    if values and not np.isscalar(values[0]) and not hasattr(values[0], "dtype"):
        return builtins.sum(*values)  # Python's sum of a list of columns
    return float(_known(combine(*values), na_rm).to_numpy(np.longdouble).sum())


def _mean(x: Any, trim: Any = 0, na_rm: Any = True, **numpys: Any) -> Any:
    if numpys or (np.ndim(x) > 1 and trim):
        return np.mean(x, **(numpys or {"axis": trim}))
    if np.ndim(trim) or not 0 <= trim < 0.5:
        raise ValueError("mean() takes one column; for the mean of two, write (x + z) / 2")
    known = _known(x, na_rm)
    if is_time(known):
        return known.mean()
    cut = int(len(known) * trim)
    known = known.sort_values().iloc[cut:-cut] if cut else known
    # In R's extended precision, so that a value equal to the mean compares as equal.
    return float(known.to_numpy(np.longdouble).mean())


def _median(x: Any, na_rm: Any = True, **numpys: Any) -> Any:
    if numpys or (np.ndim(x) > 1 and not isinstance(na_rm, bool)):
        return np.median(x, **(numpys or {"axis": na_rm}))
    return _known(x, _flag(na_rm, "median")).median()


def _flag(value: Any, name: str) -> bool:
    if np.ndim(value):
        raise ValueError(f"{name}() takes one column")
    return bool(value)


def _var(x: Any, *, na_rm: Any = True) -> Any:
    return _known(x, na_rm).var()


def _sd(x: Any, na_rm: Any = True) -> Any:
    return _known(x, _flag(na_rm, "sd")).std()


def _quantile(
    x: Any,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: Any = True,
    names: Any = True,
    type: int = 7,
) -> Any:
    known = _known(x, na_rm)
    probs = np.asarray(probs, float)
    if type not in range(1, 10) or np.any(np.abs(probs - 0.5) > 0.5 + 1e-14):
        raise ValueError("quantile() needs probabilities from 0 to 1, and a type from 1 to 9")
    probs = probs.clip(0, 1)
    if type != 7 or is_time(known):
        return np.quantile(known, probs, method=_QUANTILES[int(type) - 1])  # type: ignore[call-overload]
    # R's own arithmetic, since its last digit decides on which side of a break a row falls.
    ordered = np.sort(known.to_numpy(float))
    place = 1 + (len(known) - 1) * probs
    low, high = (ordered[each(place).astype(int) - 1] for each in (np.floor, np.ceil))
    share = place % 1
    return np.where(low == high, low, (1 - share) * low + share * high)[()]


def _range(*values: Any, na_rm: Any = True) -> Any:
    if all(isinstance(each, (int, np.integer)) for each in values):
        return range(*values)  # Python's
    known = _known(combine(*values), na_rm)
    return np.array([known.min(), known.max()])


SUMMARIES: dict[str, Callable[..., Any]] = {
    "sum": _sum,
    "mean": _mean,
    "median": _median,
    "var": _var,
    "sd": _sd,
    "min": lambda *values, na_rm=True: _known(combine(*values), na_rm).min(),
    "max": lambda *values, na_rm=True: _known(combine(*values), na_rm).max(),
    "range": _range,
    "quantile": _quantile,
    "IQR": lambda x, na_rm=True: np.diff(_quantile(x, (0.25, 0.75), na_rm))[0],
    "length": np.size,
}
