"""Metropolis-Hastings proposals for the scales of nearly collinear columns.

Given b or z, such columns hold each other in place, so these proposals are judged with b and
sigma integrated out.
"""

from collections.abc import Callable

import numpy as np

from groupshrink.sampler.scales import Scales
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array

#: Takes 1 / v, a row per chain. Returns a new state, its 1 / v, and the log of each chain's
#: Metropolis ratio apart from the likelihood.
Proposal = Callable[[Array], tuple[Array, Array, Array | float]]

_LEAST_CORRELATION = 0.9
_NEIGHBOURS = 2
# More columns than this, redrawn at once, would seldom all land well.
_MOST_REDRAWN = 6


def find_collinear_pairs(root: Array) -> Array:
    """Pair each column with the two most like it, if they are alike enough; a pair is a column."""
    unit = root / np.linalg.norm(root, axis=0)
    likeness = np.abs(unit.T @ unit)
    np.fill_diagonal(likeness, 0)
    nearest = np.argsort(-likeness, axis=1, kind="stable")[:, :_NEIGHBOURS]
    columns, ranks = np.nonzero(np.take_along_axis(likeness, nearest, 1) > _LEAST_CORRELATION)
    return np.unique(np.sort([columns, nearest[columns, ranks]], axis=0), axis=1)


def pair_proposals(
    pairs: Array, scales: Scales, chains: int, rng: np.random.Generator
) -> list[Proposal]:
    """Return the proposals of one sweep, each of which costs a factorisation."""
    if not (pairs.size and (scales.local or scales.grouped)):
        return []
    if len(np.unique(pairs)) <= 2 * _MOST_REDRAWN:
        return [Redraw(pairs, scales, chains, rng)]
    return [Swap(pairs, scales, chains, rng)] * 2


class Redraw:
    """An independence proposal, from the prior, for the scales of some collinear columns."""

    def __init__(self, pairs: Array, scales: Scales, chains: int, rng: np.random.Generator) -> None:
        self._scales = scales
        columns = np.unique(pairs)
        share = _MOST_REDRAWN / len(columns)
        layers = [*scales.local, *scales.grouped]
        chosen = []
        for layer, places in zip(layers, scales.places[:-1], strict=True):
            covered = layer.covers.reshape(chains, -1)[:, columns]
            chosen.append(np.unique(places.reshape(chains, -1)[:, columns][covered]))

        def draw(shape: tuple[int, ...]) -> Array:
            fresh = np.zeros(shape)  # 0 for a scale that stays as it is
            for layer, places in zip(layers, chosen, strict=True):
                size = (shape[0], len(places))
                drawn = layer.distribution.sample(rng, size)
                fresh[:, places] = np.where(rng.random(size) < share, drawn, 0)
            return fresh

        self._fresh = stream(draw, len(scales.state))

    def __call__(self, precision: Array) -> tuple[Array, Array, Array | float]:
        fresh = next(self._fresh)
        state = np.where(fresh, fresh, self._scales.state)
        return state, self._scales.precision(state).reshape(precision.shape), 0.0


class Swap:
    """A swap move between the scales of a collinear pair, favouring pairs with a large scale."""

    def __init__(self, pairs: Array, scales: Scales, chains: int, rng: np.random.Generator) -> None:
        self._scales = scales
        self._pairs = pairs
        self._chains = np.arange(chains)
        covers = np.array([layer.covers for layer in (*scales.local, *scales.grouped)])
        shape = (len(covers), chains, -1)
        places = scales.places[:-1].reshape(shape)[:, :, pairs]
        # Where one of a pair has no scale in a layer, the trade there is of a place with itself.
        both = covers.reshape(shape)[:, :, pairs].all(axis=2, keepdims=True)
        #: By chain, pair, member of the pair, and layer.
        self._places = np.where(both, places, places[:, :, :1]).transpose(1, 3, 2, 0)
        self._uniforms = stream(rng.random, chains, 1)

    def _chances(self, precision: Array) -> Array:
        weights = (precision**-0.5)[:, self._pairs].sum(axis=1)
        return weights / weights.sum(axis=1, keepdims=True)

    def __call__(self, precision: Array) -> tuple[Array, Array, Array | float]:
        chances = self._chances(precision)
        pair = (chances.cumsum(axis=1)[:, :-1] < next(self._uniforms)).sum(axis=1)
        places = self._places[self._chains, pair]
        state = self._scales.state.copy()
        state[places] = state[places[:, ::-1]]
        proposed = self._scales.precision(state).reshape(precision.shape)
        odds = self._chances(proposed)[self._chains, pair] / chances[self._chains, pair]
        return state, proposed, np.log(odds)
