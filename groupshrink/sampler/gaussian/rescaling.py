"""Metropolis steps for tau and the group scales, in a sweep that cannot integrate b out.

Given b, a scale with many columns can barely move. So each column is marked *loud* with the chance
s / (1 + s), where its signal s is v times its sum of squares, over 4. A scale then moves while

- its loud columns keep b, and keep v too, as their local scales make up for the change;
- its quiet columns keep b / sqrt(v), so that their part of X b grows or fades as a whole.

The ratio includes the chance of the same marks. After one product with X, a step costs little.
"""

import numpy as np
from scipy.linalg.blas import daxpy, ddot
from scipy.sparse import csr_array

from groupshrink.sampler.scales import LayerState, Scales
from groupshrink.support.aliases import Array

_EVEN_CHANCE = 4.0
_WIDTH = 2.5  # of a step in the log precision of a scale with no loud column


def rescale_layer(
    layer: LayerState,
    scales: Scales,
    columns: Array,
    lengths: Array,
    scaled: Array,
    misfit: Array,
    rng: np.random.Generator,
    steps: int,
) -> None:
    """Move one chain's `layer`, with `scaled` = b / sigma and `misfit` = (y - X b) / sigma.

    `columns` is X', and `lengths` their sums of squares.
    """
    local, count, precision = scales.local[0], len(layer.precision), scales.precision()
    signal = lengths / (_EVEN_CHANCE * precision)
    is_loud = rng.random(len(signal)) * (1 + signal) < signal
    quiet = np.flatnonzero(layer.covers & ~is_loud)
    held = np.flatnonzero(layer.covers & is_loud & local.covers)
    bare = np.flatnonzero(layer.covers & is_loud & ~local.covers)  # whose v must follow the scale
    if count == 1:
        parts = (np.where(layer.covers & ~is_loud, scaled, 0) @ columns)[np.newaxis]
    else:
        parts = (
            csr_array((scaled[quiet], (layer.owner[quiet], quiet)), (count, len(scaled))) @ columns
        )
    of_quiet, of_held, of_bare = (layer.owner[each] for each in (quiet, held, bare))
    own, energy = local.precision[local.owner[held]], scaled[bare] ** 2 * precision[bare] / 2

    def log_prior(factor: Array) -> Array:
        """Each scale's prior and its chance of the marks, if its precision were times `factor`."""
        total = layer.distribution.log_density(layer.precision * factor)
        total -= np.bincount(of_quiet, np.log1p(signal[quiet] / factor[of_quiet]), count)
        total += np.bincount(of_held, local.distribution.log_density(own / factor[of_held]), count)
        if len(bare):
            times = factor[of_bare]
            terms = np.log(times) / 2 - times * energy - np.log1p(times / signal[bare])
            total += np.bincount(of_bare, terms, count)
        return total

    width = _WIDTH / np.sqrt(1 + layer.total(is_loud * 1.0))
    factor, squares = np.ones(count), np.einsum("ij,ij->i", parts, parts)
    current = log_prior(factor)
    for _ in range(steps):
        proposed = factor * np.exp(width * rng.standard_normal(count))
        prior = log_prior(proposed)
        gains, growth = (
            prior - current + rng.standard_exponential(count),
            proposed**-0.5 - factor**-0.5,
        )
        accepted = _accept_in_turn(parts, growth, gains - growth**2 * squares / 2, misfit)
        factor[accepted], current[accepted] = proposed[accepted], prior[accepted]
    layer.precision *= factor
    local.precision[local.owner[held]] = own / factor[of_held]
    scaled[quiet] *= factor[of_quiet] ** -0.5


def _accept_in_turn(parts: Array, growth: Array, gains: Array, misfit: Array) -> Array:
    """Add each part, times its `growth`, to the fit if that pays. Return which were added."""
    accepted = []
    for part, times, gain in zip(parts, growth.tolist(), gains.tolist(), strict=True):
        accepted.append(gain + times * ddot(part, misfit) > 0)
        if accepted[-1]:
            daxpy(part, misfit, len(misfit), -times)
    return np.array(accepted)


def draw_sigma(
    scales: Scales, dof: int, scaled: Array, misfit: Array, rng: np.random.Generator
) -> float:
    """Draw sigma given b, and then with sigma times tau held too. Return the factor it grew by.

    The first is pinned by the many b / sigma, and the second by the rows alone.
    """
    squares, overall = misfit @ misfit, scales.overall
    factor = (squares + scaled**2 @ scales.precision()) / rng.chisquare(dof + len(scaled))
    proposed = squares / rng.chisquare(dof)
    moved, density = overall.precision * proposed / factor, overall.distribution.log_density
    if density(moved) - density(overall.precision) + rng.standard_exponential() > 0:
        factor, overall.precision[:] = proposed, moved
    scaled /= np.sqrt(factor)
    misfit /= np.sqrt(factor)
    return float(np.sqrt(factor))
