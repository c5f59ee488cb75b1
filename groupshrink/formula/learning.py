"""Learns a formula's knots, levels and columns from the training rows, and builds their design."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from groupshrink.design.foreign_columns import DECLARED
from groupshrink.design.frames import Column, any_missing, is_numeric, take
from groupshrink.design.records import (
    INTERCEPT,
    Clusters,
    Layout,
    Outcome,
    RandomTerm,
    Sample,
    Term,
)
from groupshrink.design.responses import response_numbers, stated_order
from groupshrink.design.usable_rows import check_finite, is_constant
from groupshrink.formula import coding
from groupshrink.formula.cluster_labels import Numbering, find_labels, read_labels
from groupshrink.formula.clusters import describe_random, encode_random
from groupshrink.formula.expressions.dependence import is_summary
from groupshrink.formula.expressions.input_types import as_typed
from groupshrink.formula.expressions.text_checks import check_numbers_as_text
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.dates import count_time
from groupshrink.formula.functions.levels import Declared, find_levels, values_of
from groupshrink.formula.structure import Formula
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, plain
from groupshrink.support.notices import warn

Learned = tuple[Layout, Formula, list[list[coding.Product]], list[Array]]


_MOST_REPEATS = 200_000  # beyond these, the frequencies are scaled down to learn from


def _rows_with_values(
    formula: Formula, results: Mapping[int, Any], index: pd.Index, missing: str
) -> Array:
    """Mark the rows for which cut(), shift() and their like gave a value."""
    alive = np.ones(len(index), dtype=bool)
    for place, result in results.items():
        factor = formula.factors[place]
        absent = any_missing([values_of(result)], len(index))
        if absent.any() and not factor.is_arithmetic:
            message = (
                f"{factor.name} has no value in {counted(int(absent.sum()), 'row')}, first in row "
                f"{plain(index[absent.argmax()])!r}."
            )
            alive &= ~absent
            if missing == "raise" or not alive.any():
                raise ValueError(f"{message} Change the term so that it covers every row.")
            warn("undefined_rows", f"{message} Those rows are dropped.", [factor.name])
    return alive


def _follow_up(times: Column, name: str, response: str) -> Column:
    """Count durations in days. Dates leave open from when the time at risk is measured."""
    if times.dtype.kind == "M":
        raise ValueError(
            f"{name} in {response} holds dates. Subtract the start of follow-up, as in "
            "Surv(exit - entry, event). For calendar time give both dates, as in "
            "Surv(as.numeric(entry), as.numeric(exit), event)."
        )
    warn("time_unit", f"The time {name} is counted in days.", [name])
    return count_time(times)


def _has_order(node: Node, declared: Declared) -> bool:
    """Say whether a factor's levels were listed, or come from numbers or ordered categories."""
    lists_levels = len(node.args) > 1 or "levels" in node.keywords
    if lists_levels and node.kind == "declaration" and node.name in ("ordered", "factor"):
        return True
    values = declared.values if declared.renamed is None else pd.Series(list(declared.renamed))
    return is_numeric(values) or stated_order(values) is not None


def read_response(
    formula: Formula, results: Mapping[int, Any], index: pd.Index
) -> tuple[Array, Outcome]:
    """Read the response as numbers, with a column for each of its parts."""
    columns = list[Array]()
    levels = None
    for place in formula.responses:
        name = formula.factors[place].name
        values = results[place]
        if isinstance(values, Declared):
            every = find_levels(values, observed=False)
            ordered = _has_order(formula.factors[place].node, values)
            values = values.values.astype(pd.CategoricalDtype(every, ordered))
        if values.ndim > 1:
            raise ValueError(
                f"The response {name} has {values.shape[1]} columns. Fit one at a time."
            )
        if formula.form == "Surv" and values.dtype.kind in "mM":
            values = _follow_up(values, name, formula.response_text)
        numbers, levels = response_numbers(values, name, index)
        is_event = formula.form == "Surv" and len(columns) == len(formula.other_responses) > 0
        if formula.form and levels not in (None, [False, True]) and not is_event:
            raise ValueError(
                f"{name} in {formula.response_text} must hold numbers, but has "
                f"{listing(levels or [], 3)}. Convert it."
            )
        columns.append(numbers)
    if not formula.form:
        return columns[0], Outcome(levels=levels, order=stated_order(values))
    parts = [formula.factors[place].name for place in formula.responses]
    return np.column_stack(columns), Outcome(formula.form, parts, levels)


@dataclass(frozen=True)
class _FactorValues:
    """Each factor's values in the training rows.

    Plain numeric columns are fetched only as they are needed, so tall data are not held twice.
    """

    factors: list[Factor]
    encoded: dict[int, Any]  #: by place, for all the other factors
    variables: Mapping[str, Column]
    rows: Array
    index: pd.Index

    def fetch(self, place: int) -> Array:
        if place in self.encoded:
            return self.encoded[place]
        factor = self.factors[place]
        column = self.variables[factor.node.name]
        if len(column) != len(self.index):
            column = column.to_numpy()[self.rows]
        return factor.encode(column, self.index)


