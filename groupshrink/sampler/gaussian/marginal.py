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
    """The factor of I + X V X' / factor, the covariance of noise plus X b, over sigma^2."""

    def __init__(self, spread: Array, kernel: Array, factor: float) -> None:
        """`spread` is sqrt(V) X', and `kernel` is X V X'."""
        self.spread, self.kernel, self.shrink = spread, kernel, factor**-0.5
        rows = len(kernel)
        self._basis = None
        if kernel.diagonal().max() < _LARGEST_KERNEL * factor:
            covariance = kernel / factor
            covariance.flat[:: rows + 1] += 1
            self._lower = dpotrf(covariance.T, 1, 0, 1)[0]
        else:
            stacked = np.vstack([spread * self.shrink, np.eye(rows)])
            basis, upper = qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
            self._basis, self._lower = basis[:-rows], np.asfortranarray(upper.T)
        self.half_log_determinant = np.log(np.abs(self._lower.diagonal())).sum()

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
        return self.spread @ (self.leave(white) * self.shrink)
