"""Reads a formula into its response, offsets and terms, before anything is learned."""

import ast
from collections.abc import Collection
from dataclasses import dataclass, replace

from groupshrink.formula.clusters import check_slopes
from groupshrink.formula.expressions.compiler import Compiler, column_name
from groupshrink.formula.factors import Factor
from groupshrink.formula.structure import Bracket, Formula
from groupshrink.formula.syntax.algebra import expand, split_random, split_sides
from groupshrink.formula.syntax.specials import read_response, read_smooth, smooth_terms
from groupshrink.formula.syntax.tokens import call_arguments, depths, display, reference, tokenize
from groupshrink.formula.syntax.tree import Node
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import warn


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
        self._labels: dict[_Handle, _Handle] = {}
        self.lines: dict[_Handle, _Handle] = {}
        self.strata: dict[_Handle, list[_Handle]] = {}  #: the labels of each strata()

    def column(self, name: str) -> _Handle:
        factor = Factor(name, reference(name), name, Node("column", name))
        return self._handles.setdefault(reference(name), _Handle(factor))

    def expression(self, tokens: list[str]) -> _Handle:
        syntax = self._compiler.parse(tokens)
        text = display(tokens)
        column = column_name(syntax)
        key = ast.unparse(syntax) if column is None else reference(column)
        if key not in self._handles:
            node = self._compiler.compile(syntax)
            if not node.columns():
                raise self._compiler.table.unknown(text)
            wrapper = node.kind in ("transform", "declaration") and node.name not in ("te", "polym")
            if wrapper:
                subject = _subject(node, syntax)
            elif column:
                subject = column
            else:
                subject = text
            self._handles[key] = _Handle(Factor(text, text, subject, node))
        return self._handles[key]

    def label(self, tokens: list[str]) -> _Handle:
        """Read an expression that only names clusters or strata."""
        for name in ("C", "factor", "as.factor"):
            if arguments := call_arguments(tokens, name):
                return self.label(arguments[0][1])
        handle = self.expression(tokens)
        copy = replace(handle.factor, node=handle.factor.node.fresh())
        return self._labels.setdefault(handle, _Handle(copy))

    def stratifier(self, tokens: list[str], arguments: list[list[str]]) -> _Handle:
        """Read strata(), which in an interaction is a factor with a level for each stratum."""
        labels = [self.label(each) for each in arguments]
        for handle, known in self.strata.items():
            if known == labels:
                return handle
        nodes = [each.factor.node.fresh() for each in labels]
        if len(nodes) > 1:
            nodes = [Node("call", "", [Node("function", "strata"), *nodes])]
        subject = ", ".join(each.factor.subject for each in labels)
        text = display(tokens)
        handle = _Handle(Factor(text, text, subject, Node("declaration", "C", nodes)))
        self.strata[handle] = labels
        return handle

    def terms(self, tokens: list[str]) -> list[tuple[_Handle, ...]]:
        """Return the terms that one expression stands for."""
        smooth = None if self._compiler.is_users("s") else read_smooth(tokens)
        if smooth is None:
            handle = self.expression(tokens)
            if any((n.kind, n.name) == ("transform", "s") for n in handle.factor.node.walk()):
                raise ValueError(
                    f"s() cannot be inside {handle.name()}. Make it a term of its own."
                )
            return [(handle,)]
        line, curve = self.expression(smooth[0]), self.expression(smooth[1])
        self.lines[curve] = line
        return smooth_terms(line, curve, None if smooth[2] is None else self.expression(smooth[2]))


def _subject(node: Node, syntax: ast.expr) -> str:
    """Return what stands inside poly(), C() and their like."""
    while node.kind in ("transform", "declaration") and isinstance(syntax, ast.Call):
        if not syntax.args:
            return node.columns()[0]
        nested = node.kind == node.args[0].kind == "declaration"
        node = node.args[0]
        syntax = syntax.args[0]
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


def _read_brackets(
    random: list[tuple[list[str], str, list[str]]], reader: _Reader, rows: int
) -> list[tuple[bool, list[tuple[_Handle, ...]], bool, tuple[_Handle, ...]]]:
    """Return the fields of each `Bracket`, with handles for places. (1 | a/b) makes two."""
    brackets = []
    for effects, bar, factors in random:
        text = f"({display(effects)} {bar} {display(factors)})"
        if not effects or not factors or "." in (*effects, *factors):
            raise ValueError(f"Cannot read {text}. Write (1 | site), or (x | site) for slopes.")
        terms, intercept = expand(effects, reader.terms, rows)
        check_slopes(text, len(terms) + 1 if intercept else len(terms), correlated=bar == "|")
        groupings = expand(factors, lambda tokens: [(reader.label(tokens),)], rows)[0]
        handles = [each for term in terms for each in term]
        odd = any(each in reader.lines or each.factor.node.calls("offset") for each in handles)
        if odd or not groupings or not (terms or intercept):
            raise ValueError(
                f"Cannot fit {text}. It needs an intercept or slopes before the bar, with no s() "
                "or offset(), and a factor after it."
            )
        brackets += [(intercept, terms, bar == "|", each) for each in groupings]
    return brackets


def _set_apart(
    terms: list[tuple[_Handle, ...]], reader: _Reader
) -> tuple[list[tuple[_Handle, ...]], list[_Handle], list[_Handle]]:
    """Return the terms that have coefficients, the offsets, and the labels of strata."""
    fitted = []
    offsets = []
    strata = []
    for term in terms:
        strata += [label for each in term for label in reader.strata.get(each, [])]
        found = [each for each in term if each.factor.node.calls("offset")]
        if found and len(term) > 1:
            raise ValueError(f"{found[0].name()} cannot be part of an interaction. Add it alone.")
        offsets += found
        if not found and not all(each in reader.strata for each in term):
            fitted.append(term)
    return fitted, offsets, list(dict.fromkeys(strata))


