"""The two providers of what a fit knows about its rows: the rows, or what was kept of them.

A function that reads the rows calls `model.training(purpose)`, which refuses a fit that was saved
without them. If such a fit should get an answer instead, the function names its second provider
with one of these decorators. Its callers then serve both kinds of fit alike.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from groupshrink.fit.records import Fit, remembered

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_OfFit = Callable[Concatenate[Fit, _Arguments], _Result]


def or_without_rows(
    stand_in: Callable[..., Any],
) -> Callable[[_OfFit[_Arguments, _Result]], _OfFit[_Arguments, _Result]]:
    """Without the rows, call `stand_in` with the fit's `Kept`, and then the usual arguments."""

    def decorate(from_rows: _OfFit[_Arguments, _Result]) -> _OfFit[_Arguments, _Result]:
        @wraps(from_rows)
        def provide(fit: Fit, /, *args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            if fit.kept is None:
                return from_rows(fit, *args, **keywords)
            return stand_in(fit.kept, fit, *args, **keywords)

        return provide

    return decorate


def kept_without_rows(from_rows: Callable[[Fit], _Result]) -> Callable[[Fit], _Result]:
    """Without the rows, read the field of `Kept` that has the function's name."""
    name = from_rows.__name__
    return remembered(or_without_rows(lambda kept, fit: getattr(kept, name))(from_rows))


def skipped_without_rows(
    from_rows: _OfFit[_Arguments, _Result],
) -> _OfFit[_Arguments, _Result | None]:
    """Without the rows, return None."""
    return or_without_rows(lambda *_: None)(from_rows)
