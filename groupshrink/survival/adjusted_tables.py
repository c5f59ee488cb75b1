"""The tables of adjusted survival, and of its differences, ratios and restricted means."""

from typing import Any

import numpy as np
import pandas as pd

from groupshrink.effects.aliasing import undetermined
from groupshrink.effects.comparisons import QUARTILES, Comparison
from groupshrink.effects.contrasts import assumed_alike, read_comparison, summarise_changes
from groupshrink.effects.frames import (
    clusters_remark,
    compared_places,
    is_for_population,
    is_left_out,
    name_comparisons,
    name_values,
    unmodelled_remark,
    warn_of_sampled_clusters,
)
from groupshrink.effects.grids import Grid, row_label
from groupshrink.effects.means import chosen_values
from groupshrink.effects.shrinkage import shrinkage_remark
from groupshrink.effects.variables import NoEffectError, Variable, strata_variables
from groupshrink.estimates.frames import summarise_draws
from groupshrink.families.follow_up import first_rows
from groupshrink.families.links import LOG, LOGIT
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, check_flag
from groupshrink.support.notices import warn
from groupshrink.survival.adjusted import check_support, origin, survival_draws
from groupshrink.survival.arguments import check_family, read_times
from groupshrink.survival.cohort import read_cohort

_TITLES = {
    "difference": "difference in survival",
    "ratio": "ratio of survival, not of risks or hazards",
    "restricted_mean": "difference in restricted mean survival time",
}


def check_has_values(variable: Variable, values: Any) -> None:
    """Refuse to guess the values of a variable that strata() reads through an expression."""
    if values is None and variable.profile is None and variable.in_strata:
        raise NoEffectError(
            f"strata() holds an expression of {variable.name!r}. Pass values=, with a value of "
            f"{variable.name!r} for each stratum that you want."
        )


def curve_values(fit: Fit, grid: Grid, values: Any) -> Comparison:
    """Read `values=` as `means` does, and warn where the curves are in part arbitrary."""
    check_has_values(grid.variable, values)
    if caution := undetermined(fit, grid.variable):
        warn("not_identified", caution, [grid.variable.name])
    return chosen_values(fit, grid.variable, values)


def describe_cohort(fit: Fit, grid: Grid, population: bool) -> str:
    """Say over whom the curves are averaged, and from when."""
    sample, people = fit.model.training("Adjusted survival"), grid.rows("Adjusted survival")
    text = "averaged over the rows"
    if not first_rows(sample.follow_up, sample.counts, sample.people)[0].all():
        text = f"averaged over {people.repeats.sum():,.0f} people, with their first values held"
    elif not people.repeats.all():
        text = f"averaged over the {people.repeats.sum():,.0f} rows whose subgroup was observed"
    if origin(sample):
        text = f"from time {origin(sample):g}, {text}"
    return text + clusters_remark(fit, population)


def _labels(
    linear: LinearDraws, grid: Grid, chosen: Comparison, subjects: list[str], times: list[str]
) -> list[str]:
    remarks = [chosen.source.replace(QUARTILES, "quartiles")] if chosen.source else []
    if is_left_out(grid.variable, linear):
        remarks.append("not selected")
    cells = [", ".join(filter(None, [cell, time])) for cell in grid.cells for time in times]
    return [row_label(subject, cell, remarks) for subject in subjects for cell in cells]


def with_estimate(draws: Array, linear: LinearDraws) -> Array:
    """Put the posterior mean in the first row, unless that holds a sparse estimate."""
    if not linear.plug_in:
        draws[0] = draws[1:].mean(axis=0)
    return draws


def _read_horizons(fit: Fit, kind: str | None, times: Any) -> Array:
    """Check the times at which, or up to which, survival is asked for."""
    check_family(fit, f"kind={kind!r}" if times is None else "times=")
    if times is None:
        raise ValueError(f"kind={kind!r} needs times=, at or up to which survival is counted.")
    times = read_times(times)
    if kind == "restricted_mean":
        start = origin(fit.model.training("A restricted mean"))
        if times.min() <= start:
            raise ValueError(
                f"A restricted mean needs times after follow-up begins at {start:g}, not "
                f"{times.min():g}."
            )
    return times


def _time_labels(times: Array, is_area: bool) -> list[str]:
    return [f"{'up to time' if is_area else 'time ='} {each:.10g}" for each in times]


def survival_frame(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    values: Any,
    by: Any,
    at: Any,
    alpha: float,
    population: bool | None,
    times: Any,
    kind: str | None,
) -> pd.DataFrame:
    """Tabulate adjusted survival, or its restricted mean, at a variable's values."""
    check_choice("kind", kind or "survival", ("survival", "restricted_mean"))
    is_area = kind == "restricted_mean"
    times, grid = _read_horizons(fit, kind, times), read_cohort(fit, name, by, at, population)
    chosen, population = curve_values(fit, grid, values), is_for_population(fit, grid, population)
    check_support(fit, grid, chosen.values, times)
    draws = survival_draws(fit, linear, grid, chosen.values, times, population, is_area)
    draws = with_estimate(draws.reshape(len(draws), -1), linear)
    subjects = name_values(grid.variable, chosen)
    labels = _labels(linear, grid, chosen, subjects, _time_labels(times, is_area))
    measure = "restricted mean survival time" if is_area else "survival"
    title = f"adjusted {measure}, {describe_cohort(fit, grid, population)}"
    title += shrinkage_remark(fit, linear, grid.variable, grid.is_divided)
    outside = [each for each in grid.by_names if each not in strata_variables(fit)]
    title += unmodelled_remark(fit, linear, outside, population)
    link = LOG if is_area else LOGIT
    frame = summarise_draws(draws[1:], draws[0], alpha, labels, fit.pooled_count, link)
    return frame.rename_axis(title)


def survival_effect_frame(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    values: Any,
    by: Any,
    kind: str,
    alpha: float,
    population: bool | None,
    at: Any,
    pairs: bool,
    times: Any,
) -> pd.DataFrame:
    """Tabulate a variable's effects on survival, or on its restricted mean."""
    times = _read_horizons(fit, kind, times)
    check_choice("kind", kind, _TITLES)
    check_flag("pairs", pairs)
    grid = read_cohort(fit, name, by, at, population)
    check_has_values(grid.variable, values)
    chosen, is_area = read_comparison(fit, grid.variable, values, pairs), kind == "restricted_mean"
    if population is None:
        warn_of_sampled_clusters(grid)
    count = len(chosen.values)
    grid.check_size(linear, len(times) * (count * count // 2 if pairs else count))
    check_support(fit, grid, chosen.values, times)
    draws = survival_draws(fit, linear, grid, chosen.values, times, bool(population), is_area)

    if kind == "ratio":
        draws = np.log(np.maximum(draws, np.finfo(float).tiny))
    draws = with_estimate(draws.reshape(len(draws), count, -1), linear)
    first, second = np.transpose(compared_places(count, pairs))
    frame = summarise_changes(
        fit, draws[:, second] - draws[:, first], kind == "ratio", alpha, pairs
    )
    title = f"{_TITLES[kind]}, {describe_cohort(fit, grid, bool(population))}"
    if pairs:
        title += "; simultaneous intervals for all pairs, at each time and in each cell"
    title += shrinkage_remark(fit, linear, grid.variable, grid.is_divided)
    if not grid.variable.in_strata:
        title += assumed_alike(fit, grid.variable.within(linear.columns), grid)
    subjects, when = name_comparisons(grid.variable, chosen, pairs), _time_labels(times, is_area)
    return frame.set_axis(_labels(linear, grid, chosen, subjects, when)).rename_axis(title)
