"""Takes the rows out of a fit, and keeps only summaries in their place.

CONTRIBUTING.md lists all that is kept, and a test holds the file to that list.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from groupshrink.design.missing import GivenResponses, MissingValues
from groupshrink.design.records import Encoder
from groupshrink.effects.aliasing import nested_factors, terms_with_empty_cells
from groupshrink.families.responses import Response
from groupshrink.fit.absorption import leaders
from groupshrink.fit.kept import Baseline, Kept, KnownTests
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import (
    absorbed_variables,
    event_count,
    incomplete_row_count,
    missing_counts,
    people_count,
)
from groupshrink.fit.working.model import WorkingModel
from groupshrink.selection.criteria import DEFAULT_FDR, RULES
from groupshrink.selection.overlap import redundant_discoveries
from groupshrink.selection.refit import full_refit
from groupshrink.selection.sparse import select
from groupshrink.significance.methods import choose_method, method_without_rows
from groupshrink.significance.pvalues import set_tests, variable_sets
from groupshrink.significance.tested_sets import tested_sets
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import quietly, warn
from groupshrink.survival.baseline import baseline_shift, find_baseline, merged_strata, strata_of
from groupshrink.survival.periods import periods

# A summary of fewer rows than these is too nearly their own values.
_FEWEST_IN_COLUMN, _FEWEST_IN_CLUSTER, _FEWEST_IN_STRATUM = 3, 5, 20


def without_rows(fit: Fit) -> Fit:
    """Return the fit as `save(remove_data=True)` writes it."""
    if not fit.kept:
        _warn_of_identifiable_rows(fit)
    missing = fit.model.missing and _without_values(fit.model.missing)
    return replace(
        fit,
        model=replace(fit.model, encoder=_without_set_labels(fit), sample=None, missing=missing),
        working=fit.working if fit.kept else _without_cluster_means(fit),
        imputed=[],  # two of these differ by the cross-products of the rows that were imputed
        known_profiles=fit.profiles,
        known_tests=_tests(fit),
        kept=fit.kept or _summaries(fit),
    )


def _without_set_labels(fit: Fit) -> Encoder:
    """Number any matched sets, since each is labelled for its case, and no result names one."""
    encoder = fit.model.encoder
    if fit.model.family.response is not Response.MATCHED:
        return encoder
    numbered = [(number,) * len(each) for number, each in enumerate(encoder.layout.strata)]
    return replace(encoder, layout=replace(encoder.layout, strata=numbered))  # type: ignore[type-var]


def _without_values(missing: MissingValues) -> MissingValues:
    """Keep the names of any auxiliary variables, and whether the responses differed."""
    none = GivenResponses(np.empty(0, dtype=int), *np.empty((4, 0, 0)))
    auxiliary = {name: pd.Series(dtype=float) for name in missing.auxiliary}
    responses = missing.responses and none
    return replace(missing, rows={}, values={}, auxiliary=auxiliary, responses=responses)


def _levels(fit: Fit) -> tuple[str, ...]:
    return (*fit.model.grouping.levels, "term", "coef")


def _summaries(fit: Fit) -> Kept:
    refits, selections, baseline, shifts = [], [], None, []
    if not fit.model.family.noise:
        refits.append(full_refit(fit))
        with quietly():
            for criterion, level in product(RULES, _levels(fit)):
                selections.append(select(fit, criterion, level=level))
        every = [e for each in selections for e in (each.refit, each.projected.refit)]
        refits += {each.sparse.tobytes(): each for each in every}.values()
    if fit.model.family.response is Response.SURVIVAL:
        baseline = find_baseline(fit, fit.posterior.linear)
        distinct = {each.point.slopes.tobytes(): each.point for each in selections}
        shifts = [baseline_shift(fit, baseline, each) for each in distinct.values()]
        baseline = _without_censoring_times(fit, baseline)
    return Kept(
        event_count=event_count(fit),
        absorbed_variables=absorbed_variables(fit),
        nested_factors=nested_factors(fit),
        terms_with_empty_cells=terms_with_empty_cells(fit),
        missing_counts=missing_counts(fit),
        incomplete_row_count=incomplete_row_count(fit),
        people_count=people_count(fit),
        merged_strata=merged_strata(fit) if baseline else None,
        periods=periods(fit) if baseline else None,
        baseline=baseline,
        baseline_shifts=shifts,
        hides_clusters=any(each.any() for each in _personal_clusters(fit)),
        refits=refits,
    )


def _tests(fit: Fit) -> KnownTests:
    """Make the tests of each level and of the table, if they cannot be made without the rows."""
    is_plain = type(fit.known_tests) is KnownTests
    if is_plain and (fit.kept or choose_method(fit) == method_without_rows(fit)):
        return fit.known_tests
    batches = [tested_sets(fit, level) for level in _levels(fit)]
    batches.append(tuple(variable_sets(fit).values()))
    for level in fit.model.grouping.levels:
        batches += redundant_discoveries(fit, level, DEFAULT_FDR).batches
    return KnownTests({each: set_tests(fit, each) for each in batches if each})


def _without_censoring_times(fit: Fit, baseline: Baseline) -> Baseline:
    """Move the end of each small stratum's follow-up to the next time that the file has anyway."""
    sample = fit.model.training("Saving")
    sizes = np.bincount(strata_of(fit, sample.block()), sample.counts, len(baseline.ends))
    known = np.unique(np.append(baseline.times, baseline.ends.max()))
    rounded = known[np.searchsorted(known, baseline.ends)]
    is_small = (sizes > 0) & (sizes < _FEWEST_IN_STRATUM)
    return replace(baseline, ends=np.where(is_small, rounded, baseline.ends))


