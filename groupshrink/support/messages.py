"""Warnings, and the phrases and checks that error messages share."""

import difflib
import numbers
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_quiet = ContextVar("quiet", default=False)
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_term = ContextVar("term", default="")
# A quoted name, with any count after it.
_ITEM = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?: \([\d,]+\))?"""
_MOST_SHOWN = 12


class ConvergenceWarning(UserWarning):
    """The chains disagree or are too short, so the estimates are not yet reliable."""


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the package's own warnings, in this thread alone."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect the package's warnings and notes, so that they can stay with a fit."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def concerning(term: str) -> Iterator[None]:
    """Name a term in the warnings of code that sees only its numbers."""
    token = _term.set(term)
    try:
        yield
    finally:
        _term.reset(token)


def note(message: str) -> None:
    """Record something that a reader of the results should know, with no warning."""
    notes = _notes.get()
    if notes is not None and not _quiet.get() and message not in notes:
        notes.append(message)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found.

    The note that stays with a fit is whole, but the warning is `shortened`.
    """
    if _quiet.get():
        return
    if term := _term.get():
        message += f" The term is {term}."
    note(message)
    frame = sys._getframe()
    depth = 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame = frame.f_back
        depth += 1
    warnings.warn(shortened(message), category, stacklevel=depth)


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into the Python value, which prints without its type."""
    return value.item() if isinstance(value, numbers.Number) and hasattr(value, "item") else value


def listing(items: Iterable[Any], most: int = 6, quote: bool = True) -> str:
    """Name the first few items, and count the rest."""
    items = list(items)
    shown = [repr(plain(item)) if quote else str(item) for item in items[:most]]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(shown) + rest


def whole_listing(items: Iterable[Any]) -> str:
    """Name every item, for a message that a report will hold."""
    return ", ".join(repr(plain(item)) for item in items)


def shortened(message: str) -> str:
    """Cut each long list of quoted names in a message, for a terminal."""
    return re.sub(
        rf"(?<!\w){_ITEM}(?:, {_ITEM}){{{_MOST_SHOWN},}}",
        lambda run: listing(re.findall(_ITEM, run[0]), _MOST_SHOWN, quote=False),
        message,
    )


def counted(count: int, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: Any, known: Iterable[str]) -> str:
    """Point to the nearest known name, or list them if none is near."""
    known = list(known)
    by_lower_case = {each.strip().casefold(): each for each in known}
    near = difflib.get_close_matches(str(name).strip().casefold(), by_lower_case, n=1)
    return (
        f"Did you mean {by_lower_case[near[0]]!r}?"
        if near
        else f"Choose from {listing(known, 12)}."
    )


def check_choice(argument: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument} must be one of {listing(choices, 12)}, not {value!r}.")


def check_count(argument: str, value: Any, least: int) -> int:
    """Return a whole number of at least `least`, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def tails(alpha: Any) -> list[float]:
    """Return the two quantiles that bound a central interval."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {alpha!r}.")
    if float(alpha) > 0.75:
        warn(f"alpha={alpha} gives a {1 - float(alpha):.0%} interval; alpha=0.05 gives 95%.")
    return [float(alpha) / 2, 1 - float(alpha) / 2]
