"""Splits a formula into tokens, and turns R's spelling of an expression into Python's."""

import keyword
import re
from collections.abc import Callable, Container
from itertools import pairwise

from groupshrink.formula.syntax.precedence import CLOSERS, OPENERS, bracketed

_TOKEN = re.compile(
    r"""\s+ | \#[^\n]* | (?:splines|stats|base|survival|mgcv)::
    | (?P<token>
        [rbu]?"(?:\\.|[^"\\])*" | [rbu]?'(?:\\.|[^'\\])*' | `[^`]*`
      | (?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)
      | \.?[^\W\d][\w.]* | \w+
      | %in% | %/% | %% | \*\* | // | [<>=!]= | && | \|\| | << | >> | \S
    )""",
    re.VERBOSE,
)
_BINARY = {
    *("+", "-", "*", "/", "**", "^", "//", "%", "%%", "%/%", "%in%", "@", "<<", ">>"),
    *("<", ">", "<=", ">=", "==", "!=", "&", "|", "&&", "||"),
}
# As words, & and | bind more loosely than comparisons, as they do in R.
_PYTHON = {
    **{"^": "**", "%%": "%", "%/%": "//", "%in%": "in", "!": "not"},
    **{"&": "and", "&&": "and", "|": "or", "||": "or"},
}
_DOTTED_FUNCTIONS = frozenset(
    "as.factor as.ordered as.numeric as.integer as.character as.Date is.na is.finite".split()
)
_SCHEME = re.compile(r"contr\.\w+")


def tokenize(text: str) -> list[str]:
    """Split text into tokens, checking that its brackets and quotes are closed."""
    tokens = [match["token"] for match in _TOKEN.finditer(text) if match["token"]]
    waiting: list[str] = []
    for token in tokens:
        if token in ("'", '"', "`"):
            raise ValueError(f"A quote {token} is never closed in {text!r}.")
        if token in OPENERS:
            waiting.append(CLOSERS[OPENERS.index(token)])
        elif token in CLOSERS and (not waiting or waiting.pop() != token):
            raise ValueError(f"A bracket {token} closes nothing in {text!r}.")
    if waiting:
        raise ValueError(f"A closing {waiting[-1]} is missing from {text!r}.")
    return tokens


def depths(tokens: list[str]) -> list[int]:
    """Return how many brackets enclose each token."""
    result = []
    depth = 0
    for token in tokens:
        if token in CLOSERS:
            depth -= 1
        result.append(depth)
        if token in OPENERS:
            depth += 1
    return result


def call_arguments(tokens: list[str], name: str) -> list[tuple[str, list[str]]] | None:
    """Return each argument's keyword, or "", and its tokens, if the whole is one call of `name`."""
    inner = depths(tokens)[2:-1]
    if tokens[:2] != [name, "("] or tokens[-1] != ")" or 0 in inner:
        return None
    ends = [-1, *(j for j, d in enumerate(inner) if d == 1 and tokens[j + 2] == ","), len(inner)]
    parts = [tokens[start + 3 : stop + 2] for start, stop in pairwise(ends)]
    return [(p[0], p[2:]) if p[1:2] == ["="] else ("", p) for p in parts if p]


def display(tokens: list[str]) -> str:
    """Join tokens as they were typed, with patsy's regular spacing."""
    text = ""
    previous = "("
    brackets = [""]
    for token in tokens:
        unary = previous in (*OPENERS, ",", "=", ":") or previous in _BINARY
        is_range = brackets[-1] == "(" and "lambda" not in tokens
        if token in _BINARY and not unary:
            text += f" {token} "
        elif token == "," or (token == ":" and brackets[-1] != "[" and not is_range):
            text += f"{token} "
        elif (token[0].isalnum() and text and (previous[-1].isalnum() or previous in CLOSERS)) or (
            previous in ("if", "else", "in", "and", "or", "not") and token not in CLOSERS
        ):
            text += f" {token}"
        else:
            text += token
        if token in OPENERS:
            brackets.append(token)
        elif token in CLOSERS:
            brackets.pop()
        previous = token
    return text


def _is_plain(name: str) -> bool:
    # Python would normalise a name such as µg to other letters.
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def reference(name: str) -> str:
    """Write Python that means the column `name`."""
    return name if _is_plain(name) else f"Q({name!r})"


def to_python(tokens: list[str], columns: Container[str], is_module: Callable[[str], bool]) -> str:
    """Translate one expression. `is_module` tells np.abs(x) from a method of a column np."""
    tokens = bracketed(tokens, columns)
    words = []
    for before, token, after in zip(["(", *tokens], tokens, [*tokens[1:], ""], strict=False):
        ends_value = before in CLOSERS or before[-1] in "`'\""
        if token[0] == "`":
            token = reference(token[1:-1])
        elif re.fullmatch(r"\d+L", token) and token not in columns:
            token = token[:-1]
        elif after == "=" or (after == "(" and token in _DOTTED_FUNCTIONS):
            token = "from_" if token == "from" else token.replace(".", "_")
        elif _SCHEME.fullmatch(token) and token not in columns:
            token = token.replace(".", "_")
        elif token[0] == "." and ends_value:
            pass  # a method or attribute
        elif keyword.iskeyword(token) and (ends_value or before[-1].isalnum() or after == "("):
            pass  # the `in` of `x in y`, even if a column has that name
        elif re.fullmatch(r"[\w.]+", token) and not re.fullmatch(r"[\d_.]+([eE]\d+)?", token):
            token = _resolve_dots(token, after == "(", columns, is_module)
        words.append(_PYTHON.get(token, token))
    return " ".join(words)


def _resolve_dots(
    token: str, called: bool, columns: Container[str], is_module: Callable[[str], bool]
) -> str:
    """Read the longest leading part that names a column as that column."""
    parts = token.split(".")
    longest = len(parts) - 1 if called else len(parts)
    for end in range(longest, 0, -1):
        name = ".".join(parts[:end])
        if name in columns and not (end < len(parts) and is_module(name)):
            return ".".join([reference(name), *parts[end:]])
    if any(not part.isidentifier() for part in parts) or (
        len(parts) > 1 and keyword.iskeyword(parts[0])
    ):
        return reference(token)  # so that the error names the missing column
    return token
