"""Refits the unpenalised columns of a sparse model on the scale of its response.

Dropping terms from a model with a curved link shifts its mean risk or rate, which a projection
in the working linear model does not see.
"""

from dataclasses import replace

import numpy as np

from groupshrink.design.records import INTERCEPT
from groupshrink.families.maximum import fisher_scoring
from groupshrink.families.parameters import Thresholds
from groupshrink.fit.general import SLAB
from groupshrink.fit.kept import Kept, Refit
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.residual_columns import centred_columns
from groupshrink.imputation.parts import completed_models
from groupshrink.selection.projection import random_means
from groupshrink.support.aliases import Array
from groupshrink.support.newton import maximum
from groupshrink.support.notices import warn


def _kept_refit(kept: Kept, fit: Fit, params: Array) -> Refit | None:
    sparse = params[fit.posterior.penalized]
    return next((each for each in kept.refits if np.allclose(each.sparse, sparse, 1e-6, 0)), None)


@or_without_rows(lambda *arguments: _kept_refit(*arguments) is not None)
def can_refit(fit: Fit, params: Array) -> bool:
    """Say whether a fit has what it takes to refit some coefficients: its rows, or the result."""
    return True


@or_without_rows(_kept_refit)
def _exact_refit(fit: Fit, params: Array) -> Refit | None:
    return _mean_over_imputations(fit, params) if fit.imputed else _from_rows(fit, params)


def refit(fit: Fit, params: Array) -> Refit:
    """Return how refitting changes some coefficients, given as by `about_center`."""
    free = ~fit.posterior.penalized
    unchanged = Refit(params[~free], np.zeros(len(params)))
    if fit.model.family.noise or not (free.any() or fit.model.family.thresholds):
        return unchanged
    if found := _exact_refit(fit, params):
        return found
    warn(
        "approximate_without_rows",
        "This fit was saved without its data, so the intercept and unpenalised terms of this "
        "selection could be refitted only approximately, and its mean may be off. Saving keeps "
        "the exact refit of each criterion's default selection.",
    )
    return unchanged


@remembered
def full_refit(fit: Fit) -> Refit:
    """Return how refitting would change the posterior mean itself: in its intercept, at most."""
    return refit(fit, fit.posterior.on_residuals.about_center)


def refitted_effects(fit: Fit, params: Array, cluster_shift: float) -> list[Array]:
    """Return the random effects that suit some coefficients, with `Refit.cluster_shift` added."""
    means = random_means(fit, params)
    if place := _random_intercept(fit):
        means[place[0]][:, place[1]] += cluster_shift
    return means


def _random_intercept(fit: Fit) -> tuple[int, int] | None:
    for number, term in enumerate(fit.model.layout.random):
        if INTERCEPT in term.columns:
            return number, term.columns.index(INTERCEPT)
    return None


def _mean_over_imputations(fit: Fit, params: Array) -> Refit:
    """Refit the pooled estimate to each completed data set."""
    found = [_from_rows(replace(fit, model=each), params) for each in completed_models(fit)]
    thresholds = [each.thresholds for each in found if each.thresholds is not None]
    return Refit(
        found[0].sparse,
        np.mean([each.change for each in found], axis=0),
        float(np.mean([each.cluster_shift for each in found])),
        np.mean(thresholds, axis=0) if thresholds else None,
    )


def _from_rows(fit: Fit, params: Array) -> Refit:
    """Move the unpenalised coefficients as far as dropping the others moves their maximum.

    The maximum itself is not the posterior mean, least of all with random effects held fixed, so
    a selection that drops nothing must not go there.
    """
    penalized = fit.posterior.penalized
    change, shift = _to_maximum(fit, params, ~penalized) - _mean_to_maximum(fit), 0.0
    if fit.posterior.intercept:  # the sparse estimate should predict as many events as there were
        level = _to_maximum(fit, params, np.arange(len(params)) == 0, change)[0]
        if _random_intercept(fit):  # which is a matter of the known clusters, not of new ones
            shift = float(level)
        else:
            change[0] += level
    thresholds = None
    if fit.model.family.thresholds:
        mean = fit.posterior.on_residuals.about_center
        thresholds = _best_thresholds(fit, params, change) - _best_thresholds(fit, mean, 0)
    return Refit(params[penalized], change, shift, thresholds)


def _best_thresholds(fit: Fit, params: Array, moved: Array | float) -> Array:
    linear = _linear_predictor(fit, centred_columns(fit.model, fit.posterior), params, moved)
    best = fit.model.family.best_thresholds(fit.model.training("Refitting"), linear)
    return Thresholds.unconstrained(best)


def _linear_predictor(fit: Fit, X: Array, params: Array, moved: Array | float) -> Array:
    """The random effects are those that suit `params`, whatever has `moved` since."""
    sample = fit.model.training("Refitting")
    linear = X @ (params + moved) + sample.offset
    for each, mean, clusters in zip(
        fit.posterior.random, random_means(fit, params), sample.clusters, strict=True
    ):
        linear += each.contribution(mean, clusters)
    return linear


@remembered
def _mean_to_maximum(fit: Fit) -> Array:
    return _to_maximum(fit, fit.posterior.on_residuals.about_center, ~fit.posterior.penalized)


def _to_maximum(fit: Fit, params: Array, moving: Array, moved: Array | float = 0) -> Array:
    """Return the step in the marked coefficients to the maximum of likelihood times slab."""
    if not moving.any():
        return np.zeros(len(params))
    posterior, X = fit.posterior, centred_columns(fit.model, fit.posterior)
    linear = _linear_predictor(fit, X, params, moved)
    scales = fit.working.column_scales[moving]
    slab = np.full(len(scales), SLAB)
    if posterior.intercept:
        slab[0] = 0
    step, X = np.zeros(len(params)), X[:, moving] / scales
    likelihood = fit.model.family.profile_likelihood(fit.model.training("Refitting"))
    origin = params[moving] * scales
    iterates = fisher_scoring(likelihood, posterior.ancillary, linear, X, slab, origin, longest=3)
    step[moving] = maximum(iterates, 1e-14) / scales
    return step
