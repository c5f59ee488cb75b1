"""Finds out whether an expression can be predicted from: must a row alone give the same value?"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, any_missing, is_numeric, take
from groupshrink.formula.expressions.dependence import is_arithmetic, uses_other_rows
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly

_JOINING = ("c", "List", "Tuple", "MatMult", "np.matmul", "np.vecdot", "np.matvec", "np.vecmat")


def works_row_by_row(
    node: Node,
    compute: Callable[[Mapping[str, Column], int], Column],
    variables: Mapping[str, Column],
    whole: Column,
) -> bool:
    """Say whether parts of the rows give what they gave as the `whole`."""
    if uses_other_rows(node):
        return False
    vectors = (
        e.step in _JOINING or not (e.value is None or np.isscalar(e.value)) for e in node.walk()
    )
    if is_arithmetic(node) and not any(vectors):
        return True
    for rows in _parts(node, variables, len(whole)):
        try:
            with quietly():
                alone = compute({n: take(each, rows) for n, each in variables.items()}, len(rows))
        except ValueError:
            return False
        if not same_values(alone, take(whole, rows)):
            return False
    return True


def _parts(node: Node, variables: Mapping[str, Column], count: int) -> Iterator[Array]:
    yield np.arange(count)[:: -max(2, count // 500)]
    yield from np.linspace(0, count - 1, 7).astype(int)[:, None]
    if not any(each.kind in ("user", "python", "attribute") for each in node.walk()):
        return
    # A step that we do not know may change only a few rows, as clipping at quantiles does. So
    # every row is tried, in halves that differ as much as can be, and the odd rows alone.
    for column in list(variables.values())[:3]:
        missing = any_missing([column], count)
        if missing.any():
            yield np.flatnonzero(missing)[:500]
        if column.ndim == 1 and count > 1:
            keys = column.to_numpy() if is_numeric(column) else pd.factorize(column)[0]
            order = np.argsort(keys, kind="stable")[:: max(1, count // 20_000)]
            yield from (*np.array_split(order, 2), order[:1], order[-1:])


def same_values(first: Column, second: Column) -> bool:
    """Say whether two columns agree, but for rounding."""
    if first.shape != second.shape:
        return bool(
            any_missing([first], len(first)).all() and any_missing([second], len(second)).all()
        )
    if is_numeric(first) and is_numeric(second):
        size = np.abs(np.asarray(second, float)).max(
            initial=0, where=np.isfinite(np.asarray(second))
        )
        return bool(np.allclose(first, second, rtol=1e-9, atol=1e-12 * size, equal_nan=True))
    left, right = first.astype(object), second.astype(object)
    return bool(np.all((left == right) | (pd.isna(left) & pd.isna(right))))
