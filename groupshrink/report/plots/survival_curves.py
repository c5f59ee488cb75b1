"""Adjusted survival curves, with bands and numbers at risk."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from groupshrink.effects.frames import subject_of
from groupshrink.effects.labels import Labels
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import describe
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import tails
from groupshrink.survival.adjusted_curves import (
    AdjustedCurves,
    adjusted_curves,
    numbers_at_risk,
    rows_of_values,
)

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_TABLE_TOP, _TABLE_LINE, _TABLE_GAP = 42, 12, 20  # in points, from the axes
_COLUMNS = 3


def _draw_curves(ax: Axes, curves: AdjustedCurves, cell: int, earlier: int) -> list[Any]:
    """Draw one panel's curves, in colours that follow those of `earlier` curves."""
    lines = []
    for place, end in enumerate(curves.ends[:, cell]):
        shown, turn = curves.times <= end, (earlier + place) % len(style.COLOURS)
        times, colour = curves.times[shown], style.COLOURS[turn]
        point, lower, upper = curves.estimates[:, place, cell][:, shown]
        ax.fill_between(times, lower, upper, step="post", color=colour, alpha=0.18, linewidth=0)
        lines += ax.step(
            times, point, where="post", color=colour, linestyle=_DASHES[turn], gid=style.OURS
        )
    return lines


def _write(ax: Axes, text: str, line: int, time: float | None, **options: Any) -> None:
    """Write in a line of the table beneath the axes: at a time, or else in its margin."""
    drop = -_TABLE_TOP - _TABLE_LINE * line
    if time is None:
        place, shift, across, side = 0.0, -_TABLE_GAP, "axes fraction", "right"
    else:
        place, shift, across, side = time, 0, "data", "center"
    ax.annotate(
        text, (place, 0), (shift, drop), (across, "axes fraction"), "offset points",
        ha=side, va="center", annotation_clip=False, **style.SMALL, **options,
    )  # fmt: skip


def _write_at_risk(
    ax: Axes, fit: Fit, table: list[tuple[str, Any, Array]], span: Array, earlier: int
) -> None:
    """Write each line of the table, given as its name, its colour and its rows."""
    sample, ticks = fit.model.training("Numbers at risk"), np.asarray(ax.get_xticks(), dtype=float)
    low, high = sorted(ax.get_xlim())
    ticks = ticks[(ticks >= max(low, span[0])) & (ticks <= high)]
    if not earlier:
        _write(ax, "At risk", 0, None, fontweight="bold")
    for line, (name, colour, rows) in enumerate(table, 1 + earlier):
        _write(ax, name, line, None, color=colour)
        for time, count in zip(ticks, numbers_at_risk(sample, rows, ticks), strict=True):
            _write(ax, f"{count:,.0f}", line, time, color=colour)


def _names(curves: AdjustedCurves, label: Labels) -> list[str]:
    variable, chosen = curves.grid.variable, curves.chosen
    subject = label(variable.name, default=subject_of(variable, chosen))
    return [label(f"{variable.name}={e}", default=f"{subject} = {e}") for e in chosen.labels]


def _time_name(fit: Fit, label: Labels) -> str:
    parts = fit.model.layout.outcome.parts
    return label(parts[-2] if len(parts) > 1 else parts[0]) if parts else "Time"


def plot_survival(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    values: Any,
    by: Any,
    at: Any,
    alpha: float,
    ax: Any,
    population: bool | None,
    labels: Any,
) -> Figure:
    """Draw a curve for each value, in a panel for each subgroup or setting."""
    curves = adjusted_curves(fit, linear, name, values, by, at, tails(alpha), population)
    label, cells = Labels(fit, labels), curves.grid.cells
    names, people = _names(curves, label), curves.grid.rows("Numbers at risk")
    levels = rows_of_values(fit, curves.grid.variable, curves.chosen)
    across, down = min(len(cells), _COLUMNS), math.ceil(len(cells) / _COLUMNS)
    size = (2.2 + 4.0 * across, 0.5 + down * (3.7 + _TABLE_LINE * len(names) / 72))
    figure, panels = style.panels(ax, len(cells), size, _COLUMNS)
    for cell, axes in enumerate(panels):
        earlier = sum(each.get_gid() == style.OURS for each in axes.lines)
        lines = _draw_curves(axes, curves, cell, earlier)
        if ax is None:
            axes.set(xlim=(curves.times[0], curves.times[-1]), ylim=(0, 1.02))
            axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        describe(axes, style.wrapped(cells[cell], 48), _time_name(fit, label), "Adjusted survival")
        members = people.codes == cell % len(people.labels)
        table = [("All", style.GREY, members)]
        if levels is not None:
            rows = zip(style.distinct(names, 22), lines, levels, strict=True)
            table = [(text, line.get_color(), members & own) for text, line, own in rows]
        _write_at_risk(axes, fit, table, curves.times, earlier)
        if cell == 0:
            style.legend(axes, lines, style.distinct(names), loc="best")
    text = f"The model's curves, {curves.description}. "
    style.caption(figure, panels[0], f"{text}Bands are pointwise {100 * (1 - alpha):g}% intervals.")
    return figure
