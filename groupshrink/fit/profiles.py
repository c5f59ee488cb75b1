"""What is kept of each variable, so that its effect can be shown."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, is_numeric
from groupshrink.design.records import Encoder, Sample
from groupshrink.families.family import Family
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.formula.levels import Declared, find_levels, level_codes, plain_level
from groupshrink.support.aliases import Array
from groupshrink.support.messages import quietly


@dataclass(frozen=True)
class Profile:
    """Enough about a variable to show its effect without the training rows."""

    discrete: bool
    #: A value for each level; or its minimum, 10th, 50th and 90th percentiles, and maximum.
    values: list[Any]
    quartiles: Array | None = None  #: lower and upper
    #: Observations and events, as (2, level). A number has one level. Format 1 kept neither field.
    totals: Array | None = None
    exposures: Array | None = None  #: each level's person-time, in a model of rates or hazards
    #: For dates or durations, the one that zero stands for. Their values here are in days.
    origin: Any = None
    #: If thresholds divide it, the name of each band. `values` then has a member of each.
    bands: list[str] = field(default_factory=list)


def repeated_quantiles(values: Array, repeats: Array, probabilities: Sequence[float]) -> Array:
    """Return what `np.nanquantile` would, if each value were repeated so many times.

    Whole numbers give the nearest value in the data, since nobody has 1.75 children.
    """
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    ordered, ends = values[order], np.cumsum(repeats[order])
    position = np.asarray(probabilities) * max(ends[-1] - 1, 0)
    if np.all(ordered == np.round(ordered)):
        position = np.round(position)
    below = np.floor(position)
    low, high = (ordered[np.searchsorted(ends[:-1], each, "right")] for each in (below, below + 1))
    return low + (position - below) * (high - low)


def row_totals(family: Family, sample: Sample) -> Array:
    """Return each row's observations and events, as (2, row). A measurement has no events."""
    events = sample.y.reshape(len(sample.y), -1)[:, -1] * (not family.is_linear)
    return family.repeats(sample) * np.array([np.ones(len(events)), events])


def sole_factors(encoder: Encoder) -> dict[str, Factor]:
    """Return, for each variable that acts through one factor alone, such as cut(x, 3), that one."""
    if not isinstance(encoder, FormulaEncoder):
        return {}
    formula = encoder.formula
    every = [formula.factors[place] for place in {*formula.predictors, *formula.offsets}]
    uses = Counter(name for each in every for name in each.node.columns())
    read = [(each.node.columns(), each) for each in every if each.levels and each.predicts]
    return {names[0]: each for names, each in read if len(names) == 1 and uses[names[0]] == 1}


@quietly()
def factor_codes(factor: Factor, column: Column) -> Array:
    """Number the values of a factor's one variable by their level, with -1 for none."""
    result = factor.compute({factor.node.columns()[0]: column}, len(column))
    return factor.encode(result, pd.RangeIndex(len(column)), lenient=True)


def _profile(
    column: Column, factor: Factor | None, levels: list[Any] | None, totals: Array
) -> Profile | None:
    if column.ndim > 1 or column.isna().all():
        return None
    if factor is not None and (levels is None or factor.renamed):
        # One value stands for each level of cut(x) and its like.
        _, first, codes = np.unique(factor_codes(factor, column), True, True)
        levels = [None if pd.isna(each) else plain_level(each) for each in column.iloc[first]]
        if None in levels:
            return None
    elif levels is not None:
        codes = level_codes(column, levels)
    elif column.dtype.kind in "mM":
        return None
    elif is_numeric(column) and not column.dropna().isin((0, 1)).all():
        probabilities = [0, 0.1, 0.5, 0.9, 1, 0.25, 0.75]
        points = repeated_quantiles(column.to_numpy(float), totals[0], probabilities)
        return Profile(False, points[:5].tolist(), points[5:], totals.sum(axis=1, keepdims=True))
    else:
        levels = find_levels(Declared(column))
        codes = level_codes(column, levels)
    sums = [np.bincount(codes + 1, each, len(levels) + 1)[1:] for each in totals]
    return Profile(True, levels, totals=np.array(sums))


def profile_variables(encoder: Encoder, sample: Sample, family: Family) -> dict[str, Profile]:
    """Describe each predictor that has levels or one axis of numbers. Matrices and dates do not."""
    totals, factors, levels = row_totals(family, sample), sole_factors(encoder), encoder.levels()
    names = [name for term in encoder.layout.terms if len(term.columns) for name in term.variables]
    if isinstance(encoder, FormulaEncoder):
        sloped = (p for each in encoder.formula.brackets for term in each.terms for p in term)
        names += [
            name for place in sloped for name in encoder.formula.factors[place].node.columns()
        ]
    found = {
        name: _profile(encoder.variable(sample, name), factors.get(name), levels.get(name), totals)
        for name in dict.fromkeys(names)
    }
    return {name: profile for name, profile in found.items() if profile}
