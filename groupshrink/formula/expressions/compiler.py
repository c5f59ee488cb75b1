"""Turns the text of an expression into a tree, finding what each name means.

This is the only step that looks at the caller's variables. What it finds is copied into the
tree, so a fit never changes when they do.
"""

import ast
import builtins
from collections.abc import Mapping
from copy import deepcopy
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from groupshrink.design.foreign_columns import decoded
from groupshrink.design.frames import Column, Table
from groupshrink.formula.expressions.dependence import required
from groupshrink.formula.expressions.evaluation import evaluate
from groupshrink.formula.expressions.input_types import as_typed
from groupshrink.formula.functions.bases import TRANSFORMS
from groupshrink.formula.functions.catalogue import CONSTANTS, LIBRARY, NAMED, OPERATORS
from groupshrink.formula.functions.contrast_schemes import SCHEMES, Scheme
from groupshrink.formula.functions.levels import DECLARATIONS
from groupshrink.formula.syntax.hints import HINTS, undefined
from groupshrink.formula.syntax.tokens import display, to_python
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.notices import warn
from groupshrink.support.warning_codes import GroupShrinkWarning

_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly", "ContrastMatrix")
_DEFAULTS = {
    "np": np,
    "pd": pd,
    **CONSTANTS,
    **{name: getattr(patsy.builtins, name) for name in _CONTRASTS},
    **{f"contr_{name}": Scheme(name) for name in SCHEMES},
}
_LISTED = {id(function): name for name, function in LIBRARY.items()}
_OURS = {**TRANSFORMS, **DECLARATIONS, **NAMED, "Q": None}
_ABSENT = object()


