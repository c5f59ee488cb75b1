"""Runs the chains in short segments, here or on workers, and gathers their draws.

Segments keep the progress bar moving and let an interrupt stop any kind of worker promptly.
Their lengths, and which chains share a batch, depend only on the problem's shape, so the
draws are the same however many workers there are.
"""

from typing import NamedTuple

import numpy as np
from joblib import delayed

from groupshrink.sampler.gaussian.likelihood import Likelihood
from groupshrink.sampler.gaussian.sweep import Batch, Plan, advance
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.scales import starting_state
from groupshrink.support.aliases import Array
from groupshrink.support.resources import progress_bar, workers

# Below this cost per sweep, sharing NumPy calls between chains gains more than workers do.
_SHARED_BATCH_SECONDS = 6e-4
_SEGMENT_SECONDS = 1.0


class Run(NamedTuple):
    """How long to sample, and on what."""

    draws: int
    warmup: int
    chains: int
    n_jobs: int | None = None
    progress: bool | None = None

    def seconds(self, dof: int, columns: int) -> float:
        """Estimate the time on one core."""
        return Plan.choose(dof, columns).seconds * self.chains * (self.warmup + self.draws)

    def thinning(self, columns: int) -> int:
        """Space out the stored prior variances, keeping 500 draws of them or more."""
        total = self.chains * self.draws
        wanted = max(500, min(total // 8, 4_000_000 // max(columns, 1)))
        return max(1, total // wanted)


class Draws(NamedTuple):
    """What the chains give besides the coefficients, on the standardised scale."""

    sigma: Array
    tau: Array
    variances: Array
    mean: Array
    sigma2_mean: float


def run_chains(
    likelihood: Likelihood,
    hierarchy: Hierarchy,
    run: Run,
    rng: np.random.Generator,
    out: Array,
    places: Array,
) -> Draws:
    """Sample, writing the coefficients to `out[chain, draw, places]` so they are held once."""
    columns = len(places)
    cost = Plan.choose(likelihood.dof, columns).seconds
    size = run.chains if cost < _SHARED_BATCH_SECONDS else 1
    batches = [
        Batch(starting_state(hierarchy, size, child), np.ones(size), child)
        for child in rng.spawn(run.chains // size)
    ]
    length, thin = max(10, int(_SEGMENT_SECONDS / (cost * size))), run.thinning(columns)
    segments = [
        range(-run.warmup, 0)[start : start + length] for start in range(0, run.warmup, length)
    ]
    segments += [range(run.draws)[start : start + length] for start in range(0, run.draws, length)]

    sigma, tau = np.empty((2, run.chains, run.draws))
    variances, mean_sum, squares_sum = [], np.zeros(columns), 0.0
    total = run.chains * (run.warmup + run.draws)
    with (
        workers(run.n_jobs, len(batches), cost * total) as parallel,
        progress_bar(run.progress, total, "Sampling", " draws") as bar,
    ):
        for sweeps in segments:
            tasks = [
                delayed(advance)(likelihood, hierarchy, each, sweeps, thin) for each in batches
            ]
            for number, (batch, segment) in enumerate(parallel(tasks)):
                batches[number] = batch
                bar.update(size * len(sweeps))
                if sweeps.start < 0:
                    continue
                where = np.s_[number * size : (number + 1) * size, sweeps.start : sweeps.stop]
                out[where][:, :, places] = segment.coefficients.swapaxes(0, 1)
                sigma[where], tau[where] = segment.sigma.T, segment.tau.T
                variances.append(segment.variances.reshape(-1, columns))
                mean_sum += segment.mean_sum
                squares_sum += segment.squares_sum
    sigma2_mean = squares_sum / sigma.size / (likelihood.dof - 2)
    return Draws(sigma, tau, np.concatenate(variances), mean_sum / sigma.size, sigma2_mean)
