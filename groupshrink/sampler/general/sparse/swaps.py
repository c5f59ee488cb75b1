"""Metropolis-Hastings swaps, in which a large coefficient passes to another column.

Among thousands of correlated columns, one can take the place of another. To change places by other
moves, both must be in the model for a while, which the prior seldom allows. The new column is
proposed by its fit to the score, with the locally balanced weights of Zanella (2020).
"""

import math

import numpy as np

from groupshrink.sampler.general.sparse.chain import Chain
from groupshrink.support.aliases import Array

_LARGE = 4.0  # a squared coefficient times its information, beyond which all move equally often
_LEAST_LOG_WEIGHT = -60


def swap_columns(chain: Chain, count: int) -> None:
    """Propose `count` swaps, each of two columns' coefficients and prior variances.

    Local scales make up for any difference in the columns' group scales.
    """
    rng, local = chain.state.rng, chain.scales.local[0]
    #: For each column, the product of its other precisions.
    others = chain.scales.precision() / local.padded[local.owner]
    # A swap only permutes these, so its reverse chooses the same coefficient just as often.
    sizes = np.minimum(chain.shrunk**2 * chain.columns.information.mean(), _LARGE) * local.covers
    movers = _choose(sizes, rng.random(count)).tolist()
    for turn in range(count):
        old = movers[turn]
        exchanged = {old: (new := _swap(chain, others, old)), new: old}
        movers = [exchanged.get(each, each) for each in movers]


def _swap(chain: Chain, others: Array, old: int) -> int:
    """Try to move one column's coefficient; return the column that then has it."""
    rng, local, values, X = chain.state.rng, chain.scales.local[0], chain.shrunk, chain.columns.X
    precision = local.precision[local.owner[old]] * others[old]
    appeal = _prior_appeal(chain, precision / others)
    forward = _weights(chain, chain.point.score[0], old, values[old], appeal)
    opposite, new = divmod(int(_choose(forward.ravel(), rng.random())), len(values))
    large, small = (1 - 2 * opposite) * values[[old, new]]
    proposed = chain.shifted((large - values[new]) * X[:, new] + (small - values[old]) * X[:, old])
    backward = _weights(chain, proposed.score[0], new, large, appeal)

    places = local.owner[[old, new]]
    before = local.precision[places]
    after = before[::-1] * others[[new, old]] / others[[old, new]]
    gain = np.sum(local.distribution.log_density(after) - local.distribution.log_density(before))
    gain += np.log(backward[opposite, old] / backward.sum(dtype=float))
    gain -= np.log(forward[opposite, new] / forward.sum(dtype=float))
    if not chain.accept(proposed, gain + rng.standard_exponential()):
        return old
    values[old], values[new], local.precision[places] = small, large, after
    return new


def _prior_appeal(chain: Chain, needed: Array) -> Array | float:
    """Return half the log prior density of the local precision that each column would need."""
    local = chain.scales.local[0]
    if not chain.scales.grouped and local.covers.all():
        return 0.0
    return np.where(local.covers, local.distribution.log_density(needed) / 2, -np.inf).astype(
        np.float32
    )


def _weights(chain: Chain, score: Array, column: int, value: float, appeal: Array | float) -> Array:
    """Weigh each column as the new holder of a coefficient, as (same or opposite sign, column)."""
    columns = chain.columns
    pull = value / 2 * (score + value * columns.weights * columns.X[:, column])
    fit = (pull.astype(np.float32) @ columns.rough)[chain.design.free :]
    rest = appeal - (value**2 / 4 * columns.information).astype(np.float32)
    logs = np.array([rest + fit, rest - fit])
    logs[:, column] = -math.inf
    logs -= logs.max()
    return np.exp(np.maximum(logs, _LEAST_LOG_WEIGHT)) * (logs > _LEAST_LOG_WEIGHT)


def _choose(weights: Array, uniforms: Array | float) -> Array:
    totals = weights.cumsum(dtype=float)
    return np.searchsorted(totals, uniforms * totals[-1], side="right").clip(max=len(totals) - 1)
