"""The exact posterior with no Markov chain: prior draws weighted by the marginal likelihood.

It works with the n x n covariance of y, and shares no code or conditional with the sampler.
"""

import numpy as np
from scipy import special


def squared_scales(rng, prior, shape):
    if prior == "lasso":
        return rng.exponential(size=shape)
    cauchy = rng.standard_cauchy(shape)
    return (cauchy * rng.standard_cauchy(shape) if prior == "horseshoe+" else cauchy) ** 2


def exact_posterior(y, X, free, groups, weights, prior, local_prior, global_scale, cuts, count):
    """Return the means and standard errors of log sigma^2, log tau and P(coefficient < cut).

    The coefficients are those of `free` (flat prior) and then the first columns of X.
    """
    rng = np.random.default_rng(12345)
    n, p = X.shape
    q, root = free.shape[1], np.sqrt(weights)
    centred = X - np.average(X, axis=0, weights=weights) * (q > 0 and np.all(free[:, 0] == 1))
    spread = np.sqrt(weights @ centred**2 / n)
    tau = global_scale * np.abs(rng.standard_cauchy(count))
    v = np.outer(tau**2, np.ones(p))
    if local_prior:
        v *= squared_scales(rng, local_prior, (count, p))
    for group in groups:
        if len(group) > 1 or not local_prior:
            v[:, group] *= squared_scales(rng, prior, (count, 1))
    # A handful of draws are too extreme to factorise; their total weight is negligible.
    tame = v.max(axis=1) < 1e11
    v, tau = v[tame] / spread**2, tau[tame]

    y, X, free = y * root, X * root[:, None], free * root[:, None]
    contrasts = np.linalg.svd(free)[0][:, q:] if q else np.eye(n)
    A, u, dof = contrasts.T @ X, contrasts.T @ y, n - q
    covariance = np.eye(dof) + (v @ np.einsum("ip,jp->pij", A, A).reshape(p, -1)).reshape(
        -1, dof, dof
    )
    inverse = np.linalg.inv(covariance)
    solved = inverse @ u
    squares = solved @ u
    log_weight = -np.linalg.slogdet(covariance)[1] / 2 - dof / 2 * np.log(squares)

    # Each coefficient is known + loading' b + noise, and is Student's t given the scales.
    ordinary = np.linalg.pinv(free)
    shown = len(cuts) - q
    loadings = np.vstack([-ordinary @ X, np.eye(p)[:shown]])
    known = np.append(ordinary @ y, np.zeros(shown))
    noise = np.append(np.sum(ordinary**2, axis=1), np.zeros(shown))
    columns = [np.log(squares / 2) - special.digamma(dof / 2), np.log(tau)]
    for loading, offset, extra, cut in zip(loadings, known, noise, cuts, strict=True):
        cross = (v * loading) @ A.T
        mean = offset + np.sum(cross * solved, axis=1)
        variance = v @ loading**2 - np.einsum("si,sij,sj->s", cross, inverse, cross) + extra
        scale = np.sqrt(np.maximum(variance, 1e-300) * squares / dof)
        columns.append(special.stdtr(dof, (cut - mean) / scale))
    values, weight = np.column_stack(columns), special.softmax(log_weight)
    mean = weight @ values
    return mean, np.sqrt(weight**2 @ (values - mean) ** 2)
