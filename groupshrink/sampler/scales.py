"""Updates of the local, group and global scales, for several chains at once.

The chains lie end to end in flat arrays, because NumPy's overhead per call is what small
problems pay for, and it is lowest there.
"""

from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import csr_array

from groupshrink.sampler.hierarchy import Hierarchy, Layer
from groupshrink.sampler.priors import Distribution
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array

_ONE = np.array(1.0)
_CLEAR = 6.0  # a z^2 that about one null column in 70 exceeds
_SLIDE_WIDTH = 4.0  # of a step in log(1 / tau^2), where no effect is clear
#: Overlapping gene sets make dozens of layers that each cover few of the columns. Below this
#: share, and from this many values, a layer's moves pick out its own.
_FEW, _MANY_VALUES = 1 / 3, 500


def _marked(marks: Array) -> slice | Array:
    """Return the places of some marks, or all the places if picking them out would not pay."""
    if len(marks) >= _MANY_VALUES and marks.mean() < _FEW:
        return np.flatnonzero(marks)
    return slice(None)


class LayerState:
    """The precisions of one layer's scales, as a view of the sampler's state."""

    def __init__(self, layer: Layer, state: Array, rng: np.random.Generator) -> None:
        """`state` has a place for each scale of each chain, and then a spare that stays 1."""
        count = layer.owner.max() + 1
        chains = (len(state) - 1) // count
        shifted = layer.owner + count * np.arange(chains)[:, None]
        self.distribution = layer.distribution
        self.padded = state
        self.precision = state[:-1]
        #: For each column of each chain, the place of its scale; the spare if it has none.
        self.owner = np.where(layer.owner < 0, len(state) - 1, shifted).ravel()
        #: For each column of each chain, whether it has a scale here.
        self.covers = self.owner < len(self.precision)
        #: The columns that its moves touch.
        self.columns = _marked(self.covers)
        self._owner = self.owner[self.columns]
        self.chain = np.repeat(np.arange(chains), count)
        self._is_local = np.array_equal(layer.owner, np.arange(len(layer.owner)))
        self._factor = np.ones(len(state))
        self._accepted = np.zeros(len(state), dtype=bool)
        self._conditional = layer.distribution.conditional(
            rng, self.total(np.ones(len(self.owner)))
        )
        self._proposals = stream(
            lambda shape: layer.distribution.sample(rng, shape), len(self.precision)
        )
        self._thresholds = stream(
            lambda shape: 2 * rng.standard_exponential(shape), len(self.precision)
        )

    def total(self, by_column: Array) -> Array:
        """Sum over the columns of each scale."""
        return self._total(by_column[self.columns])

    def _total(self, by_own_column: Array) -> Array:
        if self._is_local:
            return by_own_column
        return np.bincount(self._owner, by_own_column, len(self.padded))[:-1]

    def broadcast(self, by_scale: Array) -> Array:
        """Give each of `columns` its scale's factor, or 1 if it has no scale here."""
        if self._is_local:
            return by_scale
        self._factor[:-1] = by_scale
        return self._factor[self._owner]

    def gibbs(self, energy: Array) -> Array:
        """Gibbs step for the scales given b; return the factors of their precisions."""
        factor = self._conditional(self.precision, self.total(energy))
        self.precision *= factor
        return factor

    def refresh(self, squares: Array, signal: Array, deviance: Array) -> None:
        """Independence Metropolis steps from the prior, which update `signal` and `deviance`."""
        if isinstance(own := self.columns, slice):
            self._refresh(squares, signal, deviance)
            return
        own_signal, own_deviance = signal[own], deviance[own]
        self._refresh(squares[own], own_signal, own_deviance)
        signal[own], deviance[own] = own_signal, own_deviance

    def _refresh(self, squares: Array, signal: Array, deviance: Array) -> None:
        proposal = next(self._proposals)
        new_signal = signal * self.broadcast(self.precision / proposal)
        new_deviance = _deviance(squares, new_signal)
        accepted = self._total(new_deviance - deviance) < next(self._thresholds)
        np.putmask(self.precision, accepted, proposal)
        if not self._is_local:
            self._accepted[:-1] = accepted
            accepted = self._accepted[self._owner]
        np.putmask(signal, accepted, new_signal)
        np.putmask(deviance, accepted, new_deviance)


def _deviance(squares: Array, signal: Array) -> Array:
    """Minus twice the log density of z ~ N(0, 1 + signal), up to a constant, from z^2."""
    variance = _ONE + signal
    return np.log(variance) + squares / variance


