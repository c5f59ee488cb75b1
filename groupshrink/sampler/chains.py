"""Runs the chains in short segments, here or on workers, and gathers their draws.

Segments keep the progress bar moving and let an interrupt stop any kind of worker promptly.
Their lengths, and which chains share a batch, depend only on the problem's shape, so the
draws are the same however many workers there are.
"""

from typing import Any, NamedTuple

import numpy as np
from joblib import delayed

from groupshrink.sampler.gaussian.plan import Plan
from groupshrink.sampler.kernel import Kernel
from groupshrink.support.aliases import Array
from groupshrink.support.resources import progress_bar, workers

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

    traces: dict[str, Array]  #: (chain, draw, ...)
    variances: Array
    means: dict[str, Any]


def run_chains(
    kernel: Kernel, run: Run, rng: np.random.Generator, out: Array, places: Array
) -> Draws:
    """Sample, writing the coefficients to `out[chain, draw, places]` so they are held once."""
    cost = kernel.seconds
    most = kernel.most_chains or run.chains
    size = max(each for each in range(1, most + 1) if run.chains % each == 0)
    batches = [kernel.start(size, child) for child in rng.spawn(run.chains // size)]
    length = max(10 * size, int(_SEGMENT_SECONDS / (cost * size)))
    thin = run.thinning(len(places))
    segments = [
        range(-run.warmup, 0)[start : start + length] for start in range(0, run.warmup, length)
    ]
    segments += [range(run.draws)[start : start + length] for start in range(0, run.draws, length)]

    traces = dict[str, Array]()
    sums = dict[str, Any]()
    variances = []
    total = run.chains * (run.warmup + run.draws)
    with (
        workers(run.n_jobs, len(batches), cost * total) as parallel,
        progress_bar(run.progress, total, "Sampling", " draws") as bar,
    ):
        for sweeps in segments:
            tasks = [delayed(kernel.advance)(each, sweeps, thin) for each in batches]
            for number, (batch, segment) in enumerate(parallel(tasks)):
                batches[number] = batch
                bar.update(size * len(sweeps))
                if sweeps.start < 0:
                    continue
                where = np.s_[number * size : (number + 1) * size, sweeps.start : sweeps.stop]
                out[where][:, :, places] = segment.coefficients.swapaxes(0, 1)
                for name, values in segment.traces.items():
                    if name not in traces:
                        traces[name] = np.empty((run.chains, run.draws, *values.shape[2:]))
                    traces[name][where] = values.swapaxes(0, 1)
                variances += list(segment.variances)
                sums = {name: sums.get(name, 0) + each for name, each in segment.sums.items()}
    means = {name: each / (run.chains * run.draws) for name, each in sums.items()}
    return Draws(traces, np.concatenate(variances), means)
