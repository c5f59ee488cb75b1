"""What is kept of each variable, so that its effect can be shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, is_numeric, take
from groupshrink.design.records import Encoder, Sample
from groupshrink.families.family import Family
from groupshrink.families.responses import Response
from groupshrink.fit.model import Model
from groupshrink.fit.people import observations_within
from groupshrink.fit.variables.bands import (
    band_labels,
    expression_values,
    expressions_by_variable,
    find_bands,
)
from groupshrink.fit.variables.days import as_times, origin_of, to_days
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.levels import Declared, find_levels, level_codes, plain_level
from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class Profile:
    """Enough about a variable to show its effect without the training rows."""

    discrete: bool
    #: A value for each level; or its minimum, 10th, 50th and 90th percentiles, and maximum.
    values: list[Any]
    quartiles: Array | None = None  #: lower and upper
    #: Observations and events, as (2, level). A number has one level.
    totals: Array | None = None
    exposures: Array | None = None  #: each level's person-time, in a model of rates or hazards
    #: For dates or durations, the one that zero stands for. Their values here are in days.
    origin: Any = None
    #: If thresholds divide it, the name of each band. `values` then has a member of each.
    bands: list[str] = field(default_factory=list)
    weighted_totals: Array | None = None  #: as `totals`, under any sampling weights


def repeated_quantiles(values: Array, repeats: Array, probabilities: Sequence[float]) -> Array:
    """Return what `np.nanquantile` would, if each value were repeated so many times.

    Whole numbers give the nearest value in the data, since nobody has 1.75 children.
    """
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    ordered, ends = values[order], np.cumsum(repeats[order])
    ends = ends.round(6)  # the shares of one person may not add up to exactly 1
    position = np.asarray(probabilities) * max(ends[-1] - 1, 0)
    if np.all(ordered == np.round(ordered)):
        position = np.round(position)
    below = np.floor(position)
    low, high = (ordered[np.searchsorted(ends[:-1], each, "right")] for each in (below, below + 1))
    return low + (position - below) * (high - low)


def person_time(family: Family, sample: Sample) -> Array | None:
    """Return each row's time at risk, or the exposure of its count; None if it has neither."""
    if family.response is Response.SURVIVAL:
        start, stop, _ = sample.follow_up
        return stop - np.where(np.isinf(start), 0, start)
    if family.response is Response.COUNT and sample.offset.any():
        return np.exp(sample.offset)
    return None


def row_totals(model: Model, codes: Array) -> Array:
    """Return each row's observations, events and any person-time, as (2 or 3, row).

    Among the rows of one code, each person counts once.
    """
    family, sample = model.family, model.training("Counting")
    totals = [observations_within(model, codes), np.zeros(len(sample.y))]
    if family.is_partial:
        totals[1] = sample.counts * sample.follow_up.event
    elif family.response.has_events:
        totals[1] = family.repeats(sample) * sample.y
    if (time := person_time(family, sample)) is not None:
        totals.append(sample.counts * time)
    return np.array(totals)


def sole_factors(encoder: Encoder) -> dict[str, Factor]:
    """Return, for each variable that acts through one factor alone, such as cut(x, 3), that one."""
    return {
        name: first
        for name, (first, *others) in expressions_by_variable(encoder).items()
        if not others and first.levels and first.predicts and len(first.node.columns()) == 1
    }


def factor_codes(factor: Factor, column: Column) -> Array:
    """Number the values of a factor's one variable by their level, with -1 for none."""
    return expression_values(factor, {factor.node.columns()[0]: column})[:, 0]


def _members(column: Column, codes: Array) -> list[Any]:
    """Return the least value that has each code. It is None where only missing values have it."""
    ranks = level_codes(column, find_levels(Declared(column)))
    order = np.argsort(np.where(ranks < 0, len(ranks), ranks), kind="stable")
    first = order[np.unique(codes[order], return_index=True)[1]]
    return [None if pd.isna(each) else plain_level(each) for each in column.iloc[first]]


