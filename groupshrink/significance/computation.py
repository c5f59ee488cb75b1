"""Makes the test of each of some sets of columns, by the methods that suit its size."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, chdtri

from groupshrink.fit.kept import GroupTest
from groupshrink.fit.records import Fit
from groupshrink.significance.averaging import averaged_tests
from groupshrink.significance.flat_likelihoods import with_likelihood_ratios
from groupshrink.significance.hypotheses import Hypothesis, hypotheses
from groupshrink.significance.large_groups import mean_score_tests, overdispersion
from groupshrink.significance.marginal import null_fit
from groupshrink.significance.methods import (
    APPROXIMATELY_POOLED,
    LIKELIHOOD_RATIO,
    NOT_TESTED,
    POOLED,
    WALD,
    choose_method,
    has_spare_rows,
    is_large,
    score_method,
    term_count,
)
from groupshrink.significance.robust import robust_tests
from groupshrink.significance.rubin import pooled_tests
from groupshrink.significance.tail_areas import cauchy_combination
from groupshrink.significance.tested_sets import tested_sets
from groupshrink.support.aliases import Array

_OVERDISPERSED = 1.1


def compute_tests(fit: Fit, groups: Sequence[Array], method: str) -> list[GroupTest]:
    """Test sets of columns by one method, and the large ones by their scores too."""
    if method == NOT_TESTED:
        return [GroupTest(len(each), np.nan, method) for each in groups]
    penalized, large = fit.posterior.penalized, [is_large(fit, each) for each in groups]
    tests = _whole_tests(fit, {j: e for j, e in enumerate(groups) if not large[j]}, method)
    wanted = [
        j
        for j, each in enumerate(groups)
        if large[j] or (np.isnan(tests[j].pvalue) and _can_be_scored(fit, each))
    ]
    # If a flat prior on all its columns would be too much, only the unpenalised ones get one.
    flat = {j: groups[j] for j in wanted if large[j] and has_spare_rows(fit, groups[j])}
    flat |= {j: groups[j][~penalized[groups[j]]] for j in wanted if j not in flat}
    joint = _whole_tests(fit, flat, WALD if method == LIKELIHOOD_RATIO else method)
    found = _scored(fit, [groups[j] for j in wanted], [joint.get(j) for j in wanted], method)
    tests |= zip(wanted, found, strict=True)
    return [tests[j] for j in range(len(groups))]


def compute_marginal_tests(fit: Fit, groups: Sequence[Array]) -> list[GroupTest]:
    """Test each set of columns beside the unpenalised terms alone."""
    null, penalized = null_fit(fit), fit.posterior.penalized
    method, whole, wanted = choose_method(null), {}, []
    for j, columns in enumerate(groups):
        # One factor, curve or interaction gets the joint test, which is free of its coding.
        is_plain = len(columns) == 1 and not fit.posterior.margins
        if penalized[columns].any() and (is_plain or term_count(fit, columns) > 1):
            wanted.append(j)
            whole[j] = columns[~penalized[columns]]
        else:
            whole[j] = columns
    tests = _whole_tests(null, whole, method)
    if (factor := overdispersion(null)) > _OVERDISPERSED:
        tests = {j: _as_quasi_likelihood(each, factor) for j, each in tests.items()}
    found = _scored(null, [groups[j] for j in wanted], list(map(tests.get, wanted)), method, True)
    tests |= zip(wanted, found, strict=True)
    return [tests[j]._replace(method=f"marginal {tests[j].method}") for j in range(len(groups))]


def _as_quasi_likelihood(test: GroupTest, factor: float) -> GroupTest:
    """Divide the chi-squared statistic that a p-value stands for by an overdispersion."""
    pvalue = chdtrc(test.df, chdtri(test.df, max(test.pvalue, 1e-300)) / factor)
    return test._replace(pvalue=float(pvalue), method=f"{test.method}, for overdispersed data")


def _can_be_scored(fit: Fit, columns: Array) -> bool:
    """A factor with a level for each cluster has scores that only repeat the clusters' own."""
    shrunk = columns[fit.posterior.penalized[columns]]
    return term_count(fit, shrunk) > (1 if fit.model.robust else 0)


def _whole_tests(fit: Fit, groups: dict[int, Array], method: str) -> dict[int, GroupTest]:
    """Make the joint test of each numbered set that has any columns."""
    groups = {number: each for number, each in groups.items() if len(each)}
    if not groups:
        return {}
    sets = list(groups.values())
    if method == APPROXIMATELY_POOLED:
        tests = averaged_tests(fit, hypotheses(fit, sets), method, _largest_fractions(fit, sets))
    else:
        tests = hypothesis_tests(fit, hypotheses(fit, sets), method)
    return dict(zip(groups, tests, strict=True))


def _scored(
    fit: Fit,
    groups: Sequence[Array],
    joint: Sequence[GroupTest | None],
    method: str,
    is_marginal: bool = False,
) -> list[GroupTest]:
    """Join the tests of each group's penalised scores with any joint test, by the Cauchy rule."""
    if not groups:
        return []
    lost = np.zeros(len(groups))
    if method == APPROXIMATELY_POOLED:
        lost = _largest_fractions(fit, groups)
    found = mean_score_tests(fit, [each[fit.posterior.penalized[each]] for each in groups], lost)
    tests = []
    for j, other in enumerate(joint):
        pvalues, df, name = [found.variance_component[j]], round(found.rank[j]), ""
        if not is_marginal and not np.isnan(pvalues[0]):
            pvalues.append(found.single_columns[j])
        if other and not np.isnan(other.pvalue):
            pvalues.append(other.pvalue)
            df, name = max(df, other.df), other.method
        pvalue = cauchy_combination(np.array(pvalues)) if len(pvalues) > 1 else pvalues[0]
        fraction = float(max(found.missing_information[j], lost[j]))
        name = score_method(fit, name, is_marginal)
        tests.append(GroupTest(df, min(float(pvalue), 1), name, fraction))
    return tests


def hypothesis_tests(fit: Fit, nulls: Sequence[Hypothesis], method: str) -> list[GroupTest]:
    """Test any hypotheses by one method."""
    if fit.model.robust:
        return robust_tests(fit, nulls)
    if method == POOLED:
        return with_likelihood_ratios(fit, nulls, pooled_tests(fit, nulls))
    if method == WALD == choose_method(fit):
        return with_likelihood_ratios(fit, nulls, averaged_tests(fit, nulls, method))
    return averaged_tests(fit, nulls, method)


def _largest_fractions(fit: Fit, groups: Sequence[Array]) -> Array:
    """Give each group the largest fraction of missing information of its columns' terms."""
    by_column = np.zeros(len(fit.posterior.mean))
    for batch, tests in fit.known_tests.batches.items():
        if batch == tested_sets(fit, "term"):
            for columns, test in zip(batch, tests, strict=True):
                by_column[list(columns)] = np.nan_to_num(test.missing_information)
    return np.array([by_column[each].max() for each in groups])
