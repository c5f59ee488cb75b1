"""Plots of estimates with their intervals: coefficients, and the levels of random effects."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from groupshrink.design.records import INTERCEPT
from groupshrink.fit.records import Fit
from groupshrink.inference.frames import check_exponentiate, coefficient_frame, projection_frame
from groupshrink.inference.random_effects import level_index
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import RowAxis, admit_hidden, describe, guide, may_rescale
from groupshrink.report.prose.remarks import rule_name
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
from groupshrink.support.messages import check_choice, tails
from groupshrink.support.numerics import quantiles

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
        raise ValueError("The model has only an intercept, so there are no coefficients to plot.")
    most, few = _COEFFICIENTS
    if isinstance(ax, Axes):
        most = min(most, int(ax.bbox.height / ax.figure.dpi / style.LINE))
    return most_important(selection, every, len(every) if len(every) <= most else few), len(every)


def _forest_notes(selection: Sparse, shown: Array, total: int, projected: bool) -> list[str]:
    model = selection.fit.model
    present = selection.used if projected else np.ones_like(selection.used)
    notes = ["Projected on the selected model."] * projected
    if len(shown) < total:
        notes.append(f"{len(shown)} of {total:,} coefficients: selected and largest first.")
    if interacting(model, present):
        notes.append("Main effects hold where the other variable is zero or at its reference.")
    if any(term.curve and present[term.columns].any() for term in model.layout.terms):
        notes.append("A smooth shows only its straight part.")
    return notes


def plot_forest(
    selection: Sparse,
    alpha: float,
    standardized: bool,
    ax: Axes | None,
    exponentiate: bool = False,
    projected: bool = False,
) -> Figure:
    """Draw each coefficient and its interval, under its group."""
    model, posterior = selection.fit.model, selection.fit.posterior
    check_exponentiate(selection.fit, exponentiate)
    shown, total = _forest_columns(selection, projected, ax)
    parts = sections(selection, shown)
    texts = column_labels(model, selection.used | (not projected))
    labels, headings, bands, places = list[str](), [], [], {}
    for heading, members in parts:
        start = len(labels)
        headings += [start] * (bool(heading) or len(parts) < len(shown))
        labels += [heading] * bool(heading)
        for j in members:
            places[j] = len(labels)
            labels.append(texts[j])
        bands.append((start, len(labels) - 1))

    columns = list(places)
    frame = (projection_frame if projected else coefficient_frame)(selection, alpha)
    names = [model.layout.names[j] for j in columns]
    values = frame.loc[names, ["mean", "lower", "upper"]].to_numpy().T
    per = "unit"
    if standardized:
        units, per = posterior.column_sds[columns], "standard deviation"
        if exponentiate and (indicators := indicator_columns(selection.fit)[columns]).any():
            # Beside "smoker", a reader takes an odds ratio to be that of smokers against the rest.
            units = np.where(indicators, 1, units)
            per = (
                "level"
                if indicators.all()
                else "level of a factor, or standard deviation of a number"
            )
        values = values * units
    if exponentiate:
        values = np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG))
    mean, lower, upper = values

    notes = _forest_notes(selection, shown, total, projected)
    figure, (panel,) = style.panels(ax, 1, (7.5, style.height_for(len(labels)) + 0.15 * len(notes)))
    if exponentiate and may_rescale(panel):
        _ratio_scale(panel, values.min(), values.max())
    rows = RowAxis(panel, labels, bold=headings)
    for band in bands[::2] if not rows.layer else []:
        rows.shade(*band, "#F3F3F3")
    guide(panel, x=float(exponentiate))
    heights = rows.heights[list(places.values())]
    used, free = selection.used[columns], ~posterior.penalized[columns]
    kinds: dict[str, Any] = {
        f"selected by {rule_name(selection)}": (used & ~free, "o", rows.colour, rows.colour),
        "not selected": (~used, "o", rows.colour if rows.layer else style.GREY, "white"),
        "unpenalised": (free, "s", *[rows.colour if rows.layer else "black"] * 2),
    }
    handles, again = {}, f" (plot {rows.layer + 1})" * bool(rows.layer)
    for name, (mask, marker, colour, face) in kinds.items():
        if mask.any():
            panel.hlines(heights[mask], lower[mask], upper[mask], colour, linewidth=1.4)
            (handles[name + again],) = panel.plot(
                mean[mask], heights[mask], marker, color=colour, markerfacecolor=face, markersize=5
            )
    admit_hidden(panel, x=values)
    changed = model.family.linear_name or style.short(model.layout.response, 20)
    quantity = model.family.ratio_name.capitalize() if exponentiate else f"Change in {changed}"
    text = f"{quantity} per {per}, with {100 * (1 - alpha):g}% interval"
    describe(panel, x=text if len(text) < 64 else text.replace(", with ", ",\nwith "))
    style.caption(figure, panel, "\n".join(notes))
    style.legend_below(figure, panel, list(handles.values()), list(handles))
    return figure


def _draw_levels(ax: Axes, names: list[str], values: Array, factor: str) -> None:
    """Draw the levels from the highest down. If they are many, only the extremes are named."""
    order = np.argsort(-values[0], kind="stable")
    (mean, lower, upper), names = values[:, order], [names[j] for j in order]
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
    model, bounds = fit.model, tails(alpha)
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
    size = (6.0 if len(effects) == 1 else 10.0, height * -(-len(effects) // 2))
    figure, axes = style.panels(ax, len(effects), size, 2)
    changed = model.family.linear_name or style.short(model.layout.response, 20)
    for panel, (term, draws, j) in zip(axes, effects, strict=True):
        values = np.vstack([draws.mean[:, j], quantiles(draws.effects[:, :, j], bounds)])
        _draw_levels(panel, [str(each) for each in level_index(term)], values, term.name)
        unit = f" per unit of {style.short(term.columns[j], 22)}" * (term.columns[j] != INTERCEPT)
        describe(
            panel,
            title=f"{style.short(term.columns[j], 22)} | {style.short(term.name, 22)}",
            x=f"Departure from the average level, with {100 * (1 - alpha):g}% interval,\n"
            f"in {changed}{unit}",
        )
    return figure
