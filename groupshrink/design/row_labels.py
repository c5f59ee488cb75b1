"""Reads the arguments that say whose each row is, and how it was sampled."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, Table, take
from groupshrink.design.records import People, RowOptions, Sample, Sampling
from groupshrink.support.aliases import Array
from groupshrink.support.messages import plain

#: Checks a column of labels, given with its name, and numbers them.
LabelReader = Callable[[Column, str], Array]


class RowLabels(NamedTuple):
    """A value for every row of the data, which is NaN where it is missing."""

    ids: Array | None
    clusters: Array | None
    sampling_weights: Array | None
    is_robust: bool

    @classmethod
    def read(cls, table: Table, options: RowOptions, number: LabelReader) -> "RowLabels":
        if not isinstance(options.robust, (bool, np.bool_)):
            raise ValueError(f"robust must be True or False, not {options.robust!r}.")
        clusters = _codes(table, options.cluster, "cluster", number)
        weights = _sampling_weights(table, options.sampling_weights)
        is_robust = bool(options.robust) or clusters is not None or weights is not None
        return cls(_codes(table, options.id, "id", number), clusters, weights, is_robust)

    @property
    def required(self) -> dict[str, Array]:
        """Those that were given, by their argument. A row that lacks one is dropped."""
        names = "id=", "cluster=", "sampling_weights="
        return {
            name: each
            for name, each in zip(names, self, strict=False)
            if isinstance(each, np.ndarray)
        }

    def masked(self, weights: Array) -> Array:
        """Make some weights zero in the rows whose sampling weight is."""
        if self.sampling_weights is None:
            return weights
        return np.where(self.sampling_weights == 0, 0, weights)

    def attach(self, sample: Sample) -> Sample:
        """Give a sample its people, clusters and sampling weights."""
        ids, clusters = (
            None if each is None else np.unique(each[sample.rows], return_inverse=True)[1]
            for each in (self.ids, self.clusters)
        )
        if ids is not None:
            sample = replace(sample, people=People(ids, ids))
        if not self.is_robust:
            return sample
        weights = np.ones(len(sample.y))
        if self.sampling_weights is not None:
            weights = self.sampling_weights[sample.rows]
        return replace(sample, sampling=Sampling(weights / weights.max(), clusters))


def _codes(table: Table, given: Any, argument: str, number: LabelReader) -> Array | None:
    if given is None:
        return None
    is_short = isinstance(given, (list, tuple)) and 0 < len(given) < len(table)
    if is_short and all(isinstance(each, str) and each in table for each in given):
        raise ValueError(
            f"{argument} must name one column, not the list {given!r}. There is no two-way "
            "clustering. If one kind of cluster lies within the other, name the larger."
        )
    column = table.column(given) if isinstance(given, str) else table.aligned(given, argument)
    if column.ndim != 1:
        raise ValueError(f"{argument} must be one column, with a label for each row.")
    codes, is_known = np.full(len(table), np.nan), column.notna().to_numpy()
    if is_known.any():
        name = given if isinstance(given, str) else f"{argument}="
        codes[is_known] = pd.factorize(number(take(column, is_known), name))[0]
    return codes


def _sampling_weights(table: Table, given: Any) -> Array | None:
    if given is None:
        return None
    weights = table.numbers(given, "sampling_weights")
    if len(bad := np.flatnonzero((weights < 0) | np.isinf(weights))):
        raise ValueError(
            f"sampling_weights must be finite and not negative, but row "
            f"{plain(table.index[bad[0]])!r} has {weights[bad[0]]}."
        )
    return weights
