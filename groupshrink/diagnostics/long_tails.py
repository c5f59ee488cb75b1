"""Finds a response whose tail is too long for a family with a dispersion, alpha.

The likelihood fits alpha to the bulk of the rows. The coefficients' true errors depend on the
variance, which a few very large values can dominate.
"""

import numpy as np

from groupshrink.families.parameters import Dispersion
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice
from groupshrink.support.numerics import evenly_spaced

_LEAST_EXCESS = 1.3  # of the variance; a test at 0.05 then rejects 0.085 of true nulls
_REPLICATES, _MOST_ROWS = 300, 3000
# Of the simulated statistics. They vary more than the data's, as nothing is fitted to them.
_QUANTILE = 0.9


def long_tail(fit: Fit, linear: Array, residual_df: float) -> list[Notice]:
    """Warn if Pearson's statistic is large, also beside those of simulated responses."""
    family, sample = fit.model.family, fit.model.training("Checking the fit")
    if not any(isinstance(each, Dispersion) for each in family.parameters):
        return []
    alpha, mean = fit.posterior.ancillary, family.link.inverse(linear)
    variance = family.variance(mean, sample.weights, alpha)
    excess = sample.counts @ ((sample.y - mean) ** 2 / variance) / residual_df
    if not excess > _LEAST_EXCESS:
        return []
    ends = sample.counts.cumsum()
    rows = np.searchsorted(ends, evenly_spaced(int(ends[-1]), _MOST_ROWS), side="right")
    repeated, rng = np.tile(linear[rows], (_REPLICATES, 1)), np.random.default_rng(0)
    simulated = family.simulate(rng, repeated, sample.weights[rows], alpha)
    by_chance = np.mean((simulated - mean[rows]) ** 2 / variance[rows], axis=1)
    if excess <= np.quantile(by_chance, _QUANTILE):
        return []
    return [
        Notice(
            "long_tail",
            f"The response has a longer tail than family={family.name!r} allows: it varies "
            f"{excess:.1f} times as much as alpha implies. So the intervals should be about "
            f"{np.sqrt(excess):.1f} times as wide, and the p-values are too small. Check the "
            "largest values. If they are real, model the log of the response, for ratios of "
            "geometric means, or cut it into grades for family='ordinal'. For ratios of means, "
            "pass robust=True.",
        )
    ]
