"""Finds text that was not meant as a factor, and levels that look like a slip."""

import re
from collections import Counter, defaultdict
from numbers import Real
from typing import Any

import pandas as pd

from groupshrink.design.foreign_columns import DECLARED
from groupshrink.design.frames import Column, least_numeric
from groupshrink.formula.functions.spellings import as_meant
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, whole_listing
from groupshrink.support.notices import warn

_NUMBER = re.compile(
    r"[<>≤≥~$€£(]?\s*[-+−]?\s*[$€£]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?[-)]?"
    r"\s*(?P<unit>[%€$£]|[^\W\d_][^\W\d]{0,7}(?:/\w{1,4})?|°[CF]?)?"
)
_EXTREME = re.compile(r"[<>≤≥−(].*|.*\d-")  # a limit of detection, or a negative number
_DATE = re.compile(r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[A-Za-z]{3})\3\d{2,4})([ T].*)?")
_MEANT = " If it is meant as a factor, write C({})."
MISSING_MARKS = {"", "?", ".", "-", "--", "n/a", "#n/a", "n.a", "null"}
_MOST_LABELS = 8
_NUMBERED = re.compile(r"\d+[.):]\s*[^\W\d]{2}.*")
_BAND = re.compile(r"(?:[<>≤≥]=?\s*\d.*|\d+\s*(?:\+|[-–]\s*\d+|to \d+|(?:or|and) \w+).*)")
_DEBRIS = re.compile(
    r"</?[A-Za-z]\w*(?:\s[^<>]*)?/?>|&(?:[a-z]{2,6}|#\d+);|\S[\t\r\n]+\S|[\x00\x1b\ufffd]|_x000D_"
    r"""|[ÃÂ][\x80-\xbf]|â€|ï»¿|^#(?:REF|VALUE|DIV/0|NAME|NUM)[!?]$"""
)


def _mostly(some: list[Any], counts: pd.Series) -> bool:
    return bool(2 * len(some) > len(counts) or 2 * counts[some].sum() > counts.sum())


def _are_labels(counts: pd.Series, units: dict[Any, str | None]) -> bool:
    """Say whether values that start with digits are named classes, such as doses or bands."""
    texts = {each: str(each).strip() for each in counts.index}
    named = Counter(units.values())
    if all(_NUMBERED.fullmatch(texts[each]) for each in units) and len(named) > 1:
        return True  # "1. Never", "2. Often"
    if len(counts) > _MOST_LABELS or counts.sum() < 2 * len(counts):
        return None not in named and 2 * max(named.values(), default=0) <= len(units)
    bare = [text for each, text in texts.items() if each in units and units[each] is None]
    plain = [text for text in bare if not _BAND.fullmatch(text)]
    if len(plain) > 1:  # "0", "1", "2 or more"; but "<0.1" beside measurements is no class
        others = [text for text in texts.values() if text not in plain]
        bands = all(_BAND.fullmatch(text) and text[0] not in "<≤" for text in others)
        return bool(others) and bands and all(map(str.isdigit, plain))
    if plain and not plain[0].isdigit():
        return False
    # "1 kg" to "5 kg" is a measurement that was rounded, and "1.7 m", "1.8 m" one that was not.
    amounts = [re.match(r"\D*(\d*)([.,]\d)?", texts[e]) for e in units if units[e]]
    values = sorted(int(each[1] or 0) for each in amounts if each)
    decimals = sum(bool(each and each[2]) for each in amounts)
    in_a_row = len(values) >= 5 and (values[-1] - values[0] < len(values) or decimals > 3)
    return len(counts) > 1 and not (in_a_row and len(named) == 1)


def _check_partly_labelled(levels: list[Any], name: str) -> None:
    """pd.read_stata makes a factor of any number that has one value label, such as "refused"."""
    is_number = [
        isinstance(each, Real) or bool(re.fullmatch(r"-?\d+(\.\d+)?", str(each))) for each in levels
    ]
    labels = [each for each, number in zip(levels, is_number, strict=True) if not number]
    count = sum(is_number)
    as_text = all(isinstance(each, str) for each in levels)
    if not labels or not count or (as_text and (count <= 20 or len(labels) > count / 4)):
        return
    message = (
        f"{name!r} is a factor whose levels are {count:,} numbers and {listing(labels, 4)}, like a "
        "measurement with value labels. Read it with pd.read_stata(..., convert_categoricals="
        f"False), and set any codes for no answer to missing.{_MEANT.format(name)}"
    )
    is_scale = not is_number[0] and not is_number[-1] and len(levels) <= 11
    if count >= 5 and count > len(labels) and not is_scale:
        raise ValueError(message)
    if not all(_BAND.fullmatch(str(each)) for each in labels):
        warn("suspect_values", message, [name])


