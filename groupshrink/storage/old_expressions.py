"""What some steps meant in file format 1.

The coefficients in such a file were fitted to these values, so its new rows must get the same.
Never correct anything here.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.foreign_columns import FROM_POLARS, FROM_SAS, SAS_ZERO, decoded
from groupshrink.design.frames import clean, is_numeric
from groupshrink.design.records import Encoder, Sample
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.formula.expressions.input_types import describe
from groupshrink.formula.syntax.tree import Node, Rules
from groupshrink.support.messages import listing
from groupshrink.support.notices import quietly, warn

_HANDLES_MISSING = frozenset("fillna isna isnull notna notnull isnan nan_to_num is_na".split())
_CARRY_MISSING = frozenset(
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


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "as_numeric": _as_numeric,
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    "round": lambda x, digits=0: np.round(x, digits),
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
    "cut": _cut,
    "sum": sum,
    "np.select": np.select,
    **dict.fromkeys(_BRANCHES, _if_else),
    **dict.fromkeys(("Not", "Invert"), _negation),
}


def _handles_missing(name: str) -> bool:
    return name.split(".")[-1] in _HANDLES_MISSING


def _required(root: Node) -> tuple[str, ...]:
    """Return the variables whose missing values rule a row out."""
    steps = {
        each.name if each.kind in ("function", "attribute") else "?"
        for each in root.walk()
        if each.kind not in ("column", "constant", "call", "transform", "declaration")
    }
    carries_missing = all(map(_handles_missing, steps - _CARRY_MISSING - _BRANCHES))
    if carries_missing and (steps & _BRANCHES or any(map(_handles_missing, steps))):
        return ()
    calls = (n for n in root.walk() if n.kind == "call" and _handles_missing(n.args[0].name))
    subjects = (each for call in calls for each in (call.args[0].args or call.args[1:])[:1])
    handled = {each.name for each in subjects if each.kind == "column"}
    return tuple(name for name in root.columns() if name not in handled)


class Format1Rules(Rules):
    """The rules of release 0.1."""

    functions = _FUNCTIONS
    skips_missing_values = False
    reads_decimals = False
    has_logical_values = False

    @staticmethod
    def required(root: Node) -> tuple[str, ...]:
        return _required(root)

    @staticmethod
    def read(column: Any, learned: Mapping[str, Any]) -> Any:
        """SAS's zeros were tiny numbers, and dates from polars had no time zone."""
        if column.attrs.get(FROM_SAS):
            return column.mask(column == 0, SAS_ZERO)
        had_zone = getattr(learned.get("times"), "tz", None) is not None
        if learned.get("kind") == "M" and not had_zone and column.attrs.get(FROM_POLARS):
            return column.dt.tz_convert(None)
        return column

    @staticmethod
    def recall(summary: Any, columns: Iterable[Any]) -> Any:
        """The file lost a time's unit, which decides the unit of any difference from it."""
        if isinstance(summary, (pd.Timestamp, pd.Timedelta)):
            for unit in (each.dt.unit for each in columns if each.dtype.kind in "mM"):
                if summary.as_unit(unit) == summary:
                    return summary.as_unit(unit)
        return summary


def upgrade(encoder: Encoder, sample: Sample | None) -> tuple[Encoder, Sample | None]:
    """Bring the expressions of a version 1 file, and the variables that they read, up to date.

    Bytes become text, as they now do in new rows. Dates learn their unit and time zone.
    """
    if not isinstance(encoder, FormulaEncoder):
        return encoder, sample
    if sample is not None:
        with quietly():
            variables = {
                name: each if is_numeric(each) else clean(each, name)
                for name, each in sample.variables.items()
            }
        sample = replace(sample, variables=variables)
    factors = []
    unknown = {}
    for factor in encoder.formula.factors:
        factors.append(
            replace(factor, levels=decoded(factor.levels), renamed=decoded(factor.renamed))
        )
        for node in factor.node.walk():
            node.value = decoded(node.value)
            learned = node.learned or {}
            if "categories" in learned:
                with quietly():
                    node.learned = describe(clean(learned["categories"], node.name))
            elif learned.get("kind") in ("m", "M") and sample is not None:
                node.learned = describe(sample.variables[node.name])
            elif learned.get("kind") in ("m", "M") and node is not factor.node:
                unknown[node.name] = True
    if unknown:
        warn(
            "old_fit",
            f"This file does not say in which time unit and zone {listing(unknown)} was held. Give "
            "new rows the same ones as the training rows had, or fit and save again.",
            unknown,
        )
    return replace(encoder, formula=replace(encoder.formula, factors=factors)), sample
