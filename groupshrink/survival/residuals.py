"""Martingale and Schoenfeld residuals."""

from typing import NamedTuple

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.diagnostics.residuals import leading_columns
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array


def expected_events(fit: Fit, sample: Sample) -> Array:
    """Return the events that a partial likelihood expects of each row, or of one repeat."""
    sets = fit.model.family.likelihood(sample)
    return sets.weights(fit.posterior.linear.mean(sample.block()), np.ones(1)) / sample.multipliers


class Drift(NamedTuple):
    """The Schoenfeld residuals of the column whose hazards look least proportional."""

    label: str
    among: int  #: how many columns were looked at
    times: Array
    residuals: Array  #: about their mean, in units of their standard deviation
    counts: Array


def least_proportional(fit: Fit, sample: Sample) -> Drift | None:
    """Find the column whose residuals follow the order of the events most; None if none vary."""
    sets = RiskSets(sample.follow_up, sample.counts, sample.strata, sample.sampling_weights)
    columns = leading_columns(fit)
    X, counts = sample.X[:, columns], sample.multipliers[sets.failed]
    linear, times = fit.posterior.linear.mean(sample.block()), sample.follow_up.stop[sets.failed]
    residuals = sets.schoenfeld(linear, sets.standardised(X))
    # Shrinkage leaves the residuals a mean, which is no sign of a change over time.
    residuals -= counts @ residuals / counts.sum()
    sds = np.sqrt(counts @ residuals**2 / counts.sum())
    if not (varies := sds > 1e-8).any():
        return None
    residuals = residuals[:, varies] / sds[varies]
    ranks = np.unique(times, return_inverse=True)[1]
    worst = int(np.abs((counts * ranks) @ residuals).argmax())
    label = fit.model.layout.labels[columns[varies][worst]]
    return Drift(label, int(varies.sum()), times, residuals[:, worst], counts)
