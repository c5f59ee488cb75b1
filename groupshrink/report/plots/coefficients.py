"""Plots of estimates with their intervals: coefficients, and the levels of random effects."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from groupshrink.design.records import INTERCEPT
from groupshrink.effects.shrinkage import SHRUNK_NOTE
from groupshrink.effects.unbounded import NOT_ESTIMABLE, are_unbounded
from groupshrink.estimates.frames import check_exponentiate, coefficient_frame, projection_frame
from groupshrink.estimates.random_effects import level_index
from groupshrink.fit.records import Fit
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import RowAxis, admit_hidden, describe, guide, may_rescale
from groupshrink.report.prose.findings import rule_name
from groupshrink.report.shown_columns import (
    column_labels,
    indicator_columns,
    interacting,
    most_important,
    sections,
    without_curves,
)
from groupshrink.selection.sparse import Sparse
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice
from groupshrink.support.numerics import quantiles, tails

# A forest is whole up to the first length, if the axes have room, and else is cut to the second.
_COEFFICIENTS = (160, 24)
_MOST_NAMED_LEVELS = 60
_LARGEST_LOG = 100.0


def _ratio_scale(ax: Axes, lowest: float, highest: float) -> None:
    """Make the axis logarithmic, with ticks in plain numbers however narrow its range."""
    ax.set_xscale("log")
    span = max(highest, 1) / min(lowest, 1)
    steps = (1, 2, 5) if span < 300 else (1,)
    ticks = (
        MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]) if span < 5 else LogLocator(subs=steps, numticks=8)
    )
    ax.xaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_locator=NullLocator())


def _forest_columns(selection: Sparse, projected: bool, ax: Any) -> tuple[Array, int]:
    """Return the columns to show, and how many there could have been."""
    every = (selection.projection if projected else selection.fit.posterior.linear).columns
    every = without_curves(selection.fit.model.layout, every)
    if not len(every):
        raise ValueError("The model has no predictors, so there are no coefficients to plot.")
    most, few = _COEFFICIENTS
    if isinstance(ax, Axes):
        most = min(most, int(ax.bbox.height / ax.figure.dpi / style.LINE))
    return most_important(selection, every, len(every) if len(every) <= most else few), len(every)


def _forest_notes(selection: Sparse, shown: Array, total: int, projected: bool) -> list[str]:
    model = selection.fit.model
    present = selection.used if projected else np.ones_like(selection.used)
    notes = ["Projected on the selected model."] if projected else []
    if len(shown) < total:
        notes.append(f"{len(shown)} of {total:,} coefficients: those that matter most.")
    if selection.fit.posterior.penalized[shown].any():
        notes.append(SHRUNK_NOTE)
    if interacting(model, present):
        notes.append("Main effects hold where the other variable is zero or at its reference.")
    if any(term.curve and present[term.columns].any() for term in model.layout.terms):
        notes.append("A smooth shows only its straight part.")
    return notes


class _ForestRows(NamedTuple):
    labels: list[str]
    headings: list[int]  #: the rows in bold
    bands: list[tuple[int, int]]  #: the first and last row of each section
    places: dict[int, int]  #: the row of each column of the design


def _forest_rows(selection: Sparse, shown: Array, projected: bool) -> _ForestRows:
    parts = sections(selection, shown)
    present = selection.used if projected else np.ones_like(selection.used)
    texts = column_labels(selection, present)
    rows = _ForestRows([], [], [], {})
    for heading, members in parts:
        start = len(rows.labels)
        if heading or len(parts) < len(shown):
            rows.headings.append(start)
        if heading:
            rows.labels.append(heading)
        for j in members:
            rows.places[j] = len(rows.labels)
            rows.labels.append(texts[j])
        rows.bands.append((start, len(rows.labels) - 1))
    return rows


def _standard_units(fit: Fit, columns: list[int], exponentiate: bool) -> tuple[Array, str]:
    """Return the step in each column that a standardised coefficient is for, and its name."""
    sds = fit.posterior.column_sds[columns]
    if exponentiate:
        # Beside "smoker", a reader takes an odds ratio to be that of smokers against the rest.
        indicators = indicator_columns(fit)[columns]
        units = np.where(indicators, 1, sds)
        if indicators.all():
            return units, "level"
        if indicators.any():
            return units, "level of a factor, or standard deviation of a number"
    return sds, "standard deviation"


def _draw_intervals(
    ax: Axes, rows: RowAxis, selection: Sparse, places: dict[int, int], values: Array
) -> dict[str, Any]:
    """Draw the estimates and intervals, and return the legend's handles by their labels."""
    mean, lower, upper = values
    heights = rows.heights[list(places.values())]
    used = selection.used[list(places)]
    free = ~selection.fit.posterior.penalized[list(places)]
    is_classical = selection.fit.model.is_classical
    if rows.layer:
        unselected = unpenalised = rows.colour
        again = f" (plot {rows.layer + 1})"
    else:
        unselected = style.GREY
        unpenalised = "black"
        again = ""
    kinds: dict[str, Any] = {
        f"selected by {rule_name(selection)}": (used & ~free, "o", rows.colour, rows.colour),
        "not selected": (~used, "o", unselected, "white"),
        "estimate" if is_classical else "unpenalised": (free, "s", unpenalised, unpenalised),
    }
    handles = {}
    for name, (mask, marker, colour, face) in kinds.items():
        if mask.any():
            ax.hlines(heights[mask], lower[mask], upper[mask], colour, linewidth=1.4)
            (handles[name + again],) = ax.plot(
                mean[mask], heights[mask], marker, color=colour, markerfacecolor=face, markersize=5
            )
    return handles


