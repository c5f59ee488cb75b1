"""Likelihood ratios for the levels with no events, in fits that otherwise have Wald tests.

The estimate of such a level lies far out, where only the prior holds it. A Wald test takes that
distance for evidence, even if the level has one row.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from groupshrink.fit.kept import GroupTest
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.residual_columns import residual_columns
from groupshrink.imputation.parts import completed_fits
from groupshrink.significance.averaging import averaged_tests
from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.significance.methods import LIKELIHOOD_RATIO, POOLED_RATIO
from groupshrink.significance.rubin import d2
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import deviations

_VAGUE = 2.5  # a standard deviation of the linear predictor; a level with one event has 1.3


@remembered
@or_without_rows(lambda kept, fit: np.zeros(len(fit.posterior.mean), dtype=bool))
def _vague_columns(fit: Fit) -> Array:
    """Mark the columns that leave the linear predictor of some rows all but unknown."""
    spans = np.ptp(residual_columns(fit.model, fit.posterior.margins), axis=0)
    return deviations(fit.posterior.on_residuals.flat) * spans > _VAGUE


def with_likelihood_ratios(
    fit: Fit, nulls: Sequence[Hypothesis], tests: list[GroupTest]
) -> list[GroupTest]:
    """Replace the Wald tests of vague columns. Imputations are pooled by their statistics."""
    if fit.posterior.has_sigma:
        return tests
    wanted = [
        j for j, e in enumerate(nulls) if tests[j].df and _vague_columns(fit)[e.columns].any()
    ]
    if not wanted:
        return tests
    some, tests = [nulls[j] for j in wanted], list(tests)
    found = [averaged_tests(part, some, LIKELIHOOD_RATIO) for part in completed_fits(fit)]
    for j, own in zip(wanted, zip(*found, strict=True), strict=True):
        if len(own) == 1:
            tests[j] = own[0]
        else:
            statistics = chdtri(tests[j].df, [max(each.pvalue, 1e-300) for each in own])
            pvalue = d2(statistics, np.array(tests[j].df))[1]
            tests[j] = tests[j]._replace(pvalue=float(pvalue), method=POOLED_RATIO)
    return tests
