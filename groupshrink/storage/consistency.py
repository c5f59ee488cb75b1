"""Checks that the records of a fit belong together: their sizes, and the places that they name."""

import numpy as np
import pandas as pd

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.records import Layout, Sample
from groupshrink.families.responses import Response
from groupshrink.fit.kept import Baseline, ColumnSet, Kept
from groupshrink.fit.records import Fit
from groupshrink.fit.working.model import WorkingModel
from groupshrink.formula.clusters import by_grouping, widths
from groupshrink.formula.coding import width
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.levels import level_codes
from groupshrink.storage.expressions import check_expression
from groupshrink.storage.fields import is_finite_number, require
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly, with_code
from groupshrink.survival.baseline import event_bins

# No table has more rows, and a count beyond it would overflow later arithmetic.
_MOST_ROWS = 10**15
_RANDOM_SIZES = "its random effects differ in size"


def check_fit(fit: Fit, version: int) -> None:
    """Refuse a fit whose fields have the right types, but contradict each other."""
    model, layout = fit.model, fit.model.layout
    _check_layout(layout)
    _check_posterior(fit)
    _check_family(fit)
    has_rows = model.sample is not None
    require((fit.kept is None) == has_rows, "it has both its rows and their summaries")
    for sets in fit.known_tests.batches:
        check_test_columns(fit, sets)
    _check_missing_values(fit, has_imputations=has_rows or version < 4)
    is_untestable = (
        fit.release == "0.1" if version < 4 else bool(with_code(fit.warnings, "no_tests"))
    )
    has_targets = all(each.target is not None for each in fit.imputed)
    has_targets &= fit.working.target is not None or is_untestable
    require(has_targets, "its working model has no response")
    require(
        fit.procedure.averaged_working_model or fit.release == "0.2" or version < 4,
        "its methods are not those of its release",
    )
    workings = [fit.working, *fit.imputed]
    for working in workings:
        _check_working_model(fit, working)
        _check_integrated(fit, working)
    for margins in (fit.posterior.margins, *(each.averaging for each in workings)):
        sound = not margins or (margins.count == len(layout.names) and margins.is_sound)
        require(sound, "its interactions do not match its columns")
    _check_random(fit)
    for groups in model.grouping.levels.values():
        for columns in groups.values():
            inside = _within(columns, len(layout.names))
            require(len(columns) and inside, "a group names columns that are not there")
    for profile in fit.profiles.values():
        points = len(profile.values) == 5 and all(map(is_finite_number, profile.values))
        require(profile.values if profile.discrete else points, "a variable has no values")
        shape = (2, len(profile.values) if profile.discrete else 1)
        for totals in profile.totals, profile.weighted_totals:
            require(totals is None or totals.shape == shape, "counts do not fit levels")
        require(profile.quartiles is None or len(profile.quartiles) == 2, "quartiles are not two")
        exposures = shape[1] if profile.exposures is None else len(profile.exposures)
        bands = len(profile.bands) in (0, len(profile.values))
        require(exposures == shape[1] and bands, "times or bands do not fit levels")
    if model.sample is not None:
        _check_sample(fit, model.sample)
    if isinstance(model.encoder, FormulaEncoder):
        _check_formula(model.encoder, model.sample)
        if version > 1:  # whose expressions are upgraded later
            for factor in model.encoder.formula.factors:
                _try_factor(fit, factor)
    elif isinstance(model.encoder, ArrayEncoder):
        known = set(layout.names[int(layout.intercept) :]) <= set(model.encoder.given)
        alone = all(term.variables == (term.name,) for term in layout.terms)
        require(
            known and alone and not (layout.random or layout.strata),
            "its predictors are not those given",
        )


def _check_layout(layout: Layout) -> None:
    count = len(layout.names)
    require(count == len(set(layout.names)) == len(layout.labels), "its names do not match")
    columns = [j for term in layout.terms for j in term.columns.tolist()]
    require(
        columns == list(range(int(layout.intercept), count)), "its terms do not cover its columns"
    )
    require(all(term.variables for term in layout.terms), "a term has no variables")


