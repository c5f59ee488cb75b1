"""Says in plain words which groups matter, what a selection keeps, and why they differ."""

from collections.abc import Iterator, Sequence

import numpy as np

from groupshrink.effects.smooth_verdicts import LEVEL, smooth_shapes
from groupshrink.fit.records import Fit
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import Abridged, p_value
from groupshrink.selection.correlated import Correlated, correlated_predictors, hidden_signal
from groupshrink.selection.criteria import COMBINED, DEFAULT_FDR, FDR
from groupshrink.selection.disagreement import found_but_left_out
from groupshrink.selection.sparse import Sparse, select
from groupshrink.selection.tested_paths import CombinedPath
from groupshrink.significance.methods import why_untestable
from groupshrink.significance.pvalues import group_tests
from groupshrink.support.messages import counted, listing

_CLOSE_CALL = 1.0
_LONGEST_FORMULA = 300
_MOST_OF_THE_REST = 25


def _listed(before: str, names: Sequence[str], most: int, after: str = "") -> str:
    """Name them all, but only the first few in a terminal."""
    return Abridged(before + ", ".join(names) + after, before + listing(names, most, False) + after)


def _noun(selection: Sparse) -> str:
    return "coefficient" if selection.level == "coef" else "group"


def _with_p(name: str, pvalue: float) -> str:
    text = p_value(pvalue)
    return f"{name} (p {text.replace('<', '< ') if text.startswith('<') else f'= {text}'})"


def answer(fit: Fit, level: str) -> list[str]:
    """Sort the groups of a level by the evidence for them."""
    if why_untestable(fit) or not fit.model.grouping.groups(level, fit.model.layout):
        return []
    combined, tests = select(fit, COMBINED, level=level), group_tests(fit, level)
    assert isinstance(combined.path, CombinedPath)
    by_tests, chosen = set(combined.groups_at(combined.path.last_tested)), set(combined.selected)
    found, margins, helpful, kept, rest, nominal, untested = (list[str]() for _ in range(7))
    for group, pvalue, qvalue in zip(combined.groups, tests.pvalues, tests.qvalues, strict=True):
        if not group.penalized:
            kept.append(_with_p(group.name, pvalue))
        if qvalue <= DEFAULT_FDR:
            found.append(group.name)
        elif not group.penalized:
            continue
        elif group.name in chosen:
            (margins if group.name in by_tests else helpful).append(group.name)
        elif np.isnan(pvalue):
            untested.append(group.name)
        else:
            rest.append(group.name)
            if pvalue < LEVEL:
                nominal.append(group.name)

    lines = [f"Which {_noun(combined)}s matter?"]
    if len(combined.candidates):
        start = f"{INDENT}Evidence of an effect, at a false discovery rate of {DEFAULT_FDR:g}: "
        lines.append(f"{start}{', '.join(found) or 'none'}.")
    kinds = {
        "Kept because an interaction or a curve needs them": margins,
        "Help prediction, but cannot be told apart from other predictors or from chance": helpful,
        "Unpenalised, so in every model": kept,
        "Too large to be tested": untested,
    }
    lines += [f"{INDENT}{words}: {', '.join(names)}." for words, names in kinds.items() if names]
    if rest:
        start = f"{INDENT}No clear evidence, which does not prove that there is no effect: "
        lines.append(_listed(start, rest, _MOST_OF_THE_REST, "."))
    if nominal:
        start = f"{INDENT}Among these, p < {LEVEL:g} for "
        end = f", which is not enough in {counted(len(combined.groups), 'test')}."
        lines.append(_listed(start, nominal, _MOST_OF_THE_REST, end))
    if len(combined.candidates):
        which = "all but the groups with no clear evidence" if rest else "all of these"
        lines.append(f'{INDENT}select("combined") keeps {which}.')
    if shapes := smooth_shapes(fit):
        lines.append("Shape of each smooth, with the test of any effect:")
        lines += [INDENT + _with_p(f"{name}: {e.words}", e.pvalue) for name, e in shapes.items()]
    return lines


