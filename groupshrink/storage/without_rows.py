"""Takes the rows out of a fit, and keeps the summaries that stand in for them."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from groupshrink.effects.aliasing import nested_factors, terms_with_empty_cells
from groupshrink.families.responses import Response
from groupshrink.fit.kept import Kept, KnownTests
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import (
    absorbed_variables,
    event_count,
    incomplete_row_count,
    missing_counts,
)
from groupshrink.selection.criteria import CRITERIA, FDR
from groupshrink.selection.refit import full_refit
from groupshrink.selection.sparse import select
from groupshrink.significance.methods import choose_method
from groupshrink.significance.pvalues import column_sets, level_sets, set_tests
from groupshrink.support.notices import quietly
from groupshrink.survival.baseline import find_baseline


def without_rows(fit: Fit) -> Fit:
    """Return the fit as `save(remove_data=True)` writes it."""
    missing = fit.model.missing and replace(fit.model.missing, rows={}, values={})
    return replace(
        fit,
        model=replace(fit.model, sample=None, missing=missing),
        imputed=[],
        known_profiles=fit.profiles,
        known_tests=_tests(fit),
        kept=fit.kept or _summaries(fit),
    )


def _levels(fit: Fit) -> tuple[str, ...]:
    return (*fit.model.grouping.levels, "term", "coef")


def _summaries(fit: Fit) -> Kept:
    refits, baseline = [], None
    if not fit.model.family.noise:
        refits.append(full_refit(fit))
        with quietly():
            for criterion, level in product((*CRITERIA, FDR), _levels(fit)):
                refits.append(select(fit, criterion, level=level).refit)
    if fit.model.family.response is Response.SURVIVAL:
        baseline = find_baseline(fit, fit.posterior.linear)
    return Kept(
        event_count=event_count(fit),
        absorbed_variables=absorbed_variables(fit),
        nested_factors=nested_factors(fit),
        terms_with_empty_cells=terms_with_empty_cells(fit),
        missing_counts=missing_counts(fit),
        incomplete_row_count=incomplete_row_count(fit),
        baseline=baseline,
        refits=refits,
    )


def _tests(fit: Fit) -> KnownTests:
    """Make the tests of each level and of the table, if they cannot be made without the rows."""
    is_plain = type(fit.known_tests) is KnownTests
    if is_plain and (fit.kept or choose_method(fit) == choose_method(fit, with_rows=False)):
        return fit.known_tests
    alike = defaultdict(list)
    for term in fit.model.layout.terms:
        if len(term.columns):
            alike[frozenset(term.variables)].append(term.columns)
    batches = [level_sets(fit, level) for level in _levels(fit)]
    batches.append(column_sets(np.concatenate(each) for each in alike.values() if len(each) > 1))
    return KnownTests({each: set_tests(fit, each) for each in batches if each})
