"""Draws on axes that may be the caller's: on a log scale, shared, or already in use."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, Formatter, MaxNLocator, NullLocator

from groupshrink.report.plots import style
from groupshrink.support.aliases import Array

_SHIFTS = (0.0, 0.22, -0.22, 0.38, -0.38)


def describe(ax: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Label the axes. The caller's words stay, and those of an earlier plot are added to."""
    for text, words in ((ax.title, title), (ax.xaxis.label, x), (ax.yaxis.label, y)):
        before = text.get_text()
        if words and words not in before and (not before or text.get_gid() == style.OURS):
            text.set(text=f"{before}\n{words}".strip(), gid=style.OURS, **style.TEXT)


def may_rescale(ax: Axes) -> bool:
    """Whether the horizontal scale can change without moving anything of the caller's."""
    alone = len(ax.get_shared_x_axes().get_siblings(ax)) == 1
    return alone and ax.get_xscale() == "linear" and ax.get_autoscalex_on() and not ax.has_data()


def guide(ax: Axes, x: float | None = None, y: float | None = None) -> None:
    """Draw a line of reference, unless a logarithmic axis has no place for it."""
    for line, value, scale in ((ax.axvline, x, ax.get_xscale()), (ax.axhline, y, ax.get_yscale())):
        if value is not None and (value > 0 or scale != "log"):
            line(value, color=style.GREY, linewidth=0.8)


def admit_hidden(ax: Axes, x: Any = 1, y: Any = 1) -> None:
    """Say on the plot if a logarithmic axis hides some of these values."""
    pairs = ((ax.get_xscale(), x), (ax.get_yscale(), y))
    if any(scale == "log" and np.any(np.asarray(values) <= 0) for scale, values in pairs):
        words = "The log scale hides values of 0 or less"
        ax.text(0.01, 0.01, words, transform=ax.transAxes, color=style.RED, **style.SMALL)


def ratio_ticks(low: float, high: float) -> Array:
    """Choose a few round ratios."""
    if high / low < 2.5:
        ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        return ticks[ticks > 0]
    powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    if high / low < 10:
        return np.outer(10**powers, (1, 1.5, 2, 3, 5, 7)).ravel()
    if high / low < 1000:
        return np.outer(10**powers, (1, 2, 5) if high / low < 100 else (1, 3)).ravel()
    return 10 ** powers[powers % np.ceil(len(powers) / 8) == 0]


class _RowNames(Formatter):
    """Remembers the rows of an axis, for the next plot on it or on one that shares it."""

    def __init__(self, ax: Axes) -> None:
        self.rows: dict[tuple[str, int], int] = {}
        self.bold: set[int] = set()
        self.shown: dict[float, str] = {}
        #: The first row's place and the step to the next, after the axis' own transform.
        self.origin = 0.0
        self.step = 1.0 if ax.get_yscale() == "linear" else 0.01
        #: If the caller has drawn here, their top and their ticks stay, and the rows go beneath.
        self.top: float | None = None
        self.theirs: dict[float, str] = {}
        siblings = ax.get_shared_y_axes().get_siblings(ax)
        if any(each.dataLim.y0 < each.dataLim.y1 for each in siblings):
            limits = ax.get_ylim()
            ticks = ax.get_yticks()
            bottom, top = ax.yaxis.get_transform().transform(np.array(limits))
            self.top = limits[1]
            self.step = (bottom - top) / 6
            self.origin = bottom + self.step
            pairs = zip(
                ticks, ax.yaxis.get_major_formatter().format_ticks(list(ticks)), strict=True
            )
            self.theirs = {at: text for at, text in pairs if min(limits) <= at <= max(limits)}

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.shown.get(x, "")


class RowAxis:
    """Labelled rows, from the top down. A label that the axis already has keeps its row.

    So a second plot never puts its own names on the points of the first.
    """

    def __init__(self, ax: Axes, labels: Sequence[str], bold: Sequence[int] = ()) -> None:
        self._ax = ax
        formatter = ax.yaxis.get_major_formatter()
        self._names = names = formatter if isinstance(formatter, _RowNames) else _RowNames(ax)
        seen = Counter[str]()
        numbers = []
        for label in labels:
            seen[label] += 1
            numbers.append(names.rows.setdefault((label, seen[label]), len(names.rows)))
        self.numbers = np.array(numbers, dtype=int)  #: the row of each label
        self.count = len(names.rows)
        #: How many earlier plots of rows these axes hold.
        self.layer = sum(each.get_gid() == style.OURS for each in ax.artists)
        names.bold |= {numbers[j] for j in bold}
        ax.add_artist(Artist()).set(gid=style.OURS, visible=False, in_layout=False)
        self._label()

    def at(self, rows: Any) -> Array:
        """Return the heights of some rows, whole or not, in the units of the axis."""
        places = self._names.origin + self._names.step * np.asarray(rows, dtype=float)
        return self._ax.yaxis.get_transform().inverted().transform(places)

    @property
    def heights(self) -> Array:
        """Where each label's points go, clear of those of earlier plots."""
        return self.at(self.numbers + _SHIFTS[self.layer % len(_SHIFTS)])

    @property
    def colour(self) -> str:
        """A colour that earlier plots on these axes lack. Red is kept for what is chosen."""
        return style.COLOURS[(0, 2, 3, 4, 5)[self.layer % 5]]

    def shade(self, first: int, last: int, colour: str) -> None:
        """Put a band behind the rows of some labels."""
        ends = self.at([self.numbers[first] - 0.5, self.numbers[last] + 0.5])
        self._ax.axhspan(*ends, color=colour, linewidth=0, zorder=0)

    def _label(self) -> None:
        """If the rows are too many, label some, the bold ones first."""
        ax = self._ax
        names = self._names
        stride = math.ceil(self.count / style.MOST_LABELS)
        labelled = {
            row: label
            for (label, _), row in names.rows.items()
            if row in names.bold
            or (row % stride == 0 and all(abs(row - each) >= stride for each in names.bold))
        }
        places = self.at(list(labelled)).tolist()
        names.shown = dict(zip(places, style.distinct(list(labelled.values())), strict=True))
        names.shown |= names.theirs
        ax.yaxis.set(
            major_locator=FixedLocator(list(names.shown)),
            major_formatter=names,
            minor_locator=NullLocator(),
        )
        top, bottom = self.at([-0.5, self.count - 0.5])
        ax.set_ylim(bottom, top if names.top is None else names.top)
        for each in ax.get_shared_y_axes().get_siblings(ax):
            each.tick_params(axis="y", length=0, labelsize=style.FONT - 1)
            ticks = each.yaxis.get_major_ticks(len(names.shown))
            for row, tick in zip_longest(labelled, ticks):
                for text in (tick.label1, tick.label2):
                    text.set(fontweight="bold" if row in names.bold else "normal", **style.SMALL)
