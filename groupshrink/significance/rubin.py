"""Tests after multiple imputation, by the D1 rule of Li, Raghunathan and Rubin (1991).

Averaging each imputation's p-value would miss how much the imputations disagree.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from groupshrink.fit.kept import GroupTest
from groupshrink.fit.records import Fit
from groupshrink.significance.draws import imputed_draws
from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.significance.methods import POOLED
from groupshrink.significance.wald import Estimates, Estimator
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


def d1(estimates: Array, covariances: Array, complete_df: float) -> tuple[Array, Array]:
    """Return p-values and fractions of missing information.

    `estimates` are (..., imputation, coefficient), and `covariances` have one more last axis.
    """
    count, size = estimates.shape[-2:]
    within, mean = covariances.mean(axis=-3), estimates.mean(axis=-2, keepdims=True)
    errors = np.sqrt(np.abs(within.diagonal(0, -2, -1)))[..., None, :]
    rows = np.concatenate([mean, estimates - mean], axis=-2) / errors
    squares = np.sum(rows * np.linalg.solve(within / errors / errors.mT, rows.mT).mT, axis=-1)
    increase = (1 + 1 / count) * np.abs(squares[..., 1:].sum(axis=-1)) / (size * (count - 1))
    increase, between_df = np.maximum(increase, 1e-100), size * (count - 1)
    if between_df > 4:
        df = 4 + (between_df - 4) * (1 + (1 - 2 / between_df) / increase) ** 2
    else:
        df = between_df * (1 + 1 / size) * (1 + 1 / increase) ** 2 / 2
    # Never more than the complete data have, after Barnard and Rubin (1999).
    df = np.minimum(1 / (1 / df + (1 + increase) / complete_df), 1e12)
    statistic = np.abs(squares[..., 0]) / (size * (1 + increase))
    return fdtrc(size, df, statistic), increase / (1 + increase)


def d2(statistics: Array, df: Array) -> tuple[Array, Array]:
    """Pool chi-squared statistics, given as (imputation, test), and return them with p-values.

    This is the rule of Li, Meng, Raghunathan and Rubin (1991), for tests that have no estimates.
    """
    count, df = len(statistics), np.maximum(df, 1)
    increase = np.maximum((1 + 1 / count) * np.sqrt(statistics).var(axis=0, ddof=1), 1e-100)
    excess = statistics.mean(axis=0) / df - increase * (count + 1) / (count - 1)
    ratio = np.maximum(excess, 0) / (1 + increase)
    between_df = np.minimum(df ** (-3 / count) * (count - 1) * (1 + 1 / increase) ** 2, 1e12)
    return df * ratio, fdtrc(df, between_df, ratio)


def _combined(fit: Fit, found: Estimates) -> tuple[Array, Array]:
    count, size = len(fit.imputed), found.means.shape[1]
    covariances, complete_df = found.covariances, fit.working.dispersion_df
    if fit.posterior.has_sigma:
        complete_df = fit.posterior.nobs - fit.posterior.free_count - found.flat_df
        covariances = covariances * (found.residuals / max(complete_df, 1))[:, None, None]
    if not size or complete_df <= 0:
        return np.full(len(covariances) // count, np.nan), np.full(
            len(covariances) // count, np.nan
        )
    return d1(
        found.means.reshape(-1, count, size),
        covariances.reshape(-1, count, size, size),
        complete_df,
    )


def pooled_tests(fit: Fit, hypotheses: Sequence[Hypothesis]) -> list[GroupTest]:
    """Combine the imputations under each draw of v, and average over those draws."""
    roots, variances, probabilities = imputed_draws(fit)
    estimator = Estimator(roots[0][0], fit.posterior.penalized, hypotheses)
    totals, count = np.zeros((2, len(hypotheses))), len(fit.imputed)
    for part in blocks(len(roots), count * roots[0][0].size // 10):
        flat = [each for own in roots[part] for each in own]
        for number, found in enumerate(estimator(flat, variances[part].repeat(count, axis=0))):
            totals[:, number] += np.array(_combined(fit, found)) @ probabilities[part]
    found_tests = zip(estimator.df.tolist(), *totals.tolist(), strict=True)
    return [GroupTest(df, min(p, 1), POOLED, fraction) for df, p, fraction in found_tests]
