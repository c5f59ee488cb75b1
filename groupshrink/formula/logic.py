"""Comparisons and logic with R's three values: true, false and missing.

NumPy says that NaN > 2 is false, which would code an unknown exposure as no exposure.
"""

import numbers
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype


def whole(values: Any) -> Any:
    """Convert floats to integers, if that loses nothing."""
    if getattr(getattr(values, "dtype", None), "kind", "") == "f" and np.all(values % 1 == 0):
        return values.astype(np.int64)
    return values


def _unknown_where(result: Any, missing: Any) -> Any:
    return pd.Series(result, dtype="boolean").mask(missing) if np.any(missing) else result


def _is_text(values: Any) -> bool:
    return infer_dtype(values if np.ndim(values) else [values]) == "string"


def _check_kinds(left: Any, right: Any) -> None:
    for one, other in ((left, right), (right, left)):
        numeric = isinstance(one, numbers.Number) or is_numeric_dtype(np.asarray(one))
        if numeric and _is_text(other) and not np.all(pd.isna(one)):
            raise ValueError("it compares numbers with text; add or remove the quotes")


def comparison(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Make a comparison missing wherever either side is."""

    def compare(left: Any, right: Any) -> Any:
        _check_kinds(left, right)
        return _unknown_where(operation(left, right), pd.isna(left) | pd.isna(right))

    return compare


def is_in(x: Any, values: Any) -> Any:
    """R's %in%, but missing where x is."""
    if isinstance(values, range):  # which may be too long to write out
        seen = pd.to_numeric(pd.Series(x), errors="coerce").dropna().unique()
        values = [each for each in seen if each % 1 == 0 and int(each) in values] or [values.stop]
    values = list(values) if pd.api.types.is_list_like(values) else [values]
    _check_kinds(x, values)
    return _unknown_where(pd.Series(x).isin(values), pd.isna(x))


def _is_truth(values: Any) -> bool:
    return bool(np.all(pd.Series(values).dropna().isin((0, 1, False, True))))


def _truth(values: Any) -> Any:
    return _unknown_where(values != 0, pd.isna(values))


def negation(values: Any) -> Any:
    """R's !, for which any number but zero is true."""
    return _unknown_where(values == 0, pd.isna(values))


def connective(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Make & or | logical, except between a column and a fixed bit mask."""

    def connect(*operands: Any) -> Any:
        masked = any(type(each) is int for each in operands)
        if masked and not any(isinstance(each, bool) or is_bool_dtype(each) for each in operands):
            return reduce(operation, map(whole, operands))
        if not all(map(_is_truth, operands)):
            raise ValueError("& and | join conditions, such as x > 0; add brackets or a comparison")
        return reduce(operation, map(_truth, operands))

    return connect


def if_else(test: Any, yes: Any, no: Any) -> Any:
    """R's ifelse."""
    missing = np.asarray(pd.isna(test))
    result = np.where(pd.Series(test).mask(missing, False).to_numpy(bool), yes, no)
    return pd.Series(result).mask(missing) if missing.any() else result
