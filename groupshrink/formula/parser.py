"""Reads a formula into its response, offsets and terms, before anything is learned."""

import ast
from dataclasses import dataclass

from groupshrink.formula.algebra import expand, split_sides
from groupshrink.formula.compiler import Compiler, column_name
from groupshrink.formula.factors import Factor
from groupshrink.formula.tokens import display, reference, tokenize
from groupshrink.formula.tree import Node
from groupshrink.support.messages import listing, warn


@dataclass(frozen=True)
class Formula:
    """A formula's structure. The response, offsets and terms are places in `factors`."""

    text: str
    factors: list[Factor]
    response: int
    offsets: list[int]
    terms: list[tuple[int, ...]]
    intercept: bool


@dataclass(eq=False)
class _Handle:
    """Stands for a factor in patsy's algebra."""

    factor: Factor

    def name(self) -> str:
        return self.factor.name


class _Reader:
    """Gives each distinct expression one handle, however it is spelt."""

    def __init__(self, compiler: Compiler) -> None:
        self._compiler = compiler
        self._handles: dict[str, _Handle] = {}

    def column(self, name: str) -> _Handle:
        factor = Factor(name, reference(name), name, Node("column", name))
        return self._handles.setdefault(reference(name), _Handle(factor))

    def expression(self, tokens: list[str]) -> _Handle:
        syntax, text = self._compiler.parse(tokens), display(tokens)
        column = column_name(syntax)
        key = ast.unparse(syntax) if column is None else reference(column)
        if key not in self._handles:
            node = self._compiler.compile(syntax)
            if not node.columns():
                raise self._compiler.table.unknown(text)
            wrapper = node.kind in ("transform", "declaration") and node.name != "te"
            subject = _subject(node, syntax) if wrapper else column or text
            self._handles[key] = _Handle(Factor(text, text, subject, node))
        return self._handles[key]


def _subject(node: Node, syntax: ast.expr) -> str:
    """Return what stands inside poly(), C() and their like."""
    while node.kind in ("transform", "declaration") and isinstance(syntax, ast.Call):
        if not syntax.args:
            return node.columns()[0]
        nested = node.kind == node.args[0].kind == "declaration"
        node, syntax = node.args[0], syntax.args[0]
        if not nested:
            break
    return column_name(syntax) or ast.unparse(syntax)


def _centre_smooths(node: Node) -> None:
    """Keep cr, cc and te from spanning the intercept. A te is centred whole, not by margin."""
    unconstrained = node.name == "te" or (node.name in ("cr", "cc") and len(node.args) < 6)
    if node.kind == "transform" and unconstrained:
        node.keywords.setdefault("constraints", Node("constant", value="center"))


def read_expression(text: str, compiler: Compiler) -> Factor:
    """Read one expression on its own."""
    return _Reader(compiler).expression(tokenize(text)).factor


def read_formula(text: str, compiler: Compiler, offset_column: str | None) -> Formula:
    """Read a formula, and add the column named by `offset=` to its offsets."""
    left, right = split_sides(tokenize(text))
    reader = _Reader(compiler)
    response = reader.expression(left)
    taken = response.factor.node.columns()

    def factors(tokens: list[str]) -> list[_Handle]:
        if tokens != ["."]:
            return [reader.expression(tokens)]
        return [reader.column(name) for name in compiler.table.names if name not in taken]

    terms, intercept = expand(right, factors, len(compiler.table))
    offsets = []
    for term in terms:
        if found := [each for each in term if each.factor.node.calls("offset")]:
            if len(term) > 1:
                raise ValueError(
                    f"{found[0].name()} cannot be part of an interaction. Add it alone."
                )
            offsets += found
    terms = [term for term in terms if not term[0].factor.node.calls("offset")]
    if offset_column is not None:
        offsets.append(reader.expression(["offset", "(", *tokenize(reference(offset_column)), ")"]))
    if (response,) in terms:
        raise ValueError(f"The response {response.name()} is also a predictor. Remove it there.")

    used = list(dict.fromkeys([response, *offsets, *(each for term in terms for each in term)]))
    if "." in right and (unnamed := [e.name() for e in used if e.name().startswith("Unnamed: ")]):
        warn(
            f"The dot takes in {listing(unnamed)}, which had no header and may be row numbers. "
            "Drop it, or read the file with index_col=0."
        )
    for handle in used if intercept else []:
        _centre_smooths(handle.factor.node)
    place = {handle: number for number, handle in enumerate(used)}
    return Formula(
        text,
        [handle.factor for handle in used],
        place[response],
        [place[each] for each in offsets],
        [tuple(place[each] for each in term) for term in terms],
        intercept,
    )
