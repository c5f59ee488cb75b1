"""Adjusted survival: set a variable in everyone, and average their curves within each draw."""

from typing import Any

import numpy as np

from groupshrink.design.records import Block, Clusters, Sample
from groupshrink.effects.averages import RowFunction, Setting, average
from groupshrink.effects.grids import Grid
from groupshrink.effects.subgroups import Subgroups
from groupshrink.effects.variables import as_column, strata_variables, terms_by_variable
from groupshrink.fit.kept import Periods
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import over_imputations
from groupshrink.prediction.rows import rows_holding
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly
from groupshrink.support.resources import check_memory
from groupshrink.survival.baseline import follow_up_ends, strata_of
from groupshrink.survival.cautions import (
    check_entry,
    check_events,
    check_follow_up,
    check_free_columns,
)
from groupshrink.survival.hazards import (
    Hazards,
    distinct_steps,
    draw_hazards,
    predictor_draws,
    snap_to_follow_up,
    survival,
    thin_for_curves,
    unseen_sds,
)
from groupshrink.survival.periods import find_periods

_BY_EVENTS, _BY_TIME = 60, 20  # the stretches into which a restricted mean's span is cut


def origin(sample: Sample) -> float:
    """Return the time at which follow-up begins."""
    start = sample.follow_up.start.min()
    return float(start) if np.isfinite(start) else 0.0


def _columns(setting: Setting) -> dict[str, Any]:
    return {name: as_column([value], name) for name, value in setting.items()}


def strata_when_set(fit: Fit, setting: Setting) -> Array:
    """Return each training row's stratum, once some variables are set."""
    if strata_variables(fit).keys().isdisjoint(setting):
        return strata_of(fit, fit.model.training("Adjusted survival").block())
    no_columns = np.zeros(len(fit.model.layout.names), dtype=bool)
    with quietly():
        rows = rows_holding(fit.model, None, None, True, no_columns, _columns(setting))
        return np.concatenate([strata_of(fit, block) for block in rows.blocks()])


def _in_period(fit: Fit, setting: Setting, period: dict[str, Any]) -> tuple[Array, Block]:
    """Return the columns that read a period's variables, and all rows' design of those alone."""
    marked = np.zeros(len(fit.model.layout.names), dtype=bool)
    for name in period:
        for term in terms_by_variable(fit).get(name, []):
            marked[term.columns] = True
    with quietly():
        rows = rows_holding(fit.model, None, None, True, marked, _columns(setting) | period, False)
        parts = [block._replace(X=block.X[:, marked]) for block in rows.blocks()]
    clusters = [
        Clusters(each.codes, np.vstack([part.clusters[j].values for part in parts]))
        for j, each in enumerate(fit.model.training("Adjusted survival").clusters)
    ]
    X, offset = np.vstack([e.X for e in parts]), np.concatenate([e.offset for e in parts])
    return marked, Block(slice(None), X, offset, clusters)


def _moved(block: Block, marked: Array, period: Block) -> Block:
    """Move some training rows into a period."""
    own, X = period.take(block.rows), block.X.copy()
    X[:, marked] = own.X
    pairs = zip(block.clusters, own.clusters, strict=True)
    clusters = [Clusters(old.codes, new.values) for old, new in pairs]
    return block._replace(X=X, offset=own.offset, clusters=clusters)


def _row_survival(
    fit: Fit, linear: LinearDraws, hazards: Hazards, setting: Setting, periods: Periods
) -> RowFunction:
    """Return the function that gives each training row's survival at every reading."""
    strata, readings = strata_when_set(fit, setting), np.arange(hazards.readings)[None]
    designs = [_in_period(fit, setting, each) for each in periods.settings]

    def curves(predictor: Array, block: Block) -> Array:
        versions, predictors = [block], [predictor]
        if designs:
            versions = [_moved(block, *each) for each in designs]
            predictors = [predictor_draws(linear, each) for each in versions]
        total = hazards.cumulative(predictors, strata[block.rows], readings)
        return survival(total, unseen_sds(linear, versions))

    return curves


