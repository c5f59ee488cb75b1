"""Single-site Metropolis-Hastings for local scales, each with its coefficient integrated out.

The slowest thing in a wide fit is a column that catches some of the noise, and later lets go.
Given z such a jump must be small. Here the data themselves judge it, for one inner product.
"""

import numpy as np
from scipy.linalg.blas import daxpy, ddot

from groupshrink.sampler.scales import LayerState
from groupshrink.support.aliases import Array

# A column's *signal* is v times its sum of squares. The data can barely tell a signal below
# this from none, so a jump between two such values is left to `Scales.refresh`.
_LEAST_SIGNAL = 0.1
_SHIFTED_COLUMNS = 64
_SHIFTED_SIGNAL = 8.0


def scan_local_scales(
    layer: LayerState,
    columns: Array,
    lengths: Array,
    precision: Array,
    promise: Array,
    scaled: Array,
    misfit: Array,
    rng: np.random.Generator,
) -> None:
    """Update one chain's `layer`, with `scaled` = b / sigma and `misfit` = (y - X b) / sigma.

    `columns` is X', and `lengths` their sums of squares. Proposals come from the prior, which
    seldom offers a scale large enough to matter. So for the columns of most `promise`, half of
    them are shifted to where the data count. `promise` must not depend on the chain's state.
    """
    distribution = layer.distribution
    old = layer.precision
    covered = layer.covers.nonzero()[0]
    lengths = lengths[covered]
    precision = precision[covered]
    new = distribution.sample(rng, old.shape)
    thresholds = np.zeros(len(old))

    shifted = np.argpartition(-promise[covered], min(_SHIFTED_COLUMNS, len(old) - 1))[
        :_SHIFTED_COLUMNS
    ]
    shift = lengths[shifted] / _SHIFTED_SIGNAL * old[shifted] / precision[shifted]
    new[shifted] *= np.where(rng.random(len(shifted)) < 0.5, shift, 1)
    both = np.array([old[shifted], new[shifted]])
    excess = np.logaddexp(
        0, distribution.log_density(both / shift) - distribution.log_density(both)
    )
    thresholds[shifted] = excess[1] - excess[0]

    proposed = precision * new / old
    # This rule is symmetric in the old and the new, so refusing the rest is exact.
    active = (np.minimum(precision, proposed) * _LEAST_SIGNAL < lengths).nonzero()[0]
    thresholds = thresholds[active] - rng.standard_exponential(len(active))
    precisions = precision[active], proposed[active]
    taken = _metropolis_scan(
        columns, covered[active], lengths[active], precisions, thresholds, scaled, misfit, rng
    )
    old[active[taken]] = new[active[taken]]


def _metropolis_scan(
    columns: Array,
    numbers: Array,
    lengths: Array,
    precisions: tuple[Array, Array],
    thresholds: Array,
    scaled: Array,
    misfit: Array,
    rng: np.random.Generator,
) -> Array:
    """Propose for each numbered column a new prior precision, and with it a new coefficient.

    Returns which were accepted: those whose gain in log marginal likelihood beat its threshold.
    """
    old, new = precisions
    before, after = lengths + old, lengths + new
    slopes = (old - new) / (before * after)
    bars = np.log(old * after / (new * before)) + 2 * thresholds
    noises = rng.standard_normal(len(old)) / np.sqrt(after)
    table = (numbers, lengths, scaled[numbers], slopes, bars, after, noises)
    taken = []
    rows = len(misfit)
    for number, length, value, slope, bar, total, noise in zip(
        *(each.tolist() for each in table), strict=True
    ):
        column = columns[number]
        support = ddot(column, misfit) + length * value
        taken.append(support * support * slope > bar)
        if taken[-1]:
            scaled[number] = fresh = support / total + noise
            daxpy(column, misfit, rows, value - fresh)
    return np.array(taken, dtype=bool)
