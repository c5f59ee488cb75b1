"""The Markov chain itself: advances a batch of chains by some sweeps."""

from collections.abc import Iterator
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


def _narrow_sweeps(
    likelihood: ReducedRegression, hierarchy: Hierarchy, plan: Plan, batch: Batch, sweeps: range
) -> Iterator[Draw]:
    """The usual sampler, in the symbols of docs/method.md. Sweeps below zero are warm-up."""
    chains, columns, rng = len(batch.step), likelihood.root.shape[1], batch.rng
    strength, chain_of = np.array(likelihood.strength), chain_of_state(hierarchy, chains)
    scales = Scales(hierarchy, chains, batch.state, rng)
    regression = NarrowRegression(likelihood, chains, rng)
    move_tau, swaps = _TauWalk(regression, scales, batch), _swaps(likelihood, plan, scales, rng)
    if batch.pairs is None:
        batch.pairs = find_collinear_pairs(likelihood.root)
    proposals = pair_proposals(batch.pairs, scales, chains, rng)
    thresholds = stream(rng.standard_exponential, chains)

    for sweep in sweeps:
        # Factor A = X'X + diag(1 / v), where v = tau^2 lambda^2 delta^2. That gives p(y | v), in
        # which b and sigma are integrated out.
        regression.condition(scales.precision().reshape(chains, columns))

        # 1. tau, by a Metropolis step on p(y | v) p(tau).
        if sweep % plan.tau_every == 0:
            move_tau(sweep < 0)

        # 2. The scales of collinear pairs, likewise: given b, neither could take over the effect.
        for propose in proposals:
            state, precision, odds = propose(regression.precision)
            accepted = regression.consider(precision) + next(thresholds) > -odds
            regression.accept(accepted)
            np.putmask(scales.state, accepted[chain_of], state)

        # 3. sigma^2 given v, which is inverse gamma; then b ~ N(A^-1 X'y, sigma^2 A^-1).
        sigma, scaled, mean, squares = regression.draw()
        precision, overall = regression.precision, scales.overall.precision.copy()
        draw = Draw(sigma, scaled.copy(), mean, squares, precision, overall)

        # 4. An effect and its scale change places with those of a near copy.
        if swaps:
            for chain, own in enumerate(scaled):
                misfit = likelihood.target / sigma[chain] - likelihood.root @ own
                swaps(chain, own, misfit, likelihood.dof)
            precision = scales.precision().reshape(chains, columns)

        # 5. Each lambda, delta and tau given b, from b_j^2 / (2 sigma^2 v_j). Then each trades a
        # factor with the scales beneath it, which leaves v as it is.
        scales.gibbs(_energy(scaled, precision))
        scales.exchange(sweep, plan.exchange_every)

        # 6. Imaginary rows make X orthogonal, so that every scale can jump to a draw of its prior.
        scales.refresh(regression.augment().ravel(), strength, plan.refreshes)
        yield draw


def _wide_sweeps(
    likelihood: ReducedRegression, hierarchy: Hierarchy, plan: Plan, batch: Batch, sweeps: range
) -> Iterator[Draw]:
    """The same steps for one chain, where I + X diag(v) X' is the smaller matrix to factor."""
    assert len(batch.step) == 1
    columns, strength, rng = likelihood.root.T, np.array(likelihood.strength), batch.rng
    lengths = np.einsum("ij,ij->i", columns, columns)
    scales, regression = Scales(hierarchy, 1, batch.state, rng), WideRegression(likelihood, rng)
    move_tau, swaps = _TauWalk(regression, scales, batch), _swaps(likelihood, plan, scales, rng)

    for sweep in sweeps:
        regression.condition(scales.precision(), batch.augmented, batch.sigma)
        # Steps 1, 3 and 5. If most columns are shrunk hard they are cheap, and are made twice,
        # each time with a scan for effects that should come or go.
        for turn in range(2 if batch.sparse else 1):
            move_tau(sweep < 0)
            batch.sigma, scaled, misfit, squares = regression.draw()
            scales.gibbs(_energy(scaled, scales.precision()))
            scales.exchange(sweep, 1)
            if batch.sparse and scales.local:
                layer, promise = scales.local[turn % len(scales.local)], np.asarray(batch.promise)
                precision = scales.precision()
                scan_local_scales(layer, columns, lengths, precision, promise, scaled, misfit, rng)
            if batch.sparse and turn == 0:
                regression.recondition(scales.precision(), scaled, misfit, batch.sigma)

        # Step 4.
        if swaps:
            swaps(0, scaled, misfit, likelihood.dof)
        precision, pull = scales.precision(), columns @ misfit
        support = lengths * scaled + pull
        mean = batch.sigma * support / (lengths + precision)  # given all the others
        draw = Draw(batch.sigma, scaled, mean, squares, precision, scales.overall.precision.copy())

        # Step 6.
        batch.augmented = regression.augment(scaled, pull)
        scales.refresh(batch.augmented, strength, 1)
        if sweep < 0:
            batch.sparse = regression.split.sparse
            batch.promise = 0.99 * batch.promise + support**2 / lengths
        yield draw


