"""The phrases and checks that error messages and warnings share."""

import difflib
import numbers
import re
from collections.abc import Collection, Iterable
from typing import Any

# A quoted name, with any count after it.
_ITEM = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?: \([\d,]+\))?"""
_MOST_SHOWN = 12


def plain(value: Any) -> Any:
    """Turn a NumPy scalar into the Python value, which prints without its type."""
    return value.item() if isinstance(value, numbers.Number) and hasattr(value, "item") else value


def listing(items: Iterable[Any], most: int = 6, quote: bool = True, between: str = ", ") -> str:
    """Name the first few items, and count the rest."""
    items = list(items)
    shown = [repr(plain(item)) if quote else str(item) for item in items[:most]]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return between.join(shown) + rest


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


def check_flag(argument: str, value: Any, may_be_none: bool = False) -> None:
    """Refuse a value that is not True or False."""
    if value not in (True, False) and not (may_be_none and value is None):
        raise ValueError(f"{argument} must be True or False, not {value!r}.")


def read_names(argument: str, given: Any, known: Collection[str], problem: str) -> list[str]:
    """Read one name or several, and refuse any that is not `known`, saying what it is not."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names or [""]:
        if name not in known:
            raise ValueError(f"{argument} has {name!r}, which {problem}. {suggestion(name, known)}")
    return names


def check_choice(argument: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument} must be one of {listing(choices, 12)}, not {value!r}.")


def check_count(argument: str, value: Any, least: int) -> int:
    """Return a whole number of at least `least`, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
