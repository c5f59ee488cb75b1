"""What the posterior says about a part of the design: a sparse model, or one group."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from groupshrink.fit.linear import LinearDraws
from groupshrink.fit.posterior import Posterior
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import quantiles, triangular_root
from groupshrink.support.resources import blocks


def complete(posterior: Posterior, sparse: Array) -> tuple[Array, float]:
    """Refit the unpenalised columns around sparse penalised coefficients.

    Returns all the coefficients, and the regression's value at the centre.
    """
    kept = np.flatnonzero(~posterior.penalized)
    params, level = sparse.copy(), 0.0
    if len(kept):
        top = posterior.root[: len(kept)]
        lost = np.where(posterior.penalized, posterior.mean - sparse, 0)
        shift = solve_triangular(top[:, kept], top @ lost)
        params[kept] = posterior.mean[kept] + shift
        if posterior.intercept:
            level = posterior.level_mean + shift[0]
            params[0] = level - params @ posterior.center
    return params, level


def project(posterior: Posterior, params: Array, level: float) -> LinearDraws:
    """Project each draw of the regression onto the columns that `params` uses.

    What a draw loses by the projection is added to its noise (Goutis and Robert, 1998).
    """
    first = int(posterior.intercept)
    root, flat = posterior.root[first:, first:], posterior.flat[:, first:]
    used = ((params != 0) | ~posterior.penalized)[first:]
    lengths = np.linalg.norm(root[:, used], axis=0)
    inverse = np.linalg.pinv(root[:, used] / lengths, 1e-11) / lengths[:, None]
    dropped = root * ~used
    slopes, lost = np.empty((len(flat), used.sum())), np.empty(len(flat))
    # Rounding can leave the centre a little off the columns' means, and the level must follow.
    remnant = first * posterior.root[0, first:] / np.linalg.norm(posterior.root[:, 0])
    levels = posterior.level.ravel() + flat @ remnant
    for part in blocks(len(flat), len(params)):
        missing = flat[part] @ dropped.T
        taken_up = missing @ inverse.T
        slopes[part] = flat[part][:, used] + taken_up
        lost[part] = np.sum((missing - taken_up @ root[:, used].T) ** 2, axis=1)
    columns = np.flatnonzero(used) + first
    sigma = np.sqrt(posterior.sigma2.ravel() + lost / posterior.nobs)
    center, levels = posterior.center[columns], levels - slopes @ remnant[used]
    return LinearDraws(columns, center, level, params[columns], levels, slopes, sigma)


def variance_shares(posterior: Posterior, groups: Sequence[Array], tails: list[float]) -> Array:
    """Summarise each group's variance over the response's, as (mean and quantiles, group)."""
    total = posterior.nobs * (posterior.signal + posterior.sigma2.ravel())
    root, result = (
        posterior.root[int(posterior.intercept) :],
        np.empty((1 + len(tails), len(groups))),
    )
    for part in blocks(len(groups), len(total)):
        shares = np.zeros((part.stop - part.start, len(total)))
        for share, group in zip(shares, groups[part], strict=True):
            triangle = triangular_root(root[:, group])
            for draws in blocks(len(total), len(group)):
                values = posterior.flat[draws][:, group] @ triangle.T
                share[draws] = np.einsum("ij,ij->i", values, values) / total[draws]
        result[0, part], result[1:, part] = shares.mean(axis=1), quantiles(shares.T, tails)
    return result
