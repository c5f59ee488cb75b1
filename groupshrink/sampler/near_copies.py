"""Metropolis-Hastings swaps, in which an effect passes between two nearly equal columns.

Among such columns, as SNPs in linkage disequilibrium are, an effect stays on one for hundreds of
sweeps: to leave by other moves, both must be in the model for a while, which the prior seldom
allows. A swap exchanges (b_j, v_j) with (s b_k, v_k), where s is the sign of the correlation. With
d = x_j - s x_k, delta = b_j - s b_k, the rows' scores r and their weights W, the log likelihood
changes by

    -delta d'r - delta^2 d'W d / 2

The local scales make up for any difference in the columns' group scales.
"""

from bisect import bisect
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import ddot
from scipy.sparse import csr_array

from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

#: With fewer columns the global scale is large, and an effect moves without help.
_FEWEST_COLUMNS = 31
_NEAR_COPY, _LEAST_CORRELATION, _MOST_PARTNERS = 0.9, 0.5, 32
_SWAPS_PER_COLUMN, _SWAPS = 1 / 8, (4, 400)  # in a sweep; and their fewest and most
_LARGE = 9.0  # a squared coefficient in standard errors, beyond which all move equally often


class NearCopies(NamedTuple):
    """Each column's partners, in the layout of a compressed sparse row matrix."""

    starts: Array
    partners: Array
    signs: Array  #: of the correlations
    cumulative: Array  #: of the weights by which partners are proposed, from 0


def find_near_copies(columns: Array, hierarchy: Hierarchy | None) -> NearCopies | None:
    """Pair each of some centred columns with those most like it, if any two are nearly equal."""
    count = columns.shape[1]
    if hierarchy is None or not hierarchy.local or count < _FEWEST_COLUMNS:
        return None
    unit = np.array(columns, dtype=np.float32, order="F")
    unit /= np.maximum(np.linalg.norm(unit, axis=0), np.finfo(np.float32).tiny)
    unit[:, hierarchy.local[0].owner < 0] = 0
    found, most = [], min(_MOST_PARTNERS, count - 1)
    for part in blocks(count, count):
        correlations = unit[:, part].T @ unit
        np.fill_diagonal(correlations[:, part], 0)
        sizes = np.abs(correlations)
        rows = np.flatnonzero(sizes.max(axis=1) >= _LEAST_CORRELATION)[:, None]
        nearest = np.argpartition(-sizes[rows[:, 0]], most - 1, axis=1)[:, :most]
        is_close = sizes[rows, nearest] >= _LEAST_CORRELATION
        firsts = np.broadcast_to(rows + part.start, nearest.shape)
        found.append([each[is_close] for each in (firsts, nearest, correlations[rows, nearest])])
    first, second, values = map(np.concatenate, zip(*found, strict=True))
    if not np.any(np.abs(values) > _NEAR_COPY):
        return None
    # Each pair once, and then in both directions, so that every swap can be undone.
    low, high = np.minimum(first, second), np.maximum(first, second)
    once = np.unique(low * count + high, return_index=True)[1]
    graph = csr_array((values[once].astype(float), (low[once], high[once])), (count, count))
    graph = (graph + graph.T).tocsr()
    weights = 1 / (1.05 - graph.data**2)
    return NearCopies(
        graph.indptr, graph.indices, np.sign(graph.data), np.append(0, weights.cumsum())
    )


