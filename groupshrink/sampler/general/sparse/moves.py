"""The sparse moves of one sweep."""

from dataclasses import replace
from functools import partial

import numpy as np

from groupshrink.sampler.general.conditional import CorrectedConditional
from groupshrink.sampler.general.expansion import Expansion
from groupshrink.sampler.general.problem import Part
from groupshrink.sampler.general.sparse.chain import Chain
from groupshrink.sampler.general.sparse.noncentred import redraw_locals, walk_layer
from groupshrink.sampler.general.sparse.swaps import swap_columns
from groupshrink.support.aliases import Array

_SWAPS, _TAU_STEPS = 8, 2
_GROUP_STEP = 3.0  # in the log of a precision
_IDLE_SIGNAL = 2.0  # the most that the columns outside the active set may have, all together


def move_scales(chain: Chain, sweep: int) -> None:
    """Let the scales jump, and large coefficients change columns."""
    scales, rng = chain.scales, chain.state.rng
    for layer in scales.local:
        redraw_locals(chain, layer)
    for layer in scales.grouped:
        count = len(layer.precision)
        jumps = _GROUP_STEP * rng.standard_normal(count)
        walk_layer(chain, layer, jumps, rng.standard_exponential(count))
    for _ in range(_TAU_STEPS):
        chain.state.walk("tau, not centred", partial(walk_layer, chain, scales.overall), sweep < 0)
    swap_columns(chain, _SWAPS)


def draw_active(chain: Chain, adapting: bool) -> Array:
    """Make a Hamiltonian move of the columns that matter now. Return estimates of all the means.

    Which columns those are depends on the scales alone, so this is a Gibbs block.
    """
    design, state, shrinkage = chain.design, chain.state, chain.scales.precision()
    signals = chain.columns.information / (shrinkage + design.slab)
    order = np.argsort(signals)
    is_idle = (signals[order].cumsum() < _IDLE_SIGNAL) & chain.scales.local[0].covers[order]
    is_idle[-1] = False
    active = order[~is_idle]
    places = np.append(np.arange(design.free), design.free + active)
    conditional = CorrectedConditional(
        Expansion(Part(replace(design, X=design.X[:, places]), None), state.quadratic),
        state.coefficients[:, places],
        chain.point,
        shrinkage[None, active],
        None,
        partial(chain.likelihood.evaluate, state),
    )
    own_means = chain.likelihood.hamiltonian(state, "active", conditional, adapting)
    state.coefficients[:, places] = conditional.place.values
    # The log posterior's gradient has a mean of zero, so this has the coefficient's mean.
    means = np.empty(state.coefficients.shape)
    means[:, design.free :] = chain.point.score @ chain.columns.X / (shrinkage + design.slab)
    means[:, places] = own_means
    return means
