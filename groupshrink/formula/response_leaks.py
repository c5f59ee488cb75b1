"""Finds predictors that are made from the response, and so predict it whatever the truth."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, take
from groupshrink.design.records import Sample
from groupshrink.formula.expressions.dependence import BRANCHES, varies
from groupshrink.formula.expressions.row_independence import same_values
from groupshrink.formula.factors import Factor
from groupshrink.formula.functions.levels import values_of
from groupshrink.formula.structure import Formula
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.aliases import Array
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import quietly, warn

_FOLLOW_UP = (
    "The response is known only when follow-up ends, so the estimates and tests are wrong. For "
    "an effect that changes over time, split the follow-up into Surv(start, stop, event) rows, "
    "with a column that names each row's period, and write x * period."
)
_OTHER = "The response then predicts itself, so the estimates and tests are wrong. Take it out."


def _read(node: Node, counts: Collection[str]) -> set[str]:
    """Return the variables whose own row is read. A lag or a total of `counts` tells nothing."""
    if node.kind == "column":
        return {node.name}
    is_total = node.calls("Add") and sorted(e.name for e in node.args[1:]) == sorted(counts)
    if is_total or node.calls(".shift") or not varies(node):
        return set()
    return set().union(*(_read(each, counts) for each in (*node.args, *node.keywords.values())))


def _ends_follow_up(node: Node, read: set[str]) -> bool:
    """Say whether these variables tell a time or an event. Its origin and its unit do not."""
    if node.kind == "column":
        return node.name in read
    parts = [*node.args, *node.keywords.values()]
    if node.step in ("Sub", "Div", "difftime") and node.args[1:] and varies(node.args[1]):
        parts = node.args[1:2]
    elif node.step in BRANCHES and not node.step.startswith("."):
        branches = [each for each in node.args[2:] if varies(each)]
        if branches:
            parts = branches
    found = [_ends_follow_up(each, read) for each in parts if varies(each)]
    return all(found) if node.step in ("Add", "Mult") else any(found)


def _first_events(sample: Sample) -> Array:
    """Return, for each row, that of the first event which it is at risk for, or else itself."""
    start, stop, event = sample.follow_up
    strata = np.zeros(len(stop), dtype=int) if sample.strata is None else sample.strata
    rows = pd.DataFrame({"time": stop, "stratum": strata, "row": np.arange(len(stop))})
    slack = 1e-8 * np.abs(stop).mean()
    found = pd.merge_asof(
        rows.assign(time=start + slack).sort_values("time"),
        rows[event == event.max()].sort_values("time"),
        on="time", by="stratum", direction="forward", suffixes=("", "_event"),
    ).sort_values("row")  # fmt: skip
    first = found["row_event"].fillna(found["row"]).to_numpy(int)
    return np.where(stop[first] < stop - slack, first, rows["row"])


def _is_steady(factor: Factor, ends: set[str], sample: Sample) -> bool:
    """Say whether follow-up is split so finely that a term in its end is one in time itself."""
    own = {name: take(sample.variables[name], sample.rows) for name in factor.node.columns()}
    first = _first_events(sample)
    earlier = own | {name: take(own[name], first) for name in ends}

    def values(variables: Mapping[str, Column]) -> Column:
        with quietly():
            return values_of(replace(factor, renamed=None).compute(variables, len(first)))

    try:
        return same_values(values(earlier), values(own))
    except ValueError:
        return False


def _survival_leaks(formula: Formula, factor: Factor, sample: Sample) -> set[str]:
    parts = [formula.factors[place].node for place in formula.responses]
    read = _read(factor.node, ())
    if len(parts) == 3:
        read -= set(parts.pop(0).columns())
        ends = read & set(parts[0].columns())
        if ends and _is_steady(factor, ends, sample):
            read -= ends
    told = [part for part in parts if _ends_follow_up(part, read)]
    return read & {name for part in told for name in part.columns()}


def _other_leaks(formula: Formula, places: list[int]) -> dict[int, set[str]]:
    """A change may be adjusted for its baseline, so only all the variables together count."""
    parts = [formula.factors[place].node for place in formula.responses]
    counts = [each.name for each in parts] if formula.form == "cbind" else []
    read = {place: _read(formula.factors[place].node, counts) for place in places}
    every = set().union(*read.values())
    told = {name for part in parts if _read(part, ()) <= every for name in _read(part, ())}
    return {place: names & told for place, names in read.items()}


def warn_of_leaks(formula: Formula, sample: Sample) -> None:
    """Warn of the terms, strata and clusters that read the response."""
    factors = formula.factors
    outcome = {name for place in formula.responses for name in factors[place].node.columns()}
    every = sorted(formula.predictors | formula.labels)
    places = [place for place in every if outcome.intersection(factors[place].node.columns())]
    if formula.form == "Surv":
        leaks = {place: _survival_leaks(formula, factors[place], sample) for place in places}
    else:
        leaks = _other_leaks(formula, places)
    if terms := dict.fromkeys(factors[place].name for place, names in leaks.items() if names):
        warn(
            "response_in_predictors",
            f"The formula has {whole_listing(sorted(set().union(*leaks.values())))} on both sides: "
            f"in the response, and in {whole_listing(terms)}. "
            + (_FOLLOW_UP if formula.form == "Surv" else _OTHER),
            terms,
        )
