"""An expression as a tree of plain values, which can be evaluated and saved without `eval`."""

import importlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, as_numbers, clean, gaps
from groupshrink.formula.bases import TRANSFORMS
from groupshrink.formula.functions import FUNCTIONS, KEEP_INTEGERS, in_floats
from groupshrink.formula.levels import DECLARATIONS, Declared
from groupshrink.formula.limits import check_count, check_size, check_step
from groupshrink.formula.logic import whole

_COMPARISONS = ("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq")


@dataclass
class Node:
    """One step of an expression. By `kind`:

    - column: the variable `name`.
    - constant: `value`.
    - function: the entry `name` of the fixed list.
    - user: the caller's function `name`, held in `value`.
    - attribute: `name` of its argument.
    - call: its first argument, called with the others.
    - transform: the basis `name`, whose state is `learned`.
    - declaration: C() or one of its like; it lasts only until the levels are learned.
    - module, python: an import, and source that has no form here; neither can be saved.
    """

    kind: str
    name: str = ""
    args: list["Node"] = field(default_factory=list)
    keywords: dict[str, "Node"] = field(default_factory=dict)
    value: Any = None
    learned: dict[str, Any] | None = None
    format1: bool = False  #: whether it keeps the meaning that it had in file format 1

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all beneath it."""
        yield self
        for child in (*self.args, *self.keywords.values()):
            yield from child.walk()

    def fresh(self) -> "Node":
        """Return a copy that has learned nothing."""
        keywords = {name: each.fresh() for name, each in self.keywords.items()}
        args = [each.fresh() for each in self.args]
        return replace(self, args=args, keywords=keywords, learned=None)

    def calls(self, name: str) -> bool:
        """Say whether this is a call of the listed function `name`."""
        return self.kind == "call" and (self.args[0].kind, self.args[0].name) == ("function", name)

    def columns(self) -> tuple[str, ...]:
        """Return the variables that the expression reads."""
        return tuple(dict.fromkeys(each.name for each in self.walk() if each.kind == "column"))


def evaluate(node: Node, variables: Mapping[str, Column], rows: int | None = None) -> Any:
    """Evaluate a tree. Given the number of training `rows`, it learns from them as it goes."""
    if node.kind == "column":
        return _column(node, variables[node.name], learning=rows is not None)
    if node.kind in ("constant", "user"):
        return node.value
    if node.kind == "function":
        return FUNCTIONS[node.name]
    if node.kind == "module":
        return importlib.import_module(node.name)
    if node.kind == "transform":
        return _transform(node, variables, rows)
    if node.learned and "summary" in node.learned:
        return node.learned["summary"]

    args = [evaluate(each, variables, rows) for each in node.args]
    keywords = {name: evaluate(each, variables, rows) for name, each in node.keywords.items()}
    if node.kind == "declaration":
        if node.args[0].kind == "call":
            args[0] = whole(args[0])  # the levels of C(age // 10) are integers
        return DECLARATIONS[node.name](*args, **keywords)
    if any(isinstance(each, Declared) for each in args) and not node.calls("I"):
        raise ValueError("C() and factor() must be the outermost call of a term")
    if any(map(node.calls, _COMPARISONS)):
        _check_comparable(node, args[1:], variables)
    if node.kind == "attribute":
        return getattr(args[0] * 1.0 if node.name == "pow" else args[0], node.name)
    if node.kind == "python":
        return eval(node.name, keywords)  # only from a formula typed in this process
    if node.args[0].kind in ("function", "attribute"):
        count = len(next(iter(variables.values()), ()))
        subject = getattr(args[0], "__self__", None)
        if count:
            check_step(node.args[0].name, subject, args[1:], keywords, count)
    return _call(node, args[0], args[1:], keywords, rows)


def _column(node: Node, column: Column, learning: bool) -> Column:
    """Return a copy that the user's functions may write to, of the type it had in training."""
    if learning:
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        node.learned = (
            {"categories": column.array[:0]} if categorical else {"kind": column.dtype.kind}
        )
    learned = node.learned or {}
    if "categories" in learned:
        known = learned["categories"]
        unseen = [each for each in column.dropna().unique() if each not in known.categories]
        if unseen and known.ordered:
            raise ValueError(f"{node.name!r} has the level {unseen[0]!r}, which has no order")
        return column.astype(object).astype(
            pd.CategoricalDtype([*known.categories, *unseen], known.ordered)
        )
    if learned.get("kind") == "M" and column.dtype.kind != "M":
        raise ValueError(f"{node.name!r} must hold dates, as in training; use pd.to_datetime")
    if learned.get("kind") in ("i", "u") and column.dtype.kind in "fiu":
        return whole(column).copy() if column.dtype.kind == "f" else column.astype(np.int64)
    return column.astype(float) if column.dtype.kind in "fiu" else column.copy()


def _check_comparable(node: Node, operands: list[Any], variables: Mapping[str, Column]) -> None:
    """Refuse to compare an undefined value, such as log(-1), as if it were merely missing."""
    for child, values in zip(node.args[1:], operands, strict=True):
        if child.kind == "call" and np.ndim(values) == 1:
            given = gaps((variables[name] for name in child.columns()), len(values))
            if np.any(pd.isna(values) & ~given):
                raise ValueError("it compares a value that is undefined in some rows")


def _call(node: Node, function: Any, args: list[Any], keywords: Any, rows: int | None) -> Any:
    if node.args[0].kind == "user" and hasattr(function, "__patsy_stateful_transform__"):
        if node.learned is None:
            node.learned = {"object": function.__patsy_stateful_transform__()}
            node.learned["object"].memorize_chunk(*args, **keywords)
            node.learned["object"].memorize_finish()
        return node.learned["object"].transform(*args, **keywords)
    if node.args[0].kind == "function" and node.args[0].name not in KEEP_INTEGERS:
        args = [in_floats(each, "iu") for each in args]
    result = function(*args, **keywords)
    # A summary of the rows, such as x.mean(), keeps its training value.
    short = isinstance(result, np.ndarray) and result.ndim == 1 and len(result) != rows
    if rows is not None and (short or pd.api.types.is_scalar(result)):
        node.learned = {"summary": result}
    return result


def _transform(node: Node, variables: Mapping[str, Column], rows: int | None) -> Any:
    transform = TRANSFORMS[node.name]
    count = len(node.args) if node.name == "te" else 1
    data = []
    for child in node.args[:count]:
        name = child.name or "its variable"
        data.append(as_numbers(clean(evaluate(child, variables, rows), name), name))
    if transform.vector and data[0].ndim > 1:
        raise ValueError(f"{node.name}() takes a single column")
    if len(data) > 1:
        check_size(prod(each[0].size for each in data) * len(data[0]), 10 * len(data[0]))
    defined = np.isfinite(np.column_stack(data)).all(axis=1)
    if not defined.all():
        data = [each[defined] for each in data]
    if node.learned is None:
        options = [evaluate(each, variables, rows) for each in node.args[count:]]
        keywords = {name: evaluate(each, variables, rows) for name, each in node.keywords.items()}
        if transform.vector:
            positional = [] if node.name not in ("poly", "bs") else options[2:3]
            for each in (*options[:1], *positional, keywords.get("df"), keywords.get("degree")):
                check_count(each, len(defined), "the degree or df")
        node.learned = transform.learn(*data, *options, **keywords)
    if not defined.any():
        return np.full(len(defined), np.inf)
    values = transform.apply(node.learned, *data)
    if defined.all():
        return values
    # Leave the bad rows for the caller, who knows their labels.
    result = np.full((len(defined), *values.shape[1:]), np.nan)
    result[defined] = values
    return result
