"""A fit's likelihood about some estimate, unit by unit, on the standardised scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groupshrink.families.responses import Response
from groupshrink.fit.general import SLAB
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.residual_columns import centred_columns
from groupshrink.fit.robust.jackknife import Units
from groupshrink.fit.robust.sparse_cells import Pooled, expected_events, pool
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced

_FLAT = 1e-10  # of a column's information


@dataclass(frozen=True)
class RobustExpansion:
    """The parameters are any thresholds, and then the residual columns about their centre."""

    units: Units
    pooled: Pooled
    scales: Array  #: a parameter in the user's units, times its scale, is on the standardised one
    spans: Array  #: how far a unit of each parameter can move one row's predictor from another's
    mean: Array  #: where the likelihood is expanded
    penalized: Array
    flat: Array  #: each parameter's prior precision if it is not shrunk
    precisions: Array  #: (draw, parameter), of the prior

    def inverse(self, precision: Array) -> Array:
        """Invert the information plus a prior precision."""
        total = self.units.information + np.diag(precision)
        lengths = np.sqrt(total.diagonal())
        return np.linalg.inv(total / np.outer(lengths, lengths)) / np.outer(lengths, lengths)

    @cached_property
    def _pull(self) -> Array:
        return self.units.score + self.units.information @ self.mean

    def mode(self, inverse: Array) -> Array:
        """Return the mode under a prior, after one of Newton's steps, or some rows of it."""
        return inverse @ self._pull


def expand(
    model: Model, posterior: Posterior, tempered_by: float, draws: int, at: Array | None = None
) -> RobustExpansion:
    """Expand the tempered likelihood, by default at the posterior mean, and draw some priors."""
    sample, family, own = model.training("A robust test"), model.family, posterior.on_residuals
    X = centred_columns(model, posterior)
    scales = np.sqrt(np.einsum("i,ij,ij->j", sample.multipliers / sample.multipliers.sum(), X, X))
    X /= scales
    linear, ancillary = posterior.linear.mean(sample.block()), posterior.ancillary
    first = len(ancillary) if family.thresholds else 0
    mean = np.append(ancillary[:first], own.about_center * scales)
    if at is not None:
        linear = linear + X @ (at - mean)[first:]
        mean, ancillary = at, np.append(at[:first], ancillary[first:])
    pooled = _pooled_units(model, X, linear, ancillary, tempered_by, posterior.free_count)

    penalized = np.append(np.zeros(first, dtype=bool), posterior.penalized)
    flat = _FLAT * pooled.units.information.diagonal() + 1e-300
    if not family.noise:
        flat[first + int(posterior.intercept) :] += SLAB
    variances = posterior.variances[evenly_spaced(len(posterior.variances), draws)]
    if draws == 1:
        variances = np.median(posterior.variances, axis=0, keepdims=True)
    precisions = np.tile(flat, (len(variances), 1))
    precisions[:, penalized] = 1 / (
        posterior.sigma2_mean * variances * scales[posterior.penalized] ** 2
    )
    ones = np.ones(first)
    return RobustExpansion(
        pooled.units, pooled, np.append(ones, scales), np.append(ones, np.ptp(X, axis=0)), mean,
        penalized, flat, np.maximum(precisions, flat),
    )  # fmt: skip


def _pooled_units(
    model: Model, X: Array, linear: Array, ancillary: Array, tempered_by: float, free: int
) -> Pooled:
    """Gather the rows' scores and information into the independent units."""
    sample, family = model.training("A robust test"), model.family
    assert sample.sampling is not None
    owners, scores, roots, information = family.contributions(sample, X, linear, ancillary)
    scores /= tempered_by
    roots /= np.sqrt(tempered_by)
    codes, repeats, held = owners, sample.counts, np.ones(len(owners))
    if sample.sampling.clusters is not None:
        codes = np.unique(sample.sampling.clusters, return_inverse=True)[1][owners]
        repeats, held = np.ones(codes.max() + 1), sample.counts[owners]
        scores *= held[:, None]
        roots *= np.sqrt(held[:, None])
    if information is not None:
        information = information / tempered_by
    units = Units(codes, scores, roots, repeats, information)

    likelihood = family.likelihood(sample)
    residuals = likelihood.evaluate(linear, ancillary)[1] / sample.multipliers
    variances = np.maximum(likelihood.weights(linear, ancillary), 0) / sample.multipliers
    dispersion, correlation = pool(units, sample, owners, residuals, variances)
    events = None
    if family.response is not Response.MEASUREMENT:
        events = expected_events(sample, residuals, variances)[owners]
    dispersion *= sample.counts.sum() / (sample.counts.sum() - free) / tempered_by
    return Pooled(units, dispersion, correlation, sample.sampling_weights[owners], held, events)
