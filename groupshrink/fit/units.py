"""Turns draws on the standardised scale into a posterior in the user's units."""

import numpy as np

from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.standardising import Standardised
from groupshrink.sampler.chains import Draws
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


def in_users_units(
    model: Model, design: Standardised, params: Array, mean: Array, draws: Draws
) -> Posterior:
    """Undo the standardising, in place. The intercept's column is taken to be all ones."""
    back, unit, sample = np.argsort(design.order), design.unit, model.training("fit")
    center, scale, flat = (
        design.center[back],
        design.scale[back],
        params.reshape(draws.traces["tau"].size, len(mean)),
    )
    first, penalized = int(model.layout.intercept), model.grouping.penalized
    units = unit / np.append(np.ones(first), scale[first:])
    flat *= units
    mean *= units
    centred, centred_mean = np.zeros(len(flat)), 0.0
    if first:
        shift = design.center[-1] if model.family.noise else 0
        centred, centred_mean = flat[:, 0] + shift, mean[0] + shift
        flat[:, 0] = centred - flat @ center
        mean[0] = centred_mean - mean @ center
    return Posterior(
        nobs=design.observations,
        intercept=model.layout.intercept,
        penalized=penalized,
        params=params,
        mean=mean,
        sigma2=(draws.traces["sigma"] * unit) ** 2,
        sigma2_mean=float(draws.means["sigma2"] * unit**2),
        tau=draws.traces["tau"],
        variances=draws.variances / scale[penalized] ** 2,
        center=center,
        centred_intercept=centred.reshape(params.shape[:2]),
        centred_intercept_mean=float(centred_mean),
        column_sds=_column_deviations(model, scale),
        rows=len(sample.y),
    )


def _column_deviations(model: Model, scale: Array) -> Array:
    """Return the standard deviation of each of the design's own columns; 0 for the intercept."""
    sample = model.training("fit")
    weights = sample.weights * sample.multipliers
    if model.is_normal and not any(model.encoder.margins()):  # no need for a pass over the rows
        deviations = scale * np.sqrt(sample.counts.sum() / weights.sum())
    else:
        center = weights @ sample.X / weights.sum() if model.is_centred else 0
        parts = blocks(*sample.X.shape)
        squares = sum(weights[part] @ (sample.X[part] - center) ** 2 for part in parts)
        deviations = np.sqrt(squares / weights.sum())
    if model.layout.intercept:
        deviations[0] = 0
    return deviations
