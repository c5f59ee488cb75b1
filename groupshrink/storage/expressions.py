"""What a saved expression may hold: its kinds of node, what each has learned, and its callees.

These checks bound all that a tree states outright. Sizes that depend on the rows are bounded
as it is evaluated, by `allocation_limits` and `memory_budget`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.formula.functions.allocation_limits import MOST_PIECES
from groupshrink.formula.functions.catalogue import ATTRIBUTES, FUNCTIONS, LIBRARY, PROPERTIES
from groupshrink.formula.syntax.tree import Node, Rules
from groupshrink.storage.fields import (
    FLAG,
    TEXT,
    Check,
    Field,
    Record,
    array,
    dict_of,
    either,
    floats,
    instance,
    is_count,
    is_finite_number,
    is_plain,
    keyed,
    list_of,
    one_of,
    optional,
    require,
)
from groupshrink.storage.old_expressions import Format1Rules

_LONGEST_RANGE = 100_000
_MOST_PADDING = 2_000_000
_LONG_TEXT = 64
_SPLINE = {"knots": floats(1), "low": is_finite_number, "high": is_finite_number}
_B_SPLINE = {**_SPLINE, "degree": is_count, "intercept": FLAG}
_SMOOTH = {"knots": floats(1), "curvature": floats(2), "straight": floats(2)}
_CUBIC = keyed(**_SPLINE, cyclic=FLAG, constraints=optional(floats(2)))
_SCALING = keyed(
    shift=either(is_finite_number, floats(0, 1, 2)),
    spread=either(is_finite_number, floats(0, 1, 2)),
)
_POLYNOMIAL = either(
    keyed(raw=lambda raw: raw is True, degree=is_count),
    keyed(raw=lambda raw: raw is False, origin=is_finite_number, shifts=floats(1), norms=floats(1)),
)
#: What each transform learns.
_STATES: dict[str, Check] = {
    "poly": _POLYNOMIAL,
    "polym": keyed(margins=list_of(_POLYNOMIAL), powers=array("i", 2)),
    "bs": keyed(**_B_SPLINE),
    "ns": keyed(**_B_SPLINE, natural=floats(2)),
    "s": either(keyed(**_SMOOTH), keyed(**_SMOOTH, tails=floats(1), trend=floats(2))),
    "cr": _CUBIC,
    "cc": _CUBIC,
    "te": keyed(constraints=optional(floats(2))),
    "scale": _SCALING,
    "standardize": _SCALING,
    "center": _SCALING,
}
#: What the other kinds of node may learn. No further kind can be saved.
_LEARNED: dict[str, Check] = {
    "column": optional(
        either(
            keyed(kind=one_of(*"fiubmMO", "single")),
            keyed(kind=one_of("m", "M"), times=instance(pd.DatetimeIndex, pd.TimedeltaIndex)),
            keyed(categories=instance(pd.Categorical)),
        )
    ),
    "call": optional(keyed(summary=is_plain)),
    **dict.fromkeys(("constant", "function", "user", "attribute"), lambda state: state is None),
}
#: The functions that may be handed to another, as in x.map(np.log) or x.astype(float).
_PASSED = frozenset({*LIBRARY, "int", "float", "bool", "str"})

NODE = Record(
    Node,
    {
        "kind": TEXT,
        "name": TEXT,
        "args": list_of(instance(Node)),
        "keywords": dict_of(TEXT, instance(Node)),
        "value": is_plain,
        "learned": optional(dict_of(TEXT, is_plain)),
        "format1": Field(FLAG, lambda node: node.rules is Format1Rules, otherwise=True),
    },
    lambda format1, **fields: Node(**fields, rules=Format1Rules if format1 else Rules),
)


def forbidden(root: Node) -> str | None:
    """Describe the first step that a saved fit may not take, if there is one."""
    for node in root.walk():
        if node.kind == "attribute" and node.name not in ATTRIBUTES:
            return f"the method .{node.name}"
        listed: dict[str, Any] = {"function": FUNCTIONS, "transform": _STATES}
        if node.kind in listed and node.name not in listed[node.kind]:
            return f"the function {node.name}"
        if node.kind not in (*_LEARNED, "transform"):
            return f"the code {node.name}"
        if node.kind == "user" and hasattr(node.value, "__patsy_stateful_transform__"):
            return f"the stateful transform {node.name}"
    return None


def check_expression(root: Node, coefficients: int) -> None:
    """Refuse a tree that no formula could have given, in a model of so many coefficients."""
    step = forbidden(root)
    require(not step, f"its formula uses {step}, which is not allowed")
    require(root.columns(), "an expression reads no column")
    _check_operand(root, None)
    for node in root.walk():
        _check_shape(node)
        if node.kind == "transform":
            _check_state(node, max(MOST_PIECES, 2 * coefficients))
        else:
            require(_LEARNED[node.kind](node.learned), f"a {node.kind} has learned the wrong thing")
        if node.kind == "call":
            _check_callee(node)
        for child in (*node.operands(), *node.keywords.values()):
            _check_operand(child, node)
    _check_ranges(root)
    _check_text(root)


def _check_shape(node: Node) -> None:
    if node.kind in ("call", "transform", "attribute"):
        # Steps that read no column were worked out when the formula was read.
        sound = bool(node.args and node.columns())
        if node.kind == "attribute":
            sound = sound and len(node.args) == 1 and not node.keywords
    else:
        sound = not node.args and not node.keywords
    require(
        sound and (node.value is None or node.kind == "constant"), f"a {node.kind} is malformed"
    )


def _check_callee(call: Node) -> None:
    callee = call.args[0]
    method = callee.kind == "attribute" and callee.name not in PROPERTIES - {"weekday"}
    made_by_user = callee.kind == "call" and callee.learned is None and _is_own(callee)
    require(
        method or made_by_user or callee.kind in ("function", "user"),
        "its formula calls something that is not a listed function",
    )
    if callee.name == "map" and not any(each.kind == "user" for each in call.args[1:2]):
        # Other keywords would reach the mapped function unchecked.
        require(call.keywords.keys() <= {"arg", "func", "na_action"}, "map has unknown options")


def _is_own(call: Node) -> bool:
    return any(each.kind == "user" for each in call.args[:1])


def _check_operand(node: Node, parent: Node | None) -> None:
    """Refuse a function or method that is passed on, where its arguments would go unchecked."""
    own = parent is not None and parent.kind == "call" and _is_own(parent)
    if node.kind == "attribute":
        require(node.name in PROPERTIES or own, f"the method .{node.name} is never called")
    if node.kind == "function":
        require(node.name in _PASSED or own, f"the function {node.name} is never called")


def _check_ranges(root: Node) -> None:
    """A range takes no room in a file, and may be written out by any step but a search."""
    searches = (node.args[-1] for node in root.walk() if node.calls("In") or node.calls("NotIn"))
    searched = {id(node) for node in searches if isinstance(node.value, range)}
    held = [[node.value, node.learned] for node in root.walk() if id(node) not in searched]
    length = sum(len(each) for each in _items(held) if isinstance(each, range))
    require(length <= _LONGEST_RANGE, f"a range has more than {_LONGEST_RANGE:,} values")


def _check_text(root: Node) -> None:
    """NumPy pads every item of a list to the length of its longest text."""
    summaries = [(node.learned or {}).get("summary") for node in root.walk()]
    items = list(_items([*summaries, *(node.value for node in root.walk())]))
    lengths = [len(each) for each in {e for e in items if isinstance(e, (str, bytes))}]
    count = sum(len(e[:_LONGEST_RANGE]) if isinstance(e, range) else np.size(e) for e in items)
    padded = count * max([each for each in lengths if each > _LONG_TEXT], default=0)
    require(padded <= _MOST_PADDING + 16 * sum(lengths), "a list has text of too uneven a length")


def _items(value: Any) -> Iterator[Any]:
    """Yield what containers hold, however deep. Ranges and arrays of numbers stay whole."""
    if isinstance(value, dict):
        value = list(value.items())
    elif getattr(getattr(value, "dtype", None), "kind", "") == "O":
        value = np.ravel(value).tolist()
    if isinstance(value, (list, tuple, frozenset)):
        for each in value:
            yield from _items(each)
    else:
        yield value


def _check_state(node: Node, most: int) -> None:
    state = node.learned or {}
    require(_STATES[node.name](state), f"{node.name}() has learned the wrong thing")
    for each in (state, *state.get("margins", ())):
        counted = (len(each.get(name, ())) for name in ("knots", "shifts", "powers"))
        pieces = each.get("degree", 0) + sum(counted)
        require(pieces <= most, f"{node.name}() has more columns than the model")
    if state.get("constraints") is not None:
        require(np.shape(state["constraints"])[1] <= 2 * most, "a constraint is too wide")
