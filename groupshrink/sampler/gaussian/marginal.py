"""Some coefficients integrated out through an n x n factorisation, which is linear in p.

The method is that of Bhattacharya, Chakraborty and Mallick (2016).
"""

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from groupshrink.support.aliases import Array

# Beyond this, adding the identity to X V X' loses too many digits.
_LARGEST_KERNEL = 1e9


class Marginal:
    """The Cholesky factor of I + X V X' / factor, the marginal covariance of y over sigma^2."""

    def __init__(self, root: Array, kernel: Array, factor: float) -> None:
        """`root` is sqrt(V) X', and `kernel` is X V X'."""
        self.root = root
        self.kernel = kernel
        self.shrink = factor**-0.5
        rows = len(kernel)
        self._basis = None
        if kernel.diagonal().max() < _LARGEST_KERNEL * factor:
            covariance = kernel / factor
            covariance.flat[:: rows + 1] += 1
            self._lower = dpotrf(covariance.T, 1, 0, 1)[0]
        else:
            stacked = np.vstack([root * self.shrink, np.eye(rows)])
            basis, upper = qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
            self._basis = basis[:-rows]
            self._lower = np.asfortranarray(upper.T)
        self.half_log_determinant = np.log(np.abs(self._lower.diagonal())).sum()

    def rescaled(self, factor: float) -> "Marginal":
        """Return the factorisation for another `factor`."""
        return Marginal(self.root, self.kernel, factor)

    def whiten(self, response: Array) -> Array:
        """Turn a response of this covariance into one of independent standard normals."""
        return dtrsv(self._lower, response, lower=1)

    def leave(self, white: Array) -> Array:
        """Return the part of a whitened response that is best put down to noise."""
        return dtrsv(self._lower, white, lower=1, trans=1)

    def explain(self, white: Array) -> Array:
        """Return the b / sqrt(v) that best accounts for a whitened response."""
        if self._basis is not None:
            return self._basis @ white
        return self.root @ (self.leave(white) * self.shrink)


class ThinMarginal:
    """A `Marginal` for fewer columns than rows, from the factor of I + sqrt(V) X'X sqrt(V).

    A whitened response is here its noise and its b / sqrt(v), end to end. That is longer
    than the response, and has the same inner products.
    """

    def __init__(self, root: Array, kernel: Array, factor: float) -> None:
        """`root` is sqrt(V) X', and `kernel` is sqrt(V) X'X sqrt(V)."""
        self.root = root
        self.kernel = kernel
        self.shrink = factor**-0.5
        self._rows = root.shape[1]
        precision = kernel / factor
        precision.flat[:: len(kernel) + 1] += 1
        self._lower = dpotrf(precision.T, 1, 0, 1)[0]
        self.half_log_determinant = np.log(self._lower.diagonal()).sum()

    def rescaled(self, factor: float) -> "Marginal | ThinMarginal":
        return _thin_if_safe(self.root, self.kernel, factor)

    def whiten(self, response: Array) -> Array:
        half = dtrsv(self._lower, self.root @ response * self.shrink, 1, 0, 1, 0, 0, 1)
        explained = dtrsv(self._lower, half, 1, 0, 1, 1, 0, 1)
        return np.concatenate([response - (explained * self.shrink) @ self.root, explained])

    def leave(self, white: Array) -> Array:
        return white[: self._rows]

    def explain(self, white: Array) -> Array:
        return white[self._rows :]


def _thin_if_safe(root: Array, kernel: Array, factor: float) -> Marginal | ThinMarginal:
    if kernel.diagonal().max() < _LARGEST_KERNEL * factor:
        return ThinMarginal(root, kernel, factor)
    return Marginal(root, root.T @ root, factor)


def integrate_out(root: Array) -> Marginal | ThinMarginal:
    """Return the cheaper factorisation, from sqrt(V) X'."""
    if 0 < len(root) < root.shape[1]:
        return _thin_if_safe(root, root @ root.T, 1.0)
    return Marginal(root, root.T @ root, 1.0)
