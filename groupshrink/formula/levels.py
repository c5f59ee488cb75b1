"""Categorical values: how a formula declares them, their levels, and what looks like a slip."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, clean, least_numeric
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, plain, warn

_NUMBER = re.compile(
    r"[<>≤≥~$€£(]?\s*[-+−]?\s*[$€£]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[-)]?"
    r"\s*(?P<unit>[%€$£]|[^\W\d_][^\W\d]{0,7}(?:/\w{1,4})?|°[CF]?)?"
)
_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[A-Za-z]{3})\3\d{2,4})([ T].*)?")
_MEANT = " If it is meant as a factor, write C({})."
_MISSING_MARKS = {"", "?", ".", "-", "--", "n/a", "#n/a", "n.a", "null"}


@dataclass(frozen=True)
class Declared:
    """Values that the formula says are categorical."""

    values: Column
    contrast: Any = None
    levels: list[Any] | None = None
    renamed: dict[Any, Any] | None = None  #: from the data's values to the levels


def values_of(result: Any) -> Column:
    """Return an expression's values, whether or not it declares them categorical."""
    return result.values if isinstance(result, Declared) else result


def declare(data: Any, contrast: Any = None, levels: Any = None) -> Declared:
    """patsy's C()."""
    declared = data if isinstance(data, Declared) else Declared(clean(data, "the factor"))
    if contrast is not None:
        declared = replace(declared, contrast=contrast)
    return declared if levels is None else replace(declared, levels=list(map(plain, levels)))


def _factor(data: Any, levels: Any = None, labels: Any = None) -> Declared:
    declared = declare(data, levels=levels)
    if labels is None:
        return declared
    old, new = find_levels(declared, observed=False), list(map(plain, labels))
    if len(old) != len(new):
        raise ValueError(f"{len(new)} labels were given for the {len(old)} levels {listing(old)}")
    renamed = dict(zip(old, new, strict=True))
    values = rename(declared.values, renamed)
    return Declared(values, declared.contrast, list(dict.fromkeys(new)), renamed)


def rename(values: Column, renamed: dict[Any, Any]) -> Column:
    """Apply factor(labels=), leaving unknown values for the check of levels to report."""
    return values.astype(object).map(lambda value: renamed.get(value, value))


def _relevel(data: Any, ref: Any) -> Declared:
    declared = declare(data)
    levels = find_levels(declared)
    matches = [each for each in levels if each == ref or ref in (str(each), level_label(each))]
    # In R a number is a position, but people also write it for the level of that name.
    if isinstance(ref, int) and not isinstance(ref, bool) and 1 <= ref <= len(levels):
        matches.append(levels[ref - 1])
    if len(set(matches)) > 1:
        raise ValueError(f"ref={ref} could be a level or a position; write the level, as '{ref}'")
    if not matches:
        raise ValueError(f"ref={ref!r} is not one of the levels {listing(levels)}")
    return replace(declared, levels=[matches[0], *(each for each in levels if each != matches[0])])


DECLARATIONS: dict[str, Callable[..., Declared]] = {
    "C": declare,
    "factor": _factor,
    "as_factor": declare,
    "relevel": _relevel,
}


def find_levels(declared: Declared, observed: bool = True) -> list[Any]:
    """Return the levels in order: as declared, else as the column has them, else sorted."""
    values = declared.values
    seen = [plain(each) for each in values.dropna().unique()]
    seen = [bool(each) if isinstance(each, np.bool_) else each for each in seen]
    if declared.levels is not None:
        order = declared.levels
        if len(set(order)) < len(order):
            raise ValueError(f"levels= repeats a level: {listing(order)}")
        if unknown := set(seen) - set(order):
            raise ValueError(f"the data hold {listing(sorted(unknown, key=str))}, not in levels=")
    elif isinstance(values.dtype, pd.CategoricalDtype):
        order = list(values.cat.categories)
    else:
        try:
            return sorted(seen)
        except TypeError:
            return sorted(seen, key=str)
    present = set(seen)
    return [each for each in order if each in present or not observed]


