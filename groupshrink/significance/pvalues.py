"""The tests of the groups of a level, or of any sets of columns."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from groupshrink.fit.kept import ColumnSet, GroupTest
from groupshrink.fit.records import Fit, remembered
from groupshrink.significance.averaging import SMALL_PVALUE, averaged_tests
from groupshrink.significance.copies import copies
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
from groupshrink.significance.robust import robust_tests
from groupshrink.significance.rubin import pooled_tests
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, whole_listing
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
    def gather(cls, tests: Sequence[GroupTest], sets: Sequence[Hashable] = ()) -> "Tests":
        """Tests of equal `sets` count as one in the q-values."""
        pvalues = np.array([each.pvalue for each in tests], dtype=float)
        firsts: dict[Hashable, int] = {}
        places = [firsts.setdefault(each, j) for j, each in enumerate(sets or range(len(tests)))]
        distinct, which = np.unique(np.array(places, dtype=int), return_inverse=True)
        return cls(
            np.array([each.df for each in tests], dtype=int),
            pvalues,
            benjamini_hochberg(pvalues[distinct])[which],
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


def tested_sets(fit: Fit, level: str) -> tuple[ColumnSet, ...]:
    """Return the columns of each group of a level, with those of its copies."""
    sets = list(level_sets(fit, level))
    for members in copies(fit, level):
        (together,) = column_sets([np.concatenate([sets[j] for j in members])])
        for j in members:
            sets[j] = together
    return tuple(sets)


def _with_copies(fit: Fit, groups: Iterable[Array]) -> tuple[ColumnSet, ...]:
    level = "term" if fit.model.formula else fit.model.grouping.level_name(None)
    places = [j for members in copies(fit, level) for j in members]
    if not places:
        return column_sets(groups)
    own, together = level_sets(fit, level), tested_sets(fit, level)
    return column_sets(
        np.concatenate([each, *(together[j] for j in places if np.isin(own[j], each).all())])
        for each in groups
    )


def copy_names(fit: Fit, level: str) -> list[tuple[str, ...]]:
    """Name the groups of each set that is tested together."""
    groups = fit.model.grouping.groups(level, fit.model.layout)
    return [tuple(groups[j].name for j in members) for members in copies(fit, level)]


def copy_warnings(fit: Fit, level: str) -> list[Notice]:
    """Say which groups of a level are tested together."""
    sets = copy_names(fit, level)
    if not sets or choose_method(fit) == NOT_TESTED:
        return []
    message = (
        "These groups are copies of each other, or exact combinations, so they are tested together "
        f"and share one p-value: {listing(map(whole_listing, sets), 12, False, '; ')}. The data "
        "cannot say which of them has the effect. Leave one out, or make them one group."
    )
    return [Notice("tested_together", message, tuple(name for each in sets for name in each))]


@remembered
def group_tests(fit: Fit, level: str) -> Tests:
    """Test each group of a level."""
    sets = tested_sets(fit, level)
    return Tests.gather(set_tests(fit, sets), sets)


def variable_sets(fit: Fit) -> dict[frozenset[str], ColumnSet]:
    """Return the columns of the terms that read the same variables, where there are several."""
    alike = defaultdict(list)
    for term in fit.model.layout.terms:
        if len(term.columns):
            alike[frozenset(term.variables)].append(term.columns)
    several = {names: np.concatenate(each) for names, each in alike.items() if len(each) > 1}
    return dict(zip(several, _with_copies(fit, several.values()), strict=True))


@remembered
def variable_pvalues(fit: Fit) -> dict[frozenset[str], float]:
    """Test all the terms that read the same variables as one, such as a smooth's line and curve."""
    terms = [term for term in fit.model.layout.terms if len(term.columns)]
    pairs = zip(terms, group_tests(fit, "term").pvalues.tolist(), strict=True)
    pvalues = {frozenset(term.variables): pvalue for term, pvalue in pairs}
    if sets := variable_sets(fit):
        tests = joint_tests(fit, [np.array(each) for each in sets.values()])
        pvalues.update(zip(sets, tests.pvalues.tolist(), strict=True))
    return pvalues


def joint_tests(fit: Fit, groups: Sequence[Array]) -> Tests:
    """Test each of some sets of columns as a whole."""
    sets = _with_copies(fit, groups)
    tests = Tests.gather(set_tests(fit, sets), sets)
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
    if fit.model.robust:
        return robust_tests(fit, nulls)
    if method == POOLED:
        return pooled_tests(fit, nulls)
    return averaged_tests(fit, nulls, method)


def _largest_fractions(fit: Fit, groups: Sequence[Array]) -> Array:
    """Give each group the largest fraction of missing information of its columns' terms."""
    by_column = np.zeros(len(fit.posterior.mean))
    for batch, tests in fit.known_tests.batches.items():
        if batch == tested_sets(fit, "term"):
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
