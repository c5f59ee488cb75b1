"""Says in words what the tests make of each s(): no effect, a straight one, or a curved one."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from groupshrink.design.records import Term
from groupshrink.effects.averages import fixed_changes, mean_design
from groupshrink.effects.comparisons import default_comparison
from groupshrink.effects.subgroups import everyone
from groupshrink.effects.variables import describe
from groupshrink.fit.records import Fit, remembered
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.imputation.intervals import interval
from groupshrink.selection.criteria import DEFAULT_FDR
from groupshrink.significance.pvalues import group_tests, variable_pvalues

LEVEL = 0.05
SHAPE_NOTE = (
    "The shape of a smooth comes from tests at the 0.05 level, of any effect and of the curve. "
    "Weak evidence is that of the line or the curve alone. 'Straight' and 'no effect found' prove "
    "nothing absent; the data may be too few."
)


class Shape(NamedTuple):
    """The verdict on the smooths of one expression."""

    words: str
    variables: tuple[str, ...]  #: that the expression reads
    pvalue: float  #: of any effect
    curves: list[Term]


class _Row(NamedTuple):
    """What the table's comparison of two values says."""

    excludes_zero: bool = False
    opposes_line: bool = False


def _row(fit: Fit, terms: list[Term]) -> _Row:
    if len(terms[0].variables) > 1:
        return _Row()
    lines = [term for term in terms if not term.curve]
    try:
        variable = describe(fit, terms[0].variables[0])
        values = default_comparison(fit, variable, any_range=True).values
        changes = fixed_changes(fit, fit.posterior.linear, variable, values, everyone(fit))[:, 0]
        ends = mean_design(fit, lines[:1] or terms, {variable.name: values}, None)[:, 0]
    except ValueError:  # the table has no estimate either
        return _Row()
    lower, upper = interval(changes[1:], [LEVEL / 2, 1 - LEVEL / 2], fit.pooled_count)[:, 0]
    slopes = fit.posterior.on_residuals.mean[lines[0].columns] if lines else np.zeros(ends.shape[1])
    return _Row(lower > 0 or upper < 0, (ends[1] - ends[0]) @ slopes * changes[0, 0] < 0)


def _words(fit: Fit, terms: list[Term]) -> str:
    """Judge the line and the curve of some variables."""
    names = [term.name for term in fit.model.layout.terms if len(term.columns)]
    tests, row = group_tests(fit, "term"), _row(fit, terms)
    places = [names.index(term.name) for term in terms]
    pvalues, is_curve = tests.pvalues[places], np.array([term.curve for term in terms])
    if not variable_pvalues(fit)[frozenset(terms[0].variables)] < LEVEL:
        has_hint = np.any((pvalues < LEVEL) | (tests.qvalues[places] <= DEFAULT_FDR))
        return "weak evidence of an effect" if has_hint or row.excludes_zero else "no effect found"
    if np.any(pvalues[is_curve] < LEVEL):
        return "curved"
    if np.any(tests.qvalues[places][is_curve] <= DEFAULT_FDR):
        return "weak evidence of a curve"
    if np.any(pvalues[~is_curve] < LEVEL) and not row.opposes_line:
        return "straight"
    return "an effect, of unclear shape"


@remembered
def smooth_shapes(fit: Fit) -> dict[str, Shape]:
    """Return the shape of each smoothed expression, such as "age" or "log(dose)"."""
    encoder = fit.model.encoder
    if not isinstance(encoder, FormulaEncoder) or not fit.has_tests:
        return {}
    formula, shapes = encoder.formula, {}
    for line in dict.fromkeys(formula.lines.values()):
        parts = {line, *(curve for curve, its_line in formula.lines.items() if its_line == line)}
        alike = defaultdict(list)
        for places, term in zip(formula.terms, encoder.layout.terms, strict=True):
            if len(term.columns) and parts.intersection(places):
                alike[frozenset(term.variables)].append(term)
        if not alike:
            continue
        own, pvalues = formula.factors[line].node.columns(), variable_pvalues(fit)
        main, *others = sorted(alike, key=len)
        words = _words(fit, alike[main])
        if within := sorted(main.difference(own)):
            words += f", within levels of {', '.join(within)}"
        found = [each - main for each in others if pvalues[each] < LEVEL]
        if modifiers := sorted(set().union(*found)):
            words += f" on average, varying with {', '.join(modifiers)}"
        curves = [term for term in alike[main] if term.curve]
        shapes[formula.factors[line].name] = Shape(words, own, pvalues[main], curves)
    return shapes
