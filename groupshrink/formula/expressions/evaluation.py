"""Evaluates a tree on some rows, learning its summaries and bases if they are the training rows."""

import importlib
from collections.abc import Callable, Mapping
from functools import partial, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, any_missing, as_numbers, clean, take
from groupshrink.formula.expressions import dependence
from groupshrink.formula.expressions.input_types import as_typed, describe, read_column
from groupshrink.formula.expressions.memory_budget import Budget, OverBudgetError
from groupshrink.formula.expressions.missed_comparisons import warn_of_near_misses
from groupshrink.formula.functions.allocation_limits import (
    MOST_PIECES,
    check_pieces,
    check_size,
    check_step,
)
from groupshrink.formula.functions.bases import TRANSFORMS
from groupshrink.formula.functions.catalogue import CONTINUOUS, FUNCTIONS, OPERATORS, kinds_to_float
from groupshrink.formula.functions.dates import finely, is_time
from groupshrink.formula.functions.levels import DECLARATIONS, Declared
from groupshrink.formula.functions.logic import whole
from groupshrink.formula.functions.vectors import in_floats, is_text
from groupshrink.formula.syntax.algebra import MOST_COLUMNS
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.messages import listing
from groupshrink.support.notices import quietly, warn

_FEW_ROWS = 100
_TRIAL_ROWS = 4
_NUMBER = (int, float, type(None))
_COMPARISONS = ("Lt", "LtE", "Gt", "GtE", "Eq", "NotEq")
_THRESHOLDS = (*_COMPARISONS, ".between", ".lt", ".le", ".gt", ".ge", ".eq", ".ne")
_CASTS = (
    ".astype",
    ".to_numpy",
    "pd.to_numeric",
    "np.int64",
    "np.float64",
    "np.array",
    "np.asarray",
)


class _Rows(NamedTuple):
    """The rows that a tree is evaluated on, and where in the tree the evaluation has got to."""

    variables: Mapping[str, Column]
    size: int
    learning: bool
    root: Node
    budget: Budget
    typed: bool = False  #: beneath a step at which the last digit of a number can matter
    optional: bool = False  #: in a branch that some rows do not take


def evaluate(
    node: Node, variables: Mapping[str, Column], learning: bool = False, width: float = 1
) -> Any:
    """Return the value of a tree, which once learned should have `width` columns."""
    inputs = {name: variables[name] for name in node.columns()}
    size = next(map(len, inputs.values()), 0)
    if not size or (learning and any(each.kind in ("user", "python") for each in node.walk())):
        width = np.inf  # the caller's own code
    elif learning:
        width = MOST_PIECES
    rows = _Rows(inputs, size, learning, node, Budget(size, width, inputs.values()))
    if not learning and size > _FEW_ROWS:
        rows.budget.check(size * _bytes_per_row(rows))
    return _evaluate(node, rows)


def _bytes_per_row(rows: _Rows) -> float:
    """Find on a few rows what an expression takes, before any step can take it for them all."""
    if all(e.kind != "transform" and isinstance(e.value, _NUMBER) for e in rows.root.walk()):
        return 0
    places = np.linspace(0, rows.size - 1, _TRIAL_ROWS).astype(int)
    some = {name: take(column, places) for name, column in rows.variables.items()}
    budget = Budget(_TRIAL_ROWS, MOST_COLUMNS, some.values())
    try:
        with quietly():
            _evaluate(rows.root, rows._replace(variables=some, size=_TRIAL_ROWS, budget=budget))
    except OverBudgetError:
        raise
    except Exception:
        pass  # any fault of another kind is reported from all the rows
    return budget.peak / _TRIAL_ROWS


def _evaluate(node: Node, rows: _Rows) -> Any:
    held = rows.budget.held
    match node.kind:
        case "constant" | "user":
            return node.value
        case "function":
            return node.rules.functions.get(node.name) or FUNCTIONS[node.name]
        case "module":
            return importlib.import_module(node.name)
        case "column":
            if rows.learning:
                node.learned = describe(rows.variables[node.name])
            result = read_column(node, rows.variables[node.name], rows.typed)
        case "transform":
            result = _transform(node, rows)
        case "call" if "summary" in (node.learned or {}):
            return _recalled(node, rows)
        case "call":
            result = _call(node, rows)
        case _:
            result = _other(node, rows)
    rows.budget.held = held  # its operands are no longer needed
    rows.budget.hold(result)
    return result


def _other(node: Node, rows: _Rows) -> Any:
    """Evaluate a declaration, an attribute or Python source."""
    rows = rows._replace(typed=True)
    args = [_evaluate(each, rows) for each in node.args]
    keywords = {name: _evaluate(each, rows) for name, each in node.keywords.items()}
    if node.kind == "declaration":
        if node.args[0].kind == "call":
            args[0] = whole(args[0])  # the levels of C(age // 10) are integers
        return DECLARATIONS[node.name](*args, **keywords)
    _check_undeclared(args)
    if node.kind == "attribute":
        return _attribute(args[0], node.name)

    def run(values: list[Any]) -> Any:  # only source from a formula typed in this process
        return eval(node.name, dict(zip(keywords, values, strict=True)))

    return _where_known(run, list(node.keywords.values()), list(keywords.values()), rows.size)


