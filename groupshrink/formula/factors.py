"""A factor is one expression of a formula, with all that it learned from the training rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix

from groupshrink.design.frames import Column, as_numbers, clean, is_numeric, plain_values
from groupshrink.design.usable_rows import check_finite
from groupshrink.formula.expressions import dependence
from groupshrink.formula.expressions.evaluation import evaluate
from groupshrink.formula.expressions.row_independence import works_row_by_row
from groupshrink.formula.expressions.text_checks import check_text, warn_of_spelling
from groupshrink.formula.functions.levels import (
    Declared,
    find_levels,
    level_codes,
    rename,
    values_of,
)
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, plain
from groupshrink.support.notices import concerning
from groupshrink.support.resources import check_memory
from groupshrink.support.warning_codes import GroupShrinkWarning


@dataclass(frozen=True)
class Coding:
    """A contrast matrix, with a row for each level."""

    matrix: Array
    suffixes: list[str]

    def restricted(self, rows: list[int], beside_intercept: bool) -> "Coding":
        """Keep some levels, and the columns that they can still tell apart."""
        matrix = self.matrix[rows]
        kept = list[int]()
        span = np.ones((len(rows), 1 if beside_intercept else 0))
        for j in range(matrix.shape[1]):
            wider = np.column_stack([span, matrix[:, j]])
            if np.linalg.matrix_rank(wider) == wider.shape[1]:
                span = wider
                kept.append(j)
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

    @property
    def required(self) -> tuple[str, ...]:
        """The variables whose missing values rule a row out, whatever the expression would give."""
        return dependence.required(self.node)

    @property
    def is_arithmetic(self) -> bool:
        """Whether it works row by row, and gives NaN only by a fault such as log(-1)."""
        return dependence.is_arithmetic(self.node)

    def compute(self, variables: Mapping[str, Column], rows: int, learning: bool = False) -> Any:
        """Evaluate the expression, as a cleaned column or a declared factor."""
        if self.node.kind == "column" and variables[self.node.name].dtype.kind not in "mM":
            result = variables[self.node.name]
        else:
            try:
                with np.errstate(all="ignore"), concerning(self.name):
                    result = evaluate(self.node, variables, learning, self.width)
                if isinstance(result, Declared):
                    find_levels(result)
                elif np.ndim(result):
                    result = clean(result, self.name)
            except GroupShrinkWarning:  # which the user has made an error
                raise
            except Exception as error:
                for name in self.node.columns():
                    if not self._reads_as_times(variables[name]):
                        check_text(variables[name], name)  # the usual cause, and a better message
                # Python's message would name our function, not the one that the user wrote.
                reason = re.sub(
                    r"^(_|<|declare|parallel|round_)[\w.<>]*\(\)", "the call", str(error)
                )
                if isinstance(error, TypeError) and "categor" in reason.lower():
                    reason = (
                        "it computes with a factor. For its values, write "
                        "as.numeric(as.character(x)); for < and >, make it ordered in the data"
                    )
                raise ValueError(f"Cannot evaluate {self.name}: {reason.rstrip('.')}.") from error
        values = values_of(result)
        if not np.ndim(values) or len(values) != rows:
            raise ValueError(f"{self.name} must give one value for each row. Is a column misspelt?")
        return result if self.renamed is None else rename(result, self.renamed)

    def _reads_as_times(self, column: Column) -> bool:
        """Say whether the expression shows that its author knows a variable to hold dates."""
        if column.dtype.kind not in "mM":
            return any(
                e.step in ("as_Date", "difftime", "pd.to_datetime") for e in self.node.walk()
            )
        steps = ("as_numeric", "as_integer", "as_Date", "difftime", "dt", "In", "Lt", "Gt", "Eq")
        return self.levels is not None or any(
            e.name.startswith(steps) for e in self.node.walk() if e.kind != "column"
        )

    def learn(self, result: Any) -> "Factor":
        """Return the factor with the width or levels of its training values."""
        if self.levels is not None:
            return self._with_fewer_levels(result)
        if not isinstance(result, Declared):
            if is_numeric(result):
                return replace(self, width=1 if result.ndim == 1 else result.shape[1])
            if not self.node.calls("as_character"):
                check_text(result, self.name)
            result = Declared(result)
        levels = find_levels(result)
        check_memory(32 * len(levels) ** 2, f"Coding the levels of {self.name}", "Merge levels.")
        shares = _shares(result.values, levels)
        warn_of_spelling(levels, shares * len(result.values), self.name)
        node = self.node
        while node.kind == "declaration" or node.calls("I"):
            node = node.operands()[0]
        return replace(
            self,
            node=node,
            levels=levels,
            renamed=result.renamed,
            shares=shares,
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
            everything = declared.given or find_levels(declared, observed=False)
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

    def encode(
        self, result: Any, index: pd.Index, lenient: bool = False, finite: bool = True
    ) -> Array:
        """Return numbers as (row, column), or level numbers; -1 is an unseen level if `lenient`."""
        values = values_of(result)
        if self.levels is None:
            values = plain_values(values, self.name)
            numbers = (
                np.asarray(values, float) if is_numeric(values) else as_numbers(values, self.name)
            )
            if finite:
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
        if works_row_by_row(self.node, self.compute, variables, values_of(result)):
            return self
        return replace(self, predicts=False)


def _shares(values: Column, levels: list[Any]) -> Array:
    codes = level_codes(values, levels)
    return np.bincount(codes[codes >= 0], minlength=len(levels)) / np.sum(codes >= 0)