def _personal_clusters(fit: Fit) -> list[Array]:
    """Mark, for each grouping factor, the levels whose means would be someone's own values."""
    sample, marks = fit.model.training("Saving"), []
    X = sample.X[:, int(fit.posterior.intercept) :]
    for clusters, random in zip(sample.clusters, fit.posterior.random, strict=True):
        has_trait = np.all(X[leaders(clusters.codes)] == X, axis=0).any()
        sizes = np.bincount(clusters.codes, sample.counts, len(random.mean))
        marks.append(has_trait | (sizes < _FEWEST_IN_CLUSTER))
    return marks


def _without_cluster_means(fit: Fit) -> WorkingModel:
    """Leave out those levels' uptake, which is their mean of each column times a known factor."""
    if (integrated := fit.working.integrated) is None:
        return fit.working
    uptake = [each.copy() for each in integrated.uptake]
    for each, marks in zip(uptake, _personal_clusters(fit), strict=True):
        each[marks, :, int(fit.posterior.intercept) :] = 0
    return replace(fit.working, integrated=replace(integrated, uptake=uptake))


def _warn_of_identifiable_rows(fit: Fit) -> None:
    """Warn where the cross-products, which every test needs, are no summary."""
    sample, layout = fit.model.training("Saving"), fit.model.layout
    total, rare = sample.counts.sum(), []
    for term in layout.terms:
        for column in sample.X.T[term.columns]:
            commonest = max(
                sample.counts @ (column == end) for end in (column.min(), column.max(), 0)
            )
            if total - commonest < _FEWEST_IN_COLUMN and term.name not in rare:
                rare.append(term.name)
    start = "The file keeps the cross-products of the columns and the response"
    if 2 * len(layout.names) > total:
        warn(
            "identifiable_rows",
            f"{start}. With so many columns for its rows, they can reveal much of the data. Share "
            "it only as you would the data.",
        )
    elif rare:
        warn(
            "identifiable_rows",
            f"{start}. In {listing(rare)}, only one or two rows differ from the rest, so those "
            "reveal their values. Merge rare levels and refit, before you share the file.",
            rare,
        )
