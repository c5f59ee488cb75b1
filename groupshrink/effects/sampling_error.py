"""The error that a weighted sample's covariates add to an average over the population.

A weighted mean m of the rows' values m_i has the variance sum_c (sum_i w_i (m_i - m))^2, over the
independent units c, where the weights sum to 1. Each draw gets one balanced replicate of it: the
units' sums, with signs from a row of a Hadamard matrix. All averages share those signs, so that
the error cancels in a comparison as far as it should.
"""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from groupshrink.design.records import Sample
from groupshrink.effects.subgroups import Subgroups
from groupshrink.fit.providers import skipped_without_rows
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array

_REPLICATES = 1024  # further units share a column, with random signs


@skipped_without_rows
def is_weighted_sample(fit: Fit) -> bool:
    """Say whether averages stand for a population that the rows were sampled from unequally."""
    return bool(np.ptp(fit.model.training("An average").sampling_weights) > 1e-9)


@cache
def _signs() -> Array:
    return np.random.default_rng(0).permutation(hadamard(_REPLICATES, np.float32)[:, 1:])


def sampling_errors(
    sample: Sample, subgroups: Subgroups, values: Array, exposures: Array, draws: int
) -> Array:
    """Return errors as (draw, subgroup, ...), from each row's value at the point estimate.

    A mean is for a given mean of the `exposures`, so their own variation adds nothing.
    """
    assert sample.sampling is not None
    flat, shares, rows = values.reshape(len(values), -1), subgroups.shares, np.arange(len(values))
    rates = shares @ flat / (shares @ exposures)[:, None]
    deviations = flat - exposures[:, None] * rates[subgroups.codes]
    units, weights = rows, shares.sum(axis=0) / np.sqrt(sample.counts)
    if sample.sampling.clusters is not None:
        units = np.unique(sample.sampling.clusters, return_inverse=True)[1]
        weights = shares.sum(axis=0)
    rng, count = np.random.default_rng(1), units.max() + 1
    columns = rng.permutation(max(count, _REPLICATES - 1))[units] % (_REPLICATES - 1)
    weights = weights * rng.choice([-1, 1], count)[units] * np.sqrt(count / (count - 1))
    errors = np.empty((_REPLICATES, len(subgroups.labels), flat.shape[1]))
    for number in range(len(subgroups.labels)):
        own = np.flatnonzero(subgroups.codes == number)
        summing = sparse.csr_array(
            (weights[own], (columns[own], own)), (_REPLICATES - 1, len(rows))
        )
        errors[:, number] = _signs() @ (summing @ deviations)
    errors = errors[np.arange(draws) % _REPLICATES]
    return (errors - errors.mean(axis=0)).reshape(draws, -1, *values.shape[1:])
