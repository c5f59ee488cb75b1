"""Lays out the columns of random effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from groupshrink.design.frames import Column
from groupshrink.design.records import INTERCEPT, RandomTerm
from groupshrink.formula import coding
from groupshrink.formula.cluster_labels import Numbering, find_labels
from groupshrink.formula.structure import Bracket, Formula
from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn

#: The most random effects of one grouping factor: in a bracket that correlates them, and in all.
#: A sweep's time grows as the fourth power of the first, and the cube of the second.
MOST_CORRELATED = 30
MOST_EFFECTS = 60


def check_slopes(text: str, count: int, correlated: bool) -> None:
    """Refuse more random effects for each cluster than can be sampled in an hour or two."""
    if count > (MOST_CORRELATED if correlated else MOST_EFFECTS):
        raise ValueError(
            f"{text[:200]} gives each cluster {count:,} random effects or more. The limit on "
            f"random slopes is {MOST_CORRELATED} correlated effects in a bracket, and "
            f"{MOST_EFFECTS} for a grouping factor. For a factor g of many levels, write "
            "(1 | id) + (1 | id:g), which gives its levels one variance. Otherwise keep fewer "
            "slopes."
        )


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
    return coding.choose_products(formula.factors, bracket.terms, bracket.intercept, 0)


def _width(formula: Formula, bracket: Bracket, products: list[list[coding.Product]]) -> int:
    slopes = sum(coding.width(formula.factors, each) for each in products)
    return slopes + 1 if bracket.intercept else slopes


def describe_random(formula: Formula, values: Mapping[int, Column]) -> list[RandomTerm]:
    """Learn the levels and columns of each grouping factor."""
    terms = []
    most = 1000  # the numbers of uncorrelated columns lie between those of brackets
    for grouping, brackets in by_grouping(formula).items():
        name = ":".join(formula.factors[place].name for place in grouping)
        columns = list[str]()
        numbers = list[int]()
        for bracket in brackets:
            names = [INTERCEPT] if bracket.intercept else []
            chosen = _products(formula, bracket)
            count = _width(formula, bracket, chosen)
            check_slopes(bracket_text(formula, bracket), count, bracket.correlated)
            check_slopes(f"The factor {name}", len(columns) + count, correlated=False)
            for products in chosen:
                names += [each for each, _ in coding.term_names(formula.factors, products)]
            first = most * formula.brackets.index(bracket)
            if bracket.correlated:
                numbers += [first] * len(names)
            else:
                numbers += range(first, first + len(names))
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
            "fixed_and_random",
            f"{name} is both a fixed term, as a number, and a random effect. That fits a trend "
            "with random departures from it; if its values are only labels, drop the fixed term.",
            [name],
        )


def encode_random(
    formula: Formula,
    terms: Sequence[RandomTerm],
    numberings: Sequence[Numbering] | None,
    values: Mapping[int, Any],
    rows: int,
) -> list[tuple[Any, Array]]:
    """Return the fields of each term's `Clusters`, from labels and encoded factors by place.

    With no `numberings`, the labels are not needed, and the codes are None.
    """
    result = []
    for number, (grouping, brackets) in enumerate(by_grouping(formula).items()):
        columns = []
        chosen = [(each, _products(formula, each)) for each in brackets]
        for bracket, its_products in chosen:
            columns.append(np.ones((rows, 1 if bracket.intercept else 0)))
            for products in its_products:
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
    effects = " + ".join(["1" if bracket.intercept else "0", *terms])
    return f"({effects} {'|' if bracket.correlated else '||'} {grouping})"


def widths(formula: Formula) -> list[int]:
    """Count the columns of each grouping factor's effects."""
    return [
        sum(_width(formula, each, _products(formula, each)) for each in brackets)
        for brackets in by_grouping(formula).values()
    ]
