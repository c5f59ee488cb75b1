"""Adjusted means, risks and rates: set a variable in every training row, predict, and average."""

from typing import Any

import numpy as np
import pandas as pd

from groupshrink.effects.aliasing import undetermined
from groupshrink.effects.averages import expected_response, mean_exposure
from groupshrink.effects.comparisons import (
    QUARTILES,
    Comparison,
    all_levels,
    default_comparison,
    read_values,
)
from groupshrink.effects.frames import (
    clusters_remark,
    is_for_population,
    is_left_out,
    name_values,
    unmodelled_remark,
)
from groupshrink.effects.grids import Grid, average_values, read_grid, row_label, with_outcomes
from groupshrink.effects.measures import outcome_name
from groupshrink.effects.shrinkage import shrinkage_remark
from groupshrink.effects.variables import (
    NoEffectError,
    Variable,
    describe,
)
from groupshrink.estimates.frames import summarise_draws
from groupshrink.families.links import IDENTITY
from groupshrink.families.responses import Response
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import over_imputations
from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn


def _check_has_mean(fit: Fit) -> None:
    family = fit.model.family
    if not family.is_partial:
        return
    if family.response is Response.SURVIVAL:
        raise NoEffectError(
            "A Cox model has no mean. Pass times= for adjusted survival, as in "
            "means('arm', times=[365]), or use effect(kind='ratio') for hazard ratios."
        )
    raise NoEffectError(
        "Matched sets give no risks, since the design fixed the number of cases in each. Use "
        "effect(kind='odds_ratio')."
    )


def chosen_values(fit: Fit, variable: Variable, values: Any) -> Comparison:
    """Read `values=`, which by default are all the levels."""
    if values is not None:
        return read_values(fit, variable, values, "values", 1)
    return all_levels(variable) if variable.labels else default_comparison(fit, variable)


@over_imputations
def _mean_draws(
    fit: Fit, linear: LinearDraws, grid: Grid, values: list[Any], population: bool
) -> Array:
    """Return means as (point and draws, value, cell), per unit of any exposure."""
    family, name = fit.model.family, grid.variable.name
    rows, parts = grid.rows("A mean depends on every variable"), []
    function = None if family.link is IDENTITY else expected_response(family, linear)
    for held, _ in grid.held:
        means = average_values(fit, linear, name, values, held, rows, population, function)
        for place, value in enumerate(values):
            if (exposure := mean_exposure(fit, {name: value, **held}, rows)) is not None:
                means[:, place] /= exposure
        parts.append(means)
    draws = np.concatenate(parts, axis=2)
    if function and not linear.plug_in:
        draws[0] = draws[1:].mean(axis=0)
    return draws


def _title(fit: Fit, are_rates: bool, population: bool) -> str:
    family, outcome = fit.model.family, outcome_name(fit)
    if are_rates:
        title = f"adjusted rate of {outcome}, per unit of exposure"
    elif family.response in (Response.MEASUREMENT, Response.COUNT) and not family.gives_risks:
        title = f"adjusted mean {outcome}"
    elif family.outcomes:
        title = "adjusted probability of each grade"
    else:
        title = f"adjusted {family.mean_name} of {outcome}"
    return title + clusters_remark(fit, population)


def means_frame(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    values: Any,
    by: Any,
    at: Any,
    alpha: float,
    population: bool | None,
) -> pd.DataFrame:
    """Tabulate the adjusted means at a variable's values, under the posterior or a projection."""
    _check_has_mean(fit)
    grid = read_grid(fit, name, by, at, population)
    variable, chosen = grid.variable, chosen_values(fit, grid.variable, values)
    grid.check_size(linear, len(chosen.values) * max(1, len(fit.model.family.outcomes)))
    population = is_for_population(fit, grid, population)
    draws = _mean_draws(fit, linear, grid, chosen.values, population)
    are_rates = mean_exposure(fit, {}, grid.rows("A mean")) is not None
    every = [variable, *(describe(fit, each, held=True) for each in grid.held[0].setting)]
    if caution := next(filter(None, (undetermined(fit, each) for each in every)), ""):
        warn("not_identified", caution, [variable.name])

    remarks = ["quartiles"] if chosen.source == QUARTILES else []
    if is_left_out(variable, linear):
        remarks.append("not selected")
    cells = with_outcomes(fit, grid.cells)
    labels = [row_label(a, b, remarks) for a in name_values(variable, chosen) for b in cells]
    draws = draws.reshape(len(draws), -1)
    frame = summarise_draws(
        draws[1:], draws[0], alpha, labels, fit.pooled_count, fit.model.family.link
    )
    title = _title(fit, are_rates, population)
    title += shrinkage_remark(fit, linear, variable, grid.is_divided)
    title += unmodelled_remark(fit, linear, grid.by_names, population)
    return frame.rename_axis(title)
