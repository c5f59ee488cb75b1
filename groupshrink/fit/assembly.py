"""Puts a design, its groups, a family and a prior together as a model."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.frames import Column, clean
from groupshrink.design.groups import read_grouping
from groupshrink.design.missing import MissingValueFinder
from groupshrink.design.records import INTERCEPT, Encoder, Layout, RowOptions, Sample
from groupshrink.design.usable_rows import is_constant
from groupshrink.families.family import Family
from groupshrink.families.responses import Response
from groupshrink.fit.absorption import (
    absorbed_columns,
    check_random_intercepts,
    repeats_earlier,
    report_absorbed,
)
from groupshrink.fit.margins import within_margins
from groupshrink.fit.missing_codes import warn_of_missing_codes
from groupshrink.fit.model import GIVEN, Model
from groupshrink.fit.people import with_people
from groupshrink.fit.robust.design import with_robust_errors
from groupshrink.fit.settings import Prior
from groupshrink.fit.skipped_questions import warn_of_skipped_questions
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.functions.levels import values_of
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, whole_listing
from groupshrink.support.notices import quietly, warn


def assemble(
    design: tuple[Encoder, Sample, int],
    options: RowOptions,
    family: Family,
    prior: Prior,
    groups: Any,
    unpenalized: Any,
    endog: Any = None,
) -> Model:
    """Check the parts, and report what was left out. `endog` is a response given as arrays."""
    encoder, given, dropped = design
    response = _read_response(encoder, given, family, options.weights is not None, endog)
    model = _first_model(response, dropped, options, prior, groups, unpenalized)
    if options.finder:
        model = _with_missing_values(model, options.finder)
    model = with_people(model)
    warn_of_missing_codes(model)
    model = with_robust_errors(_with_estimable_columns(model), options)
    model.family.check_terms(model.training("Checking"), model.layout, model.grouping.penalized)
    return replace(model, prior=prior.for_shape(*prior_shape(model)))


def prior_shape(model: Model) -> tuple[int, int]:
    """Count the observations, in which a person's rows are one, and the penalised columns."""
    observations = model.family.repeats(model.training("The prior")).sum()
    return round(observations), int(model.grouping.penalized.sum())


class _Response(NamedTuple):
    """A design whose response its family has read."""

    encoder: Encoder
    sample: Sample
    family: Family
    codes_events_as_two: bool


def _read_response(
    encoder: Encoder, given: Sample, family: Family, weighted: bool, endog: Any
) -> _Response:
    y, outcome = family.recode(given, encoder.layout)
    layout, recoded = replace(encoder.layout, outcome=outcome), replace(given, y=y)
    encoder, family = replace(encoder, layout=layout), family.for_layout(layout)  # type: ignore[type-var]
    if recoded.sampling:
        family = family.for_robust_errors(recoded)
    whole = replace(recoded, variables=_unselected_events(encoder, recoded, endog))
    sample = replace(family.read(whole, layout, weighted), variables=given.variables)
    has_twos = family.response is Response.SURVIVAL and bool(np.any(y[:, -1].round() == 2))
    return _Response(encoder, sample, family, has_twos)


def _first_model(
    response: _Response,
    dropped: int,
    options: RowOptions,
    prior: Prior,
    groups: Any,
    unpenalized: Any,
) -> Model:
    encoder, sample, family, codes_events_as_two = response
    layout, weights, offset = encoder.layout, options.weights, options.offset
    _check_slopes(layout, sample)
    if layout.left_out:
        names = whole_listing(layout.left_out)
        warn(
            "constant_columns",
            f"Left out, as constant or of one level in the rows used: {names}.",
            layout.left_out,
        )
    positions = encoder.given if isinstance(encoder, ArrayEncoder) else None
    return Model(
        encoder, sample, family, prior,
        read_grouping(groups, unpenalized, layout, positions, encoder.spell_out),
        dropped=dropped,
        weighted=weights is not None,
        weights_column=weights if isinstance(weights, str) else None,
        offset_given=offset is not None and not isinstance(offset, str),
        subset=_named(options.subset),
        freq_weights_name=_named(options.freq_weights),
        id_name=_named(options.id),
        codes_events_as_two=codes_events_as_two,
    )  # fmt: skip


def _with_estimable_columns(whole: Model) -> Model:
    """Leave out the aliased columns, and refuse a model in which nothing is left to estimate."""
    model, layout, family = keeping(whole, estimable(whole)), whole.layout, whole.family
    has_other_parts = family.response is Response.SURVIVAL or (family.thresholds and layout.random)
    if model.layout.names or (has_other_parts and not layout.terms):
        return model
    if len(layout.names) > layout.intercept and family.is_partial:
        names = listing(layout.names[int(layout.intercept) :])
        raise ValueError(
            f"No {family.ratio_name} can be estimated, as {names} never varies among the rows "
            "that are compared. Add a term that varies within a stratum and a time."
        )
    raise ValueError("The model has no intercept and no predictors. Add a term.")