#: Takes a code for each row that has a variable, and returns those rows' `row_totals`, and any
#: sampling weights.
_Totals = Callable[[Array], tuple[Array, Array | None]]


def _totals_of_rows(model: Model, rows: Array, codes: Array) -> tuple[Array, Array | None]:
    sample = model.training("Counting")
    every = np.full(len(sample.y), -1)
    every[rows] = codes
    weights = sample.sampling_weights[rows] if model.robust and model.robust.weights else None
    return row_totals(model, every)[:, rows], weights


def _is_binary(column: Column) -> bool:
    """Say whether numbers take just two values, as two arms coded 1 and 2 do, or only 0 or 1."""
    values = column.dropna().to_numpy()
    low, high = values.min(), values.max()
    return bool(np.isin(values, (low, high) if low < high else (0, 1)).all())


def _of_levels(levels: list[Any], codes: Array, totals: _Totals) -> Profile:
    def by_level(values: Array) -> Array:
        return np.array([np.bincount(codes + 1, each, len(levels) + 1)[1:] for each in values])

    by_row, weights = totals(codes)
    sums = by_level(by_row)
    return Profile(
        True,
        levels,
        totals=sums[:2],
        exposures=sums[2] if len(sums) > 2 else None,
        weighted_totals=None if weights is None else by_level(by_row[:2] * weights),
    )


def _of_numbers(numbers: Array, totals: _Totals) -> Profile:
    everyone = np.zeros(len(numbers), dtype=int)
    points = repeated_quantiles(numbers, totals(everyone)[0][0], [0, 0.1, 0.5, 0.9, 1, 0.25, 0.75])
    whole = _of_levels([0], everyone, totals)
    return replace(whole, discrete=False, values=points[:5].tolist(), quartiles=points[5:])


def _profile(
    name: str,
    column: Column,
    expressions: list[Factor],
    factor: Factor | None,
    levels: list[Any] | None,
    totals: _Totals,
) -> Profile | None:
    if column.ndim > 1 or column.isna().all():
        return None
    if factor is not None and (levels is None or factor.renamed):
        # One value stands for each level of cut(x) and its like.
        codes = np.unique(factor_codes(factor, column), return_inverse=True)[1]
        return _of_levels(_members(column, codes), codes, totals)
    if levels is None:
        if (bands := find_bands(expressions, column)) is not None:
            profile = _of_levels(_members(column, bands), bands, totals)
            return replace(profile, bands=band_labels(column, bands))
        if (times := as_times(name, column, expressions)) is not None:
            return replace(_of_numbers(to_days(times), totals), origin=origin_of(times))
        if is_numeric(column) and not _is_binary(column):
            return _of_numbers(column.to_numpy(float), totals)
        levels = find_levels(Declared(column))
    codes = level_codes(column, levels)
    # A missing value in another variable's branch, as in ifelse(smoker, brand, 'none'), is no
    # level.
    if column.isna().any() and all(len(each.node.columns()) == 1 for each in expressions):
        codes, levels = np.where(column.isna(), len(levels), codes), [*levels, None]
    return _of_levels(levels, codes, totals)


def profile_variables(model: Model) -> dict[str, Profile]:
    """Describe, as it was observed, each predictor that has levels or one axis."""
    encoder, sample = model.encoder, model.training("Profiling")
    factors, levels = sole_factors(encoder), encoder.levels()
    expressions = expressions_by_variable(encoder)
    names = [name for term in encoder.layout.terms if len(term.columns) for name in term.variables]
    names += encoder.slope_variables()
    found = {}
    for name in dict.fromkeys(names):
        column, readers = encoder.variable(sample, name), expressions.get(name, [])
        seen = np.arange(len(column))
        if model.missing and name in model.missing.rows:
            seen = np.delete(seen, model.missing.rows[name])
            column = take(column, seen)
        own = partial(_totals_of_rows, model, seen)
        if profile := _profile(name, column, readers, factors.get(name), levels.get(name), own):
            found[name] = profile
    return found
