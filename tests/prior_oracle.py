"""The posterior of any family from a few rows: draws of the prior, weighted by the likelihood.

There is no Markov chain, and no code in common with the package.
"""

import numpy as np
from oracle import squared_scales
from scipy import special, stats


def partial_likelihood(linear, start, stop, event, strata):
    """Efron's log partial likelihood, by the definition, for (draw, row)."""
    total = 0
    for stratum, time in set(zip(strata[event], stop[event], strict=True)):
        at_risk = (strata == stratum) & (start < time) & (time <= stop)
        fails = (event & (stop == time))[at_risk]
        relative = linear[:, at_risk] - linear[:, at_risk].max(axis=1, keepdims=True)
        total += relative[:, fails].sum(axis=1)
        for share in np.arange(fails.sum()) / fails.sum():
            total -= np.log(np.exp(relative) @ (1 - share * fails))
    return total


def covariance_roots(rng, width, count, scales):
    """Huang and Wand's prior with nu = 2, as they define it. Each A is one of the scales."""
    a = stats.invgamma(0.5).rvs((count, width), random_state=rng)
    a /= rng.choice(scales, a.shape) ** 2
    normal = rng.standard_normal((count, width, width + 1)) * np.sqrt(a / 4)[:, :, None]
    return np.linalg.cholesky(np.linalg.inv(normal @ normal.swapaxes(1, 2)))


def weighted_prior(
    log_likelihood, X, *, free=0, groups=(), curves=(), random=(), prior="horseshoe",
    global_scale=1.0, intercept=True, sigma=False, alpha=False, cuts=0, count=250_000,
):  # fmt: skip
    """Return weights, and draws of the linear predictor and of the scalars that the model has.

    X is standardised. `random` has the levels and the columns of each correlated set of effects.
    The flat priors are sampled from t distributions, which the weights allow for.
    """
    rng, wide = np.random.default_rng(99), stats.t(3)
    tau = global_scale * np.abs(rng.standard_cauchy(count))
    local = squared_scales(rng, prior, (count, X.shape[1]))
    local[:, list(curves)] = 1
    for group in groups:
        local[:, group] *= squared_scales(rng, prior, (count, 1))
    variance, log_weight = tau[:, None] ** 2 * local, np.zeros(count)
    scalars, scale = {"tau": tau}, np.ones((count, 1))
    if sigma:
        log_sigma = wide.rvs(count, random_state=rng).clip(-30, 30)
        log_weight -= wide.logpdf(log_sigma)
        scale = np.exp(log_sigma / 2)[:, None]
        scalars["sigma2"] = scale[:, 0] ** 2
    else:  # the slab times a normal density is a narrower one, times a constant
        log_weight -= np.log1p(variance[:, free:] / 2.5**2).sum(axis=1) / 2
        variance = 1 / (1 / variance + 2.5**-2)
        variance[:, :free] = 2.5**2
    linear = (rng.standard_normal(variance.shape) * np.sqrt(variance) * scale) @ X.T
    for number, (levels, columns) in enumerate(random):
        roots = covariance_roots(rng, columns.shape[1], count, [1, 5, 25] if sigma else [1])
        roots *= scale[:, :, None]
        effects = rng.standard_normal((count, levels.max() + 1, columns.shape[1]))
        linear += np.sum((effects @ roots.swapaxes(1, 2))[:, levels] * columns, axis=2)
        scalars[f"sd {number}"] = np.linalg.norm(roots[:, -1], axis=1)
    if intercept:
        level = wide.rvs(count, random_state=rng)
        log_weight -= wide.logpdf(level)
        linear += 0.6 * level[:, None] - linear.mean(axis=1, keepdims=True)
    if cuts:  # flat and ordered, so sorted draws are weighted by their own density
        draws = wide.rvs((count, cuts), random_state=rng)
        log_weight -= wide.logpdf(draws).sum(axis=1)
        scale = np.sort(draws) + linear.mean(axis=1, keepdims=True)
    if alpha:
        scale = rng.standard_cauchy((count, 1)) ** 2
        scalars["alpha"] = scale[:, 0]
    with np.errstate(all="ignore"):
        log_weight += np.nan_to_num(log_likelihood(linear, scale), nan=-np.inf)
    return special.softmax(log_weight), linear, scalars
