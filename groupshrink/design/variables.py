"""The variables that a model keeps, out of reach of later changes to the caller's data."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from groupshrink.design.foreign_columns import EXACT_INTEGERS
from groupshrink.design.frames import Column
from groupshrink.support.aliases import Array


class Variables(Mapping[str, Column]):
    """Copies of some columns. One that is also a column of the design is read from there.

    So tall data are not held twice. Such a variable is zero in the rows that were dropped.
    """

    def __init__(
        self, columns: Mapping[str, Column], X: Array, rows: Array, places: Mapping[str, int]
    ) -> None:
        self._X = X
        self._rows = rows
        self._names = list(columns)
        self._count = len(next(iter(columns.values())))
        self._places = {
            name: (place, columns[name].dtype)
            for name, place in places.items()
            if columns[name].dtype.kind == "f" or np.abs(X[:, place]).max() < EXACT_INTEGERS
        }
        self._copies = {
            name: column.copy() for name, column in columns.items() if name not in self._places
        }

    def __getitem__(self, name: str) -> Column:
        if name in self._copies:
            return self._copies[name]
        place, dtype = self._places[name]
        if len(self._rows) == self._count:
            return pd.Series(self._X[:, place].astype(dtype, copy=False), copy=False)
        values = np.zeros(self._count, dtype)
        values[self._rows] = self._X[:, place]
        return pd.Series(values, copy=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
