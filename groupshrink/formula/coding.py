"""Lays terms out as columns. patsy decides which contrast each factor takes in each term."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
import patsy

from groupshrink.formula.factors import Coding, Factor
from groupshrink.formula.functions.levels import level_label
from groupshrink.formula.syntax.algebra import check_width
from groupshrink.support.aliases import Array

#: Columns that are products of factors. Each is given by its place in the formula, and by
#: whether it is coded with a column for every level.
Product = list[tuple[int, bool]]
# patsy lists every subset of a term's factors.
_MOST_CROSSED = 12


class _Stand:
    """A factor as patsy's factor protocol sees it: only whether it is categorical matters."""

    origin = None

    def __init__(self, place: int, categorical: bool) -> None:
        self.place = place
        self._categorical = categorical

    def name(self) -> str:
        return f"factor{self.place}"

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return np.array([False, True]) if self._categorical else np.zeros(2)


def choose_products(
    factors: Sequence[Factor],
    terms: Sequence[tuple[int, ...]],
    intercept: bool,
    rows: int,
    absorbed: Sequence[tuple[int, ...]] = (),
) -> list[list[Product]]:
    """Return, for each term, the products that add to the other terms without repeating them.

    The `absorbed` terms are not repeated either, though they get no columns. With no `rows`,
    the caller checks the width.
    """
    for term in terms:
        if sum(factors[place].levels is not None for place in term) > _MOST_CROSSED:
            raise ValueError(
                f"{':'.join(factors[place].name for place in term)[:200]} crosses more than "
                f"{_MOST_CROSSED} factors. Combine them into one column of the data."
            )
    stands = [_Stand(place, each.levels is not None) for place, each in enumerate(factors)]
    wanted = [patsy.Term([stands[place] for place in term]) for term in (*absorbed, *terms)]
    every = [patsy.INTERCEPT, *wanted] if intercept else wanted
    (info,) = patsy.design_matrix_builders([every], lambda: iter([{}]), patsy.EvalEnvironment([]))

    def read(subterm: Any) -> Product:
        full = {
            each for each, coded in subterm.contrast_matrices.items() if coded.matrix.shape[1] == 2
        }
        return [(each.place, each in full) for each in subterm.factors]

    products = [
        [read(each) for each in info.term_codings[term]] for term in wanted[len(absorbed) :]
    ]
    if rows:
        check_width(sum(width(factors, term) for term in products), rows)
    return products


def _coding(factor: Factor, full: bool) -> Coding | None:
    if factor.codings is None:
        return None
    beside_intercept, in_its_place = factor.codings
    return in_its_place if full else beside_intercept


def width(factors: Sequence[Factor], products: list[Product]) -> int:
    """Count a term's columns."""

    def count(place: int, full: bool) -> int:
        coding = _coding(factors[place], full)
        return len(coding.suffixes) if coding else factors[place].width

    return sum(prod(count(*part) for part in each) for each in products)


def term_columns(
    factors: Sequence[Factor], products: list[Product], values: Mapping[int, Array], rows: int
) -> Array:
    """Multiply out a term, its first factor changing fastest as in patsy and R."""
    results = []
    for each in products:
        if not width(factors, [each]):  # its other factors could still be vast together
            continue
        result = None
        for place, full in each:
            block = values[place]
            factor = factors[place]
            coding = _coding(factor, full)
            if coding and factor.shares is not None:
                # The extra last row gives an unseen level the average of the others.
                block = np.vstack([coding.matrix, factor.shares @ coding.matrix])[block]
            if result is not None:
                block = (block[:, :, None] * result[:, None, :]).reshape(
                    rows, block.shape[1] * result.shape[1]
                )
            result = block
        results.append(np.ones((rows, 1)) if result is None else result)
    return results[0] if len(results) == 1 else np.hstack([np.empty((rows, 0)), *results])


def _factor_names(factor: Factor, full: bool) -> list[tuple[str, str]]:
    """Return the name and the label of each of a factor's columns."""
    name = factor.name
    subject = factor.subject
    node = factor.node
    if coding := _coding(factor, full):
        levels = _indicated(factor, coding)
        if levels is None:
            return [(name + suffix, subject + suffix) for suffix in coding.suffixes]
        pairs = zip(coding.suffixes, levels, strict=True)
        return [(name + suffix, f"{subject}={level_label(level)}") for suffix, level in pairs]
    numbers = range(1, factor.width + 1)
    if (node.kind, node.name) == ("transform", "poly") and node.learned:
        if not node.learned["raw"]:
            return [(f"{name}[^{k}]", f"{subject}, degree {k}") for k in numbers]
        base = subject if subject in node.columns() or subject.endswith(")") else f"({subject})"
        return [(f"{name}[^{k}]", f"{base}^{k}" if k > 1 else subject) for k in numbers]
    if (node.kind, node.name) == ("transform", "polym") and node.learned:
        powers = [".".join(map(str, each)) for each in node.learned["powers"]]
        subject = " by ".join(node.columns())
        return [(f"{name}[^{each}]", f"{subject}, degrees {each}") for each in powers]
    if factor.width == 1:
        return [(name, name)]
    if node.kind == "transform":
        subject = " by ".join(node.columns()) if node.name == "te" else subject
        return [(f"{name}[{k - 1}]", f"{subject}, basis {k - 1}") for k in numbers]
    return [(f"{name}[{k - 1}]",) * 2 for k in numbers]


def _indicated(factor: Factor, coding: Coding) -> list[Any] | None:
    """Return the level that each column indicates, if the columns are plain indicators."""
    ones = coding.matrix == 1
    if factor.levels and np.all(ones | (coding.matrix == 0)) and np.all(ones.sum(axis=0) == 1):
        return [factor.levels[row] for row in ones.argmax(axis=0)]
    return None


def term_names(factors: Sequence[Factor], products: list[Product]) -> list[tuple[str, str]]:
    """Return the name and the label of each of a term's columns."""
    return [
        (":".join(name for name, _ in parts[::-1]), ":".join(label for _, label in parts[::-1]))
        for each in products
        for parts in product(*(_factor_names(factors[place], full) for place, full in each[::-1]))
    ]


def reference_level(factors: Sequence[Factor], products: list[Product]) -> str:
    """Name the level that a lone factor's coefficients are differences from, if there is one."""
    if len(products) == 1 and len(products[0]) == 1:
        place, full = products[0][0]
        factor = factors[place]
        coding = _coding(factors[place], full)
        if coding and factor.levels and _indicated(factor, coding):
            rows = np.flatnonzero(~coding.matrix.any(axis=1))
            return level_label(factor.levels[rows[0]]) if len(rows) == 1 else ""
    return ""
