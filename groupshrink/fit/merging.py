"""Merges identical rows into one with their frequency, which leaves the likelihood as it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.sampler.general.problem import GroupingFactor
from groupshrink.support.aliases import Array

_FEWEST_ROWS, _MOST_LEFT = 1000, 0.8


class SamplerRows(NamedTuple):
    """All that the sampler reads of the rows."""

    sample: Sample
    columns: Array
    factors: list[GroupingFactor]


def merge_identical(rows: SamplerRows) -> SamplerRows:
    """Return the distinct rows; or all of them, if few would be saved."""
    sample, columns, factors = rows
    if len(columns) < _FEWEST_ROWS:
        return rows
    vectors = [*columns.T, *np.atleast_2d(sample.y.T), sample.weights, sample.offset]
    for factor in factors:
        vectors += [factor.codes, *factor.values.T]
    if sample.sampling:
        vectors.append(sample.sampling.weights)
    if sample.strata is not None:
        vectors.append(sample.strata)
    codes = np.zeros(len(columns), dtype=np.int64)
    for vector in vectors:
        values, own = np.unique(vector, return_inverse=True)
        _, first, codes = np.unique(
            codes * len(values) + own, return_index=True, return_inverse=True
        )
        if len(first) > _MOST_LEFT * len(columns):
            return rows
    return SamplerRows(
        replace(sample.take(first), frequencies=np.bincount(codes, sample.counts)),
        columns[first],
        [replace(each, codes=each.codes[first], values=each.values[first]) for each in factors],
    )
