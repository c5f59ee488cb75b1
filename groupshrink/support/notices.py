"""Gives warnings, and collects them as records that stay with a fit."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class _Audience:
    """Where warnings go. No result depends on it: what a function needs is on a record."""

    is_quiet: bool = False
    collected: list[Notice] | None = None
    unraised: tuple[str, ...] = ROUTINE
    term: str = ""


_audience = ContextVar("audience", default=_Audience())  # noqa: B039, as it is frozen


@contextmanager
def _addressing(**changes: Any) -> Iterator[None]:
    token = _audience.set(replace(_audience.get(), **changes))
    try:
        yield
    finally:
        _audience.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the package's own warnings, in this thread alone."""
    with _addressing(is_quiet=True):
        yield


def only_recording(*codes: str) -> AbstractContextManager[None]:
    """Record the warnings that have these codes, but do not raise them."""
    return _addressing(unraised=(*_audience.get().unraised, *codes))


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Collect the package's warnings as they are given, so that they can stay with a fit."""
    with _addressing(collected=(found := list[Notice]())):
        yield found


def concerning(term: str) -> AbstractContextManager[None]:
    """Name a term in the warnings of code that sees only its numbers."""
    return _addressing(term=term)


def warn(code: str, message: str, terms: Iterable[object] = ()) -> None:
    """Give a new warning."""
    names = tuple(map(str, terms))
    if term := _audience.get().term:
        message, names = f"{message} The term is {term}.", (term,)
    announce(Notice(code, message, names))


def announce(*notices: Notice) -> None:
    """Record warnings and, unless they are routine, raise them at the user's own line.

    The record is whole, but what is raised is `shortened`.
    """
    if (audience := _audience.get()).is_quiet:
        return
    collected = audience.collected
    for notice in notices:
        if collected is not None and notice not in collected:
            collected.append(notice)
        if notice.code not in audience.unraised:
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
