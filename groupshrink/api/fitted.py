"""What `GroupShrinkResults` and `Selection` are both made from."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.selection.sparse import Sparse, select

#: `GroupShrink`, which is defined above the results that refer to it.
ModelT = TypeVar("ModelT")


class Fitted:
    """A fit, and in a `Selection` the sparse model that was chosen from it."""

    _fit: Fit
    _sparse: Sparse | None = None

    @property
    def _linear(self) -> LinearDraws:
        return self._sparse.projection if self._sparse else self._fit.posterior.linear

    @property
    def _chosen(self) -> Sparse:
        return self._sparse or select(self._fit)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.posterior.row_count


def records_behind(results: Fitted) -> tuple[Fit, Sparse | None]:
    """Return a fit's record, and that of any selection."""
    return results._fit, results._sparse


def record_of(selection: Any, fit: Fit) -> Sparse:
    """Return the record of a selection from this fit, or from a saved copy of it."""
    if not isinstance(selection, Fitted) or selection._sparse is None:
        raise TypeError(
            f"selection must be a result of select(), such as res.select('bic'), not {selection!r}."
        )
    sparse = selection._sparse
    if sparse.fit is fit:
        return sparse
    same_names = sparse.fit.model.layout.names == fit.model.layout.names
    if not same_names or not np.array_equal(sparse.fit.posterior.params, fit.posterior.params):
        raise ValueError("selection comes from another fit. Use this fit's own select().")
    return replace(sparse, fit=fit)