def _differences(selection: Sparse) -> Iterator[str]:
    """Say where a selection from the garrotte's path departs from the answer."""
    fit, level = selection.fit, selection.level
    is_refined = len(selection.groups) < len(fit.model.grouping.groups(level, fit.model.layout))
    if selection.q is not None or why_untestable(fit):
        return
    if missed := found_but_left_out(selection):
        reason = "its size was fixed"
        if selection.criterion:
            reason = f"{selection.criterion} seeks a small model and does not use the tests"
        yield f"{INDENT}It leaves out {', '.join(missed)} despite the evidence, as {reason}."
    if is_refined or not selection.criterion:
        return
    combined, ours = select(fit, COMBINED, level=level).selected, set(selection.selected)
    if extra := [name for name in selection.selected if name not in set(combined)]:
        yield (
            f"{INDENT}It keeps {', '.join(extra)} without clear evidence, as "
            f"{selection.criterion} judges by the gain in fit alone."
        )
    if spared := [name for name in combined if name not in ours and name not in missed]:
        yield f'{INDENT}It does without {", ".join(spared)}, which select("combined") keeps.'


def verdict(selection: Sparse, is_default: bool = False) -> list[str]:
    """Say what was selected, where that departs from the tests, and how close the call was."""
    chosen = list(selection.candidates[selection.path.d[selection.step] != 0])
    total, noun, rule = len(selection.candidates), _noun(selection), rule_name(selection)
    if not total:
        return ["Nothing is penalised, so there is nothing to select."]
    if selection.criterion and selection.df != "posterior":
        rule += f" with {selection.df} df"
    if selection.level not in ("term", "coef", "group"):
        rule += f" at level {selection.level}"
    start = f"{'The default sparse model. ' if is_default else ''}Selected by {rule}"
    if chosen:
        lines = [f"{start}: {len(chosen):,} of {counted(total, noun)}.", INDENT + ", ".join(chosen)]
    else:
        reason = "None passes its own test." if selection.criterion == FDR else ""
        lines = [f"{start}: none of {counted(total, noun)}. {reason}".rstrip()]
        lines += filter(None, [hidden_signal(selection)])
    if kept := [each.name for each in selection.groups if not each.penalized]:
        lines.append(_listed(f"{INDENT}Always kept, as unpenalised: ", kept, 12, "."))
    lines += _differences(selection)
    if selection.runner_up:
        lines.append(Abridged(*(INDENT + _runner_up(selection, most) for most in (total, 4))))
    if found := correlated_predictors(selection):
        lines.append(Abridged(_correlated(found, len(found), 10), _correlated(found, 4, 3)))
    return lines


def findings(selection: Sparse) -> list[str]:
    """Give the answer, and then the selection that stands beside the full fit's estimates."""
    is_default = selection.criterion == selection.fit.model.family.default_criterion
    return answer(selection.fit, selection.level) + verdict(selection, is_default)


def rule_name(selection: Sparse) -> str:
    """Name the criterion, with any rate of false discoveries."""
    rule = selection.criterion or "size"
    return rule if selection.q is None else f"{rule} at q={selection.q:g}"


def _correlated(found: dict[str, list[Correlated]], most_columns: int, most_each: int) -> str:
    parts = []
    for name, own in list(found.items())[:most_columns]:
        names = [f"{each.name} ({each.correlation:.2f})" for each in own]
        parts.append(f"for {name}, {listing(names, most_each, False)}")
    if len(found) > most_columns:
        parts.append(f"and others for {len(found) - most_columns} more")
    return (
        f"Correlated predictors were left out, with these correlations: {'; '.join(parts)}. Each "
        "can hide the other from its own test; anova(groups=...) tests them jointly."
    )


def _runner_up(selection: Sparse, most: int) -> str:
    ours, (theirs, margin) = selection.selected, selection.runner_up or ([], 0.0)
    changes = {
        "adds": [name for name in theirs if name not in ours],
        "drops": [name for name in ours if name not in theirs],
    }
    change = " and ".join(
        f"{verb} {listing(names, most, False)}" for verb, names in changes.items() if names
    )
    close = ", a close call" if margin < _CLOSE_CALL else ""
    return f"The runner-up {change}, and is {margin:.2f} behind{close}."


def selection_details(selection: Sparse) -> list[str]:
    """Give the formula of a sparse model, and the p-value of each of its groups."""
    fit, formula, chosen = selection.fit, selection.formula, set(selection.selected)
    lines: list[str] = []
    if formula:
        line = f"Formula: {formula}"
        lines.append(Abridged(line, line if len(formula) < _LONGEST_FORMULA else None))
    if chosen and not why_untestable(fit):
        groups = fit.model.grouping.groups(selection.level, fit.model.layout)
        pairs = zip(groups, group_tests(fit, selection.level).pvalues, strict=True)
        tests = [f"{group.name} ({p_value(p)})" for group, p in pairs if group.name in chosen]
        lines += ["The p-value of each group, with all groups in:", INDENT + ", ".join(tests)]
    return lines
