"""An effect overall and in subgroups, with the test of each interaction."""

from typing import Any, NamedTuple

import numpy as np

from groupshrink.effects.comparisons import Comparison
from groupshrink.effects.contrasts import describe_measure, effect_draws, read_comparison
from groupshrink.effects.grids import Grid, read_grid
from groupshrink.effects.measures import Measure, choose_measure, table_kind
from groupshrink.effects.subgroups import Subgroups, by_columns, column_name
from groupshrink.effects.variables import Variable, row_positions
from groupshrink.families.links import LOG
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.fit.variables.summaries import row_totals
from groupshrink.imputation.intervals import with_interval
from groupshrink.significance.heterogeneity import interaction_test
from groupshrink.support.aliases import Array


class Interaction(NamedTuple):
    """How the model lets an effect depend on one column."""

    #: "fixed", "shrunk", "not selected", "random", or "" if it does not.
    status: str = ""
    pvalue: float | None = None
    has_main_effect: bool = False  #: whether the test could not be kept to the interaction


class Division(NamedTuple):
    """The effects in the subgroups of one column, or with no `name`, in all the rows."""

    name: str
    labels: list[str]
    estimates: Array  #: (3, comparison, subgroup): point, lower and upper; logs if ratios
    #: Observations and events, as (2, value, subgroup). Unless the values are levels, there is
    #: one for all the rows.
    totals: Array
    interaction: Interaction


class SubgroupAnalysis(NamedTuple):
    """What a forest plot of subgroups shows."""

    variable: Variable
    comparison: Comparison
    measure: Measure
    description: str
    divisions: list[Division]
    tested_scale: str  #: what the tests compare, if that is not the plotted measure


def _interaction(fit: Fit, linear: LinearDraws, grid: Grid) -> Interaction:
    variable, name = grid.variable, column_name(grid.by[0])
    shared = [term for term in variable.terms if name in term.variables]
    # Each subgroup's effect is an average over any third variable, as is the two-way term's test.
    if not (terms := [term for term in shared if len(term.variables) == 2] or shared):
        return Interaction("random" if any(map(grid.divides_by, variable.slopes)) else "")
    columns = np.concatenate([term.columns for term in terms])
    status = "shrunk" if fit.posterior.penalized[columns].any() else "fixed"
    if not np.isin(columns, linear.columns).any():
        status = "not selected"
    if not fit.has_tests:
        return Interaction(status)
    names = [term.name for term in terms]
    numbers = [j for j, term in enumerate(fit.model.layout.terms) if term.name in names]
    tests, has_main_effect = interaction_test(fit, numbers, variable.name, name)
    return Interaction(status, float(tests.pvalues[0]), has_main_effect)


def _totals(fit: Fit, variable: Variable, comparison: Comparison, rows: Subgroups) -> Array:
    levels, wanted = np.zeros(len(rows.codes), dtype=int), [0]
    if set(comparison.labels) <= set(variable.labels):
        levels = row_positions(fit, variable)
        wanted = [variable.labels.index(each) for each in comparison.labels]
    count = len(rows.labels)
    totals = row_totals(fit.model, (levels + 1) * count + rows.codes)[:2]
    totals = np.where(rows.repeats > 0, totals, 0)
    chosen = [levels == each for each in wanted]
    return np.array([[np.bincount(rows.codes[b], a[b], count) for b in chosen] for a in totals])


def analyse_subgroups(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    by: Any,
    values: Any,
    kind: str | None,
    bounds: list[float],
    at: Any,
) -> SubgroupAnalysis:
    """Find an effect in all the rows, and then in the subgroups of each column in turn."""
    fit.model.training("plot_subgroups()")
    measure = choose_measure(fit, table_kind(fit) if kind is None else kind)
    if measure.on_response and fit.model.family.outcomes:
        raise ValueError(
            f"kind={kind!r} has a value for each grade, so it cannot be plotted here. Use "
            "kind='odds_ratio', or effect(by=...)."
        )
    if not (columns := by_columns(fit, by)):
        raise ValueError("by must name the subgroups' columns, as in by=['sex', 'stage'].")
    grids = [read_grid(fit, name, each, at, None) for each in [None, *([c] for c in columns)]]
    variable, (held, *other_settings) = grids[0].variable, grids[0].held
    if other_settings:
        raise ValueError("at must give one value for each variable in a plot of subgroups.")
    if any(variable.name in grid.by_names for grid in grids):
        raise ValueError(f"by has {variable.name!r}, which is the variable. Name other columns.")
    comparison, divisions = read_comparison(fit, variable, values), []
    for grid in grids:
        grid.check_size(linear, len(comparison.values))
        rows, population = grid.rows("A plot"), not any(map(grid.divides_by, variable.slopes))
        draws = effect_draws(fit, linear, grid, comparison.values, measure, population)
        estimates = with_interval(draws, bounds, fit.pooled_count)
        column, interaction = "", Interaction()
        if grid.by:
            column, interaction = column_name(grid.by[0]), _interaction(fit, linear, grid)
        totals = _totals(fit, variable, comparison, rows)
        divisions.append(Division(column, rows.labels, estimates, totals, interaction))
    description = describe_measure(fit, variable.within(linear.columns), measure, held.setting)
    if held.label:
        description += f"; at {held.label}"
    family, tested_scale = fit.model.family, ""
    if measure.on_response and not (measure.is_ratio and family.link is LOG):
        tested_scale = family.effect_name
    return SubgroupAnalysis(variable, comparison, measure, description, divisions, tested_scale)