def _with_missing_values(model: Model, finder: MissingValueFinder) -> Model:
    """Record the missing values, and refuse what imputation cannot serve."""
    sample, encoder = model.training("Imputation"), model.encoder
    missing = finder.locate(sample.variables, sample.rows, encoder.levels())
    if missing is None:
        return model
    if not missing.are_given and sample.counts.max() > 1:
        raise ValueError(
            "freq_weights cannot be used with missing='impute', since each repeat of a row needs "
            "imputations of its own. Repeat the rows, as in data.loc[data.index.repeat(counts)]."
        )
    factors = encoder.formula.factors if isinstance(encoder, FormulaEncoder) else []
    for factor in factors:
        if not factor.predicts and (names := set(factor.node.columns()) & set(missing.rows)):
            raise ValueError(
                f"{factor.name} depends on all the rows together, so {listing(sorted(names))} "
                "cannot be imputed within it. Use fixed cut points, or compute it as a column of "
                "the data."
            )
    model = replace(model, missing=missing)
    if not missing.are_given:
        warn_of_skipped_questions(model)
    return model


def _named(argument: Any) -> str:
    if argument is None:
        return ""
    return argument if isinstance(argument, str) else GIVEN


@quietly()
def _unselected_events(encoder: Encoder, sample: Sample, endog: Any) -> dict[str, Column]:
    """Return a response's last column with the rows that were left out, which show its coding."""
    outcome = encoder.layout.outcome
    if len(outcome.parts) < 2 or outcome.form == "cbind":
        return {}
    if not isinstance(encoder, FormulaEncoder):
        return {outcome.parts[-1]: np.asarray(clean(endog, "endog"))[:, -1]}
    factor = encoder.formula.factors[encoder.formula.responses[-1]]
    variables = {name: sample.variables[name] for name in factor.node.columns()}
    try:
        values = values_of(factor.compute(variables, max(map(len, variables.values()))))
    except ValueError:  # it need not be defined in those rows
        return {}
    return {outcome.parts[-1]: values} if values.ndim == 1 else {}


def _check_slopes(layout: Layout, sample: Sample) -> None:
    for term, clusters in zip(layout.random, sample.clusters, strict=True):
        for name, constant in zip(term.columns, is_constant(clusters.values), strict=True):
            if constant and name != INTERCEPT:
                raise ValueError(
                    f"{name} is constant, so it can have no random slope by {term.name}. Take it "
                    "out of the brackets."
                )


def with_own_grades(model: Model) -> Model:
    """Number afresh the grades of some rows, which may lack a rare one."""
    if not model.family.outcomes:
        return model
    y, outcome = model.family.recode(model.training("Grading"), model.layout)
    family = model.family.for_layout(replace(model.layout, outcome=outcome))
    return replace(model, family=family, sample=replace(model.training("Grading"), y=y))


def keeping(model: Model, kept: Array) -> Model:
    """Return the model of the marked columns."""
    if kept.all():
        return model
    encoder, sample = model.encoder.keeping(kept), model.training("Leaving out columns")
    grouping = model.grouping.moved(model.layout, encoder.layout)
    return replace(
        model, encoder=encoder, sample=replace(sample, X=sample.X[:, kept]), grouping=grouping
    )


def estimable(model: Model, any_aliased: bool = False) -> Array:
    """Mark the columns to fit, and warn of the aliased ones, which R would give as NA.

    Those are columns of nested or incomplete factors, and any that a partial likelihood ignores.
    Any other unpenalised column that repeats the rest is probably a slip, and is left for the fit
    to refuse, unless `any_aliased`.
    """
    sample, layout = model.training("Checking columns"), model.layout
    weights = sample.weights * sample.counts
    kept = ~within_margins(model.encoder, sample.X, weights, layout.intercept)
    free = ~model.grouping.penalized & kept
    may_go = np.full(len(kept), any_aliased)
    depth = np.full(len(kept), -1)
    for term, margins in zip(layout.terms, model.encoder.margins(), strict=True):
        may_go[term.columns] |= term.discrete
        depth[term.columns] = len(margins)
    if (free & may_go)[int(layout.intercept) :].any():
        order = np.flatnonzero(free)[np.argsort(depth[free], kind="stable")]
        repeated = repeats_earlier(sample.X, weights, order, layout.intercept)
        kept[order] = ~(repeated & may_go[order])
    if not kept.all():
        aliased = np.array(layout.names, dtype=object)[~kept]
        warn(
            "aliased_columns",
            "Left out, as other columns determine them exactly, which happens with nested factors "
            f"and empty cells: {whole_listing(aliased)}.",
            aliased,
        )
    if (blocks := model.family.absorbed_blocks(sample)) is not None:
        absorbed = absorbed_columns(model, kept, blocks)
        report_absorbed(model, kept, absorbed, blocks)
        check_random_intercepts(model, blocks)
        kept &= ~absorbed
    if layout.intercept and not model.family.has_intercept:  # though factors are coded as if it had
        kept[0] = False
    return kept
