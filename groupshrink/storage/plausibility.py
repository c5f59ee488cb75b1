"""Checks that the numbers of a fit could have come from fitting. The schema keeps them finite."""

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit
from groupshrink.storage.fields import is_finite, require
from groupshrink.support.aliases import Array


def check_values(fit: Fit) -> None:
    """Refuse numbers that would give wrong results without an error."""
    _check_draws(fit.posterior)
    for parameter in fit.model.family.parameters:
        draws = fit.posterior.own.get(parameter.name, fit.posterior.sigma2)
        require(parameter.is_possible(draws), f"{parameter.name} has an impossible draw")
    for working in (fit.working, *fit.imputed):
        require(np.all(working.column_scales > 0), "a column has no scale")
        if (integrated := working.integrated) and len(integrated.probabilities):
            shares = np.append(integrated.positions, integrated.probabilities)
            sound = _are_shares(shares) and np.isclose(integrated.probabilities.sum(), 1)
            require(sound and integrated.variance >= 0, "its random effects are damaged")
    for tests in fit.known_tests.batches.values():
        check_pvalues(np.array([(each.pvalue, each.missing_information) for each in tests]))
    for profile in fit.profiles.values():
        require(profile.totals is None or np.all(profile.totals >= 0), "a count is negative")
    if fit.kept and (baseline := fit.kept.baseline):
        order = np.lexsort([baseline.times, baseline.strata])
        in_order = np.array_equal(order, np.arange(len(order)))
        require(in_order and not np.isnan(baseline.ends).any(), "its baseline hazard is damaged")
    if fit.model.sample is not None:
        _check_weights(fit.model.sample)


def check_pvalues(pvalues: Array) -> None:
    """Refuse p-values outside 0 to 1. A group that cannot be tested has NaN."""
    require(_are_shares(pvalues[~np.isnan(pvalues)]), "a p-value is not a probability")


def _are_shares(values: Array) -> bool:
    return bool(np.all((values >= 0) & (values <= 1)))


def _is_among(mean: Array | float, draws: Array) -> bool:
    """Say whether means lie near their draws, allowing for chains that have hardly moved."""
    low, high = draws.min(axis=0), draws.max(axis=0)
    room = 100 * (high - low) + np.abs(low) + np.abs(high)
    return bool(np.all((low == high) | ((low - room <= mean) & (mean <= high + room))))


def _check_draws(posterior: Posterior) -> None:
    require(not (posterior.rsquared < 0 or posterior.rsquared > 1), "R-squared is not a share")
    positive = [posterior.sigma2]
    if posterior.penalized.any():
        require(is_finite(posterior.tau), "tau has a missing draw")
        positive.append(posterior.tau)
    require(all(np.all(each > 0) for each in positive), "a scale is not positive")
    require(
        np.all(posterior.variances >= 0) and np.all(posterior.column_sds >= 0),
        "a variance is negative",
    )
    require(
        _is_among(posterior.mean, posterior.flat)
        and _is_among(posterior.centred_intercept_mean, posterior.centred_intercept.ravel()),
        "its means are not those of its draws",
    )


def _check_weights(sample: Sample) -> None:
    require(np.all(sample.weights > 0) and not np.any(sample.counts % 1), "its weights are damaged")
