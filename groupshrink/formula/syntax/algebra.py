"""Finds a formula's terms. patsy does the algebra; this adds R's dot, and limits on size."""

from collections.abc import Callable, Hashable, Sequence
from math import comb
from typing import Any

from patsy import PatsyError, Term
from patsy.desc import Evaluator, IntermediateExpr
from patsy.infix_parser import Operator
from patsy.parse_formula import parse_formula

from groupshrink.formula.syntax.precedence import CLOSERS, OPENERS
from groupshrink.formula.syntax.tokens import depths, display
from groupshrink.support.notices import warn
from groupshrink.support.resources import check_memory

_OPERATORS = {"+", "-", "*", "/", ":", "**", "^", "%in%"}
_AS_PATSY = {"^": "**", "%in%": "%"}
# In R, %in% binds less tightly than : and more tightly than *.
_WITHIN = Operator("%", 2, 250)
MOST_COLUMNS = 250_000


def check_width(columns: int, rows: int) -> None:
    """Refuse a design that is too large to build."""
    remedy = "Ask for fewer interactions, or use fewer columns or levels."
    what = f"The formula expands to {columns:,} columns. On {rows:,} rows that"
    check_memory(8 * columns * rows, what, remedy)
    if columns > MOST_COLUMNS:
        raise MemoryError(
            f"{what} takes {8 * columns * rows / 1e9:,.1f} GB, and the limit is "
            f"{MOST_COLUMNS:,} columns. {remedy}"
        )


def split_sides(tokens: list[str]) -> tuple[list[str], list[str]]:
    """Return the tokens of the response and of the predictors."""
    outer = [
        (j, token) for j, (token, d) in enumerate(zip(tokens, depths(tokens), strict=True)) if not d
    ]
    tildes = [j for j, token in outer if token == "~"]
    if len(tildes) != 1 or tildes[0] in (0, len(tokens) - 1):
        raise ValueError(
            "A formula is a response, one ~, and predictors, as in 'y ~ x + z', "
            f"not {' '.join(tokens)!r}."
        )
    left = tokens[: tildes[0]]
    if any(token in ("+", ",", "|") for j, token in outer if j < len(left)):
        raise ValueError(
            f"The formula has more than one response, {display(left)}. Fit one at a time, "
            "or write I(y1 + y2) to model a sum."
        )
    return left, tokens[tildes[0] + 1 :]


def split_random(tokens: list[str]) -> tuple[list[str], list[tuple[list[str], str, list[str]]]]:
    """Take out each (effects | factors), and return the other tokens and those three parts."""
    depth = depths(tokens)
    fixed = list(tokens)
    random = []
    outer = [j for j, token in enumerate(tokens) if not depth[j] and token in ("(", ")")]
    for start, stop in reversed(list(zip(outer[::2], outer[1::2], strict=True))):
        bars = [j for j in range(start, stop) if depth[j] == 1 and tokens[j] in ("|", "||")]
        added = tokens[start - 1 : start] in ([], ["+"])
        if len(bars) == 1 and added and tokens[stop + 1 : stop + 2] in ([], ["+"], ["-"]):
            bar = bars[0]
            random.append((tokens[start + 1 : bar], tokens[bar], tokens[bar + 1 : stop]))
            del fixed[max(start - 1, 0) : stop + 1]
    if random and fixed[:1] in ([], ["+"], ["-"]):
        fixed.insert(0, "1")
    return fixed, random[::-1]


def _skeleton(tokens: list[str]) -> tuple[str, list[list[str]]]:
    """Put a placeholder for each expression, so that patsy sees only names and operators."""
    words: list[str] = []
    atoms: list[list[str]] = []
    atom: list[str] = []
    depth = 0
    for token in [*tokens, "+"]:
        if not depth and token in ("|", "||"):
            raise ValueError(
                "Add each random effect in brackets of its own, as in y ~ x + (1 | site). "
                "For a logical or, use I(a | b)."
            )
        if depth or not (token in _OPERATORS or token == ")" or (token == "(" and not atom)):
            atom.append(token)
            if token in OPENERS:
                depth += 1
            elif token in CLOSERS:
                depth -= 1
            continue
        if len(atom) == 1 and atom[0].replace(".", "").isdigit():
            words.append(atom[0])
        elif atom:
            words.append(f"atom{len(atoms)}")
            atoms.append(atom)
        words.append(_AS_PATSY.get(token, token))
        atom = []
    return " ".join(words[:-1]), atoms


