"""Tests of one data set, in which all the other groups keep their prior.

The p-value is the mean, over draws of the prior variances, of a statistic's tail probability.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, chdtrc, fdtrc, ndtri

from groupshrink.fit.kept import GroupTest
from groupshrink.fit.records import Fit
from groupshrink.significance.draws import Draws, choose_draws
from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.significance.likelihood_ratio import LikelihoodRatio
from groupshrink.significance.methods import FAILED_RATIO, LIKELIHOOD_RATIO, WALD
from groupshrink.significance.wald import Wald, wald_statistics
from groupshrink.support.aliases import Array


def _tail_probabilities(fit: Fit, wald: Wald) -> Array:
    df = np.where(wald.df > 0, wald.df, np.nan)
    if fit.posterior.has_sigma:
        left = fit.posterior.nobs - fit.posterior.free_count - wald.flat_df
        share = wald.residuals / (wald.residuals + wald.statistics)
        return betainc(np.where(left > 0, left, np.nan) / 2, df / 2, share)
    if np.isfinite(fit.working.dispersion_df):
        return fdtrc(df, fit.working.dispersion_df, wald.statistics / df)
    return chdtrc(df, wald.statistics)


# A likelihood ratio is costly, so it refines only the p-values that could matter.
SMALL_PVALUE, _RATIO_DRAWS, _MOST_RATIOS = 0.2, 8, 120


_NO_SHIFT = 0.03  # in the root of a statistic


def _refined(
    fit: Fit, nulls: Sequence[Hypothesis], draws: Draws, wald: Wald, pvalues: Array
) -> tuple[Array, list[str]]:
    """Move the statistics that could matter to the likelihood ratio's. Name each one's method."""
    unpenalized = [not fit.posterior.penalized[each.columns].any() for each in nulls]
    wanted = np.flatnonzero((pvalues < SMALL_PVALUE) | (np.array(unpenalized) & (wald.df > 0)))
    # If there are too many, those nearest the usual thresholds come first.
    distances = np.abs(-ndtri(pvalues[wanted] / 2) - 3)
    wanted = wanted[np.argsort(distances)[:_MOST_RATIOS]]
    statistics, methods = wald.statistics.copy(), [WALD] * len(nulls)
    if len(wanted):
        ratio, count = LikelihoodRatio(fit), min(_RATIO_DRAWS, _MOST_RATIOS // len(wanted))
        for j in wanted.tolist():
            shifted = _shifted(ratio, nulls[j], draws, statistics[:, j], count)
            if np.isnan(shifted).any():
                methods[j] = FAILED_RATIO
            else:
                statistics[:, j], methods[j] = shifted, LIKELIHOOD_RATIO
    return statistics, methods


def _shifted(
    ratio: LikelihoodRatio, null: Hypothesis, draws: Draws, statistics: Array, count: int
) -> Array:
    """Sort the draws into `count` strata; shift each as far as the ratio shifts its middle one.

    A stratum is NaN if its ratio fails.
    """
    roots = np.sqrt(statistics)
    for number, stratum in enumerate(np.array_split(np.argsort(roots), min(count, len(roots)))):
        middle = stratum[len(stratum) // 2]
        found = ratio(null, draws.roots[middle], draws.variances[middle], draws.numbers[middle])
        shift = np.sqrt(found) - roots[middle]
        # The smallest statistics decide the p-value. If they hold, the likelihood is quadratic.
        if number == 0 and abs(shift) < _NO_SHIFT:
            return np.maximum(roots + shift, 0) ** 2
        roots[stratum] += shift
    return np.maximum(roots, 0) ** 2


def averaged_tests(
    fit: Fit, nulls: Sequence[Hypothesis], method: str, fractions: Array | None = None
) -> list[GroupTest]:
    """Test each hypothesis. Any `fractions` of missing information reduce the statistics."""
    draws = choose_draws(fit)
    wald = wald_statistics(draws.roots, draws.variances, fit.posterior.penalized, nulls)
    fractions = np.zeros(len(nulls)) if fractions is None else fractions
    wald = wald._replace(statistics=wald.statistics * (1 - fractions))
    pvalues, methods = draws.probabilities @ _tail_probabilities(fit, wald), [method] * len(nulls)
    if method == LIKELIHOOD_RATIO:
        statistics, methods = _refined(fit, nulls, draws, wald, pvalues)
        wald = wald._replace(statistics=statistics)
        pvalues = draws.probabilities @ _tail_probabilities(fit, wald)
    columns = wald.df.tolist(), np.minimum(pvalues, 1).tolist(), methods, fractions.tolist()
    return [GroupTest(*each) for each in zip(*columns, strict=True)]
