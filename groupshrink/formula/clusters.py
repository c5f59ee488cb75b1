"""Numbers each row's cluster and stratum, and lays out the columns of random effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from groupshrink.design.frames import Column
from groupshrink.design.records import INTERCEPT, RandomTerm
from groupshrink.formula import coding
from groupshrink.formula.levels import combinations, level_label
from groupshrink.formula.structure import Bracket, Formula
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, warn

Level = tuple[Any, ...]


def find_labels(columns: Sequence[Column]) -> list[Level]:
    """Return the levels of a factor such as a or a:b."""
    return combinations(columns)[0]


def label_text(level: Level) -> str:
    """Write a level for people."""
    return ":".join(map(level_label, level))


class Numbering:
    """Numbers the levels of a factor. Unseen ones get further numbers, as they are met."""

    def __init__(self, name: str, levels: list[Level]) -> None:
        self._name, self._levels = name, levels
        self._numbers = {level: number for number, level in enumerate(levels)}

    def __call__(self, columns: Sequence[Column]) -> Array:
        found, codes = combinations(columns)
        if unseen := [each for each in found if each not in self._numbers]:
            known = {label_text(each): each for each in self._levels}
            for level in unseen:
                if label_text(level) in known:
                    raise ValueError(
                        f"{self._name} has the level {listing(level)}, where the model was fitted "
                        f"to {listing(known[label_text(level)])}. Give the column the same type."
                    )
                self._numbers[level] = len(self._numbers)
        return np.array([self._numbers[each] for each in found], dtype=int)[codes]


def by_grouping(formula: Formula) -> dict[tuple[int, ...], list[Bracket]]:
    """Gather the brackets of each grouping factor, which make one `RandomTerm`."""
    gathered: dict[tuple[int, ...], list[Bracket]] = {}
    for bracket in formula.brackets:
        same = (each for each in gathered if set(each) == set(bracket.grouping))
        gathered.setdefault(next(same, bracket.grouping), []).append(bracket)
    return gathered


def _products(formula: Formula, bracket: Bracket) -> list[list[coding.Product]]:
    if not bracket.terms:
        return []
    return coding.choose_products(formula.factors, bracket.terms, bracket.intercept, 1)


def describe_random(formula: Formula, values: Mapping[int, Column]) -> list[RandomTerm]:
    """Learn the levels and columns of each grouping factor."""
    terms, most = [], 1000  # the numbers of uncorrelated columns lie between those of brackets
    for grouping, brackets in by_grouping(formula).items():
        name = ":".join(formula.factors[place].name for place in grouping)
        columns, numbers = list[str](), list[int]()
        for bracket in brackets:
            names = [INTERCEPT] * bracket.intercept
            for products in _products(formula, bracket):
                names += [each for each, _ in coding.term_names(formula.factors, products)]
            first = most * formula.brackets.index(bracket)
            numbers += [first + j * (not bracket.correlated) for j in range(len(names))]
            columns += names
        if repeated := [each for j, each in enumerate(columns) if each in columns[:j]]:
            raise ValueError(
                f"The random effect of {repeated[0]} by {name} is in the formula twice. Write "
                f"(x | {name}) alone, or (1 | {name}) + (0 + x | {name}) for no correlation."
            )
        levels = find_labels([values[place] for place in grouping])
        if len(levels) < 2:
            raise ValueError(
                f"{name} has one level in the rows used, so its effects have no spread to "
                "estimate. Take that random effect out."
            )
        if INTERCEPT in columns:
            _check_not_fixed(formula, grouping, name)
        terms.append(RandomTerm(name, levels, columns, numbers))
    return terms


def _check_not_fixed(formula: Formula, grouping: tuple[int, ...], name: str) -> None:
    variables = {formula.factors[place].subject for place in grouping}
    for term in formula.terms:
        factors = [formula.factors[place] for place in term]
        if {each.subject for each in factors} != variables:
            continue
        if all(each.levels for each in factors):
            raise ValueError(
                f"{name} is both a fixed term and a random effect, and the data cannot tell the "
                f"two apart. Keep (1 | {name}) alone, or the fixed term alone."
            )
        warn(
            f"{name} is both a fixed term, as a number, and a random effect. That fits a trend "
            "with random departures from it; if its values are only labels, drop the fixed term."
        )


def encode_random(
    formula: Formula, numberings: Sequence[Numbering] | None, values: Mapping[int, Any], rows: int
) -> list[tuple[Any, Array]]:
    """Return the fields of each term's `Clusters`, from labels and encoded factors by place.

    With no `numberings`, the labels are not needed, and the codes are None.
    """
    result = []
    for number, (grouping, brackets) in enumerate(by_grouping(formula).items()):
        columns = []
        for bracket in brackets:
            columns.append(np.ones((rows, int(bracket.intercept))))
            for products in _products(formula, bracket):
                columns.append(coding.term_columns(formula.factors, products, values, rows))
        codes = numberings[number]([values[place] for place in grouping]) if numberings else None
        result.append((codes, np.hstack(columns)))
    return result


def bracket_text(formula: Formula, bracket: Bracket) -> str:
    """Write a bracket as it could be typed."""
    grouping, *terms = (
        ":".join(formula.factors[place].text for place in term)
        for term in (bracket.grouping, *bracket.terms)
    )
    effects = " + ".join([str(int(bracket.intercept)), *terms])
    return f"({effects} {'|' if bracket.correlated else '||'} {grouping})"
