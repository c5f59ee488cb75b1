"""The average effect of a variable: set it in every training row, predict, and average."""

from typing import Any

import numpy as np
import pandas as pd

from groupshrink.effects.aliasing import undetermined
from groupshrink.effects.averages import (
    Setting,
    expected_response,
    fixed_changes,
    mean_exposure,
)
from groupshrink.effects.comparisons import (
    QUARTILES,
    Comparison,
    all_levels,
    default_comparison,
    is_flat,
    read_values,
    unmoved,
)
from groupshrink.effects.frames import (
    compared_places,
    name_comparisons,
    warn_of_sampled_clusters,
)
from groupshrink.effects.grids import Grid, average_values, read_grid, row_label, with_outcomes
from groupshrink.effects.measures import Measure, choose_measure
from groupshrink.effects.sampling_error import is_weighted_sample
from groupshrink.effects.shrinkage import shrinkage_remark
from groupshrink.effects.unbounded import NOT_ESTIMABLE, are_unbounded
from groupshrink.effects.variables import NoEffectError, Variable, terms_by_variable
from groupshrink.estimates.frames import summarise_draws
from groupshrink.families.links import IDENTITY, LOG
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.intervals import chance_positive, interval
from groupshrink.imputation.parts import over_imputations
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_flag, listing
from groupshrink.support.notices import warn
from groupshrink.support.numerics import quantiles, tails


def _varies(variable: Variable, held: Setting) -> bool:
    """Say whether a variable's effect on the linear predictor differs from row to row."""
    return bool(set(variable.partners) - set(held) or variable.slopes)


def _changes(
    fit: Fit,
    linear: LinearDraws,
    grid: Grid,
    values: list[Any],
    held: Setting,
    measure: Measure,
    population: bool,
) -> Array:
    """Return differences, or the logs of ratios, as (point and draws, value, subgroup)."""
    family, variable = fit.model.family, grid.variable.within(linear.columns)
    is_change_of_link = not measure.on_response or (
        measure.is_ratio and family.link is LOG and not _varies(variable, held)
    )
    fixed_only = not variable.in_offset and (population or not variable.slopes)
    if family.link is IDENTITY and _varies(variable, held) and is_weighted_sample(fit):
        fixed_only = False  # the average of the other variables is uncertain too
    if fixed_only and (is_change_of_link or not (variable.terms or variable.slopes)):
        changes = fixed_changes(fit, linear, variable, values, grid.subgroups, held)
        if measure.on_response and family.outcomes:
            return changes.repeat(len(family.outcomes), axis=2)
        return measure.log_of_base * changes
    rows = grid.rows(f"This effect of {variable.name} differs from row to row")
    curved = measure.on_response and family.link is not IDENTITY
    function = expected_response(family, linear) if curved else None
    means = average_values(fit, linear, variable.name, values, held, rows, population, function)
    if measure.is_ratio and measure.on_response:
        if family.link is IDENTITY and means.min() <= 0:
            raise NoEffectError(
                f"The mean of {fit.model.layout.response} may be zero or less, so a ratio of "
                "means has no meaning. Use kind='difference'."
            )
        means = np.log(np.maximum(means, np.finfo(float).tiny))
    changes = means[:, 1:] - means[:, :1]
    if curved and not linear.plug_in:
        changes[0] = changes[1:].mean(axis=0)
    return measure.log_of_base * changes


@over_imputations
def effect_draws(
    fit: Fit, linear: LinearDraws, grid: Grid, values: list[Any], measure: Measure, population: bool
) -> Array:
    """Return each value's change from the first, as (point and draws, value, cell).

    Ratios are on the log scale.
    """
    parts = [_changes(fit, linear, grid, values, e.setting, measure, population) for e in grid.held]
    return np.concatenate(parts, axis=2)


def simultaneous_intervals(draws: Array, bounds: list[float], imputations: int = 1) -> Array:
    """Widen the intervals of draws, as (draw, quantity), until they hold all quantities at once.

    This is the maximum-t method, with each side in units of its own length, to respect skewness.
    """
    lower, middle, upper = quantiles(draws, [bounds[0], 0.5, bounds[1]])
    lengths = np.where(draws > middle, upper - middle, middle - lower)
    distances = np.abs(draws - middle) / np.where(lengths > 0, lengths, np.inf)
    factor = 1.0
    if draws.shape[1] > 1:
        factor = max(factor, np.quantile(distances.max(axis=1), bounds[1] - bounds[0]))
    return middle + factor * (interval(draws, bounds, imputations) - middle)


def read_comparison(fit: Fit, variable: Variable, values: Any, pairs: bool = False) -> Comparison:
    """Read `values=`, and warn where the comparison says less than it seems to."""
    if values is None:
        comparison = default_comparison(fit, variable)
        if pairs and variable.labels:
            comparison = all_levels(variable)
    else:
        comparison = read_values(fit, variable, values, "values", 2)
        first, *others = comparison.values
        pairings = zip(others, comparison.labels[1:], strict=True)
        if flat := [label for each, label in pairings if is_flat(fit, variable, [first, each])]:
            warn(
                "assumed_no_effect",
                f"The formula treats {variable.name} alike at {comparison.labels[0]} and at "
                f"{listing(flat, quote=False)}, so no effect is estimated between them; it is "
                "assumed to be none. Choose values= on either side of a threshold.",
                [variable.name],
            )
    if caution := undetermined(fit, variable):
        warn("not_identified", caution, [variable.name])
    return comparison


