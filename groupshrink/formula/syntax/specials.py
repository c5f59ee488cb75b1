"""Reads the arguments of Surv(), cbind() and s(), which shape the model and are not evaluated."""

from typing import TypeVar

from groupshrink.formula.syntax.tokens import call_arguments, depths, display

Tokens = list[str]
T = TypeVar("T")


def read_response(tokens: Tokens) -> tuple[str, list[Tokens]]:
    """Return the form of a response, and the expression of each of its columns."""
    if (arguments := call_arguments(tokens, "cbind")) is not None:
        if len(arguments) != 2:
            raise ValueError(
                f"The formula has more than one response, {display(tokens)}. Fit one at a time; "
                "cbind() is for two columns that count events and non-events."
            )
        return "cbind", [each for _, each in arguments]
    if (arguments := call_arguments(tokens, "Surv")) is None:
        return "", [tokens]
    named = {name: each for name, each in arguments if name}
    kind = "".join(named.pop("type", ["right"])).strip("'\"")
    unnamed = (each for name, each in arguments if not name)
    found = [named.pop(name, None) or next(unnamed, None) for name in ("time", "time2", "event")]
    if kind not in ("right", "counting") or named or next(unnamed, None) or not found[0]:
        raise ValueError(
            f"Cannot fit {display(tokens)}. Write Surv(time, event) or Surv(start, stop, event); "
            "left and interval censoring are not supported."
        )
    return "Surv", [each for each in found if each]


def read_smooth(tokens: Tokens) -> tuple[Tokens, Tokens, Tokens | None] | None:
    """Return the line, the curve and any by= of a call of s()."""
    if (arguments := call_arguments(tokens, "s")) is None:
        return None
    named = {name: each for name, each in arguments if name}
    unnamed = [each for name, each in arguments if not name]
    basis = "".join(named.pop("bs", ["cr"])).strip("'\"")
    if len(unnamed) != 1 or named.keys() - {"k", "by"} or basis != "cr":
        hint = "Write s(x), s(x, k=20) or s(x, by=group); the basis is a cubic regression spline."
        if basis == "re":
            hint = "Write (1 | site) for a random effect, or (0 + x | site) for a random slope."
        elif basis == "fs":
            hint = "Write s(x, by=factor(site)) for a curve at each site."
        elif basis in ("cc", "cp"):
            hint = (
                "Write cc(x, df=6, lower_bound=0, upper_bound=12) for a cyclic spline, with "
                "bounds one whole cycle apart."
            )
        elif len(unnamed) > 1 and not unnamed[1][0].isdigit():
            hint = "For a surface, write te(cr(x, df=4), cr(z, df=4))."
        raise ValueError(f"Cannot fit {display(tokens)}. {hint}")
    size = [",", "k", "=", *named["k"]] if "k" in named else []
    by = _protected(named["by"]) if "by" in named else None
    return _protected(unnamed[0]), ["s", "(", *unnamed[0], *size, ")"], by


def smooth_terms(line: T, curve: T, by: T | None) -> list[tuple[T, ...]]:
    """Return the terms of a smooth. s(x, by=g) is g * (x + s(x))."""
    if by is None:
        return [(line,), (curve,)]
    return [(by,), (line,), (curve,), (line, by), (curve, by)]


def _protected(tokens: Tokens) -> Tokens:
    """Put arithmetic inside I(), so that it can stand as a term."""
    outer = [token for token, depth in zip(tokens, depths(tokens), strict=True) if not depth]
    return tokens if outer[1:] in ([], ["(", ")"]) else ["I", "(", *tokens, ")"]
