"""The non-centred step of an interweaving sampler: group scales are drawn given b / delta.

The groups' parts of X b are then the columns of a small regression, and the deltas are its
coefficients. So a weak group can fade or grow as a whole, which it does slowly given b.
"""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dposv
from scipy.sparse import csr_array

from groupshrink.sampler.gaussian.likelihood import (
    FRESH_SHARE,
    OVERRELAXATION,
    SMALLEST_PIVOT,
    ReducedRegression,
)
from groupshrink.sampler.scales import LayerState
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array

_PULL = 1 - OVERRELAXATION


class Interweaving:
    """The move for one half-Cauchy layer: such a scale, given a sign, is a mixture of normals."""

    def __init__(
        self,
        likelihood: ReducedRegression,
        layer: LayerState,
        chains: int,
        rng: np.random.Generator,
    ) -> None:
        columns = likelihood.root.shape[1]
        count = len(layer.precision) // chains
        self._layer = layer
        self._columns = likelihood.root.T
        self._to_misfit = -np.vstack([self._columns, likelihood.target])
        # A row for each group of each chain, which holds that group's coefficients.
        members = np.argsort(layer.owner, kind="stable")[: layer.covers.sum()]
        starts = np.searchsorted(layer.owner[members], np.arange(chains * count + 1))
        self._weights = csr_array(
            (np.empty(len(members)), members % columns, starts), (chains * count, columns)
        )
        self._sources = members + members // columns
        self._gram = np.empty((chains, count, count))
        self._lower = [matrix.T for matrix in self._gram]  # Fortran order: LAPACK works in place
        self._diagonal = self._gram.reshape(chains, -1)[:, :: count + 1]
        self._precision = layer.precision.reshape(chains, count)
        self._mixers = stream(lambda shape: rng.exponential(2, shape), chains, count)
        self._noises = stream(lambda shape: rng.normal(0, FRESH_SHARE, shape), chains, count)

    def __call__(self, solution: Array) -> None:
        """Change the scales and `solution`, which is (b / sigma, -1 / sigma) for each chain."""
        self._weights.data = solution.take(self._sources)
        parts = (self._weights @ self._columns).reshape(*self._precision.shape, -1)
        # The unknowns are the factors that multiply the deltas, so all are 1 at present.
        prior = next(self._mixers) / (1 + self._precision)
        np.matmul(parts, parts.transpose(0, 2, 1), out=self._gram)
        self._diagonal += prior
        floor = np.sqrt(SMALLEST_PIVOT * self._diagonal)

        step = (parts @ solution.dot(self._to_misfit)[:, :, None])[:, :, 0] - prior
        noise = next(self._noises)
        failed = []
        for chain, lower in enumerate(self._lower):
            failed.append(dposv(lower, step[chain], 1, 1, 1)[2])
            dtrsv(lower, noise[chain], 1, 0, 1, 1, 0, 1)
        factor = 1 + _PULL * step + noise
        # No such move changes a pivot's share of its diagonal, so skipping on that ground is exact.
        sound = self._diagonal > floor
        if any(failed) or not sound.all():
            factor[np.array(failed, dtype=bool) | ~sound.all(axis=1)] = 1
        self._precision /= factor * factor
        solution[:, :-1] *= self._layer.broadcast(factor.ravel()).reshape(len(factor), -1)