def _are_all_rows(rows: Array, variables: Mapping[str, Column]) -> bool:
    return len(rows) == len(next(iter(variables.values())))


def _inputs(factor: Factor, variables: Mapping[str, Column], rows: Array) -> dict[str, Column]:
    columns = {name: variables[name] for name in factor.node.columns()}
    if _are_all_rows(rows, variables):
        return columns
    return {name: take(each, rows) for name, each in columns.items()}


def _evaluate_factors(
    formula: Formula, variables: Mapping[str, Column], rows: Array
) -> dict[int, Any]:
    """Evaluate the factors by place, except for plain numeric predictors."""
    special, results = {*formula.responses, *formula.offsets, *formula.labels}, {}
    for place, factor in enumerate(formula.factors):
        if place not in special and not factor.levels and _is_plain(factor, variables):
            continue
        inputs = _inputs(factor, variables, rows)
        if formula.form == "Surv" and place in formula.responses and factor.node.kind != "column":
            # A sum of times in single precision must have the ties that it has in decimals.
            inputs = {n: as_typed(e) if e.dtype == np.float32 else e for n, e in inputs.items()}
        results[place] = factor.compute(inputs, len(rows), learning=True)
    return results


def _learn_from_repeats(
    formula: Formula, variables: Mapping[str, Column], rows: Array, frequencies: Array
) -> None:
    """Learn knots, means and the like from the rows, each as often as it was observed."""
    scale = min(1, max(_MOST_REPEATS, 10 * len(rows)) / frequencies.sum())
    repeated = np.repeat(rows, np.ceil(scale * frequencies).astype(int))
    for factor in formula.factors:
        if any(each.kind == "transform" or is_summary(each) for each in factor.node.walk()):
            inputs = {name: take(variables[name], repeated) for name in factor.node.columns()}
            factor.compute(inputs, len(repeated), learning=True)


def _check_text_columns(formula: Formula, variables: Mapping[str, Column]) -> None:
    """Refuse numbers held as text, in any row: the spoilt cell may be in a dropped one."""
    labels = formula.labels
    special = {*formula.responses, *formula.offsets, *labels}
    for place, factor in enumerate(formula.factors):
        column = variables[factor.node.name] if factor.node.kind == "column" else None
        if column is None or column.dtype != object or column.attrs.get(DECLARED):
            continue
        if not (factor.levels or place in labels or infer_dtype(column) == "integer"):
            check_numbers_as_text(column.value_counts(), factor.name, place not in special)


def _rows_with_trials(formula: Formula, results: Mapping[int, Any], alive: Array) -> Array:
    """Unmark the rows in which both counts of a cbind() are zero, unless that is all of them."""
    if formula.form == "cbind" and all(is_numeric(results[p]) for p in formula.responses):
        empty = alive & np.all([results[place] == 0 for place in formula.responses], axis=0)
        if empty.any() and (alive & ~empty).any():
            warn("zero_weights", f"Dropped {counted(int(empty.sum()), 'row')} with no trials.")
            return alive & ~empty
    return alive


def _learn_factors(
    formula: Formula,
    results: dict[int, Any],
    variables: Mapping[str, Column],
    rows: Array,
    alive: Array,
    index: pd.Index,
) -> tuple[Formula, dict[int, Any], dict[int, Any]]:
    """Return the learned formula, and by place its encoded factors and its responses.

    `results` is emptied along the way, to free its memory.
    """
    factors = list(formula.factors)
    labels = formula.labels
    predictors = formula.predictors
    encoded: dict[int, Any] = {}
    responses = {}
    for place in list(results):
        whole = result = results.pop(place)
        if not alive.all():
            kept = take(values_of(whole), alive)
            result = replace(whole, values=kept) if isinstance(whole, Declared) else kept
        if place in formula.responses:
            responses[place] = result
            if place not in predictors:
                factors[place] = replace(factors[place], node=_undeclared(factors[place].node))
                continue
        if place in labels:
            encoded[place] = read_labels(result, factors[place].name)
            continue
        if place in formula.offsets and not (
            is_numeric(values_of(result)) and np.ndim(result) == 1
        ):
            raise ValueError(f"{factors[place].name} must be one column of numbers.")
        factor = factors[place].learn(result)
        if factor.node.kind != "column":
            factor = factor.checked_for_prediction(_inputs(factor, variables, rows), whole)
        if not (factor.predicts or _are_all_rows(rows, variables)):
            warn(
                "row_dependent_term",
                f"{factor.name} depends on other rows, and was computed after some were dropped. "
                "To use all rows, as a lag usually should, compute it as a column of the data.",
                [factor.name],
            )
        factors[place] = factor
        encoded[place] = factor.encode(result, index)
    return replace(formula, factors=factors), encoded, responses


def _clusters(formula: Formula, random: list[RandomTerm], values: _FactorValues) -> list[Clusters]:
    slopes = {p: values.fetch(p) for each in formula.brackets for term in each.terms for p in term}
    numberings = [Numbering(each.name, each.levels) for each in random]
    found = encode_random(formula, random, numberings, values.encoded | slopes, len(values.index))
    return [Clusters(*each) for each in found]


