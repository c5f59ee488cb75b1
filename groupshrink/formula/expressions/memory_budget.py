"""Caps the bytes that an expression may hold at once, whichever of its steps make them."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.functions.levels import values_of
from groupshrink.formula.syntax.algebra import MOST_COLUMNS

_FLOOR = 8_000_000
_SPARE_COLUMNS = 128
_COPIES = 4


class OverBudgetError(ValueError):
    """An expression would take far more memory than its rows and columns call for."""


def size_of(value: Any) -> int:
    """Count the bytes of a step's result. Text counts at its longest, as NumPy would pad it."""
    value = values_of(value)
    if isinstance(value, (list, tuple)):
        return sum(map(size_of, value))
    if isinstance(getattr(value, "dtype", None), (pd.CategoricalDtype, pd.DatetimeTZDtype)):
        return 8 * len(value)
    if not isinstance(value, (np.ndarray, pd.Series, pd.DataFrame)):
        return len(value) if isinstance(value, (str, bytes)) else 0
    array = np.asarray(value)
    if array.dtype == object:
        return array.nbytes + array.size * max(map(sys.getsizeof, array.ravel()), default=0)
    return array.nbytes


class Budget:
    """The bytes held so far, against those allowed for `width` columns from some `inputs`."""

    def __init__(self, rows: int, width: float, inputs: Iterable[Any]) -> None:
        self.held = self.peak = 0
        self._rows = rows
        self._inputs = list(inputs)
        columns = width if np.isinf(width) else min(width, MOST_COLUMNS)
        self._limit = _FLOOR + 8 * rows * (_SPARE_COLUMNS + _COPIES * columns)

    def hold(self, value: Any) -> None:
        """Count a value in."""
        self.held += size_of(value)
        self.peak = max(self.peak, self.held)
        self.check(self.held)

    def check(self, size: float) -> None:
        """Refuse so many bytes, if they are too many."""
        while size > self._limit and self._inputs:  # which are measured only if it matters
            self._limit += _COPIES * size_of(self._inputs.pop())
        if size > self._limit:
            raise OverBudgetError(
                f"The formula would take {size / 1e6:,.0f} MB for {self._rows:,} rows, far more "
                "than its columns need. Compute its large steps as columns of the data."
            )
