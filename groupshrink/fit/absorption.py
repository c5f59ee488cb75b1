"""Finds what a partial likelihood cannot estimate, as it compares rows only within blocks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from groupshrink.design.frames import Column, is_numeric
from groupshrink.design.records import Sample
from groupshrink.families.responses import Response
from groupshrink.fit.margins import DEPENDENT
from groupshrink.fit.model import Model
from groupshrink.fit.period_strata import find_period_strata
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.factors import Factor
from groupshrink.sampler.reduction import reduce_rows
from groupshrink.support.aliases import Array
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import quietly, warn

#: How a variable is absorbed: it marks strata, or periods within them; or only some of its values
#: are ever compared.
STRATA, TIME, PARTLY = "strata", "time", "partly"


def leaders(blocks: Array) -> Array:
    """Return the first row of each row's block. A row in no block leads itself."""
    _, first, places = np.unique(blocks, return_index=True, return_inverse=True)
    return np.where(blocks < 0, np.arange(len(blocks)), first[places])


def _differences(X: Array, leading: Array) -> Array:
    """Subtract each row's leader, and make zero the columns that leave only rounding error."""
    result = X - X[leading]
    rounding = 8 * np.finfo(float).eps * np.abs(X).max(axis=0) + DEPENDENT * np.ptp(X, axis=0)
    result[:, np.abs(result).max(axis=0) <= rounding] = 0
    return result


def repeats_earlier(X: Array, weights: Array, order: Array, intercept: bool) -> Array:
    """Mark the columns in `order` that lie in the span of those before them."""
    rows = np.arange(1.0, len(X) + 1)
    matrix = reduce_rows(X, rows, weights, order, intercept).triangle[:, :-1]
    matrix = matrix / np.linalg.norm(matrix, axis=0)
    marks = np.zeros(len(order), dtype=bool)
    if len(matrix) >= len(order) and np.abs(matrix.diagonal()).min() >= DEPENDENT:
        return marks
    for j, column in enumerate(matrix.T):
        length = np.linalg.norm(column)
        marks[j] = length < DEPENDENT
        if not marks[j]:
            matrix[:, j + 1 :] -= np.outer(column, column @ matrix[:, j + 1 :] / length**2)
    return marks


def _searches(model: Model, kept: Array, room: int) -> Iterator[Array]:
    """Yield sets of columns in which to seek combinations, with margins before interactions.

    Among more columns than the `room` that the rows leave, some combination is always constant.
    The prior deals with that, so only the smaller sets are searched then.
    """
    terms, margins = model.layout.terms, model.encoder.margins()
    numbers = sorted(range(len(terms)), key=lambda j: len(margins[j]))
    order = np.concatenate([np.empty(0, int), *(terms[j].columns for j in numbers)])
    if kept[order].sum() <= room:
        yield order
        return
    for j in numbers:
        own = np.concatenate([terms[each].columns for each in (*margins[j], j)])
        if len(own) > 1 and (terms[j].discrete or len(own) <= room):
            yield order[np.isin(order, own)]
    if len(free := order[~model.grouping.penalized[order]]) <= room:
        yield free


def absorbed_columns(model: Model, kept: Array, blocks: Array) -> Array:
    """Mark the `kept` columns that are constant within blocks, alone or with earlier columns.

    Columns that repeat others in all the rows are a different matter, and are not marked.
    """
    sample, first = model.training("Checking columns"), int(model.layout.intercept)
    leading = leaders(blocks)
    within, room = _differences(sample.X, leading), int(np.sum(leading != np.arange(len(blocks))))
    left = kept & within.any(axis=0)
    for order in _searches(model, left, room):
        while len(order := order[left[order]]):
            marks = repeats_earlier(within, sample.counts, order, False)
            if marks.any():
                beside = np.append(np.arange(first), order)
                marks &= ~repeats_earlier(sample.X, sample.counts, beside, bool(first))[first:]
            if not marks.any():
                break
            left[order[marks]] = False
    marks = kept & ~left
    marks[:first] = False
    return marks


def _is_fixed(values: Column, leading: Array) -> bool:
    """Say whether each row has its leader's value."""
    if is_numeric(values):
        numbers = np.asarray(values, dtype=float).reshape(len(leading), -1)
        if np.isfinite(numbers).all():
            return not _differences(numbers, leading).any()
    frame = pd.DataFrame(values)
    codes = np.column_stack([pd.factorize(frame[name])[0] for name in frame])
    return np.array_equal(codes, codes[leading])


def _are_linked(codes: Array, leading: Array, count: int) -> bool:
    """Say whether shared blocks connect all the levels of a factor."""
    pairs = csr_array((np.ones(len(codes)), (codes, codes[leading])), (count, count))
    return connected_components(pairs, directed=False, return_labels=False) == 1


@quietly()
def _encoded(encoder: FormulaEncoder, sample: Sample, factor: Factor) -> Array:
    variables = {name: encoder.variable(sample, name) for name in factor.node.columns()}
    return factor.encode(factor.compute(variables, len(sample.y)), sample.index, lenient=True)