def _check_posterior(fit: Fit) -> None:
    posterior, layout = fit.posterior, fit.model.layout
    chains, draws, count = posterior.params.shape
    by_column = (layout.names, posterior.mean, posterior.center, posterior.penalized)
    by_draw = (posterior.sigma2, posterior.tau, posterior.centred_intercept)
    require(
        chains
        and draws
        and all(len(each) == count for each in (*by_column, posterior.column_sds))
        and all(each.shape == (chains, draws) for each in by_draw)
        and len(posterior.variances)
        and posterior.variances.shape[1] == count - posterior.free_count
        and (posterior.free_count if posterior.has_sigma else 0) < posterior.nobs < _MOST_ROWS
        and posterior.intercept == layout.intercept
        and np.array_equal(posterior.penalized, fit.model.grouping.penalized),
        "its parts differ in size",
    )


def _check_family(fit: Fit) -> None:
    posterior, family, kept = fit.posterior, fit.model.family, fit.kept or Kept()
    count, shapes = len(posterior.mean), {}
    for parameter in family.parameters:
        if parameter != family.noise:
            values = (len(parameter.labels),) if parameter.labels else ()
            shapes[parameter.name] = (*posterior.tau.shape, *values)
    require(
        posterior.has_sigma == (family.noise is not None)
        and {name: draws.shape for name, draws in posterior.own.items()} == shapes
        and (fit.model.is_normal or fit.working.target is not None)
        and (family.has_intercept or not posterior.intercept),
        "its draws are not those of its family",
    )
    for each in kept.refits:
        sizes = len(each.sparse) + posterior.free_count, len(each.change)
        require(sizes == (count, count), "a refit does not match the coefficients")
        cuts = len(family.thresholds.labels) if family.thresholds else None
        found = None if each.thresholds is None else len(each.thresholds)
        require(found == cuts, "a refit does not match the thresholds")
    has_baseline = kept.baseline is not None or fit.kept is None
    require(has_baseline or family.response is not Response.SURVIVAL, "it has no baseline hazard")
    if kept.baseline is not None:
        _check_baseline(fit, kept, kept.baseline)


def _check_baseline(fit: Fit, kept: Kept, baseline: Baseline) -> None:
    problem, strata = "its baseline hazard does not match its strata", len(baseline.ends)
    require(
        0 < len(baseline.strata) == len(baseline.times) == len(baseline.log_hazards)
        and strata == max(1, len(fit.model.layout.strata))
        and _within(baseline.strata, strata),
        problem,
    )
    if (merged := kept.merged_strata) is not None:
        require(len(merged) == strata and _within(merged, strata), problem)
    if (periods := kept.periods) is not None:
        codes = np.asarray(periods.of_moments)
        require(
            len(codes) == len(baseline.times) and _within(codes, len(periods.settings)), problem
        )
        require(all(len(e) == 1 for each in periods.settings for e in each.values()), problem)
    for each in kept.baseline_shifts:
        sizes = len(fit.posterior.mean), event_bins(baseline).max() + 1
        require((len(each.slopes), len(each.shifts)) == sizes, problem)


def _within(places: Array, count: int) -> bool:
    return bool(np.all((places >= 0) & (places < count)))


def _check_working_model(fit: Fit, working: WorkingModel) -> None:
    count = len(fit.posterior.mean)
    require(
        working.root.shape[1] == len(working.column_scales) == count
        and fit.posterior.free_count <= len(working.root) <= count + 1
        and (working.target is None or len(working.target) == len(working.root)),
        "its parts differ in size",
    )