class Exchange:
    """Random-walk Metropolis that multiplies scales by a factor, and divides those beneath by it.

    No column's variance changes, so the Metropolis ratio needs the prior alone.
    """

    def __init__(
        self, parts: list[tuple[LayerState, Array, int]], count: int, rng: np.random.Generator
    ) -> None:
        """Each part is a layer, the move that each of its scales joins, and its direction.

        There are `count` independent moves; scales that join move number `count` stay still.
        """
        self._parts = [
            (layer, places := _marked(move < count), move[places], direction)
            for layer, move, direction in parts
        ]
        self._count = count
        information = sum(
            layer.distribution.information * np.bincount(move, minlength=count + 1)
            for layer, move, _ in parts
        )
        width = np.append(2.4 / np.sqrt(np.maximum(information, 1e-2)[:-1]), 0)
        self._factors = stream(lambda shape: np.exp(width * rng.standard_normal(shape)), count + 1)
        self._thresholds = stream(rng.standard_exponential, count + 1)

    def __call__(self) -> None:
        factor = next(self._factors)
        gain = next(self._thresholds)
        proposals = []
        for layer, places, move, direction in self._parts:
            old = layer.precision[places]
            new = old * factor[move] if direction > 0 else old / factor[move]
            change = layer.distribution.log_density(new) - layer.distribution.log_density(old)
            gain = gain + np.bincount(move, change, self._count + 1)
            proposals.append((old, new))
        accepted = gain > 0
        for (layer, places, move, _), (old, new) in zip(self._parts, proposals, strict=True):
            np.putmask(old, accepted[move], new)
            if not isinstance(places, slice):
                layer.precision[places] = old


class Slide:
    """Random-walk Metropolis for tau, given z, in which the clear effects keep their variance.

    Those effects pin tau if the scales beneath stay still, and the prior of the many null ones
    pins it if they all move. So only one scale of each clear column makes up for the change.
    Which columns are clear depends on z alone, so the move is symmetric.
    """

    def __init__(
        self,
        overall: LayerState,
        layers: list[LayerState],
        squares: Array,
        rng: np.random.Generator,
    ) -> None:
        self._overall, self._rng, chains = overall, rng, len(overall.precision)
        is_clear, powers, counts = squares > _CLEAR, np.ones(len(squares)), np.ones(chains)
        self._held = []
        for layer in layers:
            is_held = layer.total(is_clear & (powers > 0)) > 0
            if len(places := np.flatnonzero(is_held)):
                powers -= np.append(is_held, False)[layer.owner]
                counts += np.bincount(layer.chain[places], minlength=chains)
                self._held.append((layer, places, layer.chain[places]))
        self._powers, self._width = powers.reshape(chains, -1), _SLIDE_WIDTH / np.sqrt(counts)

    def __call__(self, squares: Array, signal: Array, deviance: Array) -> None:
        """Make one step, and update `signal` and `deviance`."""
        overall, chains = self._overall, len(self._width)
        step = self._width * self._rng.standard_normal(chains)
        factor, density = np.exp(step), overall.distribution.log_density
        new_signal = signal / np.exp(step[:, None] * self._powers).ravel()
        new_deviance = _deviance(squares, new_signal)
        gain = overall.total(deviance - new_deviance) / 2
        gain += density(overall.precision * factor) - density(overall.precision)
        for layer, places, chain in self._held:
            old, density = layer.precision[places], layer.distribution.log_density
            gain += np.bincount(chain, density(old / factor[chain]) - density(old), chains)
        accepted = gain + self._rng.standard_exponential(chains) > 0
        factor[~accepted] = 1
        overall.precision *= factor
        for layer, places, chain in self._held:
            layer.precision[places] /= factor[chain]
        by_column = accepted[overall.owner]
        np.putmask(signal, by_column, new_signal)
        np.putmask(deviance, by_column, new_deviance)


def _layers(hierarchy: Hierarchy) -> list[Layer]:
    return [*hierarchy.local, *hierarchy.grouped, hierarchy.overall]


