"""Takes a pooled fit apart again, so that each draw meets the data that it was fitted to."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.predictor import LinearDraws, RandomDraws
from groupshrink.fit.records import Fit, remembered
from groupshrink.imputation.completing import completed
from groupshrink.support.aliases import Array

# The completed designs of a small model are kept, as encoding them takes most of an effect's time.
_MOST_KEPT = 5_000_000


def _moved(mean: Any, draws: Array, own: slice) -> Any:
    """Return one imputation's mean. These average to the pooled one, which has less noise."""
    return mean + draws[own].mean(axis=0) - draws.mean(axis=0)


def _random_part(random: RandomDraws, own: slice) -> RandomDraws:
    mean = _moved(random.mean, random.effects, own)
    return RandomDraws(mean, random.effects[own], random.roots[own])


def _share(total: int, number: int, count: int) -> slice:
    return slice(number * total // count, (number + 1) * total // count)


def _posterior_part(posterior: Posterior, number: int, count: int) -> Posterior:
    chains, draws = (
        _share(len(posterior.tau), number, count),
        _share(posterior.tau.size, number, count),
    )
    intercepts = posterior.centred_intercept.ravel()
    return replace(
        posterior,
        params=posterior.params[chains],
        mean=_moved(posterior.mean, posterior.flat, draws),
        sigma2=posterior.sigma2[chains],
        sigma2_mean=float(posterior.sigma2[chains].mean()),
        tau=posterior.tau[chains],
        variances=posterior.variances[number::count],
        centred_intercept=posterior.centred_intercept[chains],
        centred_intercept_mean=float(_moved(posterior.centred_intercept_mean, intercepts, draws)),
        own={name: each[chains] for name, each in posterior.own.items()},
        random=[_random_part(each, draws) for each in posterior.random],
    )


def _linear_part(linear: LinearDraws, number: int, count: int) -> LinearDraws:
    own = _share(len(linear.intercept_draws), number, count)
    part = linear.subset(np.r_[own])
    if linear.plug_in:  # a sparse estimate is one for all the imputations
        return part
    return replace(
        part,
        intercept=float(_moved(linear.intercept, linear.intercept_draws, own)),
        slopes=_moved(linear.slopes, linear.slope_draws, own),
        random=[_random_part(each, own) for each in linear.random],
    )


def _completed_fit(fit: Fit, number: int) -> Fit:
    missing = fit.model.missing
    assert missing is not None
    model = completed(fit.model, number)
    posterior = _posterior_part(fit.posterior, number, missing.count)
    return Fit(
        model,
        posterior,
        fit.warmup,
        fit.seed + number,
        fit.imputed[number],
        known_profiles=fit.profiles,
    )


_kept_fit = remembered(_completed_fit)


def completed_fits(fit: Fit) -> Iterator[Fit]:
    """Yield an ordinary fit for each imputation in turn; or the fit itself, if it has none."""
    if not fit.imputed:
        yield fit
        return
    size = fit.model.training("A result that depends on imputed values").X.size * len(fit.imputed)
    for number in range(len(fit.imputed)):
        yield _kept_fit(fit, number) if size < _MOST_KEPT else _completed_fit(fit, number)


def completed_models(fit: Fit) -> Iterator[Model]:
    """Yield the model of each completed data set."""
    return (each.model for each in completed_fits(fit))


def completed_parts(fit: Fit, linear: LinearDraws) -> Iterator[tuple[Fit, LinearDraws]]:
    """Yield each of the `completed_fits`, with its share of the posterior or of a projection."""
    for number, part in enumerate(completed_fits(fit)):
        yield part, _linear_part(linear, number, len(fit.imputed)) if fit.imputed else linear


def over_imputations(function: Callable[..., Array]) -> Callable[..., Array]:
    """Pool a function of (fit, linear, ...) that returns a point estimate, and then draws."""

    @wraps(function)
    def pooled(fit: Fit, linear: LinearDraws, *arguments: Any, **keywords: Any) -> Array:
        if not fit.imputed:
            return function(fit, linear, *arguments, **keywords)
        found = [function(*part, *arguments, **keywords) for part in completed_parts(fit, linear)]
        point = np.mean([each[:1] for each in found], axis=0)
        return np.concatenate([point, *(each[1:] for each in found)])

    return pooled
