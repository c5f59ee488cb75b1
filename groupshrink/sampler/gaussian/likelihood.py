"""The Gaussian likelihood, as the two ways of drawing the coefficients see it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from groupshrink.support.aliases import Array

#: Residuals below this share of the response's spread cannot be told from rounding error.
NOISE_FLOOR = 1e-12
#: A squared pivot below this share of the Gram matrix has lost too many digits.
SMALLEST_PIVOT = 1e-9


class NoNoiseError(ValueError):
    """The predictors reproduce the response, so the posterior is improper."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "The predictors reproduce the response exactly, so there is no noise to estimate "
            "and the posterior does not exist. Check that the response, or a column computed "
            "from it, is not among the predictors, and that rows are not repeated."
        )


@dataclass(frozen=True)
class Likelihood:
    """target ~ N(root b, sigma^2 I), from `dof` observations folded into the rows of `root`."""

    root: Array
    target: Array
    dof: int
    strength: float  #: the largest eigenvalue of root' root
    damping: Array  #: (I - root' damping root)^2 = I - root' root / strength

    @classmethod
    def build(cls, root: Array, target: Array, dof: int) -> "Likelihood":
        values, vectors = np.linalg.eigh(root @ root.T)
        strength = float(values[-1])
        damping = (vectors / (strength * (1 + np.sqrt(1 - values / strength)))) @ vectors.T
        return cls(np.asfortranarray(root), target.copy(), dof, strength, damping)

    def isolation_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw the noise of `Regression.isolate`, with covariance I - root' root / strength."""
        noise = rng.standard_normal(shape).reshape(-1, shape[-1])
        return (noise - noise @ self.root.T @ self.damping @ self.root).reshape(shape)

    def check_noise(self, squares: float) -> None:
        """Stop a chain whose sigma has sunk to rounding error."""
        if not squares > NOISE_FLOOR**2 * self.dof:
            raise NoNoiseError


class Draw(NamedTuple):
    """For each chain, a draw of sigma and b given the scales."""

    sigma: Array
    scaled: Array  #: b / sigma
    mean: Array  #: has the posterior mean of b, and less noise than a draw
    squares: Array  #: the same for sigma^2 (dof - 2)


class Regression(Protocol):
    """Draws sigma with b integrated out, and then b, for several chains."""

    def condition(self, precision: Array) -> None:
        """Take the prior precisions 1 / v, a row per chain."""

    def propose(self, factor: Array) -> Array:
        """Return the gain in log marginal likelihood if the precisions were times `factor`.

        They are always those that `condition` was given.
        """

    def accept(self, accepted: Array) -> None:
        """Move the given chains to the last proposal."""

    def draw(self) -> Draw:
        """Draw sigma and b."""

    def isolate(self) -> Array:
        """Draw z, given which the last draw's coefficients are independent of each other.

        Imaginary rows fill the design up to an orthogonal one (Ghosh and Clyde, 2011), so
        the likelihood becomes z_j ~ N(sqrt(strength) b_j / sigma, 1).
        """
