"""A likelihood that allows for what is unknown of the random effects, given the coefficients.

Maximising over random effects as if they were known would bias a likelihood ratio. Averaged over
their draws, a row's log likelihood keeps its shape, but is shifted and flattened. So it is matched
in slope and curvature by loglik(point + flattening x change) / flattening.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from groupshrink.families.cox import matching_predictor
from groupshrink.families.likelihood import Likelihood
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.fit.working.pseudo_data import average_expansion
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced

_DRAWS, _BISECTIONS, _WIDEST_SHIFT, _FLATTEST = 400, 24, 16.0, 0.1


class Smoothed(NamedTuple):
    """A log likelihood, as a function of the linear predictor's distance from its mean."""

    likelihood: Likelihood
    ancillary: Array
    point: Array
    flattening: Array | float = 1.0

    def evaluate(self, change: Array) -> tuple[Array, Array]:
        linear = self.point + self.flattening * change
        value, score = self.likelihood.evaluate(linear, self.ancillary)
        return value, score * self.flattening

    @property
    def weights(self) -> Array:
        return self.likelihood.weights(self.point, self.ancillary) * self.flattening**2


def smoothed_likelihood(fit: Fit, linear: Array) -> Smoothed:
    """Smooth about the mean linear predictor. With no random effects, nothing changes."""
    sample, family = fit.model.training("A likelihood ratio"), fit.model.family
    likelihood, ancillary = family.likelihood(sample), fit.posterior.ancillary
    if not fit.posterior.random:
        return Smoothed(family.profile_likelihood(sample), ancillary, linear)
    block = sample.block()._replace(offset=linear)
    _, score, weights = average_expansion(likelihood, _scatter(fit), block, has_sigma=False)
    if family.is_partial:
        point = matching_predictor(likelihood, linear, weights)
        return Smoothed(likelihood, ancillary, point)
    point, step = linear.copy(), _WIDEST_SHIFT / 2
    for _ in range(_BISECTIONS):  # a row's score falls as its predictor rises
        point += step * np.sign(likelihood.evaluate(point, ancillary)[1] - score)
        step /= 2
    curvature = np.maximum(likelihood.weights(point, ancillary), np.finfo(float).tiny)
    flattening = np.clip(weights / curvature, _FLATTEST, 1)
    weighted = family.likelihood(replace(sample, frequencies=sample.counts / flattening))
    return Smoothed(weighted, ancillary, point, flattening)


def _scatter(fit: Fit) -> LinearDraws:
    """Return draws of the random effects alone, about their means given the coefficients."""
    integrated, whole = fit.working.integrated, fit.posterior.on_residuals.linear
    assert integrated is not None
    draws = whole.subset(evenly_spaced(len(whole.intercept_draws), _DRAWS))
    coefficients = draws.slope_draws
    if fit.posterior.intercept:
        coefficients = np.column_stack([draws.intercept_draws, coefficients])
    random = []
    for each, uptake in zip(draws.random, integrated.uptake, strict=True):
        effects = each.effects + np.tensordot(coefficients, uptake, (1, 2))
        random.append(replace(each, effects=effects - effects.mean(axis=0)))
    count, none = len(coefficients), np.empty(0)
    ancillary = np.tile(fit.posterior.ancillary, (count, 1))
    columns, slopes = np.empty(0, dtype=int), np.empty((count, 0))
    return LinearDraws(columns, none, 0.0, none, np.zeros(count), slopes, ancillary, random)