def _block_sweeps(
    likelihood: ReducedRegression, hierarchy: Hierarchy, plan: Plan, batch: Batch, sweeps: range
) -> Iterator[Draw]:
    """A sampler for one chain among hundreds of correlated columns. It factors no large matrix."""
    assert len(batch.step) == 1 and plan.blocks
    # Dask may deliver arrays that are not aligned in memory, and NumPy rounds those otherwise.
    columns, rng = np.require(likelihood.root.T, requirements=["C", "A"]), batch.rng
    lengths = np.einsum("ij,ij->i", columns, columns)
    scales = Scales(hierarchy, 1, batch.state, rng)
    swaps = _swaps(likelihood, plan, scales, rng)
    if batch.scaled is None:
        batch.scaled = np.zeros(len(columns))
    scaled, misfit = batch.scaled, likelihood.target / batch.sigma - batch.scaled @ columns

    for sweep in sweeps:
        # The coefficients, by neighbours. Then the largest together, wherever they lie.
        precision = scales.precision()
        mean, pull = draw_blocks(plan.blocks[sweep % 2], columns, precision, scaled, misfit, rng)
        mean *= batch.sigma
        if sweep < 0:
            batch.promise = 0.99 * batch.promise + (lengths * scaled + pull) ** 2 / lengths
        loudest = np.argsort(precision / lengths)[:SIZE]
        draw_blocks([Block.of(columns, loudest)], columns, precision, scaled, misfit, rng)

        # Sigma, and the scales with their coefficients.
        batch.sigma *= draw_sigma(scales, likelihood.dof, scaled, misfit, rng)
        rescale_layer(scales.overall, scales, columns, lengths, scaled, misfit, rng, steps=4)
        if scales.grouped:
            layer = scales.grouped[sweep % len(scales.grouped)]
            rescale_layer(layer, scales, columns, lengths, scaled, misfit, rng, steps=2)

        # The scales given the coefficients, and effects that come, go or change columns.
        scales.gibbs(_energy(scaled, scales.precision()))
        scales.exchange(sweep, 1)
        layer = scales.local[sweep % len(scales.local)]
        promise = np.broadcast_to(batch.promise, len(mean))
        scan_local_scales(layer, columns, lengths, scales.precision(), promise, scaled, misfit, rng)
        if swaps:
            swaps(0, scaled, misfit, likelihood.dof)

        squares, overall = batch.sigma**2 * (likelihood.dof - 2), scales.overall.precision.copy()
        yield Draw(batch.sigma, scaled, mean, squares, scales.precision(), overall)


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
    sampler = _wide_sweeps if plan.wide else _narrow_sweeps
    draws = (_block_sweeps if plan.blocks else sampler)(likelihood, hierarchy, plan, batch, sweeps)

    scaled = np.empty((len(sweeps), chains, columns))
    sigma, squares, overall = np.empty((3, len(sweeps), chains))
    mean_sum = np.zeros((chains, columns))
    precisions = []
    for row, (sweep, draw) in enumerate(zip(sweeps, draws, strict=True)):
        sigma[row], scaled[row], mean, squares[row], precision, overall[row] = draw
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
