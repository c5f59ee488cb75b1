"""Gives each variable of an expression the type that it had in training, whatever holds it now."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from groupshrink.design.frames import Column, plain_values
from groupshrink.formula.functions.logic import whole
from groupshrink.formula.syntax.tree import Node


def describe(column: Column) -> dict[str, Any]:
    """Return what a column node learns."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {"categories": column.array[:0].copy()}
    if column.dtype.kind in "mM":
        return {"kind": column.dtype.kind, "times": pd.Index(column.iloc[:0], copy=True)}
    if column.dtype == object and infer_dtype(column) == "boolean":
        return {"kind": "b"}
    return {"kind": "single" if column.dtype == np.float32 else column.dtype.kind}


def as_typed(values: Any) -> Any:
    """Return floats as the decimals that they stand for: float32(0.7) is 0.7, not 0.69999999."""
    given = np.asarray(values)
    result = given.astype(float)
    if given.dtype.itemsize < 8:
        # Each distinct value goes through its shortest spelling. Whole numbers are exact already.
        distinct, places = np.unique(given, return_inverse=True)
        decimals = distinct.astype(str).astype(float)[places].reshape(given.shape)
        result = np.where(result == np.round(result), result, decimals)
    return pd.Series(result) if isinstance(values, pd.Series) else result[()]


def read_column(node: Node, column: Column, typed: bool) -> Column:
    """Return a copy that the user's functions may write to. If `typed`, it meets a threshold."""
    learned = node.learned or {}
    if "categories" in learned:
        return _with_levels(node.name, column, learned["categories"])
    kind = learned.get("kind")
    if learned:
        column = plain_values(column, node.name)
    column, rules = node.rules.read(column, learned), node.rules
    if column.dtype == object and infer_dtype(column) == "integer":
        column = column.astype(float)
    if kind in ("m", "M"):
        return _times(node, column)
    if kind == "b" and rules.has_logical_values and column.isna().all():
        return pd.Series(pd.NA, column.index, "boolean")
    if kind and column.dtype.kind in "mM" and kind != "O":
        raise ValueError(f"{node.name!r} must hold numbers, as in training, not dates")
    if kind in ("i", "u") and column.dtype.kind in "fiu":
        column = as_typed(column) if column.dtype.kind == "f" and rules.reads_decimals else column
        return whole(column).copy() if column.dtype.kind == "f" else column.astype(np.int64)
    if column.dtype.kind in "fiu":
        if kind == "O" and column.isna().all():
            return column.astype(object)
        if typed and rules.reads_decimals and column.dtype.kind == "f":
            return as_typed(column.astype(np.float32) if kind == "single" else column)
        return column.astype(float)
    if column.dtype == object and rules.has_logical_values and infer_dtype(column) == "boolean":
        return column.astype("boolean")
    return column.copy()


def _with_levels(name: str, column: Column, known: pd.Categorical) -> Column:
    unseen = [each for each in column.dropna().unique() if each not in known.categories]
    if unseen and known.ordered:
        raise ValueError(f"{name!r} has the level {unseen[0]!r}, which has no order")
    return column.astype(object).astype(
        pd.CategoricalDtype([*known.categories, *unseen], known.ordered)
    )


def _times(node: Node, column: Column) -> Column:
    """Put dates or durations into the unit and the time zone of the training rows."""
    learned = node.learned or {}
    like = learned.get("times")
    if like is not None and column.isna().all():
        return pd.Series(pd.NaT, column.index, like.dtype)
    if column.dtype.kind != learned["kind"]:
        what, how = ("dates", "datetime") if learned["kind"] == "M" else ("durations", "timedelta")
        raise ValueError(f"{node.name!r} must hold {what}, as in training; use pd.to_{how}")
    zone = getattr(like, "tz", None)
    if like is None:
        return column.copy()
    if (zone is None) != (getattr(column.dtype, "tz", None) is None):
        had = "no time zone" if zone is None else f"the time zone {zone}"
        raise ValueError(
            f"{node.name!r} had {had} in training, and must have {'one' if zone else 'none'} now; "
            "use .dt.tz_localize()"
        )
    return (column if zone is None else column.dt.tz_convert(zone)).dt.as_unit(like.unit).copy()