def _check_missing_values(fit: Fit, has_imputations: bool) -> None:
    missing, problem = fit.model.missing, "its imputations do not match its rows"
    require(len(fit.imputed) == (missing.count if missing and has_imputations else 0), problem)
    if missing is None:
        return
    layout, sample = fit.model.layout, fit.model.sample
    shapes = {(e.root.shape, e.integrated and e.integrated.roots.shape) for e in fit.imputed}
    require(
        missing.count > 1 and not len(fit.posterior.tau) % missing.count and len(shapes) <= 1,
        problem,
    )
    given = missing.responses
    require(bool(missing.rows or (given and len(given.rows))) == has_imputations, problem)
    count = len(sample.y) if sample else 0
    require(all(len(each) == count for each in missing.auxiliary.values()), problem)
    if given and sample:
        shape = (missing.count, len(given.rows))
        require(_within(given.rows, count) and given.y.shape == shape + sample.y.shape[1:], problem)
        require(
            given.weights.shape == given.offsets.shape == given.sampling_weights.shape == shape,
            problem,
        )
        versions = map(fit.model.with_responses, range(missing.count))
        require(all(fit.model.family.is_possible(each.y) for each in versions), problem)
        require(np.all(given.weights > 0) and np.all(given.sampling_weights > 0), problem)
    require(not len(fit.posterior.variances) % missing.count, problem)
    for name, rows in missing.rows.items():
        require(len(rows) and _within(rows, fit.posterior.rows or 0), problem)
        if sample is not None:
            values = missing.values.get(name, pd.Series())
            require(len(values) == missing.count * len(rows) and not values.hasnans, problem)
            require(name in sample.variables or name in (t.name for t in layout.terms), problem)
            if name in (levels := fit.model.encoder.levels()):
                require(
                    np.all(level_codes(values, levels[name]) >= 0), "it imputes an unknown level"
                )


def check_test_columns(fit: Fit, sets: tuple[ColumnSet, ...]) -> None:
    """Refuse tests of columns that the fit does not have."""
    inside = all(len(each) and _within(np.array(each), len(fit.posterior.mean)) for each in sets)
    require(inside, "its p-values do not match its groups")


def _check_random(fit: Fit) -> None:
    posterior, terms = fit.posterior, fit.model.layout.random
    require(len(terms) == len(posterior.random), _RANDOM_SIZES)
    for term, each in zip(terms, posterior.random, strict=True):
        levels, columns, draws = len(term.levels), len(term.columns), posterior.tau.size
        require(
            levels == len(set(term.levels)) > 0
            and columns == len(term.brackets) > 0
            and each.mean.shape == (levels, columns)
            and each.effects.shape == (draws, levels, columns)
            and each.roots.shape == (draws, columns, columns),
            _RANDOM_SIZES,
        )


def _check_integrated(fit: Fit, working: WorkingModel) -> None:
    posterior, integrated, count = fit.posterior, working.integrated, len(fit.posterior.mean)
    require(bool(posterior.random) == (integrated is not None), _RANDOM_SIZES)
    if integrated is None:
        return
    roots, rows, columns = integrated.roots.shape
    is_pooled = (
        bool(fit.model.missing) and working is fit.working
    )  # whose tests use each imputation's
    require(
        [each.shape for each in integrated.uptake]
        == [(*e.mean.shape, count) for e in posterior.random]
        and roots - 1 == len(integrated.positions) == len(integrated.probabilities)
        and len(integrated.draws) == roots - 1
        and (roots > 1 or is_pooled)
        and _within(integrated.draws, posterior.tau.size)
        and posterior.free_count <= rows <= columns == count + 1,
        _RANDOM_SIZES,
    )


