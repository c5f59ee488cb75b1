"""Finds the values that a test of equality misses, though a reader would count them as equal."""

from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.expressions.text_checks import MISSING_MARKS, spoilt_levels
from groupshrink.formula.functions.spellings import as_meant
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.messages import listing
from groupshrink.support.notices import warn

_EQUALITIES = frozenset({"Eq", "NotEq", ".eq", ".ne", "np.equal", "np.not_equal"})
_SEARCHES = frozenset({"In", "NotIn", ".isin", "np.isin", ".map", ".replace"})
_MOST_NUMBERS = 100


def _items(constant: Any) -> list[Any]:
    """Return the text and numbers that a constant seeks."""
    if isinstance(constant, (np.ndarray, pd.Series)):
        constant = np.ravel(constant).tolist()
    many = isinstance(constant, (list, tuple, set, frozenset, dict))
    given = constant if many else [constant]
    return [e for e in given if isinstance(e, (str, int, float, np.number)) and not pd.isna(e)]


def _near_numbers(column: pd.Series, sought: list[Any]) -> list[tuple[Any, Any]]:
    pairs = []
    values = column.to_numpy()
    for number in [each for each in sought if not isinstance(each, str)][:_MOST_NUMBERS]:
        near = (values != number) & np.isclose(values, number, rtol=1e-12, atol=1e-15)
        pairs += [(e, number) for e in np.unique(values[near]) if as_meant(e) == as_meant(number)]
    return pairs


def _check_constants(column: pd.Series, sought: list[Any], root: Node) -> None:
    if not sought:
        return
    # status == 'yes' | status == 'Yes' misses neither.
    named = {*sought, *(item for node in root.walk() for item in _items(node.value))}
    if column.dtype.kind == "f":
        _warn([pair for pair in _near_numbers(column, sought) if pair[0] not in named])
        return
    counts = column.astype(object).value_counts()
    others = {each: as_meant(each) for each in counts.index if each not in named}
    meanings = {as_meant(each): each for each in sought}
    _warn([(each, meanings[meant]) for each, meant in others.items() if meant in meanings])
    spoilt = spoilt_levels(list(counts.index), counts.to_numpy(), "")
    if spoilt := [each for each in spoilt if each and others.get(each) not in (None, *meanings)]:
        warn(
            "suspect_values",
            f"A comparison meets {listing(spoilt)}, which looks like a spoilt cell. If it is one, "
            "correct it in the data.",
        )
    marks = [each for each, meant in others.items() if meant in MISSING_MARKS]
    if 0 < len(marks) < len(others):  # a blank or a dash that is the only other value means no
        warn(
            "missing_code",
            f"A comparison takes {listing(marks)} as a value like any other. If it marks a "
            "missing value, read the file with na_values=.",
        )


def _check_columns(left: pd.Series, right: pd.Series) -> None:
    pairs = pd.DataFrame({"left": left.astype(object), "right": right.astype(object)}).dropna()
    pairs = pairs[pairs["left"] != pairs["right"]].drop_duplicates()
    meant = {each: as_meant(each) for each in pd.unique(pairs.to_numpy().ravel())}
    _warn([(a, b) for a, b in pairs.itertuples(index=False) if meant[a] == meant[b]])


def _warn(pairs: list[tuple[Any, Any]]) -> None:
    if pairs:
        missed, sought = (dict.fromkeys(each) for each in zip(*pairs, strict=True))
        warn(
            "similar_labels",
            f"A comparison takes {listing(missed)} as different from {listing(sought)}, though "
            "they differ only in case, spacing, type or rounding. If they are the same, merge "
            "them in the data.",
        )


def _holds_labels(column: pd.Series) -> bool:
    """Say whether it has text or factor levels, and no objects such as lists."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return column.dtype.kind == "O" and all(map(pd.api.types.is_scalar, column))


def warn_of_near_misses(step: str, operands: list[Node], values: list[Any], root: Node) -> None:
    """Check a step of the expression `root`, given its operands and their values."""
    if step not in _EQUALITIES | _SEARCHES:
        return
    first = 0 if step.startswith(".") else 1  # a method's owner, or a function's first argument
    sides = list(zip(operands, values, strict=True))[first : first + 2]
    columns = [pd.Series(v) for node, v in sides if node.columns() and np.ndim(v) == 1]
    constants = [value for node, value in sides if not node.columns()]
    if len(columns) == 2 and step in _EQUALITIES and all(map(_holds_labels, columns)):
        _check_columns(*columns)
    elif columns and constants and (columns[0].dtype == float or _holds_labels(columns[0])):
        _check_constants(columns[0], _items(constants[0]), root)
