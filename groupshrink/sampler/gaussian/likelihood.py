"""The Gaussian likelihood, as the two ways of drawing the coefficients see it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri

from groupshrink.support.aliases import Array

#: Residuals below this share of the response's sd cannot be told from rounding error.
NOISE_FLOOR = 1e-12
#: A squared pivot below this share of the Gram matrix has lost too many digits.
SMALLEST_PIVOT = 1e-9
#: Overrelaxation: a draw tends to the far side of its conditional mean (Adler, 1981).
#: That is exact, and stops b and its scales from holding each other in place.
OVERRELAXATION = -0.8
FRESH_SHARE = (1 - OVERRELAXATION**2) ** 0.5


class NoNoiseError(ValueError):
    """The predictors reproduce the response, so the posterior is improper."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "The predictors reproduce the response exactly, so there is no noise to estimate "
            "and the posterior does not exist. Check that the response, or a column computed "
            "from it, is not among the predictors, and that rows are not repeated."
        )


def _ridge_variance(eigenvalues: Array, rotated: Array, dof: int) -> float:
    """Search a coarse grid. `rotated` is the target along the eigenvectors of root root'."""
    grid = np.logspace(-3, 8, 45) / eigenvalues[-1]
    variances = 1 + np.outer(grid, eigenvalues)
    squares = np.sum(rotated**2 / variances, axis=1)
    return float(grid[np.argmin(np.log(variances).sum(axis=1) + dof * np.log(squares))])


@dataclass(frozen=True)
class ReducedRegression:
    """target ~ N(root b, sigma^2 I), from `dof` observations reduced to the rows of `root`."""

    root: Array
    target: Array
    dof: int
    strength: float  #: the largest eigenvalue of root' root
    damping: Array  #: (I - root' damping root)^2 = I - root' root / strength
    ridge_variance: float  #: the v, shared by all the columns, of most marginal likelihood

    @classmethod
    def build(cls, root: Array, target: Array, dof: int) -> "ReducedRegression":
        values, vectors = np.linalg.eigh(root @ root.T)
        strength = float(values[-1])
        damping = (vectors / (strength * (1 + np.sqrt(1 - values / strength)))) @ vectors.T
        ridge = _ridge_variance(np.maximum(values, 0), target @ vectors, dof)
        return cls(np.asfortranarray(root), target.copy(), dof, strength, damping, ridge)

    def augmentation_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draw the noise of z, with covariance I - root' root / strength.

        This is orthogonal data augmentation (Ghosh and Clyde, 2011). Latent rows fill the design
        up to an orthogonal one, so the likelihood becomes z_j ~ N(sqrt(strength) b_j / sigma, 1)
        and, given z, the coefficients are independent of each other.
        """
        noise = rng.standard_normal(shape).reshape(-1, shape[-1])
        return (noise - noise @ self.root.T @ self.damping @ self.root).reshape(shape)

    def overrelaxed_chi(self, chi: Array, normal: Array | float) -> Array:
        """Draw a chi variable on `dof` degrees of freedom, overrelaxed through its normal score."""
        # Only a chain that is far from the posterior has a tail area that rounds to 0 or 1.
        score = np.minimum(np.maximum(ndtri(chdtrc(self.dof, chi * chi)), -8), 8)
        score = OVERRELAXATION * score + FRESH_SHARE * normal
        return np.sqrt(chdtri(self.dof, ndtr(np.minimum(score, 8))))

    def check_noise(self, squares: float) -> None:
        """Stop a chain whose sigma has sunk to rounding error."""
        if not squares > NOISE_FLOOR**2 * self.dof:
            raise NoNoiseError
