"""The Markov chain itself: advances a batch of chains by some sweeps."""

from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from groupshrink.sampler.gaussian.likelihood import Likelihood, Regression
from groupshrink.sampler.gaussian.narrow import NarrowRegression
from groupshrink.sampler.gaussian.wide import WideRegression
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import Segment
from groupshrink.sampler.scales import LayerState, Scales, starting_state
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array
from groupshrink.support.resources import one_blas_thread

_TARGET_ACCEPTANCE = 0.55


class Plan(NamedTuple):
    """How to sample a problem of a given shape."""

    regression: type[NarrowRegression] | type[WideRegression]
    tau_every: int  #: sweeps between Metropolis steps for tau, with b and sigma integrated out
    exchange_every: int  #: sweeps between two turns of the same scale exchange
    refreshes: int  #: rounds of proposals from the prior in each sweep
    seconds: float  #: rough cost of one sweep of one chain

    @classmethod
    def choose(cls, dof: int, columns: int) -> "Plan":
        """Choose from the shape alone, never from a clock, so that a seed fixes the draws.

        The thresholds trade a move's cost against its gain; none affects the posterior.
        """
        scale_moves = 5e-5 + 7e-7 * columns
        if columns > 1.5 * dof + 50:
            seconds = 4 * scale_moves + 4e-11 * dof**2 * columns
            return cls(WideRegression, tau_every=1, exchange_every=1, refreshes=1, seconds=seconds)
        # The more of the noise that the columns can soak up, the more sigma is tied to tau.
        tau_every = 1 if columns > 0.7 * dof else 2 if columns > 0.05 * dof else 4
        factorisation = 4e-9 * columns**2 + 1.5e-11 * columns**3
        return cls(
            NarrowRegression,
            tau_every=tau_every,
            exchange_every=4 if columns <= 120 else 1,
            refreshes=1 if columns <= 30 else 2,
            seconds=scale_moves + (1 + 1 / tau_every) * factorisation,
        )


@dataclass
class Batch:
    """All that some chains carry from one sweep to the next."""

    state: Array
    step: Array  #: for each chain, the next Metropolis step in log(1 / tau^2)
    rng: np.random.Generator
    sparse: bool = False  #: whether warm-up found the draws cheap enough to make more of them


def _move_tau(regression: Regression, overall: LayerState, jump: Array, threshold: Array) -> Array:
    """Make one Metropolis step for tau, and return which chains moved."""
    factor = np.exp(jump)
    proposal = overall.precision * factor
    prior = overall.law.log_density(proposal) - overall.law.log_density(overall.precision)
    accepted = regression.propose(factor) + prior + threshold > 0
    regression.accept(accepted)
    np.putmask(overall.precision, accepted, proposal)
    return accepted


@one_blas_thread()
def _advance(
    likelihood: Likelihood, hierarchy: Hierarchy, batch: Batch, sweeps: range, thin: int
) -> tuple[Batch, Segment]:
    batch = deepcopy(batch)
    chains, columns, rng = len(batch.step), likelihood.root.shape[1], batch.rng
    plan = Plan.choose(likelihood.dof, columns)
    regression = plan.regression(likelihood, chains, rng)
    wide = regression if isinstance(regression, WideRegression) else None
    scales = Scales(hierarchy, chains, batch.state, rng)
    strides = stream(lambda shape: rng.normal(1, 0.3, shape), chains)
    thresholds = stream(rng.standard_exponential, chains)
    strength, half = np.array(likelihood.strength), np.array(0.5)

    scaled = np.empty((len(sweeps), chains, columns))
    sigma, squares, overall = np.empty((3, len(sweeps), chains))
    mean_sum, precisions = np.zeros((chains, columns)), []

    def update_scales(drawn: Array, precision: Array, sweep: int) -> None:
        flat = drawn.ravel()
        scales.gibbs(flat * flat * precision * half)
        scales.exchange(sweep, plan.exchange_every)

    for row, sweep in enumerate(sweeps):
        for _ in range(2 if batch.sparse else 1):
            precision = scales.precision()
            regression.condition(precision.reshape(chains, columns))
            if sweep % plan.tau_every == 0:
                jump = batch.step * next(strides)
                accepted = _move_tau(regression, scales.overall, jump, next(thresholds))
                # A chain keeps its direction until it is refused (Gustafson, 1998).
                np.negative(batch.step, out=batch.step, where=~accepted)
                if sweep < 0:
                    batch.step *= np.exp(0.05 * (accepted - _TARGET_ACCEPTANCE))
                precision = scales.precision()

            sigma[row], scaled[row], mean, squares[row] = regression.draw()
            overall[row] = scales.overall.precision
            update_scales(scaled[row], precision, sweep)
            if wide and batch.sparse:
                moved = scales.precision()
                update_scales(wide.redraw(moved.reshape(chains, columns)), moved, sweep)
            scales.refresh(regression.isolate().ravel(), strength, plan.refreshes)
        mean_sum += mean
        if sweep % thin == 0:
            precisions.append(precision)
        if wide and sweep < 0:
            batch.sparse = wide.sparse

    scaled *= sigma[:, :, None]
    tau = hierarchy.global_scale / np.sqrt(overall)
    variances = 1 / np.reshape(precisions, (-1, chains, columns))
    sums = {"coefficients": mean_sum.sum(axis=0), "sigma2": squares.sum() / (likelihood.dof - 2)}
    return batch, Segment(scaled, {"sigma": sigma, "tau": tau}, variances, sums)


@dataclass(frozen=True)
class GaussianKernel:
    """The `Kernel` of a linear model with normal noise."""

    likelihood: Likelihood
    hierarchy: Hierarchy

    @property
    def seconds(self) -> float:
        return Plan.choose(self.likelihood.dof, self.likelihood.root.shape[1]).seconds

    def start(self, chains: int, rng: np.random.Generator) -> Batch:
        return Batch(starting_state(self.hierarchy, chains, rng), np.ones(chains), rng)

    def advance(self, batch: Batch, sweeps: range, thin: int) -> tuple[Batch, Segment]:
        return _advance(self.likelihood, self.hierarchy, batch, sweeps, thin)