class Swaps:
    """The swaps of a batch of chains. They change the local scales in place."""

    def __init__(
        self, copies: NearCopies, columns: Array, scales: Scales, rng: np.random.Generator
    ) -> None:
        """`columns` has a row for each shrunk column."""
        self._columns = list(np.require(columns, requirements=["C", "A"]))
        self._scales, self._rng = scales, rng
        # Python reads single numbers from a memoryview several times faster than from an array.
        self._graph = [np.require(each, requirements=["C", "A"]).data for each in copies]
        totals = np.diff(copies.cumulative[copies.starts])
        self._can_move, self._log_totals = totals > 0, np.log(np.maximum(totals, 1e-300)).data
        self._distances: dict[int, float] = {}
        self._weights: Array | None = None

    def reweight(self, weights: Array) -> None:
        """Set the weights of the rows, which are otherwise 1."""
        self._weights, self._distances = weights, {}

    def __call__(self, chain: int, scaled: Array, score: Array, information: float) -> float:
        """Propose some swaps in one chain, and return the gain in log likelihood.

        `scaled` is b / sigma, and `score` the gradient of the log likelihood in the linear
        predictor over sigma. Both are updated. The sequence is reversible as a whole.
        """
        rng, (starts, partners, signs, cumulative) = self._rng, self._graph
        count = int(np.clip(self._can_move.sum() * _SWAPS_PER_COLUMN, *_SWAPS))
        # A swap only permutes these, so its reverse chooses the same coefficient just as often.
        sizes = (np.minimum(scaled**2 * information, _LARGE) ** 2 * self._can_move).cumsum()
        movers = np.searchsorted(sizes, rng.random(count) * sizes[-1])
        draws = (
            movers.tolist(),
            rng.random(count).tolist(),
            rng.standard_exponential(count).tolist(),
        )
        local = _LocalScales(self._scales, chain, len(scaled))
        values, columns, total = scaled.data, self._columns, 0.0
        place_of, mover_at = dict[int, int](), dict[int, int]()
        for mover, uniform, threshold in zip(*draws, strict=True):
            old = place_of.get(mover, mover)
            first, last = starts[old], starts[old + 1]
            point = cumulative[first] + uniform * (cumulative[last] - cumulative[first])
            pair = bisect(cumulative, point, first + 1, last) - 1
            new, sign = partners[pair], signs[pair]
            delta = values[old] - sign * values[new]
            if (distance := self._distances.get(pair)) is None:
                difference, weighted = self._difference(old, new, sign)
                distance = self._distances[pair] = ddot(difference, weighted)
            slope = ddot(columns[old], score) - sign * ddot(columns[new], score)
            gain = -delta * (slope + delta * distance / 2)
            threshold += gain + self._log_totals[old] - self._log_totals[new]
            if not local.swap(old, new, threshold):
                continue
            values[old], values[new] = sign * values[new], sign * values[old]
            score += delta * self._difference(old, new, sign)[1]
            other = mover_at.get(new, new)
            place_of[mover], place_of[other], mover_at[new], mover_at[old] = new, old, mover, other
            total += gain
        return total

    def _difference(self, old: int, new: int, sign: float) -> tuple[Array, Array]:
        """Return d, and W d."""
        first, second = self._columns[old], self._columns[new]
        difference = first - second if sign > 0 else first + second
        return difference, difference if self._weights is None else self._weights * difference


class _LocalScales:
    """One chain's local precisions, as a swap needs them."""

    def __init__(self, scales: Scales, chain: int, columns: int) -> None:
        own = slice(chain * columns, (chain + 1) * columns)
        self._layers: list[Any] = [each.precision.data for each in scales.local]
        self._places = scales.local[0].owner[own].data
        self._density = scales.local[0].distribution.log_density
        self._shared = scales.shared_precision()[own].data if scales.grouped else None

    def swap(self, old: int, new: int, gain: float) -> bool:
        """Exchange two columns' prior variances, if the prior does not lose more than `gain`."""
        first, second, ratio = self._places[old], self._places[new], 1.0
        if self._shared is not None and self._shared[old] != self._shared[new]:
            ratio, own = self._shared[old] / self._shared[new], self._layers[0]
            both = np.array([own[first], own[second], own[first] * ratio, own[second] / ratio])
            before, other_before, after, other_after = self._density(both).tolist()
            gain += after + other_after - before - other_before
        if not gain > 0:
            return False
        for layer in self._layers:
            layer[first], layer[second] = layer[second] / ratio, layer[first] * ratio
            ratio = 1.0
        return True
