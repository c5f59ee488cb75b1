"""Averaged effects along a variable's own scale, on the scale of the linear predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.design.records import Term
from groupshrink.effects.aliasing import undetermined
from groupshrink.effects.averages import combine, mean_design
from groupshrink.effects.labels import Labels
from groupshrink.effects.subgroups import everyone
from groupshrink.effects.unbounded import NOT_ESTIMABLE, are_unbounded
from groupshrink.effects.variables import (
    NoEffectError,
    Variable,
    absorbed,
    describe,
    row_positions,
)
from groupshrink.families.links import IDENTITY
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.providers import skipped_without_rows
from groupshrink.fit.records import Fit
from groupshrink.fit.variables.summaries import Profile
from groupshrink.imputation.intervals import with_interval
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing

MOST_CURVES = 6
_GRID, _BINS = 100, 20
_NEAR = 0.1  # of a variable's range, or of its rows
_TAIL = 0.01


@dataclass(frozen=True)
class Panel:
    """An effect along one variable, with a curve for each setting of any others."""

    variable: Variable  #: with the user's labels for its levels
    name: str  #: of the axis
    positions: Array  #: on the axis: values, or the numbers of levels
    central: Array  #: marks the positions that are not in the far tails of the data
    curves: dict[str, Array]  #: the estimate, lower and upper; NaN where no data are near
    reference: str  #: what the effects are differences from
    remarks: list[str]  #: with no curves, why there are none
    observed: Array | None  #: the training rows' positions
    residuals: Array | None  #: positions and values of partial residuals


class _Axis(NamedTuple):
    """A variable that has levels or a range."""

    variable: Variable
    profile: Profile
    observed: Array | None
    name: str
    is_absorbed: bool  #: whether effects can be compared only within each of its values

    @property
    def positions(self) -> Array:
        values = self.profile.values
        if self.profile.discrete:
            return np.arange(len(values))
        return self.variable.grid(_GRID)

    @property
    def central(self) -> Array:
        positions, (low, high) = self.positions, (-np.inf, np.inf)
        if not self.profile.discrete and self.observed is not None:
            low, high = np.nanquantile(self.observed, [_TAIL, 1 - _TAIL], method="nearest")
        elif not self.profile.discrete:
            low, high = self.profile.values[1::2]
        if low == high:
            return np.ones(len(positions), dtype=bool)
        # Round outwards, or a far outlier could leave no position between the two.
        step = np.ptp(positions) / len(positions)
        return (low - step <= positions) & (positions <= high + step)

    @property
    def typical(self) -> float:
        return self.variable.reference if self.profile.discrete else self.profile.values[2]

    def few(self, count: int) -> list[float]:
        """Return every level, or some of the 10th, 50th and 90th percentiles."""
        values = self.profile.values
        if self.profile.discrete:
            return list(range(len(values)))
        points = values[1:4] if count > 2 else [values[1], values[3]]
        return list(dict.fromkeys(points if points[0] < points[-1] else values[::4]))

    def value(self, position: Any) -> Any:
        if self.profile.discrete:
            return self.profile.values[int(position)]
        return self.variable.value_at(position)

    def text(self, position: float) -> str:
        if self.profile.discrete:
            return f"{self.name} = {self.variable.labels[int(position)]}"
        width = self.profile.values[3] - self.profile.values[1]
        return f"{self.name} = {self.variable.axis_labels([position, position + width])[0]}"

    def near(self, position: float) -> Array:
        """Mark the rows at a level, or close to a value in both distance and rank."""
        assert self.observed is not None
        gaps = np.abs(self.observed - position)
        if self.profile.discrete:
            return gaps == 0
        span = self.profile.values[-1] - self.profile.values[0]
        return gaps <= min(_NEAR * span, np.nanquantile(gaps, 2 * _NEAR))


@skipped_without_rows
def _observed(fit: Fit, variable: Variable, profile: Profile) -> Array:
    positions = row_positions(fit, variable)
    return np.where(positions < 0, np.nan, positions) if profile.discrete else positions


def _axis(fit: Fit, name: str, label: Labels) -> _Axis:
    variable = describe(fit, name, held=True)
    if variable.profile is None:
        raise NoEffectError(f"{name} has no single axis of numbers or levels.")
    observed = _observed(fit, variable, variable.profile)
    # A term's label suits its levels, but not an axis in the units of the variable.
    terms = [term.name for term in variable.terms if term.variables == (name,) and variable.labels]
    title = label(name, *terms, default=variable.subject)
    levels = [label(f"{name}={each}", default=each) for each in variable.labels]
    if isinstance(variable.origin, pd.Timedelta):
        title = label(name, default=f"{name}, in days")
    labelled = replace(variable, labels=levels)
    return _Axis(labelled, variable.profile, observed, title, name in absorbed(fit))


def _ordered(axes: list[_Axis]) -> list[_Axis]:
    """Put first what has most to show: too many levels for a legend, else a number."""

    def rank(axis: _Axis) -> float:
        count = len(axis.profile.values)
        return -count if axis.profile.discrete else -MOST_CURVES - 0.5

    return sorted(axes, key=lambda axis: (axis.is_absorbed, rank(axis)))


def _supported(first: _Axis, others: Sequence[_Axis], setting: Sequence[float]) -> Array:
    """Mark the positions on the first axis that have data near them, at a setting of the rest."""
    positions, values = first.positions, first.profile.values
    if first.observed is None:
        if first.profile.discrete or all(each.profile.discrete for each in others):
            return np.ones(len(positions), dtype=bool)
        return (values[1] <= positions) & (positions <= values[3]) | (values[1] == values[3])
    near = [each.near(at) for each, at in zip(others, setting, strict=True)]
    seen = np.unique(first.observed[np.all([~np.isnan(first.observed), *near], axis=0)])
    if first.profile.discrete or not len(seen):
        return np.isin(positions, seen)
    reach = _NEAR * (values[-1] - values[0])
    inside = (seen[0] - reach / 5 <= positions) & (positions <= seen[-1] + reach / 5)
    if all(each.profile.discrete for each in others):
        return inside
    around = np.searchsorted(seen, positions - reach) < np.searchsorted(seen, positions + reach)
    return inside & around


def _partial_residuals(fit: Fit, linear: LinearDraws, axis: _Axis, curve: Array) -> Array:
    """Add residuals to a curve. One event says too little, so those are pooled in bins."""
    assert axis.observed is not None
    family, sample = fit.model.family, fit.model.training("partial_residuals=True")
    fitted, known = linear.mean(sample.block()), ~np.isnan(axis.observed)
    x, variable = axis.observed[known], axis.variable
    effect = np.interp(x, axis.positions, curve)
    if not variable.partners:  # then each row's own effect is known, with no interpolation
        ends = {variable.name: [axis.value(axis.positions[0])]}
        design = sample.X[:, variable.columns] - mean_design(fit, variable.terms, ends, None)[0]
        slopes = combine(linear, variable.columns, np.eye(len(variable.columns)))[0]
        effect = curve[0] + design[known] @ slopes
    if family.link is IDENTITY:
        return np.array([x, effect + (sample.y - fitted)[known]])
    likelihood, ancillary = family.likelihood(sample), fit.posterior.ancillary
    score = likelihood.evaluate(fitted, ancillary)[1][known]
    weights = likelihood.weights(fitted, ancillary)[known]
    cuts = np.quantile(x, np.linspace(0, 1, _BINS + 1)[1:-1])
    bins = x.astype(int) if axis.profile.discrete else np.searchsorted(cuts, x)
    total = np.bincount(bins, weights)
    sums = np.array([np.bincount(bins, each) for each in (weights * x, weights * effect + score)])
    return sums[:, total > 0] / total[total > 0]


def _masks(first: _Axis, others: list[_Axis]) -> dict[tuple[float, ...], Array]:
    """Return the settings of the other axes that have data, and where on the first they do."""
    if not others:
        return {(): np.ones(len(first.positions), dtype=bool)}
    settings = product(*(each.few(3 if len(others) == 1 else 2) for each in others))
    masks = {each: _supported(first, others, each) for each in settings}
    return {each: mask for each, mask in masks.items() if mask.any()}


def _is_anchored(fit: Fit, axes: list[_Axis]) -> bool:
    """A ratio is read against a stated row, and a level against the reference level."""
    lone_factor = axes[0].profile.discrete and len(axes) == 1
    return lone_factor or fit.model.family.link is not IDENTITY or not fit.model.is_centred


def _reference(fit: Fit, axes: list[_Axis]) -> str:
    if not _is_anchored(fit, axes):
        return "the average"
    return ", ".join(
        f"the same {each.name}" if each.is_absorbed else each.text(each.typical) for each in axes
    )


def _curves(
    fit: Fit,
    linear: LinearDraws,
    axes: list[_Axis],
    terms: list[Term],
    masks: dict[tuple[float, ...], Array],
    bounds: list[float],
) -> dict[str, Array]:
    first, *others = axes
    columns, rows = np.concatenate([term.columns for term in terms]), everyone(fit)

    def design(points: Sequence[Sequence[Any]]) -> Array:
        settings = {
            axis.variable.name: [axis.value(each) for each in values]
            for axis, values in zip(axes, zip(*points, strict=True), strict=True)
        }
        return mean_design(fit, terms, settings, rows)[:, 0]

    def anchor(setting: Sequence[float]) -> Array:
        if not _is_anchored(fit, axes):
            return fit.posterior.center[columns]
        pairs = zip(others, setting, strict=True)
        return design([[first.typical, *(b if a.is_absorbed else a.typical for a, b in pairs)]])[0]

    curves = {}
    for setting, mask in list(masks.items())[:MOST_CURVES]:
        points = [[position, *setting] for position in first.positions[mask]]
        draws = combine(linear, columns, design(points) - anchor(setting))
        curve = np.full((3, len(mask)), np.nan)
        curve[:, mask] = with_interval(draws, bounds, fit.pooled_count)
        curves[", ".join(each.text(at) for each, at in zip(others, setting, strict=True))] = curve
    return curves


def _remarks(fit: Fit, axes: list[_Axis], rest: list[str], count: int, label: Labels) -> list[str]:
    """`rest` are the variables that are averaged over, and `count` is that of the subgroups."""
    first, *others = axes
    partners = ", ".join(map(label, rest)) if len(rest) < 3 else "other variables"
    clusters = dict.fromkeys(label(name) for each in axes for name in each.variable.slopes)
    is_arbitrary = (rest or not others) and undetermined(fit, first.variable)
    remarks = {
        f"averaged over {partners}": rest,
        f"for a typical {' and '.join(clusters)}": clusters,
        f"first {MOST_CURVES} of {count} subgroups": count > MOST_CURVES,
        "no data were saved, so parts may be far from any": others and first.observed is None,
        "in part arbitrary, as some cells are empty": is_arbitrary,
        "offset held fixed": any(each.variable.in_offset for each in axes),
    }
    return [each for each, holds in remarks.items() if holds]


def _blank_panel(first: _Axis, name: str, rest: list[str]) -> Panel:
    reason = (
        f"The effect depends on {listing(rest, 3, quote=False)}, so its average needs the "
        "training rows, but this fit was saved with remove_data=True."
    )
    blank, nothing = replace(first.variable, labels=[]), np.empty(0)
    return Panel(blank, name, nothing, nothing, {}, "", [reason], None, None)


def compute_panel(
    fit: Fit,
    linear: LinearDraws,
    names: Sequence[str],
    bounds: list[float],
    residuals: bool,
    label: Labels,
) -> Panel:
    """Set some variables in every row, and average the terms that read any of them."""
    first, *others = axes = _ordered([_axis(fit, name, label) for name in names])
    if first.is_absorbed:
        describe(fit, first.variable.name)  # which refuses it, with the reason
    terms = list({term.name: term for each in axes for term in each.variable.terms}.values())
    rest = list(dict.fromkeys(n for term in terms for n in term.variables if n not in names))
    if rest and first.observed is None:
        return _blank_panel(first, ":".join(map(label, names)), rest)
    if not (masks := _masks(first, others)):
        raise NoEffectError(f"{':'.join(names)} has no data near its percentiles.")

    curves = _curves(fit, linear, axes, terms, masks, bounds)
    remarks = _remarks(fit, axes, rest, len(masks), label)
    columns, unbounded = np.concatenate([term.columns for term in terms]), []
    for curve in curves.values() if first.variable.labels else ():
        marks = are_unbounded(fit, columns, *curve[1:]) & curve.any(axis=0)
        curve[:, marks] = np.nan  # or it would flatten every other effect
        unbounded += list(np.array(first.variable.labels)[marks])
    if unbounded:
        remarks.append(f"{NOT_ESTIMABLE}: {listing(dict.fromkeys(unbounded), 3, quote=False)}")
    if not any(np.isin(term.columns, linear.columns).any() for term in terms):
        remarks.append("not selected")
    points = None
    if residuals and not others:
        points = _partial_residuals(fit, linear, first, curves[""][0])
    return Panel(
        first.variable, first.name, first.positions, first.central, curves,
        _reference(fit, axes), remarks, first.observed, points,
    )  # fmt: skip
