"""Turns draws on the standardised scale into a posterior in the user's units."""

import numpy as np

from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Model
from groupshrink.fit.standardising import Standardised
from groupshrink.sampler.chains import Draws
from groupshrink.support.aliases import Array


def in_users_units(
    model: Model, design: Standardised, params: Array, mean: Array, draws: Draws
) -> Posterior:
    """Undo the standardising, in place. The intercept's column is taken to be all ones."""
    back, unit, sample = np.argsort(design.order), design.unit, model.training("fit")
    center, scale, flat = design.center[back], design.scale[back], params.reshape(-1, len(mean))
    first, penalized = int(model.layout.intercept), model.grouping.penalized
    units = unit / np.append(np.ones(first), scale[first:])
    flat *= units
    mean *= units
    level, level_mean = np.zeros(len(flat)), 0.0
    if first:
        shift = design.center[-1] * model.family.is_linear
        level, level_mean = flat[:, 0] + shift, mean[0] + shift
        flat[:, 0] = level - flat @ center
        mean[0] = level_mean - mean @ center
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
        level=level.reshape(params.shape[:2]),
        level_mean=float(level_mean),
        root=np.ascontiguousarray(design.triangle[:, back] * scale),
        mean_weight=float(sample.weights @ sample.counts / design.observations),
        total_squares=float(design.observations * unit**2),
        target=design.triangle[:, -1] * unit,
        rows=len(sample.y),
    )