def plot_forest(
    selection: Sparse,
    alpha: float,
    standardized: bool,
    ax: Axes | None,
    exponentiate: bool = False,
    projected: bool = False,
) -> Figure:
    """Draw each coefficient and its interval, under its group."""
    model = selection.fit.model
    check_exponentiate(selection.fit, exponentiate)
    shown, total = _forest_columns(selection, projected, ax)
    forest = _forest_rows(selection, shown, projected)
    columns = list(forest.places)
    frame = (projection_frame if projected else coefficient_frame)(selection, alpha)
    names = [model.layout.names[j] for j in columns]
    values = frame.loc[names, ["mean", "lower", "upper"]].to_numpy(copy=True).T
    for place, column in enumerate(columns):
        if are_unbounded(selection.fit, np.array([column]), *values[1:, place]):
            values[:, place] = np.nan
    per = "unit"
    if standardized:
        units, per = _standard_units(selection.fit, columns, exponentiate)
        values = values * units
    if exponentiate:
        values = np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG))

    notes = _forest_notes(selection, shown, total, projected)
    height = style.height_for(len(forest.labels)) + 0.15 * len(notes)
    figure, (panel,) = style.panels(ax, 1, (7.5, height))
    if exponentiate and may_rescale(panel):
        _ratio_scale(panel, np.nanmin(values, initial=1), np.nanmax(values, initial=1))
    rows = RowAxis(panel, forest.labels, bold=forest.headings)
    if not rows.layer:
        for band in forest.bands[::2]:
            rows.shade(*band, "#F3F3F3")
    guide(panel, x=1.0 if exponentiate else 0.0)
    handles = _draw_intervals(panel, rows, selection, forest.places, values)
    for column in np.array(columns)[np.isnan(values[0])]:
        level, across = rows.heights[forest.places[column]], panel.get_yaxis_transform()
        panel.text(0.01, level, NOT_ESTIMABLE, transform=across, va="center", **style.SMALL)
    admit_hidden(panel, x=values[:, ~np.isnan(values[0])])
    changed = model.family.linear_name or style.short(selection.label(model.layout.response), 20)
    quantity = model.family.ratio_name.capitalize() if exponentiate else f"Change in {changed}"
    text = f"{quantity} per {per}, with {100 * (1 - alpha):g}% interval"
    describe(panel, x=text if len(text) < 64 else text.replace(", with ", ",\nwith "))
    style.caption(figure, panel, "\n".join(notes))
    style.legend_below(figure, panel, list(handles.values()), list(handles))
    return figure


def _draw_levels(ax: Axes, names: list[str], values: Array, factor: str) -> None:
    """Draw the levels from the highest down. If they are many, only the extremes are named."""
    order = np.argsort(-values[0], kind="stable")
    (mean, lower, upper) = values[:, order]
    names = [names[j] for j in order]
    guide(ax, x=0)
    admit_hidden(ax, x=values)
    if len(names) <= _MOST_NAMED_LEVELS:
        rows = RowAxis(ax, names)
        ax.hlines(rows.heights, lower, upper, rows.colour, linewidth=1.2)
        ax.plot(mean, rows.heights, "o", color=rows.colour, markersize=3.5)
        return
    ranks = np.arange(len(names), 0, -1)
    width = float(np.clip(150 / len(names), 0.1, 1))
    ax.hlines(ranks, lower, upper, style.COLOURS[5], linewidth=width, rasterized=True)
    ax.plot(mean, ranks, ".", color=style.BLUE, markersize=2)
    describe(ax, y=f"Rank among {len(names):,} levels of {style.short(factor, 20)}")
    for word, some, corner, side, end in (
        ("Highest", names[:3], (0.02, 0.98), "left", "top"),
        ("Lowest", names[:-4:-1], (0.98, 0.02), "right", "bottom"),
    ):
        text = "\n".join([f"{word}:", *(style.short(name, 22) for name in some)])
        ax.text(*corner, text, transform=ax.transAxes, ha=side, va=end, **style.SMALL)


def plot_random_effects(fit: Fit, factor: str | None, alpha: float, ax: Any) -> Figure:
    """Draw a panel for each effect of each grouping factor."""
    model = fit.model
    bounds = tails(alpha)
    if not model.layout.random:
        raise ValueError("The model has no random effects to plot. Add one, such as (1 | site).")
    if factor is not None:
        check_choice("factor", factor, [term.name for term in model.layout.random])
    effects = [
        (term, draws, j)
        for term, draws in zip(model.layout.random, fit.posterior.random, strict=True)
        for j in range(len(term.columns))
        if factor in (None, term.name)
    ]
    height = max(
        style.height_for(len(term.levels)) if len(term.levels) <= _MOST_NAMED_LEVELS else 4.5
        for term, _, _ in effects
    )
    size = (6.0 if len(effects) == 1 else 10.0, height * math.ceil(len(effects) / 2))
    figure, axes = style.panels(ax, len(effects), size, 2)
    changed = model.family.linear_name or style.short(model.layout.response, 20)
    for panel, (term, draws, j) in zip(axes, effects, strict=True):
        values = np.vstack([draws.mean[:, j], quantiles(draws.effects[:, :, j], bounds)])
        _draw_levels(panel, [str(each) for each in level_index(term)], values, term.name)
        unit = ""
        if term.columns[j] != INTERCEPT:
            unit = f" per unit of {style.short(term.columns[j], 22)}"
        describe(
            panel,
            title=f"{style.short(term.columns[j], 22)} | {style.short(term.name, 22)}",
            x=f"Departure from the average level, with {100 * (1 - alpha):g}% interval,\n"
            f"in {changed}{unit}",
        )
    return figure
