"""Bounds what one step of an expression may allocate, before it runs.

A loaded file chooses the arguments of the listed functions, and a few of those can turn a
small argument into a huge result. The bounds are far above what a model needs.
"""

from collections.abc import Iterable, Sized
from contextlib import suppress
from itertools import zip_longest
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.functions.catalogue import FUNCTIONS

#: Knots, degrees or intervals that any data may have; more need as many rows.
MOST_PIECES = 1000
_SMALL = 1_000_000
_TAKES_DTYPE = frozenset("astype to_numpy array asarray mean std var sum cumsum".split())
_COUNTS = {"cut": ("breaks", "bins"), "qcut": ("q",)}
_REPEATS = frozenset("Mult MatMult Mod multiply matmul matvec vecmat vecdot mod remainder".split())
_REPEATS |= {"power", "pow", "left_shift", "bitwise_left_shift", "square"}
_WHOLE = (str, bytes)
_SEPARATE = frozenset(
    "c List Tuple column_stack isin In NotIn map replace cut min max range".split()
)


def check_pieces(count: Any, rows: int, what: str) -> None:
    """Refuse more knots, degrees or intervals than the rows could support."""
    if isinstance(count, (int, float, np.number)) and count > max(MOST_PIECES, rows):
        raise ValueError(f"{what} is {count:,.0f}, which is too many for these rows")


def check_size(values: int, rows: int) -> None:
    """Refuse a result of far more values than a design would have."""
    if values > max(_SMALL, MOST_PIECES * rows):
        raise ValueError(f"a step would make {values:,} values from {rows:,} rows")


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, (list, tuple)):
        return (len(value), *_widest(map(_shape, value)))
    return (len(value),) if isinstance(value, range) else tuple(getattr(value, "shape", ()))


def _widest(shapes: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
    axes = zip_longest(*(shape[::-1] for shape in shapes), fillvalue=1)
    return tuple(map(max, axes))[::-1]


def _longest_text(value: Any) -> int:
    if isinstance(value, (str, bytes)):
        return len(value)
    if isinstance(value, dict):
        value = list(value.values())
    elif getattr(getattr(value, "dtype", None), "kind", "f") in "OUS":
        value = np.asarray(value).ravel().tolist()
    return max(map(_longest_text, value), default=0) if isinstance(value, (list, tuple)) else 0


def _check_dtype(value: Any) -> None:
    size = 0
    if isinstance(value, (str, bytes, tuple, list, dict)):
        with suppress(TypeError, ValueError, KeyError):
            size = np.dtype(value).itemsize  # type: ignore[arg-type]
    if size > 1024 or "dateutil/" in str(value)[:100]:
        raise ValueError(f"the type {str(value)[:40]} is not allowed")
    for each in value.values() if isinstance(value, dict) else ():
        _check_dtype(each)


def _check_no_repeats(operands: list[Any]) -> None:
    """Python multiplies text and lists by repeating them, and its integers have no limit."""
    counts = [each for each in operands if type(each) is int]
    if counts and 0 < _longest_text(operands) * max(counts) <= 100:
        return
    arrays = any(isinstance(each, (np.ndarray, pd.Series)) for each in operands)
    for each in operands:
        if _longest_text(each) or (isinstance(each, (list, tuple)) and not arrays):
            raise ValueError("it does arithmetic on text or on a list")
        if getattr(each, "dtype", None) == np.dtype(object) and any(
            isinstance(item, (list, tuple, int)) and not isinstance(item, bool)
            for item in np.ravel(each)
        ):
            raise ValueError("it does arithmetic on Python objects; use as.numeric()")


def check_step(
    name: str, subject: Any, args: list[Any], keywords: dict[str, Any], rows: int
) -> None:
    """Check a call of a listed function, or of a method of `subject`."""
    is_ufunc = isinstance(FUNCTIONS.get(name), np.ufunc)
    name = name.split(".")[-1]
    operands = [*args, *keywords.values()]
    if name in _TAKES_DTYPE or is_ufunc:
        for each in operands if name in _TAKES_DTYPE else keywords.values():
            if not isinstance(each, (np.ndarray, pd.Series)):
                _check_dtype(each)
    if name in _COUNTS:
        for each in (*args[1:2], *(keywords.get(key, 0) for key in _COUNTS[name])):
            check_pieces(np.max(each) if np.size(each) == 1 else 0, rows, "the number of intervals")
    if name in _REPEATS:
        _check_no_repeats(operands)
    if name == "replace" and (keywords.get("regex") or not isinstance(subject, pd.Series)):
        text = subject[:] if hasattr(subject, "__getitem__") else subject
        check_size(_longest_text(text) ** 2 * _longest_text(operands) * rows // 100, rows)
    if name == "Subscript":
        keys = args[1] if isinstance(args[1], tuple) else [args[1]]
        sizes = [prod(_widest(map(_shape, keys))) * prod(_shape(args[0])[1:])]
    elif name == "select":
        sizes = [prod(_widest(_shape(each)[1:] for each in operands))]
    elif name in _SEPARATE:
        sizes = [sum(prod(_shape(each)) for each in operands) // 2]
    else:
        sizes = [prod(_widest(map(_shape, [subject, *operands])))]
        if subject is not None and name != "quantile":
            # A method may give a column for each item of a list, as shift() does.
            for each in operands:
                if isinstance(each, Sized) and len(each) != rows and not isinstance(each, _WHOLE):
                    check_pieces(len(each), 0, "the length of a list")
    given = (
        each.size for each in (subject, *operands) if isinstance(each, (np.ndarray, pd.Series))
    )
    if name not in ("In", "NotIn") and max(sizes, default=0) > max(given, default=0):
        check_size(max(sizes), rows)