def find_absorbed(model: Model) -> dict[str, str]:
    """Return the predictors whose values the likelihood does not compare, and how that comes."""
    encoder = model.encoder
    if not model.family.is_partial or not isinstance(encoder, FormulaEncoder):
        return {}
    sample, formula = model.training("Checking variables"), encoder.formula
    blocks = model.family.absorbed_blocks(sample)
    assert blocks is not None
    leading, strata = leaders(blocks), np.zeros(len(blocks), dtype=int)
    periods = find_period_strata(model)
    if sample.strata is not None:
        strata = periods.merged[sample.strata]
    stratum_leading = leaders(np.where(blocks < 0, -1, strata))

    def kind(values: Column) -> str:
        if not _is_fixed(values, leading):
            return ""
        return STRATA if _is_fixed(values, stratum_leading) else TIME

    terms = zip(formula.terms, model.layout.terms, strict=True)
    fitted = {place for own, term in terms if len(term.columns) for place in own}
    kinds = {name: {TIME} for name in periods.variables}
    for place in sorted(formula.predictors):
        factor, of_factor = formula.factors[place], ""
        if factor.levels or (factor.node.kind != "column" and factor.predicts):
            values = _encoded(encoder, sample, factor)
            of_factor = kind(values)
            if factor.levels and not of_factor and values.min() >= 0:
                of_factor = "" if _are_linked(values, leading, len(factor.levels)) else PARTLY
        for name in factor.node.columns():
            if own := kind(encoder.variable(sample, name)):
                kinds[name] = {own}
            elif place in fitted:
                kinds.setdefault(name, set()).add(of_factor)
    return {
        name: each.pop() if len(each) == 1 else PARTLY for name, each in kinds.items() if any(each)
    }


def _uncompared(model: Model, blocks: Array) -> Iterator[str]:
    """Name the levels of an absorbed factor in which its partner in an interaction is absorbed."""
    encoder, sample, leading = model.encoder, model.training("Checking columns"), leaders(blocks)
    if not isinstance(encoder, FormulaEncoder):
        return
    for own, term in zip(encoder.formula.terms, model.layout.terms, strict=True):
        factors = [encoder.formula.factors[place] for place in own]
        if len(own) < 2 or not term.discrete or not all(each.predicts for each in factors):
            continue
        values = [(each, _encoded(encoder, sample, each)) for each in factors]
        fixed = [_is_fixed(codes, leading) for _, codes in values]
        partners = [pair for pair, is_fixed in zip(values, fixed, strict=True) if not is_fixed]
        for (factor, codes), is_fixed in zip(values, fixed, strict=True):
            for level, label in enumerate((factor.levels or []) if is_fixed else []):
                rows = np.flatnonzero(codes == level)
                local = leaders(blocks[rows])
                for partner, its in partners:
                    if partner.levels:
                        compared = _are_linked(its[rows], local, len(partner.levels))
                    else:
                        compared = not _is_fixed(its[rows], local)
                    if not compared:
                        yield f"{partner.subject} where {factor.subject} is {label}"


def report_absorbed(model: Model, kept: Array, absorbed: Array, blocks: Array) -> None:
    """Note the columns that an interaction with strata or periods must lose; warn of others."""
    layout, left = model.layout, kept & ~absorbed
    expected = np.zeros(len(kept), dtype=bool)
    for term, margins in zip(layout.terms, model.encoder.margins(), strict=True):
        if len(term.variables) > 1 and left[term.columns].any():
            expected[term.columns] = True
            for each in (layout.terms[j].columns for j in margins):
                expected[each] |= not left[each].any()
    names = np.array(layout.names, dtype=object)
    unit, cause = "risk set", "the baseline hazard"
    if model.family.response is Response.MATCHED:
        unit, cause = "matched set", "the matching"
    if (usual := absorbed & expected).any():
        warn(
            "redundant_columns",
            f"These columns need no coefficient, as {cause} already allows for them: "
            f"{whole_listing(names[usual])}.",
            names[usual],
        )
    if (others := absorbed & ~expected).any():
        warn(
            "absorbed_columns",
            f"Left out, as {cause} already allows for them: {whole_listing(names[others])}. Alone "
            f"or with earlier columns, each is constant within every {unit}, so it has no "
            f"{model.family.ratio_name}, and those columns' coefficients include its effect.",
            names[others],
        )
    if np.any(blocks != 0) and (uncompared := list(dict.fromkeys(_uncompared(model, blocks)))):
        warn(
            "not_identified",
            f"No {unit} compares all the values of {whole_listing(uncompared)}, so any "
            f"{model.family.ratio_name} there is borrowed from other levels. Merge levels, or "
            "leave those rows out.",
            uncompared,
        )


def check_random_intercepts(model: Model, blocks: Array) -> None:
    """Warn of clusters that the likelihood never compares with each other."""
    sample, leading = model.training("Checking clusters"), leaders(blocks)
    for term, clusters in zip(model.layout.random, sample.clusters, strict=True):
        if not np.array_equal(clusters.codes, clusters.codes[leading]):
            continue
        fixed = ~_differences(clusters.values, leading).any(axis=0)
        if fixed.any():
            warn(
                "not_identified",
                f"The levels of {term.name} are never compared with each other, as strata() keeps "
                f"them apart. So the sd of {whole_listing(np.array(term.columns)[fixed].tolist())} "
                "by level is only the prior's. Take the term out, or keep its slopes alone, as in "
                f"(0 + x | {term.name}).",
                [term.name],
            )
