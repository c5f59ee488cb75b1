"""A family's own parameters, besides the coefficients, and their priors."""

from dataclasses import dataclass

import numpy as np

from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class Parameter:
    """One of a family's *ancillary* parameters. Its class says how it is sampled."""

    name: str  #: in `draws`
    note: str = ""  #: what it means, if a reader could mistake it
    #: The name of each of its values, if it is a vector.
    labels: tuple[str, ...] = ()

    def is_possible(self, draws: Array) -> bool:
        """Say whether its prior allows all of some draws."""
        return bool(np.all(draws > 0))


@dataclass(frozen=True)
class NoiseVariance(Parameter):
    """sigma^2, with a prior proportional to its inverse. It scales every other prior too.

    The noise is normal, or a scale mixture of normals, so the sampler integrates it out.
    """

    name: str = "sigma2"
    df: float = np.inf  #: of the noise, as a t distribution


@dataclass(frozen=True)
class Dispersion(Parameter):
    """A positive number whose root is half-Cauchy(0, 1). It is sampled by Metropolis steps."""

    name: str = "alpha"

    def log_prior(self, values: Array) -> Array:
        """Return the log density of its logarithm."""
        return np.log(np.sqrt(values) / (1 + values))


@dataclass(frozen=True)
class Thresholds(Parameter):
    """Rising cut points on the linear predictor, with a flat prior, in place of an intercept.

    They are sampled as coefficients, and held as cut points on the centred predictor.
    """

    name: str = "thresholds"

    def is_possible(self, draws: Array) -> bool:
        return bool(np.all(np.diff(draws) > 0))

    @staticmethod
    def unconstrained(values: Array) -> Array:
        """Return their mean and the logs of their gaps, which any change leaves possible."""
        return np.concatenate([values.mean(axis=-1, keepdims=True), np.log(np.diff(values))], -1)

    @classmethod
    def moved(cls, values: Array, change: Array) -> Array:
        """Add a change to their `unconstrained` form."""
        mean, log_gaps = np.split(cls.unconstrained(values) + change, [1], axis=-1)
        rising = np.concatenate([np.zeros_like(mean), np.exp(log_gaps)], -1).cumsum(axis=-1)
        return rising - rising.mean(axis=-1, keepdims=True) + mean