def check_numbers_as_text(counts: pd.Series, name: str, may_be_factor: bool) -> None:
    """Refuse values, given with their counts, that are mostly numbers in one unit or none."""
    found = {each: _NUMBER.fullmatch(str(each).strip()) for each in counts.index}
    units = {each: match["unit"] for each, match in found.items() if match}
    if may_be_factor and _are_labels(counts, units):
        return
    unit = next((each for each, _ in Counter(units.values()).most_common(1)), None)
    numbers = [each for each in units if units[each] in (unit, None)]
    if unit not in ("st", "nd", "rd", "th") and _mostly(numbers, counts):
        remedy = (
            "Convert it with pd.to_numeric, or read the file with decimal=, thousands= or "
            "na_values=."
        )
        if any(_EXTREME.fullmatch(str(each).strip()) for each in numbers):
            remedy = (
                "Rewrite signs and limits as plain numbers, then convert it with pd.to_numeric. "
                "Making them missing would drop the lowest or highest values, and bias the fit."
            )
        if may_be_factor:
            remedy += _MEANT.format(name)
        raise ValueError(
            f"{name!r} holds numbers as text, with values such as {least_numeric(counts.index)}. "
            + remedy
        )


def check_text(values: Column, name: str) -> None:
    """Refuse undeclared values that are surely not meant as a factor."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _check_partly_labelled(list(values.cat.categories), name)
    if values.dtype.kind in "fiub":
        return None
    if values.attrs.get(DECLARED):
        return _check_partly_labelled(sorted(values.dropna().unique()), name)
    counts = values.value_counts()
    hint = _MEANT.format(name)
    dates = [each for each in counts.index if _DATE.fullmatch(str(each).strip())]
    periods = any(isinstance(each, pd.Period) for each in counts.index[:1])
    if values.dtype.kind in "mM" or periods or _mostly(dates, counts):
        dated = name if values.dtype.kind in "mM" else f"as.Date({name})"
        raise ValueError(
            f"{name!r} holds dates or times, such as {str(counts.index[0])!r}. Turn them into "
            f"numbers first, such as days with as.numeric({dated}), or a month.{hint}"
        )
    check_numbers_as_text(counts, name, may_be_factor=True)
    if len(counts) == counts.sum() > 2 or len(counts) > max(20, counts.sum() / 2):
        raise ValueError(
            f"{name!r} has {len(counts):,} different values in {counts.sum():,} rows, like an "
            f"identifier. Leave it out, as in 'y ~ . - {name}', or write (1 | {name}) if rows that "
            f"share one belong together.{hint}"
        )
    return None


def spoilt_levels(levels: list[Any], counts: Array, name: str) -> list[str]:
    """Return levels with markup or a broken encoding, and rare ones that wrap or extend another."""
    texts = {each for each in levels if isinstance(each, str)}
    found = []
    for level, count in zip(levels, counts, strict=True):
        if not isinstance(level, str):
            continue
        cores = {level.strip("\"'*_=`[]†‘’“”"), *re.findall(r"^(.+?)[;|,](?=\S)", level)} - {level}
        rare = count < max(1.5, 0.02 * counts.sum()) and counts.max() > 5 * count
        if _DEBRIS.search(level) or (rare and (cores & texts or level == name)):
            found.append(level)
    return found


def warn_of_spelling(levels: list[Any], counts: Array, name: str) -> None:
    """Point out levels that are probably one level, or probably missing values."""
    spellings = defaultdict(list)
    for level in levels:
        spellings[as_meant(level)].append(level)
    if alike := [each for same in spellings.values() if len(same) > 1 for each in same]:
        warn(
            "similar_labels",
            f"{name} has levels that differ only in case, spacing, encoding or digits that do not "
            f"count, and are fitted apart: {whole_listing(alike)}. If they are the same, merge "
            "them in the data.",
            [name],
        )
    elif padded := [each for each in levels if isinstance(each, str) and each != each.strip()]:
        warn(
            "similar_labels",
            f"{name} has levels with stray spaces: {whole_listing(padded)}. Use .str.strip().",
            [name],
        )
    if spoilt := [each for each in spoilt_levels(levels, counts, name) if each not in alike]:
        warn(
            "suspect_values",
            f"{name} has the level {whole_listing(spoilt)}, which looks like a spoilt cell, and is "
            "fitted like any other. If it is one, correct it in the data.",
            [name],
        )
    if marks := [each for mark in sorted(MISSING_MARKS) for each in spellings.get(mark, [])]:
        warn(
            "missing_code",
            f"{name} has the level {whole_listing(marks)}, which is fitted like any other. If it "
            "marks a missing value, read the file with na_values=.",
            [name],
        )
