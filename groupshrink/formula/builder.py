"""The way in: from the arguments of `from_formula` to an encoder and a sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pandas.api.types import infer_dtype

from groupshrink.design.frames import Column, Table, any_missing, as_numbers, subset_mask, take
from groupshrink.design.missing import MissingValueFinder
from groupshrink.design.records import RowOptions, Sample
from groupshrink.design.row_labels import RowLabels
from groupshrink.design.usable_rows import check_finite, known_subset, read_frequencies, usable_rows
from groupshrink.design.variables import Variables
from groupshrink.formula.cluster_labels import number_labels
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.expressions import dependence
from groupshrink.formula.expressions.compiler import Compiler
from groupshrink.formula.expressions.evaluation import evaluate
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.levels import Level, values_of
from groupshrink.formula.learning import learn
from groupshrink.formula.parser import read_expression, read_formula
from groupshrink.formula.response_leaks import warn_of_leaks
from groupshrink.formula.structure import Formula
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import quietly


def _trial(factor: Factor, variables: Mapping[str, Column], mask: Array) -> Column:
    """Evaluate an expression on some rows, learning nothing."""
    known = {name: take(variables[name], mask) for name in factor.node.columns()}
    with quietly():
        return values_of(
            replace(factor, node=factor.node.fresh()).compute(known, int(mask.sum()), True)
        )


def _condition(text: str, compiler: Compiler) -> Array:
    """Evaluate a subset written as an expression. It is NaN where it is unknown."""
    factor = read_expression(text, compiler)
    count = len(compiler.table)
    variables = {name: compiler.variable(name) for name in factor.node.columns()}
    result = values_of(replace(factor, name=f"subset={text!r}").compute(variables, count, True))
    if infer_dtype(result) != "boolean" and not any_missing([result], count).all():
        raise ValueError(f"subset={text!r} must be a condition, such as 'age > 18'.")
    return as_numbers(result, "subset")


def _without_value(factor: Factor, variables: Mapping[str, Column], chosen: Array) -> Array:
    """Mark the chosen rows in which missing values leave an expression with no value."""
    count = len(chosen)
    unknown = chosen & any_missing((variables[name] for name in factor.required), count)
    doubtful = chosen & any_missing((variables[name] for name in factor.node.columns()), count)
    if (doubtful & ~unknown).any():
        complete = chosen & ~unknown
        unknown[complete] = any_missing([_trial(factor, variables, complete)], int(complete.sum()))
    return unknown & doubtful


def _needed(
    factors: list[Factor], variables: dict[str, Column], chosen: Array
) -> dict[str, Column]:
    """Return, by name, the columns whose missing values rule a row out."""
    needed = {name: variables[name] for each in factors for name in each.required}
    for factor in factors:
        optional = [variables[n] for n in factor.node.columns() if n not in factor.required]
        if optional and any_missing(optional, len(chosen))[chosen].any():
            complete = chosen & ~any_missing((variables[n] for n in factor.required), len(chosen))
            needed[factor.name] = np.where(_without_value(factor, variables, complete), np.nan, 0)
    return needed


def _fixed_factors(formula: Formula) -> list[Factor]:
    """Return the expressions whose variables are never imputed."""
    return [formula.factors[p] for p in {*formula.responses, *formula.offsets, *formula.labels}]


def _predictor_names(formula: Formula) -> set[str]:
    """Name the variables and the expressions whose missing values could be imputed."""
    fixed = {name for each in _fixed_factors(formula) for name in each.node.columns()}
    factors = [formula.factors[place] for place in formula.predictors]
    return {name for each in factors for name in (each.name, *each.node.columns())} - fixed


def _name_references(root: Node, variables: Mapping[str, Column]) -> None:
    """Find the level that relevel(g, 2) means. As in R, rows that will be dropped count too."""
    for node in root.walk():
        if (node.kind, node.name) != ("declaration", "relevel"):
            continue
        if any(each.step in ("cut", "pd.cut") for each in node.walk()):
            continue  # its intervals are all there in any rows, but their names are learned
        for reference in (*node.args[1:], *node.keywords.values()):
            if type(reference.value) in (int, float):
                try:
                    with quietly(), np.errstate(all="ignore"):
                        declared = evaluate(node.fresh(), variables, learning=True)
                except (ValueError, TypeError):
                    continue  # it is reported, or mended, when the rows have been chosen
                reference.value = Level(declared.levels[0])


def _in_design(encoder: FormulaEncoder) -> dict[str, int]:
    """Return the column of the design for each variable that is a term as it stands."""
    places = {}
    for term, own in zip(encoder.layout.terms, encoder.formula.terms, strict=True):
        factor = encoder.formula.factors[own[0]]
        is_column = factor.node.kind == "column" and factor.levels is None
        if is_column and len(own) == len(term.columns) == factor.width == 1:
            places[factor.node.name] = int(term.columns[0])
    return places


def _other_columns(options: RowOptions, compiler: Compiler) -> dict[str, Column]:
    """Return the columns that say which rows count."""
    names = [
        each
        for each in (options.freq_weights, options.id, options.cluster)
        if isinstance(each, str)
    ]
    if isinstance(options.subset, str):
        names += read_expression(options.subset, compiler).node.columns()
    return {name: compiler.variable(name) for name in names}


def _fill(
    finder: MissingValueFinder,
    formula: Formula,
    variables: dict[str, Column],
    others: Mapping[str, Column],
    usable: Array,
) -> dict[str, Column]:
    """Fill in the predictors in `variables`, for now; return what rules further rows out."""
    labels = [name for place in formula.labels for name in formula.factors[place].node.columns()]
    unusable = finder.unusable({**{name: variables[name] for name in labels}, **others})
    needed = _needed(_fixed_factors(formula), variables, usable) | unusable
    usable = usable & ~any_missing(needed.values(), len(usable))
    if finder.has_frames:
        finder.fill(variables, usable)
        return unusable
    # A missing value that the formula itself deals with, as ifelse(is.na(x), 0, x) does, stays a
    # missing value. One in a branch is imputed in the rows that may take that branch.
    predictors = [formula.factors[place] for place in sorted(formula.predictors)]
    rows = {name: usable for each in predictors for name in each.required}
    for factor in predictors:
        for name in dependence.conditional(factor.node):
            rows[name] = _without_value(factor, variables, usable) | rows.get(name, False)
    imputable = _predictor_names(formula)
    variables |= finder.fill({n: variables[n] for n in rows if n in imputable}, usable, rows)
    return unusable


def design_from_formula(
    text: str,
    data: Any,
    names: Mapping[str, Any],
    options: RowOptions,
    has_intercept: bool = True,
) -> tuple[FormulaEncoder, Sample, int]:
    """Return the encoder, the sample, and the number of rows dropped.

    Where the family never `has_intercept`, what takes its place cannot be removed by the formula.
    """
    if not isinstance(text, str):
        raise TypeError(f"formula must be text such as 'y ~ x + z', not a {type(text).__name__}.")
    weights, freq_weights, offset, subset, missing, finder = options[:6]
    table = Table(data)
    compiler = Compiler(table, names)
    named = freq_weights, options.id, options.cluster, options.sampling_weights
    reserved = [each for each in named if isinstance(each, str)]
    reserved += finder.auxiliary_names if finder else []
    formula = read_formula(
        text, compiler, offset if isinstance(offset, str) else None, reserved, has_intercept
    )
    variables = {
        name: compiler.variable(name)
        for name in dict.fromkeys(name for each in formula.factors for name in each.node.columns())
    }
    if formula.cluster and not (
        options.cluster is None or np.array_equal(options.cluster, formula.cluster)
    ):
        raise ValueError(f"The formula has cluster({formula.cluster}), so leave cluster= out.")
    if formula.cluster:
        options = options._replace(cluster=formula.cluster)
    if finder and (used := [name for name in finder.auxiliary_names if name in variables]):
        raise ValueError(
            f"auxiliary has {listing(used)}, which the formula already reads. Name only variables "
            "outside it."
        )
    weight = np.ones(len(table)) if weights is None else table.numbers(weights, "weights")
    frequencies, labels = (
        read_frequencies(table, freq_weights),
        RowLabels.read(table, options, number_labels),
    )
    weight = labels.masked(weight)
    given = offset is not None and not isinstance(offset, str)
    shift = table.numbers(offset, "offset") if given else np.zeros(len(table))
    inside = _condition(subset, compiler) if isinstance(subset, str) else subset_mask(table, subset)
    chosen, unknown = known_subset(inside, missing)

    for factor in formula.factors:
        _name_references(factor.node, variables)
    unusable = {}
    if finder:
        others = _other_columns(options, compiler)
        usable = (
            chosen
            & ~any_missing([shift, weight, *labels.required.values()], len(table))
            & (weight != 0)
        )
        unusable = _fill(finder, formula, variables, others, usable)
    required = _needed(formula.factors, variables, chosen) | unusable
    rows = usable_rows(
        {**required, "offset=": shift, **labels.required},
        weight,
        frequencies,
        chosen,
        missing,
        table.index,
        _predictor_names(formula),
    )
    index = table.index[rows]
    check_finite(shift[rows], "offset", index)
    counts = None if frequencies is None else frequencies[rows]
    parts, sample = learn(
        formula, variables, rows, index, weight[rows], counts, shift[rows], missing
    )
    encoder, sample = FormulaEncoder(*parts), labels.attach(sample)
    warn_of_leaks(encoder.formula, sample)
    kept = Variables(variables, sample.X, sample.rows, _in_design(encoder))
    return encoder, replace(sample, variables=kept), unknown + int(chosen.sum()) - len(sample.y)
