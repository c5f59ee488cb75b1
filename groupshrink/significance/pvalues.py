"""The tests of the groups of a level, or of any sets of columns."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from groupshrink.fit.kept import ColumnSet, GroupTest
from groupshrink.fit.records import Fit, remembered
from groupshrink.significance.averaging import SMALL_PVALUE, averaged_tests
from groupshrink.significance.hypotheses import Hypothesis, hypotheses
from groupshrink.significance.methods import (
    APPROXIMATELY_POOLED,
    FAILED_RATIO,
    LIKELIHOOD_RATIO,
    NOT_TESTED,
    POOLED,
    choose_method,
    why_untestable,
)
from groupshrink.significance.rubin import pooled_tests
from groupshrink.support.aliases import Array
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import Notice, announce, warn, with_code
from groupshrink.support.resources import one_blas_thread


class Tests(NamedTuple):
    """For each group; NaN where a group leaves no rows to judge it by."""

    df: Array
    pvalues: Array
    qvalues: Array
    methods: list[str]
    missing_information: Array

    @classmethod
    def gather(cls, tests: Sequence[GroupTest]) -> "Tests":
        pvalues = np.array([each.pvalue for each in tests], dtype=float)
        return cls(
            np.array([each.df for each in tests], dtype=int),
            pvalues,
            benjamini_hochberg(pvalues),
            [NOT_TESTED if np.isnan(each.pvalue) else each.method for each in tests],
            np.array([each.missing_information for each in tests], dtype=float),
        )


def benjamini_hochberg(pvalues: Array) -> Array:
    """Return the least false discovery rate at which each p-value would be a discovery."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    rates, qvalues = pvalues[order] * len(order) / np.arange(1, len(order) + 1), pvalues.copy()
    qvalues[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return qvalues


def column_sets(groups: Iterable[Array]) -> tuple[ColumnSet, ...]:
    """Put groups of columns in the form by which their tests are remembered."""
    return tuple(tuple(np.unique(columns).tolist()) for columns in groups)


def level_sets(fit: Fit, level: str) -> tuple[ColumnSet, ...]:
    """Return the columns of each group of a level."""
    return column_sets(each.columns for each in fit.model.grouping.groups(level, fit.model.layout))


@remembered
def group_tests(fit: Fit, level: str) -> Tests:
    """Test each group of a level."""
    return Tests.gather(set_tests(fit, level_sets(fit, level)))


def joint_tests(fit: Fit, groups: Sequence[Array]) -> Tests:
    """Test each of some sets of columns as a whole."""
    sets = column_sets(groups)
    tests = Tests.gather(set_tests(fit, sets))
    if choose_method(fit, fit.model.has_rows) != choose_method(fit):
        is_new = [each is None for each in fit.known_tests.find(sets)]
        if np.any(tests.pvalues[is_new] < SMALL_PVALUE):
            warn(
                "approximate_without_rows",
                "This fit was saved without its data, so a new joint test is only an approximate "
                "Wald test, which can be far off with few events or many missing values. For the "
                "usual test, keep the data.",
            )
    return tests


@remembered
@one_blas_thread()
def set_tests(fit: Fit, sets: tuple[ColumnSet, ...]) -> list[GroupTest]:
    """Return each set's test, which is computed unless the fit already knows it."""
    known = fit.known_tests.find(sets)
    new = [np.array(each) for each, test in zip(sets, known, strict=True) if test is None]
    found = iter(compute_tests(fit, new, choose_method(fit, fit.model.has_rows)) if new else [])
    return [test or next(found) for test in known]


def compute_tests(fit: Fit, groups: Sequence[Array], method: str) -> list[GroupTest]:
    """Test sets of columns by one method."""
    if method == NOT_TESTED:
        return [GroupTest(len(each), np.nan, method) for each in groups]
    nulls = hypotheses(fit, groups)
    if method == APPROXIMATELY_POOLED:
        return averaged_tests(fit, nulls, method, _largest_fractions(fit, groups))
    return hypothesis_tests(fit, nulls, method)


def hypothesis_tests(fit: Fit, nulls: Sequence[Hypothesis], method: str) -> list[GroupTest]:
    """Test any hypotheses by one method."""
    if method == POOLED:
        return pooled_tests(fit, nulls)
    return averaged_tests(fit, nulls, method)


def _largest_fractions(fit: Fit, groups: Sequence[Array]) -> Array:
    """Give each group the largest fraction of missing information of its columns' terms."""
    by_column = np.zeros(len(fit.posterior.mean))
    for batch, tests in fit.known_tests.batches.items():
        if batch == level_sets(fit, "term"):
            for columns, test in zip(batch, tests, strict=True):
                by_column[list(columns)] = np.nan_to_num(test.missing_information)
    return np.array([by_column[each].max() for each in groups])


def check_testable(fit: Fit) -> None:
    """Refuse a fit that has no tests, and repeat any doubt about those that it has."""
    if reason := why_untestable(fit):
        raise ValueError(reason)
    announce(*with_code(fit.warnings, "outdated_tests", "outdated_prior"))


def ratio_warnings(names: Sequence[str], tests: Tests) -> list[Notice]:
    """Warn of the named tests whose likelihood ratio failed."""
    pairs = zip(names, tests.methods, strict=True)
    if not (failed := tuple(name for name, method in pairs if method == FAILED_RATIO)):
        return []
    message = (
        f"The likelihood ratio of {whole_listing(failed)} failed, as no maximum was found. Its "
        "p-value is that of a Wald test, which can be far off with few events. Merge sparse "
        "levels, or judge by the credible interval."
    )
    return [Notice("likelihood_ratio_failed", message, failed)]


def failed_ratios(fit: Fit, level: str) -> list[Notice]:
    """Warn of the groups of a level whose likelihood ratio failed."""
    if choose_method(fit) != LIKELIHOOD_RATIO:
        return []
    names = [each.name for each in fit.model.grouping.groups(level, fit.model.layout)]
    return ratio_warnings(names, group_tests(fit, level))