def _design_matrix(
    formula: Formula, products: list[list[coding.Product]], values: _FactorValues
) -> tuple[Array, list[Array]]:
    """Return X without its constant columns, and for each term a mask of the columns kept.

    Each factor is dropped from `values` after its last term, to free its memory.
    """
    factors = formula.factors
    index = values.index
    filled = 1 if formula.intercept else 0
    total = filled + sum(coding.width(factors, each) for each in products)
    X = np.empty((len(index), total), order="F")
    X[:, :filled] = 1
    uses = Counter(place for term in formula.terms for place in term)
    masks = []
    for term, parts in zip(formula.terms, products, strict=True):
        with np.errstate(over="ignore"):
            block = coding.term_columns(
                factors, parts, {p: values.fetch(p) for p in term}, len(index)
            )
        if len(term) > 1:
            check_finite(block, ":".join(factors[place].name for place in term), index)
        # Without an intercept, a constant other than zero still tells something.
        mask = ~is_constant(block) if formula.intercept else np.asarray(block.any(axis=0))
        X[:, filled : filled + mask.sum()] = block if mask.all() else block[:, mask]
        filled += int(mask.sum())
        masks.append(mask)
        uses.subtract(term)
        for place in term:
            if not uses[place]:
                values.encoded.pop(place, None)
    return X[:, :filled], masks


def learn(
    formula: Formula,
    variables: Mapping[str, Column],
    rows: Array,
    index: pd.Index,
    weights: Array,
    frequencies: Array | None,
    extra_offset: Array,
    missing: str,
) -> tuple[Learned, Sample]:
    """Learn from `rows` of the variables. The arrays after it have a value for each such row."""
    if frequencies is not None:
        _learn_from_repeats(formula, variables, rows, frequencies)
    results = _evaluate_factors(formula, variables, rows)
    _check_text_columns(formula, variables)
    alive = _rows_with_values(formula, results, index, missing)
    alive = _rows_with_trials(formula, results, alive)
    index = index[alive]
    typed = formula
    formula, encoded, responses = _learn_factors(formula, results, variables, rows, alive, index)
    values = _FactorValues(formula.factors, encoded, variables, rows[alive], index)
    products = coding.choose_products(
        formula.factors, formula.terms, formula.intercept, len(index), formula.absorbed()
    )
    y, outcome = read_response(typed, responses, index)
    random = describe_random(formula, encoded)
    clusters = _clusters(formula, random, values)
    stratifiers = [encoded[place] for place in formula.strata]
    strata = find_labels(stratifiers) if stratifiers else []
    offset = extra_offset[alive] + sum(values.fetch(place)[:, 0] for place in formula.offsets)
    X, masks = _design_matrix(formula, products, values)
    sample = Sample(
        y,
        X,
        weights[alive],
        offset,
        extra_offset[alive],
        index,
        variables,
        rows[alive],
        None if frequencies is None else frequencies[alive],
        clusters,
        Numbering("strata", strata)(stratifiers) if strata else None,
    )
    layout = replace(
        _layout(formula, products, masks), outcome=outcome, random=random, strata=strata
    )
    return (layout, formula, products, masks), sample


def _undeclared(node: Node) -> Node:
    while node.kind == "declaration":
        node = node.args[0]
    return node


def _is_curve(node: Node) -> bool:
    return (node.kind, node.name) == ("transform", "s")


def _is_plain(factor: Factor, variables: Mapping[str, Column]) -> bool:
    if factor.node.kind != "column":
        return False
    column = variables[factor.node.name]
    return is_numeric(column) and column.ndim == 1


def _layout(formula: Formula, products: list[list[coding.Product]], masks: list[Array]) -> Layout:
    factors = formula.factors
    names = [INTERCEPT] if formula.intercept else []
    labels = list(names)
    terms = []
    left_out = []
    for term, parts, mask in zip(formula.terms, products, masks, strict=True):
        start = len(names)
        name = ":".join(factors[place].name for place in term)
        for (column, label), kept in zip(coding.term_names(factors, parts), mask, strict=True):
            if kept:
                names.append(column or name)
                labels.append(label or name)
            elif mask.any():
                left_out.append(column)
        if not mask.any():
            left_out.append(name)
        variables = dict.fromkeys(each for place in term for each in factors[place].node.columns())
        text = ":".join(factors[place].text for place in term)
        reference = coding.reference_level(factors, parts)
        discrete = any(factors[place].levels for place in term)
        curve = any(_is_curve(factors[place].node) for place in term)
        columns = np.arange(start, len(names))
        terms.append(Term(name, columns, tuple(variables), text, reference, discrete, curve))
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(
            f"More than one coefficient would be named {listing(repeated)}. Rename the column "
            "or level, or give the levels one type."
        )
    response = formula.response_text or factors[formula.response].name
    return Layout(response, formula.intercept, names, labels, terms, left_out)
