"""From a model and its posterior to the working model."""

from dataclasses import replace

import numpy as np

from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.random_design import random_designs
from groupshrink.fit.residual_columns import centred_columns, residual_columns
from groupshrink.fit.standardising import Standardised, standardise
from groupshrink.fit.working.integration import MOST_DRAWS, integrate
from groupshrink.fit.working.main_effects import averaging_slopes
from groupshrink.fit.working.model import WorkingModel
from groupshrink.fit.working.pseudo_data import dispersion_df, pseudo_data
from groupshrink.support.notices import quietly
from groupshrink.support.resources import one_blas_thread


@quietly()
@one_blas_thread()
def working_model(
    model: Model, posterior: Posterior, covariance_draws: int = MOST_DRAWS
) -> WorkingModel:
    """Find the working model from the rows."""
    if model.is_normal:
        design = standardise(model, residual_columns(model, posterior.margins))
        return exact_working_model(model, posterior, design)
    working = averaged_working_model(model, posterior, covariance_draws)
    return replace(working, averaging=averaging_slopes(model, posterior.margins))


def exact_working_model(model: Model, posterior: Posterior, design: Standardised) -> WorkingModel:
    """Return a plain linear model itself, from its reduced rows."""
    back = np.argsort(design.order)
    return WorkingModel(
        root=np.ascontiguousarray(design.triangle[:, back] * design.scale[back]),
        target=design.triangle[:, -1] * design.unit,
        total_squares=float(design.observations * design.unit**2),
        column_scales=design.scale[back],
        averaging=averaging_slopes(model, posterior.margins),
    )


def averaged_working_model(
    model: Model, posterior: Posterior, covariance_draws: int
) -> WorkingModel:
    """Reduce the pseudo-data. Tests need draws of any covariance too; a pilot does not."""
    sample, centred = model.training("fit"), centred_columns(model, posterior)
    weights = sample.weights * sample.multipliers
    scales = np.sqrt(np.einsum("i,ij,ij->j", weights / weights.sum(), centred, centred))
    order = np.argsort(posterior.penalized, kind="stable")
    data = pseudo_data(model, posterior, centred, centred[:, order] / scales[order])
    # Undo the ordering and the scaling, leaving the response last.
    back, units = np.append(np.argsort(order), -1), np.append(scales, 1)
    triangle = marginal = data.reduce()[:, back] * units
    integrated = None
    if posterior.random:
        integrated = integrate(data, random_designs(model), posterior, covariance_draws)
        uptake = [each[:, :, back[:-1]] * scales for each in integrated.uptake]
        integrated = replace(integrated, roots=integrated.roots[:, :, back] * units, uptake=uptake)
        marginal = integrated.roots[0]

    penalized_rows = marginal[posterior.free_count :]
    if posterior.has_sigma:
        total = np.sum(penalized_rows[:, -1] ** 2)
    else:  # the working response's noise is known, and need not be measured
        total = np.sum((penalized_rows[:, :-1] @ posterior.on_residuals.mean) ** 2) + posterior.nobs
    return WorkingModel(
        root=np.ascontiguousarray(triangle[:, :-1]),
        target=triangle[:, -1].copy(),
        total_squares=float(total),
        column_scales=scales,
        integrated=integrated,
        dispersion_df=dispersion_df(model, posterior),
    )