def callers_names(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """Return the variables that a formula may use: those `depth` frames up, or a mapping."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if not isinstance(eval_env, (int, patsy.EvalEnvironment)):
        raise TypeError(f"eval_env must be a number of frames or a dict, not {eval_env!r}.")
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


class Compiler:
    """Compiles expressions on one table, and collects the variables that they read."""

    def __init__(self, table: Table, names: Mapping[str, Any]) -> None:
        self.table = table
        self._names = names
        self._outside: dict[str, Column] = {}

    def variable(self, name: str) -> Column:
        """Return a column of the table, or the caller's array that stood in for one."""
        return self._outside[name] if name in self._outside else self.table.column(name)

    def parse(self, tokens: list[str]) -> ast.expr:
        """Return the Python syntax of an expression."""
        source = to_python(
            tokens, self.table, lambda name: isinstance(self._look_up(name), ModuleType)
        )
        try:
            return ast.parse(source, mode="eval").body
        except SyntaxError:
            text = display(tokens)
            if text in self.table or " ".join(tokens) in self.table:
                raise ValueError(f"Put the column name {text!r} in backticks: `{text}`.") from None
            raise ValueError(
                f"Cannot read {text!r} in the formula. Join terms with +, put odd column names in "
                "`backticks`, and name columns without data$."
            ) from None

    def compile(self, syntax: ast.expr) -> Node:
        """Return the tree of a whole factor."""
        return self._as_variable(self._visit(syntax), syntax, frames=True)

    def is_users(self, name: str) -> bool:
        """Say whether the caller has a function of this name, which then comes before ours."""
        return callable(self._look_up(name))

    def _look_up(self, name: str) -> Any:
        for names in (self._names, _DEFAULTS):
            if name in names:
                return names[name]
        return _ABSENT

    def _is_unknown(self, *names: str) -> bool:
        return all(name not in self.table and self._look_up(name) is _ABSENT for name in names)

    def _visit(self, syntax: ast.expr) -> Node:
        if isinstance(syntax, ast.Constant):
            return Node("constant", value=decoded(syntax.value))
        if (name := column_name(syntax)) is not None:
            return self._name(name, syntax)
        if isinstance(syntax, ast.Attribute):
            root = syntax.value
            if isinstance(root, ast.Name) and isinstance(self._look_up(root.id), ModuleType):
                owner = Node("constant", value=self._look_up(root.id))
            elif isinstance(root, ast.Name) and self._is_unknown(root.id):
                raise self.table.unknown(ast.unparse(syntax))
            else:
                owner = self._visit(root)
            return self._precompute(Node("attribute", syntax.attr, [owner]), syntax)
        if isinstance(syntax, ast.Call):
            return self._call(syntax)
        if operation := _operation(syntax):
            name, operands = operation
            visit = self._visit if name == "Subscript" else self.compile
            nodes = [visit(each) for each in operands]
            if isinstance(syntax, ast.Subscript):
                self._check_position(syntax, *nodes)
            if (
                name in ("In", "NotIn")
                and nodes[1].kind == "column"
                and nodes[1].name in self._outside
            ):
                # A set of values is no column, even if it has as many as there are rows.
                nodes[1] = Node("constant", value=self._outside[nodes[1].name].to_numpy(copy=True))
            return self._precompute(Node("call", "", [Node("function", name), *nodes]), syntax)
        return self._python(syntax)

    def _check_position(self, syntax: ast.Subscript, values: Node, key: Node) -> None:
        """Point out a [] that R would count from 1, or take as leaving a value out."""
        called = ast.unparse(getattr(syntax.value, "func", ast.Constant(None)))
        is_rs = called in ("c", "seq", "range", "quantile") and not self.is_users(called)
        message = f"{ast.unparse(syntax)} counts from 0, as in Python, where R counts from 1."
        if is_rs and type(key.value) is int and key.value:
            raise ValueError(f"{message} Ask for the value itself, as in quantile(x, 0.25).")
        if (is_rs and type(key.value) is not int) or (
            values.kind == "column" and type(key.value) is int and key.value
        ):
            warn("formula_syntax", message)

    def _name(self, name: str, syntax: ast.expr) -> Node:
        if name in self.table:
            return Node("column", name)
        value = self._look_up(name)
        if value is _ABSENT and name in ("int", "float", "bool", "str"):
            return Node("function", name)
        if value is _ABSENT:
            raise self.table.unknown(name)
        return self._as_variable(self._wrap(value, name), syntax)

    def _wrap(self, value: Any, name: str) -> Node:
        if id(value) in _LISTED:
            return Node("function", _LISTED[id(value)])
        if callable(value):
            return Node("user", name, value=value)
        if isinstance(value, np.float32):
            value = as_typed(value)
        copied = isinstance(value, (list, tuple, dict, set, np.ndarray, pd.Series))
        return Node("constant", value=decoded(deepcopy(value) if copied else value))

    def _as_variable(self, node: Node, syntax: ast.expr, frames: bool = False) -> Node:
        """Treat the caller's array as a column, if it has a value for each row."""
        kinds = (list, range, np.ndarray, pd.Series, pd.Categorical, pd.Index)
        value = node.value
        is_array = isinstance(value, kinds) or (frames and isinstance(value, pd.DataFrame))
        if not is_array or not np.ndim(value) or len(value) != len(self.table):
            return node
        if isinstance(syntax, ast.List) or (
            isinstance(syntax, ast.Call) and ast.unparse(syntax.func) in ("c", "seq")
        ):
            return node
        name = ast.unparse(syntax)
        self._outside[name] = self.table.aligned(value, name)
        return Node("column", name)

    def _precompute(self, node: Node, syntax: ast.expr) -> Node:
        """Work out now whatever does not depend on the rows."""
        if node.columns():
            return node
        operands = node.operands()
        if operands and operands[0].value is self.table.source:  # data.x or data["x"]
            name = node.name if node.kind == "attribute" else operands[-1].value
            if isinstance(name, str) and name in self.table:
                return Node("column", name)
        try:
            value = evaluate(node, {})
        except GroupShrinkWarning:  # which the user has made an error
            raise
        except Exception as error:
            raise ValueError(f"Cannot evaluate {ast.unparse(syntax)}: {error}") from error
        return self._as_variable(self._wrap(value, ast.unparse(syntax)), syntax)

    def _call(self, syntax: ast.Call) -> Node:
        if any(isinstance(each, ast.Starred) for each in syntax.args) or any(
            each.arg is None for each in syntax.keywords
        ):
            return self._python(syntax)
        function = self._function(syntax.func)
        args = [self._argument(function, each, j) for j, each in enumerate(syntax.args)]
        keywords = {str(each.arg): self.compile(each.value) for each in syntax.keywords}
        if (
            function.kind == "transform"
            and function.name == "poly"
            and any(map(required, args[1:]))
        ):
            function.name = "polym"
        if (
            function.kind == "transform"
            and function.name == "polym"
            and not all(e.columns() for e in args)
        ):
            raise ValueError(
                f"Cannot read {ast.unparse(syntax)}. With more than one variable, name the degree, "
                "as in poly(x, z, degree=2)."
            )
        if (
            function.kind == "attribute"
            and function.name == "apply"
            and args
            and args[0].kind in ("user", "function")
        ):
            function.name = "map"  # the same for a function, and it can be saved
        if function.kind not in ("transform", "declaration"):
            return self._precompute(Node("call", "", [function, *args], keywords), syntax)
        if not args:
            args = [keywords.pop(name) for name in ("x", "data") if name in keywords]
        if not args or not args[0].columns():
            raise ValueError(f"The first argument of {ast.unparse(syntax)} must be a column.")
        return Node(function.kind, function.name, args, keywords)

    def _argument(self, function: Node, syntax: ast.expr, place: int) -> Node:
        name = syntax.id if isinstance(syntax, ast.Name) else ""
        is_contrast = (function.kind, function.name, place) == ("declaration", "C", 1)
        if is_contrast and name in SCHEMES and self._look_up(name) is _ABSENT:
            return Node("constant", value=Scheme(name))
        return self.compile(syntax)

    def _function(self, syntax: ast.expr) -> Node:
        """Find what is called. Only functions count, so a column named C hides nothing."""
        if isinstance(syntax, ast.Name):
            name = syntax.id
            value = self._look_up(syntax.id)
        else:
            dotted = column_name(syntax) or ast.unparse(syntax)
            is_rs = dotted in HINTS or dotted.startswith(("as.", "is."))
            if is_rs and self._is_unknown(dotted.split(".")[0], dotted):
                raise undefined(dotted, _OURS)
            node = self._visit(syntax)
            name = getattr(syntax, "attr", "")
            value = node.value
            if not str(getattr(value, "__module__", "")).startswith("patsy") or name not in _OURS:
                return node
        # `from patsy import bs` and `from numpy import *` do not replace the formula's own,
        # except that NumPy's var, which divides by n, is kept for those who import it.
        home = str(getattr(value, "__module__", None) or "numpy").split(".")[0]
        replaced = name in _OURS and name != "var" and home in ("patsy", "numpy", "math")
        if callable(value) and not replaced:
            return self._wrap(value, name)
        if name in _OURS and name != "Q":
            kinds: dict[str, Any] = {
                "transform": TRANSFORMS,
                "declaration": DECLARATIONS,
                "function": NAMED,
            }
            return Node(next(kind for kind, known in kinds.items() if name in known), name)
        if callable(getattr(builtins, name, None)):
            return Node("user", name, value=getattr(builtins, name))
        raise undefined(name, _OURS)

    def _python(self, syntax: ast.expr) -> Node:
        """Keep a lambda, comprehension or the like as source, with the values of its names."""
        scope: dict[str, Node] = {}
        inner = list(ast.walk(syntax))
        bound = {each.arg for each in inner if isinstance(each, ast.arg)}
        for each in inner:
            name = each.id if isinstance(each, ast.Name) else None
            if name is None or name in bound or not isinstance(each, ast.Name):
                continue
            value = self._look_up(name)
            if isinstance(value, ModuleType):
                scope[name] = Node("module", value.__name__)
            elif name in self.table or value is not _ABSENT:
                scope[name] = self._name(name, each)
            elif name in NAMED and not hasattr(builtins, name):
                scope[name] = Node("function", name)
        node = Node("python", ast.unparse(syntax), keywords=scope)
        return node if isinstance(syntax, ast.Lambda) else self._precompute(node, syntax)


def column_name(syntax: ast.expr) -> str | None:
    """Return the name in `x` or in `Q("x")`."""
    match syntax:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return str(name)
    return None


def _operation(syntax: ast.expr) -> tuple[str, list[ast.expr]] | None:
    """Return the listed operator that the syntax applies, and its operands."""
    operator: ast.AST
    match syntax:
        case ast.BinOp(op=operator):
            operands = [syntax.left, syntax.right]
        case ast.UnaryOp(op=operator):
            operands = [syntax.operand]
        case ast.BoolOp(op=operator):
            operands = syntax.values
        case ast.Compare(ops=[operator]):
            operands = [syntax.left, *syntax.comparators]
        case ast.Compare():  # 30 < age < 60
            sides = [syntax.left, *syntax.comparators]
            pairs = zip(sides, syntax.ops, sides[1:], strict=False)
            operator = ast.And()
            operands = [ast.Compare(a, [op], [b]) for a, op, b in pairs]
        case ast.Subscript():
            operator = syntax
            operands = [syntax.value, syntax.slice]
        case ast.List() | ast.Tuple():
            operator = syntax
            operands = syntax.elts
        case ast.Slice():
            parts = (syntax.lower, syntax.upper, syntax.step)
            operator = syntax
            operands = [ast.Constant(None) if each is None else each for each in parts]
        case _:
            return None
    name = type(operator).__name__
    return (name, operands) if name in OPERATORS else None
