"""What an expression's value in a row depends on: which of its variables, and which other rows."""

import numpy as np
import pandas as pd

from groupshrink.formula.functions.catalogue import ARITHMETIC
from groupshrink.formula.functions.summaries import SUMMARIES
from groupshrink.formula.syntax.tree import Node

_STATISTICS = "mean median std var min max sum quantile percentile count nunique mode".split()
_SUMMARIES = {*SUMMARIES, "len", *(f"{owner}.{n}" for n in _STATISTICS for owner in ("", "np"))}
_TESTS = frozenset("isna isnull notna notnull isnan isnat isfinite isinf is_na is_finite".split())
_FILLS = frozenset("fillna nan_to_num fmin fmax combine_first ffill bfill interpolate".split())
#: These need their condition, and a value only in the rows that take its branch.
BRANCHES = frozenset({"ifelse", "np.where", ".where", ".mask"})
_WINDOWS = frozenset({".rolling", ".expanding", ".ewm"})
_TYING = frozenset(
    "groupby rolling expanding ewm rank rankdata shift diff pct_change cumsum cumprod cummin "
    "cummax ffill bfill interpolate duplicated qcut factorize sort argsort roll".split()
)


def _last_name(call: Node) -> str:
    return call.args[0].name.split(".")[-1]


def is_summary(node: Node) -> bool:
    """Say whether this is a call that sums the rows up, such as mean(x)."""
    if node.step not in _SUMMARIES or "axis" in node.keywords:
        return False
    subjects = (node.args[0].args or node.args[1:])[:1]
    return not any(e.step in (*_WINDOWS, "List", "Tuple") or e.kind == "python" for e in subjects)


def handles_missing(node: Node) -> bool:
    """Say whether a call may have a value in a row where an argument has none."""
    if node.kind != "call":
        return False
    if node.step in ("In", "NotIn"):
        values = node.args[-1].value
        listed = isinstance(values, (list, tuple, np.ndarray))
        return any(pd.isna(each) is True for each in values) if listed else values is np.nan
    tests = (each.kind == "call" and _last_name(each) in _TESTS for each in node.args[1:])
    if node.args[0].kind == "user" and len(node.args) > 2 and any(tests):  # f(x, is.na(x))
        return True
    return (
        node.step in (*BRANCHES, "And", "Or", "np.select")
        or _last_name(node) in _TESTS | _FILLS
        or node.args[0].name.startswith(("np.nan", "numpy.nan"))
        or bool({"na_rm", "fill_value"} & node.keywords.keys() and not ties_rows(node))
        or is_summary(node)
    )


def required(node: Node) -> tuple[str, ...]:
    """Return the variables whose missing values rule a row out, whatever its other values."""
    if (names := node.rules.required(node)) is not None:
        return names
    if node.kind == "column":
        return (node.name,)
    children = [*node.args, *node.keywords.values()]
    if handles_missing(node):
        children = node.args[1:2] if node.step in BRANCHES else []
    return tuple(dict.fromkeys(name for each in children for name in required(each)))


def conditional(root: Node) -> list[str]:
    """Return the variables that only some rows need, such as those in a branch of ifelse().

    One whose missing values the expression itself looks for, or fills in, is not among them.
    """
    choices = (*BRANCHES, "And", "Or", "np.select")
    handled = {
        name
        for node in root.walk()
        if handles_missing(node) and node.step not in choices and not is_summary(node)
        for name in node.columns()
    }
    return [name for name in root.columns() if name not in handled and name not in required(root)]


def is_arithmetic(root: Node) -> bool:
    """Say whether it works row by row, and gives NaN only by a fault such as log(-1)."""
    for node in root.walk():
        plain = node.kind in ("column", "constant", "call", "transform", "declaration")
        if not plain and not (node.kind in ("function", "attribute") and node.name in ARITHMETIC):
            return False
    return len(required(root)) == len(root.columns())


def varies(node: Node) -> bool:
    """Say whether it has a value for each row, once its summaries are learned."""
    if node.kind == "column":
        return True
    children = (*node.args, *node.keywords.values())
    return "summary" not in (node.learned or {}) and any(map(varies, children))


def ties_rows(node: Node) -> bool:
    """Say whether this one call is known to use other rows, as a lag or a group's mean does."""
    if node.kind != "call" or "axis" in node.keywords:
        return False
    if node.step in ("In", "NotIn", ".isin", "np.isin"):
        return varies(node.args[-1])
    is_own = node.args[0].kind == "user" and "." not in node.args[0].name
    return _last_name(node) in _TYING and not is_own


def uses_other_rows(node: Node) -> bool:
    """Say whether any step does so, other than through a summary that has been learned."""
    children = (*node.args, *node.keywords.values())
    return varies(node) and (ties_rows(node) or any(map(uses_other_rows, children)))
