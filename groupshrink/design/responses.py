"""Reads a response as numbers, whatever family it will have."""

import re
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, is_numeric
from groupshrink.design.usable_rows import check_finite
from groupshrink.support.aliases import Array
from groupshrink.support.messages import plain


def response_numbers(column: Column, name: str, index: pd.Index) -> tuple[Array, list[Any] | None]:
    """Return numbers as they are. Anything else is numbered by its levels, which come too."""
    if is_numeric(column):
        numbers = np.array(column, dtype=float)
        check_finite(numbers, f"The response {name}", index)
        return numbers, None
    if column.dtype.kind in "mM":
        raise ValueError(
            f"The response {name} must hold numbers, not dates or durations. In a formula, "
            f"as.numeric({name}) counts days."
        )
    if pd.api.types.infer_dtype(column) == "boolean":
        return np.array(column, dtype=float), [False, True]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(pd.CategoricalDtype(sorted(column.unique(), key=str)))
    if len(column.cat.categories) > 2:
        column = column.cat.remove_unused_categories()
    return column.cat.codes.to_numpy(float), [plain(each) for each in column.cat.categories]


def stated_order(column: Column) -> list[Any] | None:
    """Return the levels of a response whose order is no accident of the alphabet."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [plain(each) for each in column.cat.categories] if column.dtype.ordered else None
    if not is_numeric(column) and pd.api.types.infer_dtype(column) == "boolean":
        return [False, True]
    return None


def numeric_order(levels: list[Any]) -> list[Any] | None:
    """Return text levels in the order of their numbers, if they were sorted as text instead."""
    if not all(isinstance(each, str) for each in levels) or levels != sorted(levels):
        return None
    found = [re.fullmatch(r"(\D*?)(-?\d+(?:\.\d+)?)(.*)", each) for each in levels]
    matches = [each for each in found if each]
    if len(matches) < len(levels) or len({each[1].strip("<>=+ ([") for each in matches}) > 1:
        return None
    ordered = [each[0] for each in sorted(matches, key=lambda each: float(each[2]))]
    return None if ordered == levels else ordered


def with_plain_columns(endog: Any) -> Any:
    """Turn a structured array, as scikit-survival has it, into the times and then the event."""
    if not (names := getattr(getattr(endog, "dtype", None), "names", None)):
        return endog
    events = [name for name in names if endog.dtype[name].kind == "b"]
    if len(events) != 1:
        raise ValueError(
            f"endog is a structured array with the fields {names}. Just one of them must be the "
            "event, as True or False. Or pass the columns, as in np.column_stack([time, event])."
        )
    times = [endog[name] for name in names if name not in events]
    return np.column_stack([*times, endog[events[0]]])