def _check_sample(fit: Fit, sample: Sample) -> None:
    layout, rows = fit.model.layout, fit.posterior.row_count
    by_row = [sample.weights, sample.offset, sample.extra_offset, sample.index, sample.frequencies]
    by_row += [sample.strata, *sample.variables.values(), *(each.codes for each in sample.clusters)]
    people = [sample.people.alike, sample.ids] if sample.people else []
    if sample.sampling:
        by_row, people = [*by_row, sample.sampling.weights], [*people, sample.sampling.clusters]
    require(
        sample.X.shape == (rows, len(layout.names))
        and len(sample.y) == rows
        and fit.model.family.is_possible(sample.y)
        and all(each is None or len(each) == rows for each in by_row + people)
        and np.array_equal(sample.rows, np.arange(rows))
        and len(sample.clusters) == len(layout.random)
        and (sample.strata is None) == (not layout.strata)
        and (sample.strata is None or _within(sample.strata, len(layout.strata)))
        and all(each is None or _within(each, rows) for each in people)
        and np.all(sample.counts >= 1)
        and np.all(sample.sampling_weights > 0)
        and (sample.sampling is None) == (fit.model.robust is None)
        and fit.model.family.size(sample) == fit.posterior.nobs,
        "its training rows differ in size, or do not suit its family",
    )
    for term, each in zip(layout.random, sample.clusters, strict=True):
        fits = each.values.shape == (rows, len(term.columns)) and _within(
            each.codes, len(term.levels)
        )
        require(fits, f"its training rows do not match the levels of {term.name}")


def _check_factor(factor: Factor) -> None:
    if factor.levels is None:
        bare = factor.shares is None and factor.codings is None and factor.renamed is None
        require(bare, f"{factor.name} has contrasts but no levels")
        return
    count = len(factor.levels)
    require(
        0 < count == len(set(factor.levels))
        and factor.shares is not None
        and len(factor.shares) == count
        and factor.codings is not None
        and all(each.matrix.shape == (count, len(each.suffixes)) for each in factor.codings),
        f"the contrasts of {factor.name} do not match its levels",
    )


@quietly()
def _try_factor(fit: Fit, factor: Factor) -> None:
    """Try a column's levels, or a basis's knots, which would else fail at the first prediction."""
    node, sample = factor.node, fit.model.sample
    if node.kind == "column":
        require(factor.predicts, f"{factor.name} is damaged")
        if sample is not None and factor.levels is not None and factor.renamed is None:
            known = level_codes(sample.variables[node.name].dropna(), factor.levels) >= 0
            require(known.all(), f"the levels of {factor.name} are not those of its rows")
    parts = [*node.args, *node.keywords.values()]
    if node.kind != "transform" or any(each.kind not in ("column", "constant") for each in parts):
        return
    profile = fit.profiles.get(node.columns()[0]) if len(node.columns()) == 1 else None
    if profile and not profile.discrete and profile.origin is None:
        found = factor.compute({node.columns()[0]: pd.Series([float(profile.values[2])])}, 1)
        require(factor.predicts and np.size(found) == factor.width, f"{factor.name} is damaged")


def _check_formula(encoder: FormulaEncoder, sample: Sample | None) -> None:
    formula, layout, factors = encoder.formula, encoder.layout, encoder.formula.factors
    for factor in factors:
        _check_factor(factor)
        check_expression(factor.node, len(layout.names))
        held = sample is None or set(factor.node.columns()) <= sample.variables.keys()
        require(held, f"the training rows lack a variable of {factor.name}")
    places = {*formula.responses, *formula.offsets, *formula.predictors, *formula.labels}
    places |= {*formula.lines, *formula.lines.values()}
    require(places == set(range(len(factors))), "its terms do not match its expressions")
    require(all(factors[p].levels is None for p in formula.offsets), "an offset has levels")
    require(
        len(formula.terms) == len(layout.terms) == len(encoder.products) == len(encoder.kept)
        and formula.intercept >= layout.intercept
        and len(by_grouping(formula)) == len(layout.random)
        and all(each.grouping for each in formula.brackets)
        and all(len(each) == len(formula.strata) for each in layout.strata)
        and bool(formula.strata) == bool(layout.strata),
        "its formula does not match its terms",
    )
    require(widths(formula) == [len(each.columns) for each in layout.random], _RANDOM_SIZES)
    for term, own, products, kept in zip(
        layout.terms, formula.terms, encoder.products, encoder.kept, strict=True
    ):
        require(
            all(place in own for product in products for place, _ in product)
            and set(term.variables) == {name for p in own for name in factors[p].node.columns()}
            and width(factors, products) == len(kept)
            and kept.sum() == len(term.columns),
            f"the columns of {term.name} do not match its expressions",
        )