def _attribute(owner: Any, name: str) -> Any:
    if name == "decode" and not hasattr(owner, "dtype") and is_text(owner[:]):
        return lambda *args, **keywords: owner[:]  # bytes were decoded as they were read
    return getattr(owner * 1.0 if name == "pow" else owner, name)


def _check_undeclared(values: list[Any]) -> None:
    if any(isinstance(each, Declared) for each in values):
        raise ValueError("C() and factor() must be the outermost call of a term")


def _recalled(node: Node, rows: _Rows) -> Any:
    """Return the training value of a summary of the rows, such as x.mean()."""
    columns = (_evaluate(each, rows) for each in node.walk() if each.kind == "column")
    return node.rules.recall((node.learned or {})["summary"], columns)


def _call(node: Node, rows: _Rows) -> Any:
    step = node.step
    owner = node.args[0]
    path = list[str]()
    while owner.kind == "attribute":
        path.insert(0, owner.name)
        owner = owner.args[0]
    operands = [owner, *node.args[1:], *node.keywords.values()]
    inner = rows._replace(typed=rows.typed or step not in CONTINUOUS)
    branch = inner._replace(optional=True) if step in dependence.BRANCHES else inner
    values = [_evaluate(each, branch if j > 1 else inner) for j, each in enumerate(operands)]
    if step == "as_character" and isinstance(values[-1], Declared):
        values[-1] = values[-1].values
    if step != "I":
        _check_undeclared(values)
    is_summary = dependence.is_summary(node)
    if step in _COMPARISONS or (is_summary and "na_rm" not in node.keywords):
        _check_defined(operands, values, rows)
    if rows.learning and step in ("Eq", "NotEq", "In", "NotIn"):
        _check_intervals(operands[1:], values[1:])
    warn_of_near_misses(step, operands, values, rows.root)
    values = _prepared(node, operands, values, is_summary)

    run = partial(_apply, node, path, rows)
    skips = node.rules.skips_missing_values
    direct = step in OPERATORS.keys() - {"Subscript"} or step == "I"
    if direct or not skips or dependence.handles_missing(node) or dependence.ties_rows(node):
        if step in (".where", ".mask") and skips and isinstance(values[1], pd.Series):
            result = run(values).mask(values[1].isna())
        else:
            result = run(values)
    else:
        result = _where_known(run, operands, values, rows.size)
    if rows.learning and _sums_up(result, operands, is_summary, rows.size):
        for each in node.walk():  # what lies beneath is no longer needed, and may be the data
            if each.learned and "summary" in each.learned:
                each.learned = None
        node.learned = {"summary": result}
    return result


def _prepared(node: Node, operands: list[Node], values: list[Any], is_summary: bool) -> list[Any]:
    """Give a call's values the precision it needs. NumPy's summaries get no missing values."""
    step = node.step
    if (is_summary or step in ("Mult", "Div")) and node.rules.reads_decimals:
        values = list(map(finely, values))
    if step in _THRESHOLDS and any((e.learned or {}).get("kind") == "single" for e in operands):
        values = [as_typed(np.float32(e)) if type(e) is float else e for e in values]
    if is_summary and step.startswith("np.") and np.ndim(values[1]) == 1:
        values[1] = take(values[1], ~any_missing(values[1:2], len(values[1])))
    return values


def _sums_up(result: Any, operands: list[Node], is_summary: bool, size: int) -> bool:
    if not isinstance(result, (np.ndarray, pd.Series)) or result.ndim != 1:
        return pd.api.types.is_scalar(result)
    by_row = any(map(dependence.varies, operands)) and not (is_summary and size <= 101)
    return len(result) != size or not by_row


def _apply(node: Node, path: list[str], rows: _Rows, values: list[Any]) -> Any:
    callee = node.args[0]
    count = len(node.args)
    function = reduce(_attribute, path, values[0])
    args = values[1:count]
    keywords = dict(zip(node.keywords, values[count:], strict=True))
    if callee.kind == "user" and hasattr(function, "__patsy_stateful_transform__"):
        if node.learned is None:
            node.learned = {"object": function.__patsy_stateful_transform__()}
            node.learned["object"].memorize_chunk(*args, **keywords)
            node.learned["object"].memorize_finish()
        return node.learned["object"].transform(*args, **keywords)
    subject = getattr(function, "__self__", None) if path else None
    if node.step and rows.size:
        check_step(callee.name, subject, args, keywords, rows.size)
    if callee.kind == "function":
        kinds = kinds_to_float(callee.name)
        if not node.rules.has_logical_values:
            kinds = kinds.replace("b", "")
        args = [in_floats(each, kinds) for each in args]
    result = function(*args, **keywords)
    if rows.learning and node.step in _CASTS:
        _warn_of_ticks(node, subject if path else args[0], result)
    return result


