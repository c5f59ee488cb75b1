"""Reads the settings of the prior and of the run."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from groupshrink.sampler.chains import Run
from groupshrink.sampler.priors import PRIORS
from groupshrink.support.messages import check_choice, check_count

_DEFAULT_WARMUP, _DEFAULT_CHAINS = 500, 4


@dataclass(frozen=True)
class Prior:
    """The distributions of the scales."""

    groups: str
    local: str | None
    global_scale: float
    automatic: bool = False  #: whether the global scale was left to the default

    @classmethod
    def read(cls, prior: Any, local_prior: Any, global_scale: Any) -> "Prior":
        """Check the user's arguments."""
        check_choice("prior", prior, PRIORS)
        if local_prior is not None:
            check_choice("local_prior (None for no local scales)", local_prior, ["same", *PRIORS])
        local = prior if local_prior == "same" else local_prior
        if global_scale is None:
            return cls(prior, local, 1.0, automatic=True)
        is_number = isinstance(global_scale, numbers.Real) and not isinstance(global_scale, bool)
        if not is_number or not 1e-12 <= global_scale <= 1e6:
            raise ValueError(
                f"global_scale must be a number from 1e-12 to 1e6, not {global_scale!r}."
            )
        return cls(prior, local, float(global_scale))

    def for_shape(self, observations: int, penalized: int) -> "Prior":
        """Lower the default scale of a wide model, whose columns could else soak up the noise."""
        wide = self.automatic and penalized > 2 * observations
        return replace(self, global_scale=1 / penalized) if wide else self


def read_run(draws: Any, warmup: Any, chains: Any, n_jobs: Any, progress: Any) -> Run:
    """Check the arguments that say how long to sample."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of workers, -1 for all, or None, not {n_jobs!r}."
        )
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}.")
    n_jobs = None if n_jobs is None else int(n_jobs)
    if isinstance(draws, str):
        if draws != "auto":
            raise ValueError(f"draws must be a whole number or 'auto', not {draws!r}.")
        if (warmup, chains) != (_DEFAULT_WARMUP, _DEFAULT_CHAINS):
            raise ValueError(
                "draws='auto' chooses the warm-up and the chains too, so leave warmup= and chains= "
                "out. To set them, give a number of draws."
            )
        return Run(0, warmup, chains, n_jobs, progress, is_automatic=True)
    counts = (
        check_count("draws", draws, 10),
        check_count("warmup", warmup, 0),
        check_count("chains", chains, 1),
    )
    return Run(*counts, n_jobs, progress)


def read_seed(seed: Any) -> int:
    """Return a whole number that reproduces the fit, making one up if need be."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, 0)
