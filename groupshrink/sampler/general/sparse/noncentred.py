"""Metropolis steps for scales, in which small coefficients grow and shrink with them.

Given its coefficient, a small scale can only creep. Here the true likelihood judges a jump.
"""

import numpy as np

from groupshrink.sampler.general.sparse.chain import Chain
from groupshrink.sampler.scales import LayerState
from groupshrink.support.aliases import Array

# A proposal's *size* is the sum of its squared changes times their columns' information.
_BLOCK_SIZE, _LARGEST_SIZE, _MOST_BLOCKS = 1.5, 6.0, 10


def redraw_locals(chain: Chain, layer: LayerState) -> None:
    """Propose each local scale and its coefficient afresh from their prior."""
    rng = chain.state.rng
    new = layer.law.sample(rng, layer.precision.shape)
    precision = chain.scales.precision() * layer.broadcast(new / layer.precision)
    fresh = rng.standard_normal(len(precision)) / np.sqrt(precision)
    accepted = _judge_in_blocks(chain, layer, np.where(layer.covers, fresh - chain.shrunk, 0))
    np.putmask(layer.precision, accepted, new)


def walk_layer(chain: Chain, layer: LayerState, jumps: Array, gains: Array) -> Array:
    """Try to multiply each of a layer's precisions by exp(jump), and say which were.

    Each column is first called large with probability signal / (1 + signal). A large one keeps its
    variance, as its local scale makes up for the change. The others' coefficients follow the
    scale. The prior judges first, with the exponential `gains`, and then the likelihood.
    """
    local, factors = chain.scales.local[0], np.exp(jumps)
    signals, by_column = chain.signals() * local.covers, layer.broadcast(factors)
    large = np.flatnonzero(chain.state.rng.random(len(signals)) * (1 + signals) < signals)
    own = local.precision[local.owner[large]]
    ratios = np.log((1 + signals) / (1 + signals / by_column))
    ratios[large] = local.law.log_density(own / by_column[large]) - local.law.log_density(own)
    gains = gains + layer.total(ratios) + layer.law.log_density(layer.precision * factors)
    passed = gains > layer.law.log_density(layer.precision)

    change = chain.shrunk * (layer.broadcast(np.where(passed, factors**-0.5, 1)) - 1)
    change[large] = 0
    factors = np.where(passed & _judge_in_blocks(chain, layer, change), factors, 1)
    layer.precision *= factors
    local.precision[local.owner[large]] = own / layer.broadcast(factors)[large]
    return factors != 1


def _judge_in_blocks(chain: Chain, layer: LayerState, change: Array) -> Array:
    """Make or refuse each scale's change of the coefficients, many small ones at a time.

    A size is the same for a change and for its reverse, so the blocks are too. Returns which
    scales' changes were made.
    """
    blocks = _blocks(layer.total(change**2 * chain.columns.information))
    count = blocks.max(initial=-1, where=blocks < _MOST_BLOCKS) + 1
    changes = (layer.broadcast(blocks) == np.arange(count)[:, None]) * change
    gains = chain.state.rng.standard_exponential(count)
    gains -= chain.design.slab * changes @ (chain.shrunk + change / 2)
    taken = np.zeros(_MOST_BLOCKS + 1, dtype=bool)
    for block, shift in enumerate(changes @ chain.columns.X.T):
        taken[block] = chain.accept(chain.shifted(shift), gains[block])
    chain.shrunk[:] += taken[:count] @ changes
    return taken[blocks]


def _blocks(sizes: Array) -> Array:
    """Number blocks of proposals from the smallest up. Those left untried get `_MOST_BLOCKS`."""
    blocks = np.where(sizes < _LARGEST_SIZE, 0, _MOST_BLOCKS)
    # The many tiny ones need no sorting.
    middling = np.flatnonzero((sizes > _BLOCK_SIZE / len(sizes)) & (blocks == 0))
    middling = middling[np.argsort(sizes[middling])]
    starts = np.diff(sizes[middling].cumsum() // _BLOCK_SIZE, prepend=0) > 0
    blocks[middling] = np.minimum(starts.cumsum(), _MOST_BLOCKS)
    return blocks