def _warn_of_ticks(node: Node, given: Any, result: Any) -> None:
    chosen = (node.args[0].args or node.args[1:])[0].step in (".astype", ".as_unit")
    if is_time(given) and getattr(result, "dtype", np.dtype(object)).kind in "fiu" and not chosen:
        warn(
            "suspect_values",
            f"{node.step}() counts the times in {node.columns()[0]!r} in the unit that happens to "
            "hold them, from seconds to nanoseconds. as.numeric() always counts days.",
            node.columns(),
        )


def _where_known(
    run: Callable[[list[Any]], Any], operands: list[Node], values: list[Any], size: int
) -> Any:
    """Run a step on the rows where its operands have values, and leave the others missing.

    Otherwise x.between(1, 2), or a function of the user's, could take a missing value for a value.
    """
    by_row = [
        isinstance(value, (pd.Series, np.ndarray))
        and value.shape[:1] == (size,)
        and dependence.varies(node)
        for node, value in zip(operands, values, strict=True)
    ]
    known = ~any_missing((value for value, use in zip(values, by_row, strict=True) if use), size)
    if known.all():
        return run(values)
    if not known.any():
        return pd.Series(np.full(size, np.nan))
    result = run([take(v, known) if use else v for v, use in zip(values, by_row, strict=True)])
    if np.shape(result)[:1] != (known.sum(),):
        return result
    if np.ndim(result) > 1:
        filled = np.full((size, *np.shape(result)[1:]), np.nan)
        filled[known] = result
        return filled
    series = pd.Series(result).set_axis(np.flatnonzero(known))
    series = series.astype("boolean") if series.dtype == bool else series
    return series.reindex(pd.RangeIndex(size))


def _check_defined(operands: list[Node], values: list[Any], rows: _Rows) -> None:
    """Refuse to treat an undefined value, such as log(-1), as if it were merely missing."""
    for node, value in zip(operands, values, strict=True):
        if node.kind != "call" or rows.optional or np.shape(value) != (rows.size,):
            continue
        if not any(e.step in (*dependence.BRANCHES, "cut", "pd.cut") for e in node.walk()):
            given = any_missing((rows.variables[name] for name in node.columns()), rows.size)
            if np.any(pd.isna(value) & ~given) and not dependence.uses_other_rows(node):
                raise ValueError("it compares or sums up a value that is undefined in some rows")


def _check_intervals(operands: list[Node], values: list[Any]) -> None:
    """Refuse a name that cut() does not give, such as R's (0,10], which would match no row."""
    for node, own, other in zip(operands, values, values[::-1], strict=True):
        if node.step == "cut" and is_text(own) and isinstance(other, (str, list, np.ndarray)):
            levels = own.cat.categories
            if odd := [e for e in np.ravel(other).tolist() if e not in levels and pd.notna(e)]:
                raise ValueError(f"{odd[0]!r} is not one of the levels {listing(levels)}")


def _transform(node: Node, rows: _Rows) -> Any:
    transform = TRANSFORMS[node.name]
    count = len(node.args) if node.name in ("te", "polym") else 1
    data = []
    for child in node.args[:count]:
        name = child.name or "its variable"
        data.append(as_numbers(clean(_evaluate(child, rows), name), name))
    if transform.vector and any(each.ndim > 1 for each in data):
        raise ValueError(f"{node.name}() takes a single column")
    if len(data) > 1:
        check_size(prod(each[0].size for each in data) * len(data[0]), 10 * len(data[0]))
    stacked = np.column_stack(data)
    defined = np.isfinite(stacked).all(axis=1)
    if not defined.any() and node.learned is not None:
        return np.where(np.isnan(stacked).any(axis=1), np.nan, np.inf)
    if not defined.all():
        data = [each[defined] for each in data]
    if node.learned is None:
        options = [_evaluate(each, rows) for each in node.args[count:]]
        keywords = {name: _evaluate(each, rows) for name, each in node.keywords.items()}
        if transform.vector:
            sizes = options[:1]
            if node.name == "bs":
                sizes += options[2:3]  # its degree
            for each in (*sizes, *map(keywords.get, ("df", "degree", "k"))):
                check_pieces(each, len(defined), "the degree or df")
        node.learned = transform.learn(*data, *options, **keywords)
    values = transform.apply(node.learned, *data)
    if defined.all():
        return values
    # Leave the bad rows for the caller, who knows their labels.
    result = np.full((len(defined), *values.shape[1:]), np.nan)
    result[defined] = values
    return result