def _edges(sample: Sample, times: Array) -> Array:
    """Cut the time up to each horizon into stretches within which the hazard grows little.

    With few events, they are cut at every one. Otherwise a stretch's mean survival is taken to be
    that at its mean cumulative hazard, whose error is of second order.
    """
    first, last = origin(sample), times.max()
    events = np.unique(sample.follow_up.event_times)
    events = events[events < last]
    if len(events) > _BY_EVENTS + _BY_TIME:
        by_events = np.quantile(events, np.linspace(0, 1, _BY_EVENTS), method="nearest")
        events = np.append(by_events, np.linspace(first, last, _BY_TIME))
    return np.unique(np.concatenate([[first], events, times]))


def _settings(grid: Grid, values: list[Any]) -> list[Setting]:
    return [{grid.variable.name: value, **held.setting} for value in values for held in grid.held]


def check_support(
    fit: Fit, grid: Grid, values: list[Any], times: Array, whole: bool = False
) -> None:
    """Warn of averages that the data support badly. A `whole` curve shows its own thin ends."""
    sample, ends = fit.model.training("Adjusted survival"), follow_up_ends(fit)
    settings, people = _settings(grid, values), grid.rows("Adjusted survival")
    times = snap_to_follow_up(fit, times)
    seen = np.zeros((len(settings), len(ends)), dtype=bool)
    for marks, setting in zip(seen, settings, strict=True):
        marks[strata_when_set(fit, setting)[people.repeats > 0]] = True
    anywhere = np.asarray(seen.any(axis=0))
    check_entry(fit, anywhere, -np.inf, times.max())
    check_free_columns(fit)
    if whole:
        return
    check_follow_up(fit, ends, anywhere, times.max())
    strata = strata_of(fit, sample.block())
    sparsest = np.argmin(
        seen @ np.bincount(strata, sample.counts * sample.follow_up.event, len(ends))
    )
    check_events(sample, seen[sparsest][strata], times[times > origin(sample)])


def _without_stratifiers(fit: Fit, setting: Setting) -> Setting:
    """Leave out the variables that change the stratum, and no term."""
    only = strata_variables(fit).keys() - terms_by_variable(fit).keys()
    return {name: value for name, value in setting.items() if name not in only}


@over_imputations
def _mean_survival(
    fit: Fit,
    linear: LinearDraws,
    settings: list[Setting],
    people: Subgroups,
    population: bool,
    stretches: tuple[Array, Array],
    periods: Periods,
) -> Array:
    """Return mean survival in each stretch, as (point and draws, setting, subgroup, stretch)."""
    hazards, curves = draw_hazards(fit, linear, *stretches, periods.of_moments), []
    shape = stretches[0].shape
    for setting in settings:
        function = _row_survival(fit, linear, hazards, setting, periods)
        in_terms = _without_stratifiers(fit, setting)
        curves.append(average(fit, linear, in_terms, people, population, function, shape))
    return np.minimum(np.stack(curves, axis=1), 1)


def survival_draws(
    fit: Fit,
    linear: LinearDraws,
    grid: Grid,
    values: list[Any],
    times: Array,
    population: bool,
    restricted_mean: bool = False,
) -> Array:
    """Return survival, or the area under it, as (point and draws, value, cell, time).

    The point is that of the point estimate. `grid` comes from `read_cohort`.
    """
    sample, people = fit.model.training("Adjusted survival"), grid.rows("Adjusted survival")
    times, settings = snap_to_follow_up(fit, times), _settings(grid, values)
    if restricted_mean:
        edges = _edges(sample, times)
        lows, highs, readings = edges[:-1], edges[1:], np.searchsorted(edges[1:], times)
    else:
        highs, readings = distinct_steps(fit, times)
        lows = highs
    periods = find_periods(fit)
    rows = len(sample.y) * max(1, len(periods.settings))
    linear = thin_for_curves(fit, linear, rows, len(highs))
    count = len(settings) * len(people.labels) * len(highs)
    size = 48 * count * len(linear.slope_draws)
    check_memory(size, f"Finding {count:,} averages", "Ask for fewer times, values or subgroups.")
    draws = _mean_survival(fit, linear, settings, people, population, (lows, highs), periods)
    draws = draws.reshape(len(draws), len(values), -1, len(highs))
    if restricted_mean:
        draws = np.cumsum(draws * (highs - lows), axis=3)
    return draws[..., readings]
