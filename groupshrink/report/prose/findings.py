"""Says in plain words which groups matter, what a selection keeps, and why they differ."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from groupshrink.effects.smooth_verdicts import LEVEL, smooth_shapes
from groupshrink.estimates.members import leading_members
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import Abridged, p_value
from groupshrink.selection.correlated import Correlated, correlated_predictors, hidden_signal
from groupshrink.selection.credible_sets import credible_sets
from groupshrink.selection.criteria import COMBINED, DEFAULT_FDR, FDR
from groupshrink.selection.disagreement import accounted_for, found_but_left_out
from groupshrink.selection.sparse import Sparse, select
from groupshrink.selection.tested_paths import CombinedPath
from groupshrink.significance.methods import term_count
from groupshrink.significance.pvalues import group_tests
from groupshrink.support.messages import counted, listing

_CLOSE_CALL = 1.0
_LONGEST_FORMULA = 300
MANY_GROUPS, _MOST_LEADING = 25, 5


def _listed(before: str, names: Sequence[str], most: int, after: str = "") -> str:
    """Name them all, but only the first few in a terminal."""
    return Abridged(before + ", ".join(names) + after, before + listing(names, most, False) + after)


def _noun(selection: Sparse) -> str:
    return "coefficient" if selection.level == "coef" else "group"


def _with_p(name: str, pvalue: float, symbol: str = "p") -> str:
    text = p_value(pvalue)
    return f"{name} ({symbol} {text.replace('<', '< ') if text.startswith('<') else f'= {text}'})"


def is_ranked(selection: Sparse) -> bool:
    """Say whether the groups are too many to list in the model's order."""
    return len(selection.groups) > MANY_GROUPS


def _discoveries(combined: Sparse, places: list[int]) -> list[str]:
    """List the discoveries. Groups of many members, or overlapping ones, get a line each."""
    fit, groups, label = combined.fit, combined.groups, combined.label
    rate = combined.q or DEFAULT_FDR
    accounted, qvalues = accounted_for(combined, rate), group_tests(fit, combined.level).qvalues
    start = f"{INDENT}Discoveries, at a false discovery rate of {100 * rate:g}%"
    names = [groups[j].name for j in places]
    has_members = combined.level in fit.model.grouping.levels and is_ranked(combined)
    if not places or not (accounted or has_members):
        found = [_with_p(label(groups[j].name), qvalues[j], "q") for j in places]
        return [f"{start}: {', '.join(found) or 'none'}."]
    lines = [f"{start}, with the leading members:"]
    chosen = set(combined.selected)
    own = [j for j in places if groups[j].name in chosen]
    for rank, j in enumerate(own):
        name, leading = groups[j].name, leading_members(fit, groups[j].columns)
        members = (
            "" if leading == (name,) else f": {listing(map(label, leading), _MOST_LEADING, False)}"
        )
        found = [f"{2 * INDENT}{_with_p(label(name), qvalues[j], 'q')}{members}."]
        if others := [label(each) for each in names if accounted.get(each) == name]:
            opening = f"{3 * INDENT}It accounts for "
            found.append(_listed(opening, others, 8, ", through the members that they share."))
        lines += found if rank < MANY_GROUPS else map(Abridged, found)
    if len(own) > MANY_GROUPS:
        lines.append(f"{2 * INDENT}These are {len(own):,} in all; group_frame() has them.")
    if bought := [label(name) for name in names if name not in chosen and name not in accounted]:
        opening = f"{2 * INDENT}These pass only while the overlapping groups count separately: "
        lines.append(_listed(opening, bought, 8, "."))
    return lines


def _hidden_effects(combined: Sparse, discoveries: list[int]) -> list[str]:
    """Point to the credible sets of several terms that no discovery has a part in."""
    fit, is_found = combined.fit, np.zeros(len(combined.used), dtype=bool)
    for j in discoveries:
        is_found[combined.groups[j].columns] = True
    names = [
        f"{combined.label(fit.model.layout.names[each.columns[0]])} and "
        f"{len(each.columns) - 1} more"
        for each in credible_sets(fit).sets
        if term_count(fit, each.columns) > 1 and not is_found[each.columns].any()
    ]
    if not names:
        return []
    return [
        f"{INDENT}Correlated terms hide each other from these tests. There is an effect somewhere "
        f"among {listing(names, 5, False, ', and among ')}. credible_sets() lists them."
    ]


