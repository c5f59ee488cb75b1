"""The distributions of the scales, and the priors that are made of them.

Everything is written for a scale's precision, 1 / scale^2.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from groupshrink.sampler.gig import generalised_inverse_gaussian, inverse_gaussian
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array

# Takes the precisions and, for each, the sum of b^2 / (2 sigma^2 v) over its columns.
# Returns the factors that turn the precisions into draws from their full conditionals.
Conditional = Callable[[Array, Array], Array]

_ONE = np.array(1.0)  # adds to an array in half the time that a Python float does


class Distribution(Protocol):
    """What the sampler needs to know about the prior of one scale."""

    #: Fisher information about a shift of the log precision; it sets step sizes.
    information: float

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw precisions from the prior."""

    def log_density(self, precision: Array) -> Array:
        """Return the log prior density of the log precision, up to a constant."""

    def slope(self, logs: Array) -> Array:
        """Return the derivative of that density at these log precisions."""

    def conditional(self, rng: np.random.Generator, sizes: Array) -> Conditional:
        """Return the Gibbs step for scales that cover `sizes` columns each."""


class HalfCauchy:
    """The scale is half-Cauchy(0, 1)."""

    information = 1 / 8

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return np.tan(np.pi / 2 * (1 - rng.random(shape))) ** 2

    def log_density(self, precision: Array) -> Array:
        return np.log(np.sqrt(precision) / (_ONE + precision))

    def slope(self, logs: Array) -> Array:
        return -0.5 * np.tanh(0.5 * logs)

    def conditional(self, rng: np.random.Generator, sizes: Array) -> Conditional:
        exponentials = stream(rng.standard_exponential, len(sizes))
        gammas = exponentials
        if sizes.max() > 1:
            gammas = stream(lambda shape: rng.standard_gamma((sizes + 1) / 2, shape), len(sizes))

        def step(precision: Array, energy: Array) -> Array:
            # Makalic and Schmidt's auxiliary variable, drawn afresh so that it needs no state.
            return next(gammas) / (next(exponentials) * precision / (_ONE + precision) + energy)

        return step


class Exponential:
    """The square of the scale is Exp(1)."""

    information = 1.0

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return 1 / rng.standard_exponential(shape)

    def log_density(self, precision: Array) -> Array:
        return -np.log(precision) - _ONE / precision

    def slope(self, logs: Array) -> Array:
        return np.expm1(-logs)

    def conditional(self, rng: np.random.Generator, sizes: Array) -> Conditional:
        index = sizes / 2 - 1
        single = sizes.max() == 1
        chi_squares = stream(lambda shape: rng.standard_normal(shape) ** 2, len(sizes))
        uniforms = stream(rng.random, len(sizes))

        def step(precision: Array, energy: Array) -> Array:
            rate = energy / precision
            if single:
                return inverse_gaussian(rate, next(chi_squares), next(uniforms)) / precision
            return generalised_inverse_gaussian(rng, index, rate) / precision

        return step


#: Under each prior, a scale is the product of independent variables with these distributions.
PRIORS: dict[str, tuple[Distribution, ...]] = {
    "horseshoe": (HalfCauchy(),),
    "horseshoe+": (HalfCauchy(), HalfCauchy()),
    "lasso": (Exponential(),),
}
