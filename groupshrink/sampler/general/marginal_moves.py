"""Moves of the scales and covariances, with the coefficients integrated out under the expansion."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from groupshrink.sampler.general import covariance
from groupshrink.sampler.general.conditional import Conditional
from groupshrink.sampler.general.expansion import OrthogonalAugmentation
from groupshrink.sampler.general.state import State
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array

Move = Callable[[Array, Array], Array]


def shrinkage(state: State, scales: Scales | None) -> Array:
    """Return 1 / v, as (chain, shrunk column)."""
    if not scales:
        return np.empty((len(state.sigma), 0))
    return scales.precision().reshape(len(state.sigma), -1)


def random_walks(
    state: State, scales: Scales | None, conditional: Conditional, part: int, with_tau: bool
) -> list[tuple[Any, Move]]:
    """Return the names and moves, as `State.walk` takes them, of tau and of a part's covariance."""
    walks: list[tuple[Any, Move]] = []
    if scales and with_tau:
        walks.append(("tau", partial(_move_tau, state, scales, conditional, part)))
    if factor := conditional.expansion.part.factor:
        move = partial(_move_covariance, state, scales, conditional, part)
        walks += [((part, place), partial(move, place)) for place in covariance.coordinates(factor)]
    return walks


def _move_tau(
    state: State, scales: Scales, conditional: Conditional, part: int, jump: Array, gain: Array
) -> Array:
    overall, factor = scales.overall, np.exp(jump)
    moved = overall.precision * factor
    gain += overall.distribution.log_density(moved) - overall.distribution.log_density(
        overall.precision
    )
    proposal = conditional.approximate(
        shrinkage(state, scales) * factor[:, None], state.covariance_root(part)
    )
    gain += conditional.log_evidence(proposal) - conditional.log_evidence(conditional.normal)
    accepted = conditional.consider(proposal, gain)
    np.putmask(overall.precision, accepted, moved)
    return accepted


def _move_covariance(
    state: State,
    scales: Scales | None,
    conditional: Conditional,
    part: int,
    place: tuple[int, int],
    jump: Array,
    gain: Array,
) -> Array:
    prior_root, factor = state.covariance_roots[part], conditional.expansion.part.factor
    assert factor
    moved = covariance.moved(prior_root, *place, jump)
    gain += covariance.log_prior(moved, factor) - covariance.log_prior(prior_root, factor)
    proposal = conditional.approximate(shrinkage(state, scales), moved)
    gain += conditional.log_evidence(proposal) - conditional.log_evidence(conditional.normal)
    accepted = conditional.consider(proposal, gain)
    prior_root[accepted] = moved[accepted]
    return accepted


def jump_scales(
    state: State,
    scales: Scales,
    augmentation: OrthogonalAugmentation,
    gradient: Array,
    weights: Array | None,
) -> Array:
    """Let the scales jump, reversibly under the expansion; return the coefficients' change.

    Given the imaginary rows the coefficients are independent, and each keeps its distance from
    its mean in standard deviations. `gradient` is the expansion's, and `weights` are as
    `OrthogonalAugmentation.draw` takes them.
    """
    old, columns, sigma = (
        shrinkage(state, scales),
        state.coefficients.shape[1],
        state.sigma[:, None],
    )
    shrunk = np.s_[:, columns - old.shape[1] : columns]
    scaled = state.coefficients[shrunk] / sigma
    augmented, strength = augmentation.draw(scaled, gradient[shrunk] / sigma, weights, state.rng)
    scales.refresh(augmented.ravel(), strength.ravel(), 3, state.rng.random() < 0.5)
    old, new = strength + old, strength + shrinkage(state, scales)
    pull, change = augmented * np.sqrt(strength), np.zeros(state.coefficients.shape)
    change[shrunk] = sigma * (pull / new + (scaled - pull / old) * np.sqrt(old / new) - scaled)
    return change
