"""The user's other columns, which can name folds or subgroups after the model is built."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, Table, take
from groupshrink.design.records import Encoder, Sample
from groupshrink.support.aliases import Array


def _held(data: Any) -> Any:
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)  # so that sorting the original does not move these rows
    return dict(data) if isinstance(data, dict) else data


class Source:
    """Refers to the data that a model was built from. A pickle or a file leaves them out."""

    def __init__(self, data: Any = None, others: Sequence[Any] = ()) -> None:
        """`others` are any completed frames after the first."""
        self._data, self._others = _held(data), [_held(each) for each in others]

    def __reduce__(self) -> Any:
        return Source, ()

    def __deepcopy__(self, memo: Any) -> "Source":
        return self

    def frames(self, sample: Sample) -> list[pd.DataFrame]:
        """Return copies of the sample's rows in the data, and in any further completed frames."""
        frames = []
        for data in (self._data, *self._others) if self._data is not None else ():
            if not isinstance(data, pd.DataFrame):
                table = Table(data)
                columns = {name: table.column(name) for name in table.names}
                data = pd.DataFrame({k: v for k, v in columns.items() if v.ndim == 1})
            frames.append(data.iloc[sample.rows].set_axis(sample.index).copy())
        return frames

    def differing(self, name: str, sample: Sample) -> Array:
        """Return the sample's rows in which completed frames differ in a column."""
        tables = [Table(each) for each in (self._data, *self._others) if self._others]
        if not tables or name not in tables[0] or tables[0].column(name).ndim > 1:
            return np.empty(0, dtype=int)
        columns = [take(each.column(name), sample.rows).astype(object) for each in tables]
        codes = pd.factorize(pd.concat(columns))[0].reshape(len(columns), -1)
        return np.flatnonzero(np.any(codes != codes[0], axis=0))

    def per_row(self, values: Any, argument: str, encoder: Encoder, sample: Sample) -> Column:
        """Read a column's name, or a value for each row, as values for the sample's rows."""
        table = None if self._data is None else Table(self._data)
        if isinstance(values, str):
            if values in sample.variables or (
                not sample.variables and values in encoder.layout.names
            ):
                return encoder.variable(sample, values)
            if table is None:
                raise ValueError(
                    f"{argument}={values!r} is not a variable of the model, which has no other "
                    "columns at hand. Pass the column's values instead."
                )
            return take(table.column(values), sample.rows)
        labelled = isinstance(values, pd.Series)
        whole = table is not None and np.ndim(values) and len(values) == len(table)
        if table is not None and whole and (not labelled or values.index.equals(table.index)):
            return take(table.aligned(values, argument), sample.rows)
        try:
            return Table(pd.DataFrame(index=sample.index)).aligned(values, argument)
        except ValueError:
            raise ValueError(
                f"{argument} needs a label for each of the {len(sample.y):,} rows used. Pass the "
                "name of a column, or a Series on the data's index."
            ) from None
