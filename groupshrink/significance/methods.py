"""Chooses how the groups of a fit are tested. The names are those that `anova` prints."""

import numpy as np

from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array

F_TEST = "F test"
WALD = "Wald test"
LIKELIHOOD_RATIO = "likelihood ratio"
POOLED = "Wald test, pooled over imputations"
POOLED_RATIO = "likelihood ratio, pooled over imputations"
#: Stands in for the pooled test, where the imputations were left out with the rows.
APPROXIMATELY_POOLED = "Wald test, adjusted for missing information"
#: What a single test becomes when no maximum of its likelihood is found.
FAILED_RATIO = "Wald test, as the likelihood ratio failed"
ROBUST = "robust Wald test"
ROBUST_POOLED = "robust Wald test, pooled over imputations"
VARIANCE_COMPONENT = "variance component"
NOT_TESTED = "not tested"
#: A robust test needs each unit's score, so without the rows there are only those that were kept.
KEPT_ONLY = "kept"
_WITHOUT_ROWS = {
    LIKELIHOOD_RATIO: WALD,
    POOLED: APPROXIMATELY_POOLED,
    ROBUST: KEPT_ONLY,
    ROBUST_POOLED: KEPT_ONLY,
}
#: A group of so many terms is tested by its scores too.
LARGE = 15


def choose_method(fit: Fit) -> str:
    """Return the method for a fit that has its rows.

    A likelihood ratio is costly, so under that method large p-values are still a Wald test's.
    """
    if not fit.has_tests:
        return NOT_TESTED
    if fit.model.robust:
        return ROBUST_POOLED if fit.model.missing else ROBUST
    if fit.model.missing:
        return POOLED
    if fit.posterior.has_sigma:
        return F_TEST
    if fit.model.family.thresholds and fit.posterior.random:
        return WALD  # thresholds cannot be profiled out of a smoothed likelihood
    return LIKELIHOOD_RATIO


def method_without_rows(fit: Fit) -> str:
    """Return the nearest method that needs only the working model."""
    method = choose_method(fit)
    return _WITHOUT_ROWS.get(method, method)


@or_without_rows(lambda kept, fit: method_without_rows(fit))
def available_method(fit: Fit) -> str:
    """Return the method by which this fit can make a new test."""
    return choose_method(fit)


def term_count(fit: Fit, columns: Array) -> int:
    """Count the terms that some columns belong to."""
    return len(np.unique(fit.model.layout.term_numbers[columns]))


def has_spare_rows(fit: Fit, columns: Array) -> bool:
    """Say whether the data can bear a flat prior on all these columns at once."""
    posterior = fit.posterior
    spare = posterior.nobs - posterior.free_count
    return len(columns) < (spare if posterior.has_sigma else spare / 2)


def is_large(fit: Fit, columns: Array) -> bool:
    """Say whether a group needs more than the joint test.

    One factor or spline keeps that test while it can, as it does not depend on the coding.
    """
    shrunk = columns[fit.posterior.penalized[columns]]
    if len(shrunk) < LARGE:
        return False
    return term_count(fit, shrunk) >= LARGE or not has_spare_rows(fit, shrunk)


def score_method(fit: Fit, joint: str, is_marginal: bool = False) -> str:
    """Name the tests of a group's scores, after any `joint` test that was joined with them."""
    tests = VARIANCE_COMPONENT if is_marginal else f"{VARIANCE_COMPONENT} + single columns"
    if joint:
        return f"{joint} + {tests}"
    if fit.model.robust:
        tests = f"robust {tests}"
    return f"{tests}, pooled over imputations" if fit.model.missing else tests
