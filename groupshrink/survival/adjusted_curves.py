"""Whole adjusted curves, and the numbers at risk beneath them."""

from typing import Any, NamedTuple

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.effects.comparisons import Comparison
from groupshrink.effects.frames import is_for_population, is_left_out
from groupshrink.effects.grids import Grid
from groupshrink.effects.shrinkage import shrinkage_remark
from groupshrink.effects.variables import Variable, row_positions
from groupshrink.families.links import LOGIT
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.intervals import with_interval
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced
from groupshrink.survival.adjusted import check_support, origin, strata_when_set, survival_draws
from groupshrink.survival.adjusted_tables import (
    curve_values,
    describe_cohort,
    with_estimate,
)
from groupshrink.survival.arguments import check_family
from groupshrink.survival.baseline import follow_up_ends
from groupshrink.survival.cohort import read_cohort

_MOST_STEPS = 200
_OUTLASTING = 0.05  # the share of people who may be drawn beyond their stratum's follow-up
MOST_CURVES, MOST_PANELS = 6, 9


class AdjustedCurves(NamedTuple):
    """A variable's curves in each cell of a grid."""

    grid: Grid
    chosen: Comparison
    times: Array
    estimates: Array  #: the point, lower and upper, as (3, value, cell, time)
    ends: Array  #: (value, cell): how far each curve has support
    description: str


def _ends(fit: Fit, grid: Grid, values: list[Any]) -> Array:
    """Return the time at which each curve runs out of follow-up, as (value, cell)."""
    people, last = grid.rows("Adjusted survival"), follow_up_ends(fit)
    members = [(people.codes == j) & (people.repeats > 0) for j in range(len(people.labels))]
    ends = []
    for value in values:
        for held in grid.held:
            own = last[strata_when_set(fit, {grid.variable.name: value, **held.setting})]
            ends += [np.quantile(own[rows], _OUTLASTING, method="lower") for rows in members]
    return np.reshape(ends, (len(values), -1))


def _steps(sample: Sample, ends: Array) -> Array:
    """Choose the times at which to draw: every event's, or an even spread by events and by time."""
    first, last = origin(sample), ends.max()
    events = np.unique(sample.follow_up.event_times)
    events = events[events <= last]
    if len(events) > _MOST_STEPS:
        by_time = np.searchsorted(events, np.linspace(first, events[-1], _MOST_STEPS // 2))
        events = events[np.append(by_time, evenly_spaced(len(events), _MOST_STEPS // 2))]
    return np.unique(np.concatenate([[first], events, ends.ravel()]))


def adjusted_curves(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    values: Any,
    by: Any,
    at: Any,
    bounds: list[float],
    population: bool | None,
) -> AdjustedCurves:
    """Find a variable's adjusted curves over all of follow-up."""
    check_family(fit, "plot_survival()")
    grid = read_cohort(fit, name, by, at, population)
    chosen, population = curve_values(fit, grid, values), is_for_population(fit, grid, population)
    if len(chosen.values) > MOST_CURVES or len(grid.cells) > MOST_PANELS:
        raise ValueError(
            f"The plot would have {len(chosen.values):,} curves in each of {len(grid.cells):,} "
            f"panels, and the most are {MOST_CURVES} and {MOST_PANELS}. Choose fewer with values=, "
            "by= and at=, or use means(times=...)."
        )
    ends = _ends(fit, grid, chosen.values)
    times = _steps(fit.model.training("Adjusted survival"), ends)
    check_support(fit, grid, chosen.values, times, whole=True)
    draws = survival_draws(fit, linear, grid, chosen.values, times, population)

    estimates = with_interval(with_estimate(draws, linear), bounds, fit.pooled_count, LOGIT)
    description = describe_cohort(fit, grid, population)
    if is_left_out(grid.variable, linear):
        description += f"; {grid.variable.name} was not selected, so its curves are assumed alike"
    description += shrinkage_remark(fit, linear, grid.variable, grid.is_divided)
    return AdjustedCurves(grid, chosen, times, estimates, ends, description)


def rows_of_values(fit: Fit, variable: Variable, chosen: Comparison) -> list[Array] | None:
    """Mark the training rows that have each chosen level; None if the values are not levels."""
    if not set(chosen.labels) <= set(variable.labels):
        return None
    positions = row_positions(fit, variable)
    return [positions == variable.labels.index(label) for label in chosen.labels]


def numbers_at_risk(sample: Sample, rows: Array, times: Array) -> Array:
    """Count the marked rows that are under observation as each time comes."""
    start, stop, _ = (each[rows] for each in sample.follow_up)
    counts = sample.counts[rows]
    first = origin(sample)
    entered = (start < times[:, None]) | ((start == first) & (times[:, None] == first))
    return (entered & (times[:, None] <= stop)) @ counts
