"""A fit's likelihood about its posterior mean, unit by unit, on the standardised scale."""

from typing import NamedTuple

import numpy as np

from groupshrink.fit.general import SLAB
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.residual_columns import centred_columns
from groupshrink.fit.robust.jackknife import Units
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced

_FLAT = 1e-10  # of a column's information


class RobustExpansion(NamedTuple):
    """The parameters are any thresholds, and then the residual columns about their centre."""

    units: Units
    scales: Array  #: a parameter in the user's units, times its scale, is on the standardised one
    mean: Array
    penalized: Array
    flat: Array  #: each parameter's prior precision if it is not shrunk
    precisions: Array  #: (draw, parameter), of the prior

    def inverse(self, precision: Array) -> Array:
        """Invert the information plus a prior precision."""
        total = self.units.information + np.diag(precision)
        lengths = np.sqrt(total.diagonal())
        return np.linalg.inv(total / np.outer(lengths, lengths)) / np.outer(lengths, lengths)

    def step(self, inverse: Array, precision: Array) -> Array:
        """Return Newton's step from the posterior mean to the mode under a prior."""
        return inverse @ (self.units.repeats @ self.units.scores - precision * self.mean)


def expand(model: Model, posterior: Posterior, design_effect: float, draws: int) -> RobustExpansion:
    """Expand the likelihood, divided by a design effect, and take some draws of the prior."""
    sample, family, own = model.training("A robust test"), model.family, posterior.on_residuals
    assert sample.sampling is not None
    X = centred_columns(model, posterior)
    scales = np.sqrt(np.einsum("i,ij,ij->j", sample.multipliers / sample.multipliers.sum(), X, X))
    X /= scales
    linear = posterior.linear.mean(sample.block())
    owners, scores, roots, information = family.contributions(
        sample, X, linear, posterior.ancillary
    )
    scores /= design_effect
    roots /= np.sqrt(design_effect)
    codes, repeats = owners, sample.counts
    if sample.sampling.clusters is not None:
        codes = np.unique(sample.sampling.clusters, return_inverse=True)[1][owners]
        repeats = np.ones(codes.max() + 1)
        scores *= sample.counts[owners, None]
        roots *= np.sqrt(sample.counts[owners, None])
    units = Units(
        codes, scores, roots, repeats, None if information is None else information / design_effect
    )

    thresholds = posterior.ancillary if family.thresholds else np.empty(0)
    penalized = np.append(np.zeros(len(thresholds), dtype=bool), posterior.penalized)
    flat = _FLAT * units.information.diagonal() + 1e-300
    if not family.noise:
        flat[len(thresholds) + int(posterior.intercept) :] += SLAB
    variances = posterior.variances[evenly_spaced(len(posterior.variances), draws)]
    if draws == 1:
        variances = np.median(posterior.variances, axis=0, keepdims=True)
    precisions = np.tile(flat, (len(variances), 1))
    precisions[:, penalized] = 1 / (
        posterior.sigma2_mean * variances * scales[posterior.penalized] ** 2
    )
    precisions = np.maximum(precisions, flat)
    scales = np.append(np.ones(len(thresholds)), scales)
    mean = np.append(thresholds, own.about_center) * scales
    return RobustExpansion(units, scales, mean, penalized, flat, precisions)
