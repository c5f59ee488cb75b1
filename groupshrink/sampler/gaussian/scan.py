"""Jumps of one local scale at a time, each with its coefficient integrated out.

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
_BOLD_COLUMNS, _BOLD_SIGNAL = 64, 8.0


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
    law, old, covered = layer.law, layer.precision, layer.covers.nonzero()[0]
    lengths, precision = lengths[covered], precision[covered]
    new, thresholds = law.sample(rng, old.shape), np.zeros(len(old))

    bold = np.argpartition(-promise[covered], min(_BOLD_COLUMNS, len(old) - 1))[:_BOLD_COLUMNS]
    shift = lengths[bold] / _BOLD_SIGNAL * old[bold] / precision[bold]
    new[bold] *= np.where(rng.random(len(bold)) < 0.5, shift, 1)
    both = np.array([old[bold], new[bold]])
    excess = np.logaddexp(0, law.log_density(both / shift) - law.log_density(both))
    thresholds[bold] = excess[1] - excess[0]

    proposed = precision * new / old
    # This rule is symmetric in the old and the new, so refusing the rest is exact.
    active = (np.minimum(precision, proposed) * _LEAST_SIGNAL < lengths).nonzero()[0]
    thresholds = thresholds[active] - rng.standard_exponential(len(active))
    precisions = precision[active], proposed[active]
    taken = _in_turn(
        columns, covered[active], lengths[active], precisions, thresholds, scaled, misfit, rng
    )
    old[active[taken]] = new[active[taken]]


def _in_turn(
    columns: Array,
    numbers: Array,
    lengths: Array,
    precisions: tuple[Array, Array],
    thresholds: Array,
    scaled: Array,
    misfit: Array,
    rng: np.random.Generator,
) -> Array:
    """Offer each of the numbered columns a new prior precision, and with it a new coefficient.

    Returns which took the offer: those whose gain in log marginal likelihood beat its threshold.
    """
    old, new = precisions
    before, after = lengths + old, lengths + new
    slopes = (old - new) / (before * after)
    bars = np.log(old * after / (new * before)) + 2 * thresholds
    noises = rng.standard_normal(len(old)) / np.sqrt(after)
    table = (numbers, lengths, scaled[numbers], slopes, bars, after, noises)
    taken, rows = [], len(misfit)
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
