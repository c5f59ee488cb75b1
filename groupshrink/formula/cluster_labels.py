"""Numbers each row's cluster and stratum, however its label is held or spelt."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from groupshrink.design.frames import Column
from groupshrink.formula.expressions.text_checks import warn_of_spelling
from groupshrink.formula.functions.levels import combinations, level_label, plain_level, values_of
from groupshrink.formula.functions.spellings import as_meant, as_written
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import warn

Level = tuple[Any, ...]


def label_text(level: Level) -> str:
    """Write a level for people."""
    return ":".join(map(level_label, level))


def _alike(levels: list[Level], spelling: Callable[[Any], str]) -> dict[Level, list[Level]]:
    found = defaultdict(list)
    for level in levels:
        found[tuple(map(spelling, level))].append(level)
    return found


def _shortest(levels: list[Level]) -> Level:
    return min(levels, key=lambda level: len(repr(level)))


def _shown(levels: Sequence[Level]) -> str:
    return listing(level[0] if len(level) == 1 else level for level in levels)


def find_labels(columns: Sequence[Column]) -> list[Level]:
    """Return the levels of a factor such as a or a:b. As in R, those written alike are one."""
    return list(map(_shortest, _alike(combinations(columns)[0], as_written).values()))


def _check_digits(values: Column, name: str) -> None:
    dtype = values.dtype
    if dtype.kind == "f" and values.abs().max() > 2.0 ** (np.finfo(dtype).nmant + 1):
        warn(
            "similar_labels",
            f"{name} holds labels such as {values.abs().max():.0f} as {dtype}, which loses their "
            "last digits, so that different ones may be taken as one. Read the column as text.",
            [name],
        )


def read_labels(result: Any, name: str) -> Column:
    """Return the training rows' labels, and point out those that may be misspelt."""
    values = values_of(result)
    if values.ndim > 1:
        raise ValueError(f"{name} must be one column of labels.")
    if values.dtype.kind in "iub":
        return values
    _check_digits(values, name)
    found = values.value_counts()
    counts = {(plain_level(level),): count for level, count in found.items() if count}
    merged = list(_alike(list(counts), as_written).values())
    if repeated := [level for same in merged if len(same) > 1 for level in same]:
        warn(
            "merged_labels",
            f"Labels of {name} that differ only in type or rounding are one: {_shown(repeated)}.",
            [name],
        )
    totals = np.array([sum(counts[level] for level in same) for same in merged])
    warn_of_spelling([_shortest(same)[0] for same in merged], totals, name)
    return values


def number_labels(column: Column, name: str) -> Array:
    """Check and number the labels of clusters or people, as those of a random effect are."""
    values = read_labels(column, name)
    if values.dtype.kind in "iub":
        return values.to_numpy()
    return Numbering(name, find_labels([values]))([values])


class Numbering:
    """Numbers the levels of a factor. Unseen ones get further numbers, as they are met."""

    def __init__(self, name: str, levels: list[Level]) -> None:
        self._name = name
        self._levels = levels
        self._numbers = {level: number for number, level in enumerate(levels)}
        self._unseen: dict[Level, int] = {}

    @cached_property
    def _written(self) -> dict[Level, list[Level]]:
        return _alike(self._levels, as_written)

    @cached_property
    def _meant(self) -> dict[Level, list[Level]]:
        return _alike(self._levels, as_meant)

    def __call__(self, columns: Sequence[Column]) -> Array:
        found, codes = combinations(columns)
        if unknown := [each for each in found if each not in self._numbers]:
            for column in columns:
                _check_digits(column, self._name)
            self._meet(unknown)
        return np.array([self._numbers[each] for each in found], dtype=int)[codes]

    def _meet(self, levels: list[Level]) -> None:
        """Give each the number of the known level that it must mean, or else a new one."""
        guessed = {}
        doubtful = {}
        for level in levels:
            written = tuple(map(as_written, level))
            near = self._meant.get(tuple(map(as_meant, level)), [])
            matches = self._written.get(written, near)
            if len(near) > 1:
                doubtful[level] = near
            if len(matches) != 1:
                number = len(self._levels) + len(self._unseen)
                self._numbers[level] = self._unseen.setdefault(written, number)
                continue
            self._numbers[level] = self._numbers[matches[0]]
            if written not in self._written:
                guessed[level] = matches[0]
        if guessed:
            warn(
                "similar_labels",
                f"{self._name} has {_shown(list(guessed))}, taken as {_shown([*guessed.values()])} "
                "of the fit, since only the spelling differs. If they are new, rename them.",
                [self._name],
            )
        if doubtful:
            level, near = next(iter(doubtful.items()))
            number = self._numbers[level]
            taken = _shown([self._levels[number]]) if number < len(self._levels) else "new"
            warn(
                "similar_labels",
                f"{self._name} has {_shown([level])}, which could be any of {_shown(near)}, and is "
                f"taken as {taken}. Spell such labels as in the fit, reading the column as text.",
                [self._name],
            )
