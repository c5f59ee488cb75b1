"""What the posterior says about a part of the design: a sparse model, or one group.

Coefficients here are those of the residual columns.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from groupshrink.fit.predictor import RandomDraws
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import quantiles, triangular_root
from groupshrink.support.resources import blocks


def pseudo_inverse(columns: Array) -> Array:
    """Return the matrix that regresses on some columns, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.linalg.pinv(columns / lengths, 1e-11) / lengths[:, None]


def complete(fit: Fit, sparse: Array) -> Array:
    """Refit the unpenalised columns around sparse penalised ones, in the form of `about_center`."""
    posterior = fit.posterior.on_residuals
    kept, params = np.flatnonzero(~posterior.penalized), sparse.copy()
    if len(kept):
        top = fit.working.marginal_root[: len(kept)]
        lost = np.where(posterior.penalized, posterior.mean - sparse, 0)
        params[kept] = posterior.about_center[kept] + solve_triangular(top[:, kept], top @ lost)
    return params


def _uptake(fit: Fit) -> list[Array]:
    return fit.working.integrated.uptake if fit.working.integrated else []


def random_means(fit: Fit, params: Array) -> list[Array]:
    """Return the random effects that suit some coefficients, given as by `about_center`."""
    lost = fit.posterior.on_residuals.about_center - params
    pairs = zip(fit.posterior.random, _uptake(fit), strict=True)
    return [each.mean + matrix @ lost for each, matrix in pairs]


def project(fit: Fit, used: Array) -> tuple[Array, Array, list[RandomDraws]]:
    """Project each draw on the marked columns. Return its coefficients, ancillaries, effects.

    The coefficients are those of the marked columns, as `about_center` has them. What a draw
    loses by the projection is added to any sigma (Goutis and Robert, 1998).
    """
    posterior = fit.posterior.on_residuals
    root, flat, first = fit.working.marginal_root, posterior.flat, int(posterior.intercept)
    inverse, dropped = pseudo_inverse(root[:, used]), root * ~used
    params, lost = np.empty((len(flat), used.sum())), np.empty(len(flat))
    effects = [each.effects.copy() for each in posterior.random]
    for part in blocks(len(flat), len(used) + sum(each[0].size for each in effects)):
        missing = flat[part] @ dropped.T
        taken_up = missing @ inverse.T
        params[part] = flat[part][:, used]
        params[part, :first] = posterior.centred_intercept.reshape(-1, 1)[part, :first]
        params[part] += taken_up
        lost[part] = np.sum((missing - taken_up @ root[:, used].T) ** 2, axis=1)
        for each, matrix in zip(effects, _uptake(fit), strict=True):
            change = flat[part] * ~used
            change[:, used] = -taken_up
            each[part] += np.tensordot(change, matrix, (1, 2))
    ancillary = posterior.linear.ancillary
    if posterior.has_sigma:
        ancillary = np.sqrt(posterior.sigma2.ravel() + lost / posterior.nobs)[:, None]
    return (
        params,
        ancillary,
        [replace(a, effects=b) for a, b in zip(posterior.random, effects, strict=True)],
    )


def variance_shares(fit: Fit, groups: Sequence[Array], tails: list[float]) -> Array:
    """Summarise each group's variance over the response's, as (mean and quantiles, group)."""
    posterior, integrated = fit.posterior.on_residuals, fit.working.integrated
    noise = 1 + integrated.variance if integrated else 1
    total = posterior.nobs * (fit.working.signal(fit.posterior) + noise * posterior.sigma2.ravel())
    root = fit.working.root[int(posterior.intercept) :]
    result = np.empty((1 + len(tails), len(groups)))
    for part in blocks(len(groups), len(total)):
        shares = np.zeros((part.stop - part.start, len(total)))
        for share, group in zip(shares, groups[part], strict=True):
            triangle = triangular_root(root[:, group])
            for draws in blocks(len(total), len(group)):
                values = posterior.flat[draws][:, group] @ triangle.T
                share[draws] = np.einsum("ij,ij->i", values, values) / total[draws]
        result[0, part], result[1:, part] = shares.mean(axis=1), quantiles(shares.T, tails)
    return result
