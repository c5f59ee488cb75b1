"""The covariance of a factor's random effects, under the prior of Huang and Wand (2013).

It is held as a lower triangular root, with the chains on the first axis. With nu = 2, each
correlation is uniform, and each standard deviation is half-t with 2 degrees of freedom and scale A.
"""

import numpy as np

from groupshrink.sampler.general.problem import GroupingFactor
from groupshrink.support.aliases import Array

_NU = 2.0


def inverse(root: Array) -> Array:
    """Invert small triangular matrices."""
    return 1 / root if root.shape[-1] == 1 else np.linalg.inv(root)


def _log_weights_of_scales(precisions: Array, sizes: Array, factor: GroupingFactor) -> Array:
    """Return the terms of the log prior that depend on A, as (value of A, chain, column)."""
    scales = np.reshape(factor.prior_scales, (-1, 1, 1))
    return -np.log(scales) - np.log(scales**-2 + _NU * precisions) * (_NU + sizes) / 2


def _draw_scales(
    precisions: Array, sizes: Array, factor: GroupingFactor, rng: np.random.Generator
) -> Array:
    """Draw each A given the covariance, by the Gumbel-max trick."""
    scales = np.array(factor.prior_scales)
    if len(scales) == 1:
        return scales
    log_weights = _log_weights_of_scales(precisions, sizes, factor)
    return scales[np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=0)]


def log_prior(root: Array, factor: GroupingFactor) -> Array:
    """Return the log density of the coordinates that `moved` shifts."""
    sizes = factor.together.sum(axis=1)
    diagonal, precisions = root.diagonal(0, 1, 2), np.sum(inverse(root) ** 2, axis=1)
    mixture = np.logaddexp.reduce(_log_weights_of_scales(precisions, sizes, factor), axis=0)
    density = np.log(diagonal) @ (1 - _NU - sizes) + mixture.sum(axis=1)
    return density + np.log1p((root / diagonal[:, :, None]) ** 2).sum(axis=(1, 2)) / 2


def coordinates(factor: GroupingFactor) -> list[tuple[int, int]]:
    """Return the places in the root that are free."""
    return [(int(j), int(k)) for j, k in np.argwhere(np.tril(factor.together))]


def moved(root: Array, row: int, column: int, jump: Array) -> Array:
    """Shift the log of a row's scale, or the arcsinh of an entry over its row's diagonal.

    The latter keeps the standard deviations, and is the Fisher z of a single correlation.
    """
    root = root.copy()
    if row == column:
        root[:, row] *= np.exp(jump)[:, None]
    else:
        entries, length = root[:, row], np.linalg.norm(root[:, row], axis=1, keepdims=True)
        z = np.arcsinh(entries[:, column] / entries[:, row]) + jump
        entries[:, column] = np.sinh(z) * entries[:, row]
        entries *= length / np.linalg.norm(entries, axis=1, keepdims=True)
    return root


def draw_given_effects(
    root: Array, effects: Array, factor: GroupingFactor, rng: np.random.Generator
) -> Array:
    """Make a Gibbs step, from effects over sigma as (chain, level, column)."""
    together, identity = factor.together, np.eye(factor.width)
    sizes, precisions = together.sum(axis=1), np.sum(inverse(root) ** 2, axis=1)
    scales = _draw_scales(precisions, sizes, factor, rng)
    rates = rng.standard_gamma((_NU + sizes) / 2, precisions.shape)
    rates /= scales**-2 + _NU * precisions
    scatter = effects.swapaxes(1, 2) @ effects * together + 2 * _NU * rates[:, None] * identity
    # An inverse Wishart draw, by Bartlett's decomposition.
    later = np.triu(together, 1)
    dof = _NU + sizes - 1 + factor.levels - later.sum(axis=1)
    bartlett = rng.standard_normal(root.shape) * later
    bartlett += np.sqrt(rng.chisquare(dof, precisions.shape))[:, None] * identity
    return np.tril(np.linalg.cholesky(scatter) @ inverse(bartlett).swapaxes(1, 2))
