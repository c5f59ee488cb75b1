"""What the posterior says about a part of the design: a sparse model, or one group.

Each function takes a `working` posterior.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from groupshrink.fit.linear import RandomDraws
from groupshrink.fit.posterior import Posterior
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import quantiles, triangular_root
from groupshrink.support.resources import blocks


def pseudo_inverse(columns: Array) -> Array:
    """Return the matrix that regresses on some columns, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.linalg.pinv(columns / lengths, 1e-11) / lengths[:, None]


def about_center(posterior: Posterior) -> Array:
    """Return the posterior mean, with the regression's value at the centre as its intercept."""
    first = int(posterior.intercept)
    return np.append([posterior.level_mean] * first, posterior.mean[first:])


def complete(posterior: Posterior, sparse: Array) -> Array:
    """Refit the unpenalised columns around sparse penalised ones, in the form of `about_center`."""
    kept, params = np.flatnonzero(~posterior.penalized), sparse.copy()
    if len(kept):
        top = posterior.selection_root[: len(kept)]
        lost = np.where(posterior.penalized, posterior.mean - sparse, 0)
        params[kept] = about_center(posterior)[kept] + solve_triangular(top[:, kept], top @ lost)
    return params


def random_means(posterior: Posterior, params: Array) -> list[Array]:
    """Return the random effects that suit some coefficients, given as by `about_center`."""
    uptake, lost = (
        posterior.integrated.uptake if posterior.integrated else [],
        about_center(posterior) - params,
    )
    return [
        each.mean + matrix @ lost for each, matrix in zip(posterior.random, uptake, strict=True)
    ]


def project(posterior: Posterior, used: Array) -> tuple[Array, Array, list[RandomDraws]]:
    """Project each draw on the marked columns. Return its coefficients, dispersion and effects.

    The coefficients are those of the marked columns, as `about_center` has them. What a draw
    loses by the projection is added to any sigma (Goutis and Robert, 1998).
    """
    root, flat, first = posterior.selection_root, posterior.flat, int(posterior.intercept)
    inverse, dropped = pseudo_inverse(root[:, used]), root * ~used
    params, lost = np.empty((len(flat), used.sum())), np.empty(len(flat))
    effects = [each.effects.copy() for each in posterior.random]
    uptake = posterior.integrated.uptake if posterior.integrated else []
    for part in blocks(len(flat), len(used) + sum(each[0].size for each in effects)):
        missing = flat[part] @ dropped.T
        taken_up = missing @ inverse.T
        params[part] = flat[part][:, used]
        params[part, :first] = posterior.level.reshape(-1, 1)[part, :first]
        params[part] += taken_up
        lost[part] = np.sum((missing - taken_up @ root[:, used].T) ** 2, axis=1)
        for each, matrix in zip(effects, uptake, strict=True):
            change = flat[part] * ~used
            change[:, used] = -taken_up
            each[part] += np.tensordot(change, matrix, (1, 2))
    dispersion = posterior.linear.dispersion
    if posterior.has_sigma:
        dispersion = np.sqrt(posterior.sigma2.ravel() + lost / posterior.nobs)[:, None]
    return (
        params,
        dispersion,
        [replace(a, effects=b) for a, b in zip(posterior.random, effects, strict=True)],
    )


def variance_shares(posterior: Posterior, groups: Sequence[Array], tails: list[float]) -> Array:
    """Summarise each group's variance over the response's, as (mean and quantiles, group)."""
    noise = 1 + (posterior.integrated.variance if posterior.integrated else 0)
    total = posterior.nobs * (posterior.signal + noise * posterior.sigma2.ravel())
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
