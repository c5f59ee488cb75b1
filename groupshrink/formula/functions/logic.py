"""Comparisons and logic with R's three values: true, false and missing.

NumPy says that NaN > 2 is false, which would code an unknown exposure as no exposure.
"""

import numbers
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype

from groupshrink.formula.functions.dates import is_time, like_dates
from groupshrink.formula.functions.vectors import as_character, in_floats, is_text


def whole(values: Any) -> Any:
    """Convert floats to integers, if that loses nothing."""
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    if kind == "f" and np.all((values % 1 == 0) & (np.abs(values) < 2.0**63)):
        return values.astype(np.int64)
    return values


def _unknown_where(result: Any, missing: Any) -> Any:
    if not np.any(missing):
        return result
    return pd.Series(result, dtype="boolean").mask(missing) if np.ndim(missing) else result + np.nan


def _is_factor(values: Any) -> bool:
    return isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)


def _check_kinds(left: Any, right: Any) -> None:
    for one, other in ((left, right), (right, left)):
        numeric = isinstance(one, numbers.Number) or is_numeric_dtype(np.asarray(one))
        if not numeric or np.all(pd.isna(one)):
            continue
        if is_text(other):
            raise ValueError("it compares numbers with text; add or remove the quotes")
        if is_time(other) and not is_time(one):
            raise ValueError("it compares numbers with dates; use as.numeric() for days")


def comparison(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Make a comparison missing wherever either side is."""

    def compare(left: Any, right: Any) -> Any:
        missing = pd.isna(left) | pd.isna(right)
        if np.all(missing):
            return _unknown_where(missing, missing)
        _check_kinds(left, right)
        left, right = like_dates(left, right), like_dates(right, left)
        if operation in (operator.eq, operator.ne):
            if _is_factor(left) and _is_factor(right):  # whose levels may differ
                left, right = left.astype(object), right.astype(object)
        elif any(_is_factor(each) and _is_partly_labelled(each) for each in (left, right)):
            raise ValueError("it orders numbers of which some have labels; convert the column")
        return _unknown_where(operation(left, right), missing)

    return compare


def _is_partly_labelled(values: Any) -> bool:
    return infer_dtype(values.dtype.categories) in ("mixed", "mixed-integer")


def is_in(x: Any, values: Any) -> Any:
    """R's %in%, but missing where x is, unless the values have NA among them."""
    if isinstance(values, range):  # which may be too long to write out
        _check_kinds(x, 0)
        seen = pd.to_numeric(pd.Series(x), errors="coerce").dropna().unique()
        values = [each for each in seen if each % 1 == 0 and int(each) in values]
    values = list(values) if pd.api.types.is_list_like(values) else [values]
    known = [like_dates(each, x) for each in values if pd.isna(each) is not True]
    _check_kinds(x, known)
    column = pd.Series(in_floats(x, "b"))
    if is_numeric_dtype(column):
        known = [in_floats(each, "b") for each in known]
    found = column.isin(known)
    if len(known) < len(values):
        return found | column.isna()
    return _unknown_where(found, column.isna()) if np.ndim(x) else found.iloc[0]


def _is_truth(values: Any) -> bool:
    return bool(np.all(pd.Series(values).dropna().isin((0, 1, False, True))))


def _check_condition(values: Any) -> None:
    if is_text(values) or is_time(values):
        raise ValueError("it takes text or dates for a condition; compare them, as in g == 'yes'")


def _truth(values: Any) -> Any:
    if not np.ndim(values):
        return pd.NA if pd.isna(values) else bool(values)
    return _unknown_where(values != 0, pd.isna(values))


def negation(values: Any) -> Any:
    """R's !, for which any number but zero is true."""
    _check_condition(values)
    return _unknown_where(values == 0, pd.isna(values))


def connective(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Make & or | logical, except between a column and a fixed bit mask."""

    def connect(*operands: Any) -> Any:
        masked = any(type(each) is int for each in operands)
        if masked and not any(isinstance(each, bool) or is_bool_dtype(each) for each in operands):
            return _bitwise(operation, operands)
        if not all(map(_is_truth, operands)):
            raise ValueError("& and | join conditions, such as x > 0; add brackets or a comparison")
        truths = [_truth(each) for each in operands]
        if any(each is pd.NA for each in truths):
            truths = [pd.Series(e, dtype="boolean") if np.ndim(e) else e for e in truths]
        return reduce(operation, truths)

    return connect


def _bitwise(operation: Callable[[Any, Any], Any], operands: tuple[Any, ...]) -> Any:
    missing = reduce(operator.or_, map(pd.isna, operands))
    if not np.any(missing):
        return reduce(operation, map(whole, operands))
    filled = (whole(np.nan_to_num(each)) for each in operands)
    return np.where(missing, np.nan, reduce(operation, filled))


def _branches(yes: Any, no: Any) -> list[Any]:
    """Give two branches one type: text if either is, as in R."""
    branches = [yes, no]
    if is_text(yes) or is_text(no):
        return [np.asarray(as_character(each), object) for each in branches]
    if is_time(yes) or is_time(no):
        return [np.asarray(pd.Series(e) if np.ndim(e) else e, object) for e in branches]
    if not any(isinstance(getattr(each, "dtype", None), pd.BooleanDtype) for each in branches):
        return branches
    if all(isinstance(each, bool) or is_bool_dtype(each) for each in branches):
        return [np.asarray(each, object) for each in branches]
    return [in_floats(each, "b") for each in branches]


def if_else(test: Any, yes: Any, no: Any) -> Any:
    """R's ifelse."""
    _check_condition(test)
    if np.ndim(test) > 1:
        return np.where(pd.isna(test), np.nan, np.where(test, yes, no))
    missing = np.atleast_1d(pd.isna(test))
    result = np.where(pd.Series(test).mask(missing, False).to_numpy(bool), *_branches(yes, no))
    if missing.any():
        result = pd.Series(result).mask(np.broadcast_to(missing, result.shape))
    if result.dtype != object or result.ndim > 1 or is_text(result):
        return result
    if infer_dtype(pd.Series(result).dropna()) == "boolean":
        return pd.Series(result).astype("boolean")
    return pd.Series(result).infer_objects()


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    """NumPy's select, as a chain of ifelse."""
    for test, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = if_else(test, choice, default)
    return default