def _read_fixed(
    tokens: list[str], reader: _Reader, compiler: Compiler, taken: Collection[str]
) -> tuple[list[tuple[_Handle, ...]], bool, list[_Handle], list[_Handle]]:
    """Return the terms, whether there is an intercept, the offsets and the labels of strata.

    The dot skips the `taken` columns.
    """

    def factors(atom: list[str]) -> list[tuple[_Handle, ...]]:
        arguments = None if compiler.is_users("strata") else call_arguments(atom, "strata")
        if arguments:
            return [(reader.stratifier(atom, [each for _, each in arguments]),)]
        if atom != ["."]:
            return reader.terms(atom)
        return [(reader.column(name),) for name in compiler.table.names if name not in taken]

    terms, intercept = expand(tokens, factors, len(compiler.table))
    terms, offsets, strata = _set_apart(terms, reader)
    if "." in tokens:
        # A stratum's own effect cannot be estimated, so the dot does not ask for it.
        implied = {(reader.column(each.name()),) for each in strata}
        terms = [term for term in terms if term not in implied]
    return terms, intercept, offsets, strata


def _split_cluster(tokens: list[str], reader: _Reader) -> tuple[list[str], str]:
    """Take any cluster() out of the right side, and name its column."""
    levels = list(depths(tokens))
    starts = [
        j for j, depth in enumerate(levels) if not depth and tokens[j : j + 2] == ["cluster", "("]
    ]
    if not starts:
        return tokens, ""
    start = starts[0]
    end = next(j for j in range(start + 2, len(tokens)) if tokens[j] == ")" and not levels[j]) + 1
    arguments = call_arguments(tokens[start:end], "cluster") or []
    node = reader.label(arguments[0][1]).factor.node if len(arguments) == 1 else None
    is_added = {*tokens[start - 1 : start], *tokens[end : end + 1]} <= {"+"}
    if len(starts) > 1 or not is_added or node is None or node.kind != "column":
        raise ValueError(
            "Add cluster() once, on its own, with the name of one column, as in y ~ arm + "
            "cluster(clinic). If clusters are nested, name the largest."
        )
    rest = tokens[: start - 1] + tokens[end:] if start else tokens[end + 1 :]
    return rest or ["1"], node.name


def _check_not_predictors(responses: list[_Handle], terms: list[tuple[_Handle, ...]]) -> None:
    for response in responses:
        # The start of follow-up, such as the age at entry, is a fair predictor.
        if (response,) in terms and (len(responses) < 3 or response is not responses[0]):
            raise ValueError(
                f"The response {response.name()} is also a predictor. Remove it there."
            )


def _warn_of_unnamed(used: list[_Handle]) -> None:
    if unnamed := [each.name() for each in used if each.name().startswith("Unnamed: ")]:
        warn(
            "suspect_values",
            f"The dot takes in {whole_listing(unnamed)}, which had no header and may be row "
            "numbers. Drop it, or read the file with index_col=0.",
            unnamed,
        )


def read_formula(
    text: str,
    compiler: Compiler,
    offset_column: str | None,
    reserved: Collection[str] = (),
    has_intercept: bool = True,
) -> Formula:
    """Read a formula, adding the column named by `offset=`. The dot skips `reserved` columns."""
    left, right = split_sides(tokenize(text))
    (right, random) = split_random(right)
    reader, cluster = _Reader(compiler), ""
    if not compiler.is_users("cluster"):
        right, cluster = _split_cluster(right, reader)
    form, parts = ("", [left]) if compiler.is_users(left[0]) else read_response(left)
    responses = [reader.expression(each) for each in parts]
    brackets = _read_brackets(random, reader, len(compiler.table))
    labels = [each for *_, grouping in brackets for each in grouping]

    taken = {
        *reserved,
        cluster,
        *(n for each in responses + labels for n in each.factor.node.columns()),
    }
    terms, intercept, offsets, strata = _read_fixed(right, reader, compiler, taken)
    if offset_column is not None:
        offsets.append(reader.expression(["offset", "(", *tokenize(reference(offset_column)), ")"]))
    _check_not_predictors(responses, terms)

    every = [*terms, *(term for _, slopes, *_ in brackets for term in slopes)]
    predictors = (each for term in every for each in term)
    used = list(dict.fromkeys([*responses, *offsets, *predictors, *labels, *strata]))
    if "." in right:
        _warn_of_unnamed(used)
    if intercept or not has_intercept:
        for handle in used:
            _centre_smooths(handle.factor.node)
    place = {handle: number for number, handle in enumerate(used)}

    def places(handles: Collection[_Handle]) -> tuple[int, ...]:
        return tuple(place[each] for each in handles)

    return Formula(
        text,
        [handle.factor for handle in used],
        place[responses[0]],
        list(places(offsets)),
        list(map(places, terms)),
        # A baseline hazard or thresholds take the place of an intercept, and cannot be removed.
        intercept or form == "Surv" or bool(strata) or not has_intercept,
        form,
        display(left) if form else "",
        list(places(responses[1:])),
        {place[a]: place[b] for a, b in reader.lines.items() if a in place and b in place},
        [Bracket(a, list(map(places, b)), c, places(d)) for a, b, c, d in brackets],
        places(strata),
        cluster,
    )
