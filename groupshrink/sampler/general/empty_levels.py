"""Metropolis steps for a level with no events, or with only events.

The likelihood bounds its coefficient on one side alone. Among many rows the posterior then spans
powers of ten, which no expansion fits. So a step multiplies the coefficient and its local scale.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.state import State, adopt
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array

_MOST_STEPS = 4  # in a sweep, since each is a pass over the rows

#: A linear predictor, its log likelihood, and whatever else is kept with them.
Evaluated = tuple[Array, Array, Array]


class EmptyLevel(NamedTuple):
    """A column of two values, of which one marks the level."""

    column: int
    elsewhere: float  #: its other value


def find_empty_levels(design: Design, score: Array) -> list[EmptyLevel]:
    """Find the levels in which every row's score has one sign. There must be an intercept."""
    if design.flat != 1 or np.any(design.X[:, 0] != 1):
        return []
    found = []
    for column in range(1, design.X.shape[1]):
        values = design.X[:, column]
        low, high = values.min(), values.max()
        if np.all((values == low) | (values == high)):
            for level, elsewhere in (low, high), (high, low):
                scores = score[values == level]
                if scores.max() <= 0 or scores.min() >= 0:
                    found.append(EmptyLevel(column, elsewhere))
    return found


def rescale_levels(
    levels: list[EmptyLevel],
    design: Design,
    state: State,
    scales: Scales | None,
    now: Evaluated,
    evaluate: Callable[[Array], Evaluated],
    adapting: bool,
) -> None:
    """Move some of the levels' coefficients, and bring `now` up to date."""
    for number in state.rng.permutation(len(levels))[:_MOST_STEPS]:
        move = partial(_rescale, levels[number], design, state, scales, now, evaluate)
        state.walk(levels[number], move, adapting)


def _rescale(
    level: EmptyLevel,
    design: Design,
    state: State,
    scales: Scales | None,
    now: Evaluated,
    evaluate: Callable[[Array], Evaluated],
    jump: Array,
    gain: Array,
) -> Array:
    old = state.coefficients[:, level.column]
    change = old * np.expm1(jump)
    there = evaluate(now[0] + np.outer(change, design.X[:, level.column] - level.elsewhere))
    growth = change * (old + change / 2)  # of half the square
    gain = gain + there[1] - now[1] - design.slab * growth

    # Its place, for each chain, among the shrunk columns of all the chains.
    places = level.column - design.free + np.arange(len(old)) * (design.X.shape[1] - design.free)
    if not scales or level.column < design.free:
        accepted = gain + jump > 0
    elif scales.local and scales.local[0].covers[places[0]]:
        local = scales.local[0]
        before = local.precision[local.owner[places]]
        after = before * np.exp(-2 * jump)
        accepted = (
            gain + local.distribution.log_density(after) - local.distribution.log_density(before)
            > 0
        )
        local.precision[local.owner[places]] = np.where(accepted, after, before)
    else:
        accepted = gain + jump - scales.precision()[places] * growth > 0

    change = np.where(accepted, change, 0)
    state.coefficients[:, level.column] += change
    state.coefficients[:, 0] -= level.elsewhere * change
    adopt(now, there, accepted)
    return accepted
