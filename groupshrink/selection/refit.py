"""Refits the unpenalised columns of a sparse model on the scale of its response.

Dropping terms from a model with a curved link shifts its mean risk or rate, which a projection
in the working linear model does not see.
"""

import numpy as np

from groupshrink.fit.general import SLAB
from groupshrink.fit.records import Fit
from groupshrink.selection.projection import random_means
from groupshrink.support.aliases import Array
from groupshrink.support.messages import warn


def refit_change(fit: Fit, params: Array) -> Array:
    """Return how refitting changes some coefficients, given as by `about_center`."""
    posterior, change = fit.posterior.working, np.zeros(len(params))
    free = ~posterior.penalized
    if fit.model.family.is_linear or not free.any():
        return change
    if fit.model.sample is not None:
        change[free] = _newton(fit, params)
        return change
    for each in fit.saved_refits:
        if np.allclose(each.sparse, params[~free], rtol=1e-6, atol=0):
            return each.change
    warn(
        "This fit was saved without its data, so the intercept and unpenalised terms of this "
        "selection could be refitted only approximately, and its mean may be off. The selections "
        "that each criterion makes by default are exact."
    )
    return change


def _newton(fit: Fit, params: Array) -> Array:
    """Maximise the likelihood, times the slab, over the unpenalised coefficients."""
    sample, posterior, margins = (
        fit.model.training("Refitting"),
        fit.posterior.working,
        fit.posterior.margins,
    )
    X = (margins.residual_columns(sample.X) if margins else sample.X) - posterior.center
    linear, free = X @ params + sample.offset, ~posterior.penalized
    for each, mean, clusters in zip(
        posterior.random, random_means(posterior, params), sample.clusters, strict=True
    ):
        linear += each.contribution(mean, clusters)
    X = X[:, free]
    scale = np.sqrt(np.average(X**2, axis=0, weights=sample.weights * sample.counts))
    X, start = X / scale, params[free] * scale
    slab = SLAB * (np.arange(len(start)) >= posterior.intercept)
    likelihood, dispersion = fit.model.family.likelihood(sample), posterior.dispersion

    def objective(change: Array) -> tuple[Array, Array]:
        value, score = likelihood.evaluate(linear + X @ change, dispersion)
        return value - slab @ (start + change) ** 2 / 2, score @ X - slab * (start + change)

    change = np.zeros(len(start))
    value, gradient = objective(change)
    for _ in range(100):
        curvature = X.T @ likelihood.information(linear + X @ change, dispersion, X) + np.diag(slab)
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-14:
            break
        step /= max(1, np.abs(X @ step).max() / 3)
        while (found := objective(change + step))[0] < value - 1e-9 * abs(value):
            step /= 2
        change, (value, gradient) = change + step, found
    return change / scale