def _places(hierarchy: Hierarchy, chains: int) -> list[slice]:
    sizes = (chains * (layer.owner.max() + 1) + 1 for layer in _layers(hierarchy))
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def starting_state(
    hierarchy: Hierarchy, chains: int, rng: np.random.Generator, alike: int = 1
) -> Array:
    """Draw overdispersed scales, so that chains that come to agree have forgotten their start."""
    places = _places(hierarchy, chains)
    state = np.exp(rng.normal(0, 2 / np.sqrt(len(places)), places[-1].stop))
    columns = len(hierarchy.overall.owner)
    state[places[-1]] *= columns * hierarchy.global_scale**2 * 10 ** rng.uniform(-1, 1, chains + 1)
    state[[place.stop - 1 for place in places]] = 1
    for place in places:
        shared = state[place.start : place.stop - 1].reshape(chains // alike, alike, -1)
        shared[:] = shared[:, :1]
    return state


def chain_of_state(hierarchy: Hierarchy, chains: int) -> Array:
    """Return the chain that each place in the state belongs to; any chain for a spare."""
    counts = (layer.owner.max() + 1 for layer in _layers(hierarchy))
    return np.concatenate([np.append(np.repeat(np.arange(chains), each), 0) for each in counts])


class Scales:
    """All the scales of several chains. The moves change `state` in place."""

    def __init__(
        self, hierarchy: Hierarchy, chains: int, state: Array, rng: np.random.Generator
    ) -> None:
        self._slices = _places(hierarchy, chains)
        self._layers = [
            LayerState(layer, state[place], rng)
            for layer, place in zip(_layers(hierarchy), self._slices, strict=True)
        ]
        self.overall = self._layers[-1]
        self.state, self._rng = state, rng
        #: For each layer, and each column of each chain, the place of its scale in `state`.
        self.places = np.array(
            [
                place.start + layer.owner
                for layer, place in zip(self._layers, self._slices, strict=True)
            ]
        )
        self._is_patchy = any(not isinstance(each.columns, slice) for each in self._layers)
        self.unit = np.array(hierarchy.global_scale**-2.0)
        self._exchanges, self._slides = [], hierarchy.slides
        self.local = local = self._layers[: len(hierarchy.local)]
        self.grouped = grouped = self._layers[len(local) : -1]
        for layer in local:
            self._exchanges += [self._against_local(each, layer, rng) for each in grouped]
        # Against a layer of few columns, tau would move almost as it does against the local one.
        for layer in [each for each in grouped if isinstance(each.columns, slice)] or local:
            parts = [(self.overall, self.overall.chain, 1), (layer, layer.chain, -1)]
            if not layer.covers.all():
                if not local or not local[0].covers[~layer.covers].all():
                    continue
                uncovered = ~layer.covers[local[0].covers]
                parts.append((local[0], np.where(uncovered, local[0].chain, chains), -1))
            self._exchanges.append(Exchange(parts, chains, rng))

    @staticmethod
    def _against_local(layer: LayerState, local: LayerState, rng: np.random.Generator) -> Exchange:
        count = len(layer.precision)
        move = np.arange(count + 1)
        move[layer.owner[~local.covers]] = count  # such a column could not make up for the change
        parts = [(layer, move[:-1], 1), (local, move[layer.owner[local.covers]], -1)]
        return Exchange(parts, count, rng)

    def distributions(self) -> list[tuple[Distribution, slice]]:
        """Cut the state into runs that have one distribution each. They include the spares."""
        runs: list[tuple[Distribution, slice]] = []
        for layer, place in zip(self._layers, self._slices, strict=True):
            start = place.start
            if runs and type(runs[-1][0]) is type(layer.distribution):
                start = runs.pop()[1].start
            runs.append((layer.distribution, slice(start, place.stop)))
        return runs

    def membership(self, first: int = 0) -> csr_array:
        """Return the matrix that sums, for each column of each chain, its entries of a state.

        It leaves out the layers before the `first`.
        """
        layers, columns = np.nonzero([layer.covers for layer in self._layers[first:]])
        entries = np.ones(len(columns)), (columns, self.places[first + layers, columns])
        return csr_array(entries, (self.places.shape[1], len(self.state)))

    def precision(self, state: Array | None = None) -> Array:
        """Return 1 / v for each column of each chain, now or in another `state`."""
        state = self.state if state is None else state
        if self._is_patchy:
            return self._product(state, self._members) * self.unit
        factors = state[self.places]
        product = factors[-1] * self.unit
        for layer in range(len(factors) - 1):
            product *= factors[layer]
        return product

    def shared_precision(self) -> Array:
        """Return the product of each column's group precisions and tau's."""
        return self._product(self.state, self._shared_members)

    @staticmethod
    def _product(state: Array, members: csr_array) -> Array:
        return np.multiply.reduceat(state[members.indices], members.indptr[:-1])

    @cached_property
    def _members(self) -> csr_array:
        return self.membership()

    @cached_property
    def _shared_members(self) -> csr_array:
        return self.membership(first=len(self.local))

    def gibbs(self, energy: Array) -> None:
        """Gibbs step for each layer in turn, given b^2 / (2 sigma^2 v), which is overwritten."""
        for layer in self._layers[:-1]:
            energy[layer.columns] *= layer.broadcast(layer.gibbs(energy))
        self.overall.gibbs(energy)

    def exchange(self, sweep: int, period: int) -> None:
        """Make this sweep's share of the exchanges, each of which comes once in `period` sweeps."""
        for exchange in self._exchanges[sweep % period :: period]:
            exchange()

    def refresh(
        self, augmented: Array, strength: Array, rounds: int, backwards: bool = False
    ) -> None:
        """Collapsed independence Metropolis steps, given z ~ N(0, 1 + strength v) and not b.

        Given b, a small scale can only creep, as it must stay near |b|. Here it can jump
        to any value that the data cannot tell from it. If a coin decides `backwards`,
        the whole is reversible, and so can serve as a Metropolis proposal.
        """
        squares = augmented * augmented
        signal = strength / self.precision()
        deviance = _deviance(squares, signal)
        moves = [layer.refresh for layer in self._layers[:-1]]
        if self._slides:
            slide = Slide(self.overall, [*self.grouped, *self.local], squares, self._rng)
            moves, rounds = [*moves, slide], 2 * rounds
        moves *= rounds
        for move in moves[::-1] if backwards else moves:
            move(squares, signal, deviance)
