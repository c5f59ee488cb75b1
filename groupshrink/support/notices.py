"""Gives warnings, and collects them as records that stay with a fit."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from groupshrink.support.messages import shortened
from groupshrink.support.warning_codes import CATEGORIES, ROUTINE

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


@dataclass(frozen=True)
class Notice:
    """A warning. Only people read its message; programs go by its code."""

    code: str
    message: str
    terms: tuple[str, ...] = ()  #: the terms, variables or columns that it is about

    @property
    def category(self) -> type[Warning]:
        return CATEGORIES[self.code]

    @property
    def is_routine(self) -> bool:
        """Whether it only says how the data were read."""
        return self.code in ROUTINE


_quiet = ContextVar("quiet", default=False)
_collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)
_unraised: ContextVar[tuple[str, ...]] = ContextVar("unraised", default=ROUTINE)
_term = ContextVar("term", default="")


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[Any]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the package's own warnings, in this thread alone."""
    with _setting(_quiet, True):
        yield


def only_recording(*codes: str) -> AbstractContextManager[Any]:
    """Record the warnings that have these codes, but do not raise them."""
    return _setting(_unraised, (*_unraised.get(), *codes))


def collecting() -> AbstractContextManager[list[Notice]]:
    """Collect the package's warnings as they are given, so that they can stay with a fit."""
    return _setting(_collected, [])


def concerning(term: str) -> AbstractContextManager[Any]:
    """Name a term in the warnings of code that sees only its numbers."""
    return _setting(_term, term)


def warn(code: str, message: str, terms: Iterable[object] = ()) -> None:
    """Give a new warning."""
    names = tuple(map(str, terms))
    if term := _term.get():
        message, names = f"{message} The term is {term}.", (term,)
    announce(Notice(code, message, names))


def announce(*notices: Notice) -> None:
    """Record warnings and, unless they are routine, raise them at the user's own line.

    The record is whole, but what is raised is `shortened`.
    """
    if _quiet.get():
        return
    collected = _collected.get()
    for notice in notices:
        if collected is not None and notice not in collected:
            collected.append(notice)
        if notice.code not in _unraised.get():
            warnings.warn(shortened(notice.message), notice.category, stacklevel=_users_level())


def _users_level() -> int:
    """Count the calls from the caller of this function up to the user's code."""
    frame, depth = sys._getframe(), 0
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame = frame.f_back
        depth += 1
    return depth


def with_code(notices: Iterable[Notice], *codes: str) -> list[Notice]:
    """Return the warnings that have any of these codes."""
    return [each for each in notices if each.code in codes]
