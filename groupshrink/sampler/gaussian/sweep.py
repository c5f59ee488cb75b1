"""The Markov chain itself: advances a batch of chains by some sweeps."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from groupshrink.sampler.gaussian.blocks import SIZE, Block, draw_blocks
from groupshrink.sampler.gaussian.collinear_pairs import find_collinear_pairs, pair_proposals
from groupshrink.sampler.gaussian.likelihood import ReducedRegression
from groupshrink.sampler.gaussian.narrow import NarrowRegression
from groupshrink.sampler.gaussian.plan import Plan
from groupshrink.sampler.gaussian.rescaling import draw_sigma, rescale_layer
from groupshrink.sampler.gaussian.scan import scan_local_scales
from groupshrink.sampler.gaussian.wide import WideRegression
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import SHARED_BATCH_SECONDS, Segment
from groupshrink.sampler.near_copies import Swaps
from groupshrink.sampler.scales import Scales, chain_of_state, starting_state
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array
from groupshrink.support.resources import one_blas_thread

_TARGET_ACCEPTANCE = 0.55
_HALF = np.array(0.5)


@dataclass
class Batch:
    """All that some chains carry from one segment to the next."""

    state: Array
    step: Array  #: for each chain, the next Metropolis step in log(1 / tau^2)
    rng: np.random.Generator
    pairs: Array | None = None  #: in a narrow fit
    # The rest are for a wide fit or one by blocks, whose batches hold one chain.
    sigma: float = 1.0
    scaled: Array | None = None  #: b / sigma
    augmented: Array | None = None
    sparse: bool = False  #: whether warm-up found the draws cheap enough to make more of them
    promise: Array | float = 0.0  #: how much of the residuals each column could explain in warm-up


class Draw(NamedTuple):
    """What one sweep records of each chain."""

    sigma: Array | float
    scaled: Array  #: b / sigma
    mean: Array  #: has the posterior mean of b, and less noise than a draw
    squares: Array | float  #: the same for sigma^2 (dof - 2)
    precision: Array  #: 1 / v
    overall: Array  #: (global_scale / tau)^2


class _TauWalk:
    """Guided-walk Metropolis for tau: a chain turns only on rejection (Gustafson, 1998)."""

    def __init__(
        self, regression: NarrowRegression | WideRegression, scales: Scales, batch: Batch
    ) -> None:
        self._regression = regression
        self._overall = scales.overall
        self._step = batch.step
        rng = batch.rng
        chains = len(batch.step)
        self._strides = stream(lambda shape: rng.normal(1, 0.3, shape), chains)
        self._thresholds = stream(rng.standard_exponential, chains)

    def __call__(self, adapt: bool) -> None:
        factor = np.exp(self._step * next(self._strides))
        overall = self._overall
        proposal = overall.precision * factor
        prior = overall.distribution.log_density(proposal) - overall.distribution.log_density(
            overall.precision
        )
        accepted = self._regression.propose(factor) + prior + next(self._thresholds) > 0
        self._regression.accept(accepted)
        np.putmask(overall.precision, accepted, proposal)
        np.negative(self._step, out=self._step, where=~accepted)
        if adapt:
            self._step *= np.exp(0.05 * (accepted - _TARGET_ACCEPTANCE))


def _energy(scaled: Array, precision: Array) -> Array:
    return (scaled * scaled * precision * _HALF).ravel()


def _swaps(
    likelihood: ReducedRegression, plan: Plan, scales: Scales, rng: np.random.Generator
) -> Swaps | None:
    return Swaps(plan.near_copies, likelihood.root.T, scales, rng) if plan.near_copies else None


class _NarrowSweep:
    def __init__(
        self, likelihood: ReducedRegression, hierarchy: Hierarchy, plan: Plan, batch: Batch
    ) -> None:
        chains = len(batch.step)
        columns = likelihood.root.shape[1]
        rng = batch.rng
        self._plan = plan
        self._shape = (chains, columns)
        self._strength = np.array(likelihood.strength)
        self._scales = scales = Scales(hierarchy, chains, batch.state, rng)
        self._regression = NarrowRegression(likelihood, chains, rng)
        self._move_tau = _TauWalk(self._regression, scales, batch)
        self._likelihood, self._swaps = likelihood, _swaps(likelihood, plan, scales, rng)
        if batch.pairs is None:
            batch.pairs = find_collinear_pairs(likelihood.root)
        self._proposals = pair_proposals(batch.pairs, scales, chains, rng)
        self._chain = chain_of_state(hierarchy, chains)
        self._thresholds = stream(rng.standard_exponential, chains)

    def __call__(self, sweep: int) -> Draw:
        plan = self._plan
        scales = self._scales
        regression = self._regression
        regression.condition(scales.precision().reshape(self._shape))
        if sweep % plan.tau_every == 0:
            self._move_tau(sweep < 0)
        for propose in self._proposals:
            state, precision, odds = propose(regression.precision)
            accepted = regression.consider(precision) + next(self._thresholds) > -odds
            regression.accept(accepted)
            np.putmask(scales.state, accepted[self._chain], state)
        sigma, scaled, mean, squares = regression.draw()
        overall = scales.overall.precision.copy()
        draw = Draw(sigma, scaled.copy(), mean, squares, regression.precision, overall)

        precision = draw.precision
        if self._swaps:
            root, target = self._likelihood.root, self._likelihood.target
            for chain, own in enumerate(scaled):
                misfit = target / sigma[chain] - root @ own
                self._swaps(chain, own, misfit, self._likelihood.dof)
            precision = scales.precision().reshape(self._shape)
        scales.gibbs(_energy(scaled, precision))
        scales.exchange(sweep, plan.exchange_every)
        scales.refresh(regression.augment().ravel(), self._strength, plan.refreshes)
        return draw


class _WideSweep:
    def __init__(
        self, likelihood: ReducedRegression, hierarchy: Hierarchy, plan: Plan, batch: Batch
    ) -> None:
        assert len(batch.step) == 1
        self._batch, self._dof = batch, likelihood.dof
        self._strength = np.array(likelihood.strength)
        self._columns = columns = likelihood.root.T
        self._lengths = np.einsum("ij,ij->i", columns, columns)
        self._scales = Scales(hierarchy, 1, batch.state, batch.rng)
        self._regression = WideRegression(likelihood, batch.rng)
        self._move_tau = _TauWalk(self._regression, self._scales, batch)
        self._swaps = _swaps(likelihood, plan, self._scales, batch.rng)

    def _round(self, sweep: int, number: int) -> tuple[Array, Array, float]:
        """Move tau, sigma, b and the scales; return the last three of `WideRegression.draw`."""
        batch = self._batch
        scales = self._scales
        self._move_tau(sweep < 0)
        batch.sigma, scaled, misfit, squares = self._regression.draw()
        scales.gibbs(_energy(scaled, scales.precision()))
        scales.exchange(sweep, 1)
        if batch.sparse and scales.local:
            layer = scales.local[number % len(scales.local)]
            precision = scales.precision()
            promise = np.asarray(batch.promise)
            scan_local_scales(
                layer, self._columns, self._lengths, precision, promise, scaled, misfit, batch.rng
            )
        return scaled, misfit, squares

    def __call__(self, sweep: int) -> Draw:
        batch = self._batch
        scales = self._scales
        regression = self._regression
        regression.condition(scales.precision(), batch.augmented, batch.sigma)
        scaled, misfit, squares = self._round(sweep, 0)
        if batch.sparse:
            regression.recondition(scales.precision(), scaled, misfit, batch.sigma)
            scaled, misfit, squares = self._round(sweep, 1)
        if self._swaps:
            self._swaps(0, scaled, misfit, self._dof)

        precision = scales.precision()
        pull = self._columns @ misfit
        support = self._lengths * scaled + pull
        mean = batch.sigma * support / (self._lengths + precision)  # given all the others
        draw = Draw(batch.sigma, scaled, mean, squares, precision, scales.overall.precision.copy())
        batch.augmented = regression.augment(scaled, pull)
        scales.refresh(batch.augmented, self._strength, 1)
        if sweep < 0:
            batch.sparse = regression.split.sparse
            batch.promise = 0.99 * batch.promise + support**2 / self._lengths
        return draw


class _BlockSweep:
    def __init__(
        self, likelihood: ReducedRegression, hierarchy: Hierarchy, plan: Plan, batch: Batch
    ) -> None:
        assert len(batch.step) == 1
        self._batch, self._plan, self._dof = batch, plan, likelihood.dof
        # Dask may deliver arrays that are not aligned in memory, and NumPy rounds those otherwise.
        self._columns = columns = np.require(likelihood.root.T, requirements=["C", "A"])
        self._lengths = np.einsum("ij,ij->i", columns, columns)
        self._scales = Scales(hierarchy, 1, batch.state, batch.rng)
        self._swaps = _swaps(likelihood, plan, self._scales, batch.rng)
        if batch.scaled is None:
            batch.scaled = np.zeros(len(columns))
        self._scaled = batch.scaled
        self._misfit = likelihood.target / batch.sigma - batch.scaled @ columns

    def __call__(self, sweep: int) -> Draw:
        batch, plan, scales, rng = self._batch, self._plan, self._scales, self._batch.rng
        columns, lengths, scaled, misfit = self._columns, self._lengths, self._scaled, self._misfit
        assert plan.blocks

        # The coefficients, by neighbours. Then the largest together, wherever they lie.
        precision = scales.precision()
        mean, pull = draw_blocks(plan.blocks[sweep % 2], columns, precision, scaled, misfit, rng)
        mean *= batch.sigma
        if sweep < 0:
            batch.promise = 0.99 * batch.promise + (lengths * scaled + pull) ** 2 / lengths
        loudest = np.argsort(precision / lengths)[:SIZE]
        draw_blocks([Block.of(columns, loudest)], columns, precision, scaled, misfit, rng)

        # Sigma, and the scales with their coefficients.
        batch.sigma *= draw_sigma(scales, self._dof, scaled, misfit, rng)
        rescale_layer(scales.overall, scales, columns, lengths, scaled, misfit, rng, steps=4)
        if scales.grouped:
            layer = scales.grouped[sweep % len(scales.grouped)]
            rescale_layer(layer, scales, columns, lengths, scaled, misfit, rng, steps=2)

        # The scales given the coefficients, and effects that come, go or change columns.
        scales.gibbs(_energy(scaled, scales.precision()))
        scales.exchange(sweep, 1)
        layer, promise = (
            scales.local[sweep % len(scales.local)],
            np.broadcast_to(batch.promise, len(mean)),
        )
        scan_local_scales(layer, columns, lengths, scales.precision(), promise, scaled, misfit, rng)
        if self._swaps:
            self._swaps(0, scaled, misfit, self._dof)

        squares, overall = batch.sigma**2 * (self._dof - 2), scales.overall.precision.copy()
        return Draw(batch.sigma, scaled, mean, squares, scales.precision(), overall)


@one_blas_thread()
def _advance(
    likelihood: ReducedRegression,
    hierarchy: Hierarchy,
    plan: Plan,
    batch: Batch,
    sweeps: range,
    thin: int,
) -> tuple[Batch, Segment]:
    batch = deepcopy(batch)
    chains = len(batch.step)
    columns = likelihood.root.shape[1]
    make: Callable[[int], Draw]
    if plan.blocks:
        make = _BlockSweep(likelihood, hierarchy, plan, batch)
    elif plan.wide:
        make = _WideSweep(likelihood, hierarchy, plan, batch)
    else:
        make = _NarrowSweep(likelihood, hierarchy, plan, batch)

    scaled = np.empty((len(sweeps), chains, columns))
    sigma, squares, overall = np.empty((3, len(sweeps), chains))
    mean_sum = np.zeros((chains, columns))
    precisions = []
    for row, sweep in enumerate(sweeps):
        sigma[row], scaled[row], mean, squares[row], precision, overall[row] = make(sweep)
        mean_sum += mean
        if sweep % thin == 0:
            precisions.append(precision)

    scaled *= sigma[:, :, None]
    tau = hierarchy.global_scale / np.sqrt(overall)
    variances = 1 / np.reshape(precisions, (-1, chains, columns))
    sums = {"coefficients": mean_sum.sum(axis=0), "sigma2": squares.sum() / (likelihood.dof - 2)}
    return batch, Segment(scaled, {"sigma": sigma, "tau": tau}, variances, sums)


@dataclass(frozen=True)
class GaussianKernel:
    """The `Kernel` of a linear model with normal noise."""

    likelihood: ReducedRegression
    hierarchy: Hierarchy

    @cached_property
    def plan(self) -> Plan:
        return Plan.for_data(self.likelihood, self.hierarchy)

    @property
    def seconds(self) -> float:
        return self.plan.seconds

    @property
    def most_chains(self) -> int | None:
        return None if self.seconds < SHARED_BATCH_SECONDS else 1

    def start(self, chains: int, rng: np.random.Generator, alike: int = 1) -> Batch:
        return Batch(starting_state(self.hierarchy, chains, rng, alike), np.ones(chains), rng)

    def advance(self, batch: Batch, sweeps: range, thin: int) -> tuple[Batch, Segment]:
        return _advance(self.likelihood, self.hierarchy, self.plan, batch, sweeps, thin)