def level_label(level: Any) -> str:
    """Write a level for people. A gap turns a column of codes into floats, but 2.0 is still 2."""
    return str(
        int(level)
        if isinstance(level, float) and level.is_integer() and abs(level) < 1e15
        else level
    )


def level_codes(values: Column, levels: list[Any]) -> Array:
    """Number the values by their level, with -1 for any that has none."""
    codes, distinct = pd.factorize(values)
    place = {level: number for number, level in enumerate(levels)}
    return np.array([*(place.get(each, -1) for each in distinct), -1])[codes]


def _mostly(some: list[Any], counts: pd.Series) -> bool:
    return bool(2 * len(some) > len(counts) or 2 * counts[some].sum() > counts.sum())


def check_numbers_as_text(counts: pd.Series, name: str, may_be_factor: bool) -> None:
    """Refuse values, given with their counts, that are mostly numbers in one unit or none."""
    found = {each: _NUMBER.fullmatch(str(each).strip()) for each in counts.index}
    units = {each: match["unit"] for each, match in found.items() if match}
    unit = next((each for each, _ in Counter(units.values()).most_common(1)), None)
    numbers = [each for each in units if units[each] in (unit, None)]
    if unit not in ("st", "nd", "rd", "th") and _mostly(numbers, counts):
        raise ValueError(
            f"{name!r} holds numbers as text, with values such as {least_numeric(counts.index)}. "
            "Convert it with pd.to_numeric, or read the file with decimal=, thousands= or "
            f"na_values=.{_MEANT.format(name) * may_be_factor}"
        )


def check_text(values: Column, name: str) -> None:
    """Refuse undeclared values that are surely not meant as a factor."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "fiub":
        return
    counts, hint = values.value_counts(), _MEANT.format(name)
    dates = [each for each in counts.index if _DATE.fullmatch(str(each).strip())]
    periods = any(isinstance(each, pd.Period) for each in counts.index[:1])
    if values.dtype.kind in "mM" or periods or _mostly(dates, counts):
        raise ValueError(
            f"{name!r} holds dates or times, such as {str(counts.index[0])!r}. Turn them into "
            f"numbers first, such as days since the start, or a month.{hint}"
        )
    check_numbers_as_text(counts, name, may_be_factor=True)
    if len(counts) == counts.sum() > 2 or len(counts) > max(20, counts.sum() / 2):
        raise ValueError(
            f"{name!r} has {len(counts):,} different values in {counts.sum():,} rows, like an "
            f"identifier. Leave it out, as in 'y ~ . - {name}'.{hint}"
        )


def _spelling(text: str) -> str:
    """Take out what a reader would not count as a difference."""
    text = unicodedata.normalize("NFKC", text).casefold()
    text = "".join(
        c for c in text if not c.isspace() and unicodedata.category(c) not in ("Cc", "Cf")
    )
    return text.rstrip(".,;") or text


def warn_of_spelling(levels: list[Any], name: str) -> None:
    """Point out levels that are probably one level, or probably missing values."""
    spellings = defaultdict(list)
    for level in levels:
        spellings[_spelling(str(level))].append(level)
    if alike := [each for same in spellings.values() if len(same) > 1 for each in same]:
        warn(
            f"{name} has levels that differ only in case, spacing or encoding, and are fitted "
            f"apart: {listing(alike, 12)}. If they are the same, merge them in the data."
        )
    elif padded := [each for each in levels if isinstance(each, str) and each != each.strip()]:
        warn(f"{name} has levels with stray spaces: {listing(padded)}. Use .str.strip().")
    if marks := [each for mark in sorted(_MISSING_MARKS) for each in spellings.get(mark, [])]:
        warn(
            f"{name} has the level {listing(marks)}, which is fitted like any other. If it marks "
            "a missing value, read the file with na_values=."
        )
