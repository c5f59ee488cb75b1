"""The Markov chain itself: advances a batch of chains by some sweeps."""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from groupshrink.sampler.gaussian.collinear_pairs import find_collinear_pairs, pair_proposals
from groupshrink.sampler.gaussian.interweaving import Interweaving
from groupshrink.sampler.gaussian.likelihood import ReducedRegression
from groupshrink.sampler.gaussian.narrow import NarrowRegression
from groupshrink.sampler.gaussian.plan import Plan
from groupshrink.sampler.gaussian.scan import scan_local_scales
from groupshrink.sampler.gaussian.wide import WideRegression
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import SHARED_BATCH_SECONDS, Segment
from groupshrink.sampler.priors import HalfCauchy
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
    # The rest are for a wide fit, whose batches hold one chain.
    sigma: float = 1.0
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
        # With nearly as many groups as columns, interweaving would cost more than the draw of b.
        self._interweavings = [
            Interweaving(likelihood, layer, chains, rng)
            for layer in scales.grouped
            if plan.interweave
            and isinstance(layer.distribution, HalfCauchy)
            and 3 * len(layer.precision) <= chains * columns
        ]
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

        energy = _energy(draw.scaled, draw.precision)  # interweaving does not change it
        if self._interweavings:
            self._interweavings[sweep % len(self._interweavings)](regression.solution)
        scales.gibbs(energy)
        scales.exchange(sweep, plan.exchange_every)
        scales.refresh(regression.augment().ravel(), self._strength, plan.refreshes)
        return draw


class _WideSweep:
    def __init__(self, likelihood: ReducedRegression, hierarchy: Hierarchy, batch: Batch) -> None:
        assert len(batch.step) == 1
        self._batch = batch
        self._strength = np.array(likelihood.strength)
        self._columns = columns = likelihood.root.T
        self._lengths = np.einsum("ij,ij->i", columns, columns)
        self._scales = Scales(hierarchy, 1, batch.state, batch.rng)
        self._regression = WideRegression(likelihood, batch.rng)
        self._move_tau = _TauWalk(self._regression, self._scales, batch)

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


@one_blas_thread()
def _advance(
    likelihood: ReducedRegression, hierarchy: Hierarchy, batch: Batch, sweeps: range, thin: int
) -> tuple[Batch, Segment]:
    batch = deepcopy(batch)
    chains = len(batch.step)
    columns = likelihood.root.shape[1]
    plan = Plan.choose(likelihood.dof, columns)
    make = (
        _WideSweep(likelihood, hierarchy, batch)
        if plan.wide
        else _NarrowSweep(likelihood, hierarchy, plan, batch)
    )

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

    @property
    def seconds(self) -> float:
        return Plan.choose(self.likelihood.dof, self.likelihood.root.shape[1]).seconds

    @property
    def most_chains(self) -> int | None:
        return None if self.seconds < SHARED_BATCH_SECONDS else 1

    def start(self, chains: int, rng: np.random.Generator, alike: int = 1) -> Batch:
        return Batch(starting_state(self.hierarchy, chains, rng, alike), np.ones(chains), rng)

    def advance(self, batch: Batch, sweeps: range, thin: int) -> tuple[Batch, Segment]:
        return _advance(self.likelihood, self.hierarchy, batch, sweeps, thin)