def describe_measure(fit: Fit, variable: Variable, measure: Measure, held: Setting) -> str:
    """Say what the numbers are, and whether they compare averages or like with like."""
    family, title = fit.model.family, measure.title
    if family.link is IDENTITY:
        return title
    if not measure.on_response:
        if _varies(variable, held):
            return f"{title}, conditional, and averaged over the rows on the log scale"
        return f"{title}, conditional on the other variables"
    if not measure.is_ratio:
        return f"{title}, averaged over the rows"
    if variable.in_offset and family.link is LOG:
        title = measure._replace(name=f"ratio of {family.mean_name}s").title
    elif family.link is LOG and not _varies(variable, held):
        return title
    return f"{title}, marginal: a ratio of averages, not the conditional ratio of table()"


def _cell_labels(fit: Fit, grid: Grid, measure: Measure) -> list[str]:
    if measure.on_response and fit.model.family.outcomes:
        return with_outcomes(fit, grid.cells)
    if grid.subgroups is None or measure.is_ratio or grid.variable.in_offset:
        return grid.cells
    found = [mean_exposure(fit, each.setting, grid.subgroups) for each in grid.held]
    exposures = [f"at mean exposure {b:.4g}" for a in found if a is not None for b in a]
    if not exposures:
        return grid.cells
    # A difference of counts grows with the exposure, so it cannot be read without it.
    return [", ".join(filter(None, each)) for each in zip(grid.cells, exposures, strict=True)]


def _remarks(
    fit: Fit, linear: LinearDraws, variable: Variable, comparison: Comparison, population: bool
) -> list[str]:
    missed = unmoved(fit, variable, comparison.values) if comparison.source else []
    remarks = {
        comparison.source.replace(QUARTILES, "quartiles"): comparison.source,
        f"no change in {', '.join(missed)}": missed,
        "not selected": variable.terms and not variable.within(linear.columns).terms,
        "no fixed term": population and not variable.terms,
        "offset included": variable.in_offset,
        "within strata": variable.in_strata,
        "these clusters only": variable.slopes and not population,
    }
    return [each for each, holds in remarks.items() if holds]


def assumed_alike(fit: Fit, variable: Variable, grid: Grid) -> str:
    """Say so if the model does not let the effect depend on the subgroups or the values held.

    Equal rows would otherwise read as a finding that the subgroups respond alike.
    """
    modifiers = {*variable.partners, *(a for each in variable.slopes for a in each.split(":"))}
    divided = grid.subgroups is not None and len(grid.subgroups.labels) > 1
    names = [each for each in grid.held[0].setting if each in terms_by_variable(fit)]
    if divided:
        names += grid.by_names
    if absent := [each for each in names if each not in (*modifiers, variable.name)]:
        return f"; the model has no interaction of {variable.name} with {' or '.join(absent)}"
    if divided and not modifiers:
        return f"; the model has no interaction with {variable.name}"
    return ""


def summarise_changes(
    fit: Fit, changes: Array, ratio: bool, alpha: float, pairs: bool
) -> pd.DataFrame:
    """Tabulate changes, given as (point and draws, comparison, cell)."""
    scaled, flat = np.exp if ratio else np.asarray, changes.reshape(len(changes), -1)
    count, link = fit.pooled_count, LOG if ratio else IDENTITY
    frame = summarise_draws(scaled(flat[1:]), scaled(flat[0]), alpha, None, count, link)
    frame["prob_positive"] = chance_positive(flat[1:], count)
    if pairs:
        bounds = tails(alpha)
        ends = [simultaneous_intervals(e, bounds, count) for e in np.moveaxis(changes[1:], 2, 0)]
        frame["lower"], frame["upper"] = scaled(np.stack(ends, axis=2).reshape(2, -1))
    return frame


def effect_frame(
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
) -> pd.DataFrame:
    """Tabulate the average effects of one variable, under the posterior or a projection of it."""
    check_flag("pairs", pairs)
    measure, grid = choose_measure(fit, kind), read_grid(fit, name, by, at, population)
    variable, comparison = grid.variable, read_comparison(fit, grid.variable, values, pairs)
    count = len(comparison.values)
    grades = max(1, len(fit.model.family.outcomes)) if measure.on_response else 1
    grid.check_size(linear, grades * (count * count // 2 if pairs else count))
    changes = effect_draws(fit, linear, grid, comparison.values, measure, bool(population))
    changes = np.insert(changes, 0, 0, axis=1)
    first, second = np.transpose(compared_places(count, pairs))
    frame = summarise_changes(
        fit, changes[:, second] - changes[:, first], measure.is_ratio, alpha, pairs
    )

    selected = variable.within(linear.columns)
    title = describe_measure(fit, selected, measure, grid.held[0].setting)
    if variable.slopes and not population:
        clusters = " and ".join(variable.slopes)
        title += f", in these levels of {clusters} only: see population=True"
    if population is None:
        warn_of_sampled_clusters(grid)
    remarks = _remarks(fit, linear, variable, comparison, bool(population))
    cells = _cell_labels(fit, grid, measure)
    if pairs:
        title += "; simultaneous intervals for all pairs"
        if len(cells) > 1:
            title += ", within each subgroup or setting"
    subjects = name_comparisons(variable, comparison, pairs)
    labels = [row_label(each, cell, remarks) for each in subjects for cell in cells]
    if measure.is_ratio:
        ends = np.log(np.maximum(frame[["lower", "upper"]].to_numpy().T, np.finfo(float).tiny))
        for place in np.flatnonzero(are_unbounded(fit, variable.columns, *ends)):
            labels[place] += f" ({NOT_ESTIMABLE})"
    title += shrinkage_remark(fit, linear, variable, grid.is_divided)
    title += assumed_alike(fit, selected, grid)
    return frame.set_axis(labels).rename_axis(title)
