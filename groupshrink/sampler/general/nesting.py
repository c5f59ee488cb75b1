"""Moves between a factor and one nested in it, which leave the linear predictor as it is.

The data see only the sum of a school's effect and its classes' effects. Drawn in turn, each
would pin the other in place.
"""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from groupshrink.sampler.general import covariance
from groupshrink.sampler.general.problem import GroupingFactor
from groupshrink.support.aliases import Array


class Nest(NamedTuple):
    """A column that two factors share, where each inner level lies in one outer level."""

    outer: int
    inner: int
    outer_column: int
    inner_column: int
    parents: Array  #: of each inner level


def find_nests(factors: list[GroupingFactor]) -> list[Nest]:
    """Find the nesting in the data, however the formula was written."""
    nests = []
    for (a, outer), (b, inner) in permutations(enumerate(factors), 2):
        parents = np.zeros(inner.levels, dtype=int)
        parents[inner.codes] = outer.codes
        if np.array_equal(parents[inner.codes], outer.codes):
            nests += [
                Nest(a, b, j, k, parents)
                for j, k in product(range(outer.width), range(inner.width))
                if np.array_equal(outer.values[:, j], inner.values[:, k])
            ]
    return nests


def _pull(effects: Array, root: Array, column: int) -> tuple[Array, Array]:
    """Return the slope of minus the log prior in one column of each level, and its curvature."""
    white = covariance.inverse(root)
    precision = (white.swapaxes(1, 2) @ white)[:, :, column]
    return np.einsum("clj,cj->cl", effects, precision), precision[:, column, None]


def trade(
    nest: Nest,
    factors: list[GroupingFactor],
    effects: list[Array],
    roots: list[Array],
    sigma: Array,
    rng: np.random.Generator,
) -> None:
    """Draw how each sum is divided, and then rescale the outer share. Both act in place."""
    a, b, j, k, parents = nest
    outer, inner, levels = effects[a], effects[b], factors[a].levels
    children = np.bincount(parents, minlength=levels)

    def inner_pull() -> tuple[Array, Array]:
        slope, curvature = _pull(inner, roots[b], k)
        return np.array(
            [np.bincount(parents, each, levels) for each in slope]
        ), curvature * children

    def hand_up(amount: Array) -> None:
        outer[:, :, j] += amount
        inner[:, :, k] -= amount[:, parents]

    (own, stiffness), (slope, curvature) = _pull(outer, roots[a], j), inner_pull()
    total = stiffness + curvature
    hand_up((slope - own) / total + sigma[:, None] * rng.standard_normal(own.shape) / total**0.5)

    # With the outer effects over their scale held fixed, a small scale is free to move.
    slope, curvature = inner_pull()
    jump = rng.standard_normal(len(sigma)) * np.exp(rng.uniform(-2, 0.5))
    proposal = covariance.moved(roots[a], j, j, jump)
    amount = np.expm1(jump)[:, None] * outer[:, :, j]
    gain = np.sum(amount * (slope - curvature * amount / 2), axis=1) / sigma**2
    gain += covariance.log_prior(proposal, factors[a]) - covariance.log_prior(roots[a], factors[a])
    accepted = gain + rng.standard_exponential(len(sigma)) > 0
    roots[a][accepted] = proposal[accepted]
    hand_up(amount * accepted[:, None])