def _evidence(selection: Sparse) -> list[str]:
    """Sort the groups of a level by the evidence for them, at the selection's rate or the usual."""
    fit, level, label = selection.fit, selection.level, selection.label
    rate = selection.q or DEFAULT_FDR
    combined = replace(select(fit, COMBINED, level=level, q=rate), labels=selection.labels)
    assert isinstance(combined.path, CombinedPath)
    tests, by_tests = group_tests(fit, level), set(combined.groups_at(combined.path.last_tested))
    # Only a rule that starts from the tests has reasons for what it keeps beyond them.
    chosen = set(selection.selected) if selection.q is not None else set()
    margins, helpful, kept, rest, nominal, untested = (list[str]() for _ in range(6))
    found, order = [], np.arange(len(combined.groups))
    if is_ranked(combined):
        order = np.argsort(tests.pvalues, kind="stable")
    for j in order.tolist():
        group, pvalue = combined.groups[j], tests.pvalues[j]
        name = label(group.name)
        if not group.penalized:
            kept.append(_with_p(name, pvalue))
        elif tests.qvalues[j] <= rate:
            found.append(j)
        elif group.name in chosen:
            (margins if group.name in by_tests else helpful).append(name)
        elif np.isnan(pvalue):
            untested.append(name)
        else:
            rest.append(name)
            if pvalue < LEVEL:
                nominal.append(name)
    if fit.model.is_classical:
        return [_listed("The test of each group, given the others: ", kept, MANY_GROUPS, ".")]

    lines = [f"Which {_noun(combined)}s matter?"]
    lines += _discoveries(combined, found) + _hidden_effects(combined, found)
    kinds = {
        "Kept because an interaction or a curve needs them": margins,
        "Help prediction, but cannot be told apart from other predictors or from chance": helpful,
        "Unpenalised, so in every model": kept,
        "Could not be tested": untested,
    }
    lines += [f"{INDENT}{words}: {', '.join(names)}." for words, names in kinds.items() if names]
    if rest:
        named = counted(len(rest), _noun(combined)) if len(rest) > MANY_GROUPS else ", ".join(rest)
        lines.append(
            f"{INDENT}No clear evidence, which does not prove that there is no effect: {named}."
        )
    if nominal:
        start = f"{INDENT}Among these, p < {LEVEL:g} for "
        end = f", which is not enough in {counted(len(combined.candidates), 'test')}."
        lines.append(_listed(start, nominal, 12, end))
    return lines


def answer(selection: Sparse) -> list[str]:
    """Say what the tests find, and the shape of each smooth."""
    fit = selection.fit
    if not fit.has_tests or not fit.model.groups(selection.level):
        return []
    lines = _evidence(selection)
    if shapes := smooth_shapes(fit):
        lines.append("Shape of each smooth, with the test of any effect:")
        for name, each in shapes.items():
            lines.append(INDENT + _with_p(f"{selection.label(name)}: {each.words}", each.pvalue))
    return lines


def _differences(selection: Sparse) -> Iterator[str]:
    """Say where a selection from the garrotte's path departs from the tests."""
    fit, level, label = selection.fit, selection.level, selection.label
    groups = fit.model.groups(level)
    if selection.q is not None or not fit.has_tests:
        return
    if missed := ", ".join(map(label, found_but_left_out(selection))):
        reason = "its size was fixed"
        if selection.criterion:
            reason = f"{selection.criterion} seeks a small model and does not use the tests"
        yield f"{INDENT}It leaves out {missed} despite the evidence, as {reason}."
    if len(selection.groups) < len(groups) or not selection.criterion:
        return
    found = set(select(fit, FDR, level=level).selected)
    if extra := ", ".join(label(name) for name in selection.selected if name not in found):
        yield (
            f"{INDENT}It keeps {extra} without clear evidence, as {selection.criterion} judges by "
            "the gain in fit alone."
        )


def verdict(selection: Sparse) -> list[str]:
    """Say what was selected, where that departs from the tests, and how close the call was."""
    label = selection.label
    chosen = list(map(label, selection.candidates[selection.path.d[selection.step] != 0]))
    total, noun, rule = len(selection.candidates), _noun(selection), rule_name(selection)
    if not total:
        return ["Nothing is penalised, so there is nothing to select."]
    if selection.criterion and selection.df != "posterior":
        rule += f" with {selection.df} df"
    if selection.level not in ("term", "coef", "group"):
        rule += f" at level {selection.level}"
    start = f"Selected by {rule}"
    if chosen:
        lines = [f"{start}: {len(chosen):,} of {counted(total, noun)}.", INDENT + ", ".join(chosen)]
    else:
        reason = "None passes its own test." if selection.criterion == FDR else ""
        lines = [f"{start}: none of {counted(total, noun)}. {reason}".rstrip()]
        lines += filter(None, [hidden_signal(selection)])
    if kept := [label(each.name) for each in selection.groups if not each.penalized]:
        lines.append(_listed(f"{INDENT}Always kept, as unpenalised: ", kept, 12, "."))
    lines += _differences(selection)
    if selection.runner_up:
        lines.append(Abridged(*(INDENT + _runner_up(selection, most) for most in (total, 4))))
    if found := correlated_predictors(selection):
        found = {label(k): [e._replace(name=label(e.name)) for e in v] for k, v in found.items()}
        lines.append(Abridged(_correlated(found, len(found), 10), _correlated(found, 4, 3)))
    return lines


def findings(selection: Sparse) -> list[str]:
    """Give the answer, and then the selection that stands beside the full fit's estimates."""
    if selection.fit.model.is_classical:
        return answer(selection)
    return answer(selection) + verdict(selection)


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
        "adds": [selection.label(name) for name in theirs if name not in ours],
        "drops": [selection.label(name) for name in ours if name not in theirs],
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
    accounted = accounted_for(selection, selection.q or DEFAULT_FDR)
    for name in dict.fromkeys(accounted.values()):
        others = [each for each in accounted if accounted[each] == name]
        start = f"{name} accounts for these discoveries, through the members that they share: "
        lines.append(_listed(start, others, 8, "."))
    if chosen and fit.has_tests:
        groups = fit.model.groups(selection.level)
        pairs = zip(groups, group_tests(fit, selection.level).pvalues, strict=True)
        tests = [f"{group.name} ({p_value(p)})" for group, p in pairs if group.name in chosen]
        lines += ["The p-value of each group, with all groups in:", INDENT + ", ".join(tests)]
    return lines
