"""A factor is one expression of a formula, with all that it learned from the training rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix

from groupshrink.design.frames import Column, as_numbers, clean, is_numeric, take
from groupshrink.design.records import check_finite
from groupshrink.formula.functions import ARITHMETIC, BRANCHES, HANDLES_MISSING
from groupshrink.formula.levels import (
    Declared,
    check_text,
    find_levels,
    level_codes,
    rename,
    values_of,
    warn_of_spelling,
)
from groupshrink.formula.tree import Node, evaluate
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, plain, quietly
from groupshrink.support.resources import check_memory


@dataclass(frozen=True)
class Coding:
    """A contrast matrix, with a row for each level."""

    matrix: Array
    suffixes: list[str]

    def restricted(self, rows: list[int], beside_intercept: bool) -> "Coding":
        """Keep some levels, and the columns that they can still tell apart."""
        matrix, kept = self.matrix[rows], list[int]()
        span = np.ones((len(rows), int(beside_intercept)))
        for j in range(matrix.shape[1]):
            wider = np.column_stack([span, matrix[:, j]])
            if np.linalg.matrix_rank(wider) == wider.shape[1]:
                span, kept = wider, [*kept, j]
        return Coding(matrix[:, kept], [self.suffixes[j] for j in kept])


@dataclass(frozen=True)
class Factor:
    """An expression. Once learned, it is either `width` columns of numbers, or has `levels`."""

    name: str
    text: str  #: how to write it in a formula
    subject: str  #: what it is a basis or coding of, for labels
    node: Node
    width: int = 1
    levels: list[Any] | None = None
    renamed: dict[Any, Any] | None = None
    shares: Array | None = None  #: of the training rows at each level
    codings: tuple[Coding, Coding] | None = None  #: beside an intercept, and in its place
    predicts: bool = True  #: whether a row's value depends on that row alone

    def _steps(self) -> set[str]:
        """Return the names of its functions and methods, with "?" for any that is not ours."""
        structure = ("column", "constant", "call", "transform", "declaration")
        steps = (each for each in self.node.walk() if each.kind not in structure)
        return {each.name if each.kind in ("function", "attribute") else "?" for each in steps}

    @property
    def carries_gaps(self) -> bool:
        """Whether its value is missing just where a value that it needs is."""
        return all(_handles_missing(name) for name in self._steps() - ARITHMETIC - BRANCHES)

    @property
    def required(self) -> tuple[str, ...]:
        """The variables whose gaps rule a row out, whatever the expression would give."""
        steps = self._steps()
        if self.carries_gaps and (steps & BRANCHES or any(map(_handles_missing, steps))):
            return ()
        handled = set()
        for call in (each for each in self.node.walk() if each.kind == "call"):
            if _handles_missing(call.args[0].name):
                subject = (call.args[0].args or call.args[1:])[0]
                handled |= {subject.name} if subject.kind == "column" else set()
        return tuple(name for name in self.node.columns() if name not in handled)

    @property
    def is_arithmetic(self) -> bool:
        """Whether it works row by row, and gives NaN only by a fault such as log(-1)."""
        return self._steps() <= ARITHMETIC and len(self.required) == len(self.node.columns())

    def compute(self, variables: Mapping[str, Column], rows: int, learning: bool = False) -> Any:
        """Evaluate the expression, as a cleaned column or a declared factor."""
        if self.node.kind == "column":
            result = variables[self.node.name]
        else:
            try:
                with np.errstate(all="ignore"):
                    result = evaluate(self.node, variables, rows if learning else None)
                if isinstance(result, Declared):
                    find_levels(result)
                elif np.ndim(result):
                    result = clean(result, self.name)
            except Exception as error:
                for name in self.node.columns():
                    check_text(variables[name], name)  # the usual cause, and a better message
                # Python's message would name our function, not the one that the user wrote.
                reason = re.sub(r"^(_|<|declare)[\w.<>]*\(\)", "the call", str(error))
                raise ValueError(f"Cannot evaluate {self.name}: {reason.rstrip('.')}.") from error
        values = values_of(result)
        if not np.ndim(values) or len(values) != rows:
            raise ValueError(f"{self.name} must give one value for each row. Is a column misspelt?")
        return result if self.renamed is None else rename(result, self.renamed)

    def learn(self, result: Any) -> "Factor":
        """Return the factor with the width or levels of its training values."""
        if self.levels is not None:
            return self._with_fewer_levels(result)
        if not isinstance(result, Declared):
            if is_numeric(result):
                return replace(self, width=1 if result.ndim == 1 else result.shape[1])
            check_text(result, self.name)
            result = Declared(result)
        levels = find_levels(result)
        check_memory(32 * len(levels) ** 2, f"Coding the levels of {self.name}", "Merge levels.")
        warn_of_spelling(levels, self.name)
        node = self.node
        while node.kind == "declaration" or node.calls("I"):
            node = node.args[node.kind == "call"]
        return replace(
            self,
            node=node,
            levels=levels,
            renamed=result.renamed,
            shares=_shares(result.values, levels),
            codings=self._codings(result, levels),
        )

    def _codings(self, declared: Declared, levels: list[Any]) -> tuple[Coding, Coding]:
        if len(levels) == 1:
            return Coding(np.empty((1, 0)), []), Coding(np.ones((1, 1)), [f"[{levels[0]}]"])
        chosen = getattr(declared.contrast, "reference", getattr(declared.contrast, "omit", None))
        numbered = all(isinstance(each, (int, float)) for each in levels)
        if numbered and isinstance(chosen, int) and chosen > 0 and chosen not in levels:
            # patsy would take it as a position.
            raise ValueError(f"{self.name} names the level {chosen}, but has {listing(levels)}.")
        codings = []
        for full in (False, True):
            try:
                coded = code_contrast_matrix(full, levels, declared.contrast, patsy.Treatment)
            except (patsy.PatsyError, AttributeError, TypeError, IndexError) as error:
                raise ValueError(
                    f"Cannot code {self.name}, whose levels are {listing(levels)}: {error}."
                ) from None
            coding = Coding(np.asarray(coded.matrix, dtype=float), list(coded.column_suffixes))
            everything = find_levels(declared, observed=False)
            if len(levels) < len(coding.matrix) == len(everything):
                coding = coding.restricted([everything.index(each) for each in levels], not full)
            if len(coding.matrix) != len(levels):
                raise ValueError(
                    f"The contrast of {self.name} needs a row for each of {listing(levels)}."
                )
            codings.append(coding)
        return codings[0], codings[1]

    def _with_fewer_levels(self, values: Column) -> "Factor":
        assert self.levels is not None and self.codings is not None
        shares = _shares(values, self.levels)
        if shares.all():
            return replace(self, shares=shares)
        rows = np.flatnonzero(shares).tolist()
        codings = self.codings[0].restricted(rows, True), self.codings[1].restricted(rows, False)
        return replace(
            self, levels=[self.levels[j] for j in rows], shares=shares[rows], codings=codings
        )

    def encode(self, result: Any, index: pd.Index, lenient: bool = False) -> Array:
        """Return numbers as (row, column), or level numbers; -1 is an unseen level if `lenient`."""
        values = values_of(result)
        if self.levels is None:
            numbers = (
                np.asarray(values, float) if is_numeric(values) else as_numbers(values, self.name)
            )
            check_finite(numbers, self.name, index)
            if numbers.size != len(index) * self.width:
                raise ValueError(f"{self.name} must give {self.width} columns, as in training.")
            return numbers.reshape(len(index), self.width)
        codes = level_codes(values, self.levels)
        if not lenient and np.any(codes < 0):
            raise ValueError(
                f"{self.name} has the level {listing(values[codes < 0].unique())}, first in row "
                f"{plain(index[np.argmin(codes)])!r}, which the model was not fitted to. "
                f"It knows {listing(self.levels, 12)}."
            )
        return codes

    def checked_for_prediction(self, variables: Mapping[str, Column], result: Any) -> "Factor":
        """Find out by trial whether rows taken alone give what they gave together."""
        if self.is_arithmetic:
            return self
        whole = values_of(result)
        count = len(whole)
        singles = np.linspace(0, count - 1, 7).astype(int)[:, None]
        for rows in (np.arange(count)[:: -max(2, count // 500)], *singles):
            some = {name: take(variables[name], rows) for name in self.node.columns()}
            try:
                with quietly():
                    alone = self.compute(some, len(rows))
            except ValueError:
                return replace(self, predicts=False)
            if not _same(alone, take(whole, rows)):
                return replace(self, predicts=False)
        return self


def _handles_missing(name: str) -> bool:
    return name.split(".")[-1] in HANDLES_MISSING


def _shares(values: Column, levels: list[Any]) -> Array:
    codes = level_codes(values, levels)
    return np.bincount(codes[codes >= 0], minlength=len(levels)) / np.sum(codes >= 0)


def _same(first: Column, second: Column) -> bool:
    if first.shape != second.shape:
        return False
    if is_numeric(first) and is_numeric(second):
        size = np.nanmax(np.abs(np.asarray(second)), initial=0)
        return bool(np.allclose(first, second, rtol=1e-9, atol=1e-12 * size, equal_nan=True))
    left, right = first.astype(object), second.astype(object)
    return bool(np.all((left == right) | (pd.isna(left) & pd.isna(right))))
