"""The tests of the groups of a level, or of any sets of columns."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from groupshrink.fit.kept import ColumnSet, GroupTest
from groupshrink.fit.records import Fit, remembered
from groupshrink.significance.averaging import SMALL_PVALUE
from groupshrink.significance.computation import compute_marginal_tests, compute_tests
from groupshrink.significance.methods import (
    FAILED_RATIO,
    LIKELIHOOD_RATIO,
    NOT_TESTED,
    available_method,
    choose_method,
)
from groupshrink.significance.tested_sets import column_sets, tested_sets, with_copies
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
    def gather(
        cls, tests: Sequence[GroupTest], sets: Sequence[Hashable] = (), kinds: Sequence[str] = ()
    ) -> "Tests":
        """Each of the `kinds` has its own q-values, in which equal `sets` count as one test."""
        pvalues = np.array([each.pvalue for each in tests], dtype=float)
        members: dict[str, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
        for j in range(len(tests)):
            members[kinds[j] if kinds else ""][sets[j] if sets else j].append(j)
        qvalues = pvalues.copy()
        for alike in members.values():
            rates = benjamini_hochberg(pvalues[[places[0] for places in alike.values()]])
            for places, rate in zip(alike.values(), rates, strict=True):
                qvalues[places] = rate
        return cls(
            np.array([each.df for each in tests], dtype=int),
            pvalues,
            qvalues,
            [NOT_TESTED if np.isnan(each.pvalue) else each.method for each in tests],
            np.array([each.missing_information for each in tests], dtype=float),
        )


def benjamini_hochberg(pvalues: Array) -> Array:
    """Return the least false discovery rate at which each p-value would be a discovery."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    rates, qvalues = pvalues[order] * len(order) / np.arange(1, len(order) + 1), pvalues.copy()
    qvalues[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return qvalues


@remembered
def group_tests(fit: Fit, level: str) -> Tests:
    """Test each group of a level."""
    sets = tested_sets(fit, level)
    return Tests.gather(set_tests(fit, sets), sets, level_kinds(fit, level))


def level_kinds(fit: Fit, level: str) -> list[str]:
    """Sort a level's groups into those that are adjusted together.

    Strong covariates would else buy discoveries for the candidates, and the columns in no group
    would dilute the groups.
    """
    named, kinds = fit.model.grouping.levels.get(level, {}), []
    for group in fit.model.groups(level):
        if not group.penalized:
            kinds.append("unpenalised")
        else:
            kinds.append("named" if group.name in named else "other")
    return kinds


def set_kinds(fit: Fit, groups: Sequence[Array]) -> list[str]:
    """Do the same for any sets of columns."""
    return ["named" if fit.posterior.penalized[each].any() else "unpenalised" for each in groups]


def variable_sets(fit: Fit) -> dict[frozenset[str], ColumnSet]:
    """Return the columns of the terms that read the same variables, where there are several."""
    alike = defaultdict(list)
    for term in fit.model.layout.terms:
        if len(term.columns):
            alike[frozenset(term.variables)].append(term.columns)
    several = {names: np.concatenate(each) for names, each in alike.items() if len(each) > 1}
    return dict(zip(several, with_copies(fit, several.values()), strict=True))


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
    sets = with_copies(fit, groups)
    tests = Tests.gather(set_tests(fit, sets), sets, set_kinds(fit, groups))
    if available_method(fit) != choose_method(fit):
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
    found = iter(compute_tests(fit, new, available_method(fit)) if new else [])
    return [test or next(found) for test in known]


@one_blas_thread()
def marginal_tests(fit: Fit, groups: Sequence[Array], kinds: Sequence[str]) -> Tests:
    """Test each set of columns beside the unpenalised terms alone, where no copy can hide it."""
    return Tests.gather(compute_marginal_tests(fit, groups), column_sets(groups), kinds)


def check_testable(fit: Fit) -> None:
    """Refuse a fit that has no tests, and repeat any doubt about those that it has."""
    if not fit.has_tests:
        raise ValueError(" ".join(each.message for each in with_code(fit.warnings, "no_tests")))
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
    names = [each.name for each in fit.model.groups(level)]
    return ratio_warnings(names, group_tests(fit, level))
