"""Turns a fit from an older format into one of today's. Its draws are never changed.

What an older release found wrongly is renewed as far as the file allows, and any doubt that
remains becomes one of the fit's warnings.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from groupshrink.effects.aliasing import shortened_factors
from groupshrink.fit.absorption import absorbed_columns
from groupshrink.fit.assembly import prior_shape
from groupshrink.fit.kept import Kept, KnownTests, Refit
from groupshrink.fit.model import GIVEN
from groupshrink.fit.people import with_people
from groupshrink.fit.records import Fit
from groupshrink.fit.working.linearisation import working_model
from groupshrink.fit.working.main_effects import averaging_slopes
from groupshrink.imputation.given_frames import averaged_profiles
from groupshrink.significance.methods import is_large
from groupshrink.storage.old_expressions import upgrade
from groupshrink.storage.old_tests import (
    EstimableTests,
    PooledTests,
    TestsOfRelease2,
)
from groupshrink.storage.old_warnings import (
    CLUSTERED_IMPUTATION,
    FEW_IMPUTATIONS,
    OUTDATED_IMPUTATION,
    OUTDATED_PRIOR,
    OUTDATED_TESTS,
    PRECISION_WEIGHTS,
    ROBUST_IMPUTATION,
    ROBUST_SPARSE_CELLS,
    SPLIT_FOLLOW_UP,
    TEMPERED_BY_CLUSTERS,
    UNDERWEIGHTED_EVENTS,
    UNTESTABLE_INTERACTIONS,
    UNTESTABLE_WITHOUT_ROWS,
    has_few_distant_clusters,
)
from groupshrink.support.notices import quietly, with_code

_MUCH_TEMPERING, _FEW_IMPUTATIONS, _SMALL_DESIGN_EFFECT = 2.0, 10, 0.2


def migrate(fit: Fit, version: int) -> Fit:
    """Return the fit as every other module takes it."""
    if version == 1:
        fit = _from_format_1(fit)
    if version < 4 and not fit.kept:
        fit = _with_people(fit)
    if version == 2 and fit.release == "0.2":
        fit = _with_sound_working_model(fit)
    if version < 4:
        fit = _with_doubts(_with_summaries(fit))
        is_outdated = not fit.procedure.averaged_working_model and not fit.known_tests.batches
        if fit.kept and fit.imputed:
            fit = replace(fit, imputed=[], known_tests=PooledTests(source=fit))
        elif fit.kept and is_outdated:
            fit = replace(fit, known_tests=TestsOfRelease2(source=fit))
    if version < 5:
        fit = _with_doubts_of_format_4(_without_tests_of_large_groups(fit))
    if fit.kept:
        return fit
    if not fit.procedure.averaged_working_model:
        fit = replace(fit, known_tests=EstimableTests(source=fit))
    # The rows give the profiles afresh, with today's fields.
    return replace(fit, known_profiles=averaged_profiles(fit.model))


def _from_format_1(fit: Fit) -> Fit:
    encoder, sample = upgrade(fit.model.encoder, fit.model.sample)
    warnings = [PRECISION_WEIGHTS] if fit.model.weighted else []
    return replace(fit, model=replace(fit.model, encoder=encoder, sample=sample, warnings=warnings))


@quietly()
def _with_people(fit: Fit) -> Fit:
    """Average over people, where earlier releases averaged over the rows of split follow-up."""
    model = with_people(fit.model)
    if model is fit.model:
        return fit
    averaging = averaging_slopes(model, fit.posterior.margins)
    return replace(fit, model=model, working=replace(fit.working, averaging=averaging))


def _with_sound_working_model(fit: Fit) -> Fit:
    model, terms = fit.model, fit.model.layout.terms
    has_products = any(len(term.variables) > 1 for term in terms) and fit.posterior.margins
    if model.is_normal and not has_products:
        return fit
    if fit.kept:
        fit = replace(fit, kept=replace(fit.kept, refits=_relative_refits(fit, fit.kept)))
    elif not _has_absorbed_columns(fit):
        return replace(fit, working=working_model(model, fit.posterior))
    return replace(fit, procedure=replace(fit.procedure, averaged_working_model=False))


def _has_absorbed_columns(fit: Fit) -> bool:
    blocks = fit.model.family.absorbed_blocks(fit.model.training("Loading"))
    every = np.ones(len(fit.posterior.mean), dtype=bool)
    return blocks is not None and bool(absorbed_columns(fit.model, every, blocks).any())


def _relative_refits(fit: Fit, kept: Kept) -> list[Refit]:
    """Take from each refit's slopes the move that the full model's, which is first, made too."""
    if not kept.refits:
        return []
    shift = kept.refits[0].change.copy()
    if fit.posterior.intercept:
        shift[0] = 0
    return [replace(each, change=each.change - shift) for each in kept.refits]


def _without_tests_of_large_groups(fit: Fit) -> Fit:
    """Forget the joint tests of large groups, which the working model can replace with sound ones.

    A robust test cannot be made afresh without the rows, and was given only where it was valid.
    """
    if fit.model.robust or not fit.known_tests.batches:
        return fit
    batches = {}
    for sets, tests in fit.known_tests.batches.items():
        small = [not is_large(fit, np.array(each)) for each in sets]
        if any(small):
            batches[tuple(compress(sets, small))] = list(compress(tests, small))
    return replace(fit, known_tests=KnownTests(batches))


def _with_doubts_of_format_4(fit: Fit) -> Fit:
    """Add what is known to be wrong with the fits of 0.4 and before."""
    model, prior, doubts = fit.model, fit.model.prior, []
    if model.sample and model.sample.people and prior.for_shape(*prior_shape(model)) != prior:
        doubts.append(SPLIT_FOLLOW_UP)
    if model.robust and model.missing and not model.missing.are_given:
        doubts.append(ROBUST_IMPUTATION)
    was_imputed = model.missing and not model.missing.are_given
    has_clusters = model.layout.random or model.layout.strata
    if was_imputed and has_clusters and fit.procedure.imputed_under_model:
        doubts.append(CLUSTERED_IMPUTATION)
    if 1 < fit.imputations < _FEW_IMPUTATIONS:
        doubts.append(FEW_IMPUTATIONS)
    if model.robust and model.robust.cluster and fit.working.tempered_by > _MUCH_TEMPERING:
        doubts.append(TEMPERED_BY_CLUSTERS)
    if model.robust and with_code(fit.warnings, "separation", "few_clusters"):
        doubts.append(ROBUST_SPARSE_CELLS)
    is_untempered = fit.working.tempered_by == 1 and not model.family.noise
    is_weighted = model.robust and model.robust.weights
    if is_weighted and is_untempered and fit.working.design_effect < _SMALL_DESIGN_EFFECT:
        doubts.append(UNDERWEIGHTED_EVENTS)
    procedure = replace(fit.procedure, follows_rubins_rules=False)
    return replace(fit, warnings=[*fit.warnings, *doubts], procedure=procedure)


def _with_summaries(fit: Fit) -> Fit:
    """Fill in what format 4 keeps, as far as the other fields tell it."""
    model, kept = fit.model, fit.kept
    if model.sample is not None and model.sample.frequencies is not None:
        model = replace(model, freq_weights_name=model.freq_weights_name or GIVEN)
    if kept and not model.family.is_partial:
        nested = {term.variables[0]: term.name for term in shortened_factors(fit)}
        kept = replace(kept, nested_factors=nested)
    if kept and (missing := model.missing):
        kept = replace(
            kept,
            missing_counts={name: len(rows) for name, rows in missing.rows.items()},
            incomplete_row_count=len(missing.incomplete_rows),
        )
    return replace(fit, model=model, kept=kept)


def _with_doubts(fit: Fit) -> Fit:
    """Add what is known to be wrong with a fit of its release, which a later one may have saved."""
    doubts = []
    if fit.release == "0.1" and any(fit.model.encoder.margins()):
        doubts.append(UNTESTABLE_INTERACTIONS)
        fit = replace(fit, working=replace(fit.working, target=None))
    elif fit.working.target is None and fit.kept:
        doubts.append(UNTESTABLE_WITHOUT_ROWS)
    elif fit.working.target is None:
        fit = replace(fit, working=working_model(fit.model, fit.posterior))
    if fit.kept and not fit.procedure.averaged_working_model:
        doubts.append(OUTDATED_TESTS)
    elif fit.release == "0.2" and has_few_distant_clusters(fit):
        doubts.append(OUTDATED_PRIOR)
    if fit.model.missing and not fit.model.missing.are_given:
        doubts.append(OUTDATED_IMPUTATION)
    return replace(fit, warnings=[*fit.warnings, *doubts])
