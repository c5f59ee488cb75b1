"""What the formula and array interfaces both produce: a named design and its training rows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, gaps
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, counted, listing, plain

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Term:
    """A term of a formula, or a single column of an array."""

    name: str
    columns: Array  #: empty if the term was left out for being constant
    variables: tuple[str, ...]
    text: str  #: how to write it in a formula
    reference: str = ""  #: the level that a factor's coefficients are differences from


@dataclass(frozen=True)
class Layout:
    """The names of a design's parts."""

    response: str
    intercept: bool
    names: list[str]  #: of the coefficients, as statsmodels would write them
    labels: list[str]  #: of the coefficients, for people
    terms: list[Term]
    left_out: list[str]  #: names of the constant columns


@dataclass(frozen=True)
class Sample:
    """The rows that a model is fitted to."""

    y: Array
    X: Array
    weights: Array
    offset: Array  #: the sum of all offsets
    extra_offset: Array  #: the part that came through `offset=` as numbers
    index: pd.Index
    variables: dict[str, Column]  #: what a formula reads, with any dropped rows still there
    rows: Array  #: the places of the sample's rows in `variables`


class Block(NamedTuple):
    """Part of a design for new rows. A row with a missing value is all NaN."""

    rows: slice
    X: Array
    offset: Array


class Rows(NamedTuple):
    """New rows, whose design is built a block at a time to keep memory bounded."""

    labels: pd.Index
    blocks: Callable[[], Iterator[Block]]


class Encoder(Protocol):
    """Turns rows into a design, in the way that it learned from the training rows."""

    @property
    def layout(self) -> Layout: ...

    def encode(self, new: Any) -> Rows:
        """Read new rows."""

    def split(self, sample: Sample, test: Array) -> tuple["Encoder", Sample, Block, int]:
        """Learn afresh without the rows marked `test`, and encode those.

        The last value counts the test rows with a level that the other rows lack.
        """

    def variable(self, sample: Sample, name: str) -> Column:
        """Return a variable's values in the sample."""

    def levels(self) -> dict[str, list[Any]]:
        """Return the values, in order, of each variable that is used as a factor."""

    def term_matrix(self, term: Term, variables: Mapping[str, Column]) -> Array:
        """Return one term's columns for any values of its variables."""


def usable_rows(
    columns: Mapping[str, Column], weights: Array, chosen: Array, missing: str, index: pd.Index
) -> Array:
    """Return the places of the chosen rows that are complete and have some weight."""
    check_choice("missing", missing, ("drop", "raise"))
    bad = np.flatnonzero(chosen & ((weights < 0) | np.isinf(weights)))
    if len(bad):
        raise ValueError(
            f"weights must be finite and not negative, but row {plain(index[bad[0]])!r} has "
            f"{weights[bad[0]]}."
        )
    absent = chosen & (gaps(columns.values(), len(chosen)) | np.isnan(weights))
    rows = np.flatnonzero(chosen & ~absent & (weights > 0))
    if absent.any() and (missing == "raise" or not len(rows)):
        named = {**columns, "weights=": weights}
        counts = {
            name: int(np.sum(gaps([each], len(chosen)) & chosen)) for name, each in named.items()
        }
        worst = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
        remedy = (
            "pass missing='drop'" if len(rows) else "leave those columns out; no row is complete"
        )
        where = listing((f"{name!r} ({counts[name]})" for name in worst), quote=False)
        raise ValueError(
            f"Values are missing in {where}, first in row {plain(index[absent.argmax()])!r}. "
            f"Fill them in, or {remedy}."
        )
    if not len(rows):
        raise ValueError("There are no rows to fit. Check the data, subset and weights.")
    return rows


def check_finite(values: Array, name: str, index: pd.Index) -> None:
    """Refuse infinite and undefined values, naming the term and the row."""
    if np.isfinite(values).all():
        return
    bad = np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1))
    kind = "infinite" if np.isinf(values[bad[0]]).any() else "undefined"
    raise ValueError(
        f"{name} is {kind} in row {plain(index[bad[0]])!r} ({counted(len(bad), 'row')} in all). "
        "Correct or drop such rows, or choose a transform that is defined for them."
    )


def is_constant(values: Array) -> Array:
    """Say of each column whether it varies by no more than rounding error."""
    low, high = values.min(axis=0), values.max(axis=0)
    return high - low <= 4 * np.finfo(float).eps * np.maximum(np.abs(low), np.abs(high))


def check_response(column: Column, name: str) -> None:
    """Refuse a response that is not one column of numbers."""
    if column.ndim > 1:
        raise ValueError(f"The response {name} has {column.shape[1]} columns. Fit one at a time.")
    if column.dtype.kind not in "fiu":
        raise ValueError(
            f"The response {name} must be a continuous measurement, but it holds "
            f"{listing(column.dropna().unique(), 4)}. If these are numbers, convert them with "
            "pd.to_numeric; binary and categorical responses are not supported."
        )