class _Algebra(Evaluator):
    """patsy's evaluator, with sums in linear time and products sized before they are made."""

    def __init__(self, factors: Callable[[int], Sequence[Sequence[Hashable]]], rows: int) -> None:
        super().__init__()
        self._factors = factors
        self._rows = rows
        self._known: dict[int, Any] = {}
        self.saw_intercept_removed = False

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        if id(tree) not in self._known:
            self._known[id(tree)] = self._evaluate(tree)
            self.saw_intercept_removed |= self._known[id(tree)].intercept_removed
        return self._known[id(tree)]

    def _evaluate(self, tree: Any) -> Any:
        if tree.type == "PYTHON_EXPR":
            if not tree.token.extra[4:].isdigit():
                raise PatsyError("an operator such as + is missing")
            factors = self._factors(int(tree.token.extra[4:]))
            return IntermediateExpr(False, None, False, [Term(each) for each in factors])
        if tree.type in ("+", "-") and len(tree.args) == 2:
            return self._sum(tree)
        if tree.type == "%":
            return self._within(*map(self.eval, tree.args))
        if tree.type in ("*", ":"):
            left, right = (len(self.eval(each).terms) for each in tree.args)
            check_width(left * right, self._rows)
        elif tree.type == "**" and tree.args[1].type == "NUMBER":
            terms = self.eval(tree.args[0]).terms
            power = int(float(tree.args[1].token.extra))
            orders = range(1, min(power, len(terms), 40) + 1)
            check_width(sum(comb(len(terms), order) for order in orders), self._rows)
            if len(terms) == 1:
                name = terms[0].name()
                warn(
                    "formula_syntax",
                    f"In a formula, {name}^{power} means just {name}. For the power write "
                    f"I({name}^{power}), or poly({name}, {power}) for a whole polynomial.",
                    [name],
                )
        return super().eval(tree)

    def _within(self, inner: Any, outer: Any) -> Any:
        """Nest each term in all the factors on the right together, as a / does."""
        if inner.intercept or outer.intercept or not (inner.terms and outer.terms):
            raise PatsyError("%in% needs terms on both sides")
        factors = [factor for term in outer.terms for factor in term.factors]
        terms = [Term([*term.factors, *factors]) for term in inner.terms]
        return IntermediateExpr(False, None, False, terms)

    def _sum(self, tree: Any) -> Any:
        steps = []
        while tree.type in ("+", "-") and len(tree.args) == 2:
            steps.append((tree.type == "+", tree.args[1]))
            tree = tree.args[0]
        first = self.eval(tree)
        terms = dict.fromkeys(first.terms)
        added = first.intercept
        removed = first.intercept_removed
        for adding, node in reversed(steps):
            part = self.eval(node)
            if part.intercept or node.type == "ZERO":
                added = adding == part.intercept
                removed = not added
            for term in part.terms:
                if adding:
                    terms.setdefault(term)
                elif terms.pop(term, True) and node.type == "PYTHON_EXPR":
                    warn(
                        "formula_syntax",
                        f"The formula removes {term.name()}, which is not among its terms.",
                        [term.name()],
                    )
        return IntermediateExpr(added, tree.origin if added else None, removed, terms)


def expand(
    tokens: list[str], factors: Callable[[list[str]], Sequence[Any]], rows: int
) -> tuple[list[tuple[Any, ...]], bool]:
    """Return the terms in the order typed, and whether there is an intercept.

    `factors` gives the terms that an expression stands for, each as its factors. The dot and s()
    stand for several.
    """
    skeleton, atoms = _skeleton(tokens)
    algebra = _Algebra(lambda number: factors(atoms[number]), rows)
    try:
        result = algebra.eval(parse_formula(skeleton, [_WITHIN]).args[0])
    except PatsyError as error:
        raise ValueError(
            f"Cannot read the predictors {' '.join(tokens)[:200]!r}: {error.message}. "
            "Join terms with +, and put arithmetic inside I(), as in I(2 * x)."
        ) from None
    if algebra.saw_intercept_removed and not (result.intercept or result.intercept_removed):
        warn(
            "formula_syntax",
            "A - 1 or 0 inside brackets leaves the intercept in, as in statsmodels, though R "
            "would take it out. To fit no intercept, end the formula with - 1.",
        )
    return [term.factors for term in result.terms], not result.intercept_removed
