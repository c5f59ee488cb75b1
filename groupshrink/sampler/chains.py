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
    is_automatic: bool = False  #: whether the chains may be asked for further draws
    #: How many short chains, from one start, are laid end to end as each of the `chains`.
    joined: int = 1

    @property
    def slides(self) -> bool:
        """tau mixes slowest, so it decides when an automatic run ends. Slides speed it."""
        return self.is_automatic and self.joined == 1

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


class Chains:
    """The chains of one posterior. In an automatic run they go on from where they stopped."""

    def __init__(
        self, kernel: Kernel, run: Run, rng: np.random.Generator, width: int, places: Array
    ) -> None:
        """The kernel's coefficients go to `places`, among `width` columns."""
        self._kernel, self._run, self._width, self._places = kernel, run, width, places
        self._joined = 1 if kernel.most_chains else run.joined
        self._count = count = run.chains * self._joined
        most = kernel.most_chains or count
        self._size = size = max(each for each in range(1, most + 1) if count % each == 0)
        self._batches = [kernel.start(size, e, self._joined) for e in rng.spawn(count // size)]
        self._done = -run.warmup
        self._stages: list[tuple[Array, dict[str, Array]]] = []
        self._variances: list[Array] = []
        self._sums: dict[str, Any] = {}

    def sample(self, draws: int) -> tuple[Array, Draws]:
        """Run to so many draws in each chain. Return arrays that the caller may overwrite."""
        thin = self._run._replace(draws=draws).thinning(len(self._places))
        params, traces = self._advance(draws // self._joined, thin)
        if self._run.is_automatic:  # otherwise the draws are held only once
            self._stages.append((params, traces))
            params = self._whole([each[0] for each in self._stages])
            traces = {name: self._whole([e[1][name] for e in self._stages]) for name in traces}
        means = {name: each / (self._count * self._done) for name, each in self._sums.items()}
        return params, Draws(traces, np.concatenate(self._variances), means)

    def _whole(self, stages: list[Array]) -> Array:
        draws = np.concatenate(stages, axis=1)
        return draws.reshape(self._run.chains, self._joined * self._done, *draws.shape[2:])

    def _advance(self, stop: int, thin: int) -> tuple[Array, dict[str, Array]]:
        """Run every chain up to the sweep `stop`, and return the new draws."""
        kernel, run, size, first = self._kernel, self._run, self._size, max(self._done, 0)
        length = max(10 * size, int(_SEGMENT_SECONDS / (kernel.seconds * size)))
        segments = [
            sweeps[start : start + length]
            for sweeps in (range(self._done, 0), range(first, stop))
            for start in range(0, len(sweeps), length)
        ]
        shape, total = (self._count, stop - first), self._count * (stop - self._done)
        params, traces = np.empty((*shape, self._width)), dict[str, Array]()
        with (
            workers(run.n_jobs, len(self._batches), kernel.seconds * total) as parallel,
            progress_bar(run.progress, total, "Sampling", " draws") as bar,
        ):
            for sweeps in segments:
                tasks = [delayed(kernel.advance)(each, sweeps, thin) for each in self._batches]
                for number, (batch, segment) in enumerate(parallel(tasks)):
                    self._batches[number] = batch
                    bar.update(size * len(sweeps))
                    if sweeps.start < 0:
                        continue
                    chains = slice(number * size, (number + 1) * size)
                    where = chains, slice(sweeps.start - first, sweeps.stop - first)
                    params[where][:, :, self._places] = segment.coefficients.swapaxes(0, 1)
                    for name, values in segment.traces.items():
                        if name not in traces:
                            traces[name] = np.empty((*shape, *values.shape[2:]))
                        traces[name][where] = values.swapaxes(0, 1)
                    self._variances += list(segment.variances)
                    for name, each in segment.sums.items():
                        self._sums[name] = self._sums.get(name, 0) + each
        self._done = stop
        return params, traces
