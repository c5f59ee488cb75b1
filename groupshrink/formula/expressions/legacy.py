"""What some steps meant in file format 1.

The coefficients in such a file were fitted to these values, so its new rows must get the same.
Never correct anything here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.syntax.tree import Node

_HANDLES_MISSING = frozenset("fillna isna isnull notna notnull isnan nan_to_num is_na".split())
_CARRY_GAPS = frozenset(
    "Add Sub Mult Div FloorDiv Mod MatMult USub UAdd Pow Eq NotEq Lt LtE Gt GtE In NotIn And Or "
    "Not Invert List Tuple Slice I offset log c log2 log10 log1p exp expm1 sqrt abs sign sin cos "
    "tan tanh floor ceiling".split()
) | {f"np.{name}" for name, each in vars(np).items() if isinstance(each, np.ufunc)}
_BRANCHES = frozenset({"ifelse", "np.where"})


def _as_numeric(x: Any) -> Any:
    """Dates are counted in the unit of their column."""
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("R would give the level numbers here; convert the column in the data")
    return pd.to_numeric(x).astype(float)


def _if_else(test: Any, yes: Any, no: Any) -> Any:
    missing = np.asarray(pd.isna(test))
    result = np.where(pd.Series(test).mask(missing, False).to_numpy(bool), yes, no)
    return pd.Series(result).mask(missing) if missing.any() else result


def _cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Any:
    labels = labels if labels is None or labels is False else list(labels)
    if include_lowest and not right and np.ndim(breaks):
        x = np.where(x == max(breaks), np.nextafter(max(breaks), -np.inf), x)
    result = pd.cut(pd.Series(x), breaks, right, labels, include_lowest=include_lowest and right)
    if labels is None:
        return result.cat.rename_categories(str)
    return result + 1 if labels is False else result


def _negation(values: Any) -> Any:
    missing = pd.isna(values)
    return pd.Series(values == 0, dtype="boolean").mask(missing) if np.any(missing) else values == 0


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "as_numeric": _as_numeric,
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    "round": lambda x, digits=0: np.round(x, digits),
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "cut": _cut,
    "sum": sum,
    "np.select": np.select,
    **dict.fromkeys(_BRANCHES, _if_else),
    **dict.fromkeys(("Not", "Invert"), _negation),
}


def _handles_missing(name: str) -> bool:
    return name.split(".")[-1] in _HANDLES_MISSING


def required(root: Node) -> tuple[str, ...]:
    """Return the variables whose gaps rule a row out."""
    steps = {
        each.name if each.kind in ("function", "attribute") else "?"
        for each in root.walk()
        if each.kind not in ("column", "constant", "call", "transform", "declaration")
    }
    carries_gaps = all(map(_handles_missing, steps - _CARRY_GAPS - _BRANCHES))
    if carries_gaps and (steps & _BRANCHES or any(map(_handles_missing, steps))):
        return ()
    calls = (e for e in root.walk() if e.kind == "call" and _handles_missing(e.args[0].name))
    subjects = (each for call in calls for each in (call.args[0].args or call.args[1:])[:1])
    handled = {each.name for each in subjects if each.kind == "column"}
    return tuple(name for name in root.columns() if name not in handled)
