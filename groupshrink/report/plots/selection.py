"""Plots of the selection path. Steps run down the page, so that their labels can be read."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from groupshrink.estimates.frames import path_frame
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import RowAxis, admit_hidden, describe, may_rescale
from groupshrink.report.prose.findings import rule_name
from groupshrink.selection.criteria import COMBINED, INFORMATION
from groupshrink.selection.sparse import Sparse

_LEAST_Q = 1e-4


def _early_steps(selection: Sparse, last_needed: int) -> tuple[pd.DataFrame, str]:
    """Return the path, without a long tail that nothing chooses, and a title for its axis."""
    path = path_frame(selection)
    count = len(path) if len(path) <= 30 else min(len(path), max(20, last_needed + 9))
    cut = f" (first {count - 1} of {len(path) - 1} steps)" if count < len(path) else ""
    noun = "Coefficient" if selection.level == "coef" else "Group"
    return path.iloc[:count], f"{noun} that enters{cut}"


def _step_rows(ax: Axes, selection: Sparse, path: pd.DataFrame) -> RowAxis:
    names = np.array(list(map(selection.label, selection.candidates)), dtype=object)
    labels = []
    for change in np.diff((selection.path.d[: len(path)] != 0).astype(int), axis=0, prepend=0):
        moved = {"+": names[change > 0], "−": names[change < 0]}
        labels.append(" ".join(f"{a} {', '.join(b)}" for a, b in moved.items() if len(b)))
    kept = any(not group.penalized for group in selection.groups)
    labels[0] = "unpenalised only" if kept else "empty model"
    rows = RowAxis(ax, labels, bold=[selection.step])
    rows.shade(selection.step, selection.step, style.PALE)
    return rows


def _chosen_label(selection: Sparse) -> str:
    return f"chosen by {rule_name(selection)}"


def _explained_note(selection: Sparse) -> str:
    model = selection.fit.model
    kept = any(not group.penalized for group in selection.groups)
    left = "the unpenalised terms leave"
    if model.layout.random:
        left = "the unpenalised terms and random effects leave"
    if model.layout.intercept and not kept:
        left += " (here, only the intercept is unpenalised)"
    if model.family.linear_name:
        left += f", linearised on the scale of the {model.family.linear_name}"
    return (
        "Variance explained is the full model's signal over itself, the noise and what a sparse "
        "model misses. The signal counts at every step, so even the empty model is above zero. "
        f"It is a share of what {left}, and is not R-squared."
    )


def plot_dss(selection: Sparse, ax: Any) -> Figure:
    """Draw variance explained and excess error."""
    path, title = _early_steps(selection, selection.step)
    count, model = 1 if isinstance(ax, Axes) else 2, selection.fit.model
    figure, axes = style.panels(ax, count, (7.5, style.height_for(len(path)) + 0.5))
    unit = style.short(model.layout.response, 18) if model.family.noise else "noise sds"
    titles = {"varexp": "Variance explained", "excerr": f"Excess error ({unit})"}
    for panel, (name, label) in zip(axes, titles.items(), strict=False):
        if panel is not axes[0] and not panel.has_data():
            panel.tick_params(labelleft=False)
        band, rows = selection.path.bands[name], _step_rows(panel, selection, path)
        lower, upper = path[f"{name}_lower"], path[f"{name}_upper"]
        colours = [style.RED if chosen else rows.colour for chosen in path["chosen"]]
        line = panel.axvline(band.reference, color=style.GREY, linestyle="--", linewidth=1)
        panel.hlines(rows.heights, lower, upper, colours, linewidth=1.4)
        (dots,) = panel.plot(path[name], rows.heights, "o", color=rows.colour, markersize=4)
        (mark,) = panel.plot(
            band.mean[selection.step],
            rows.heights[selection.step],
            "D",
            color=style.RED,
            markersize=6,
        )
        admit_hidden(panel, x=lower)
        describe(panel, x=label)
    describe(axes[0], y=title)
    style.caption(figure, axes[0], _explained_note(selection))
    labels = ["mean and 90% interval", _chosen_label(selection), "full model"]
    style.legend_below(figure, axes[0], [dots, mark, line], labels)
    return figure


def _plot_qvalues(selection: Sparse, q: float, ax: Axes | None) -> Figure:
    path, title = _early_steps(selection, selection.step)
    figure, (panel,) = style.panels(ax, 1, (7.0, style.height_for(len(path))))
    least = min(_LEAST_Q, q / 10)
    if may_rescale(panel):
        panel.set(xscale="log", xlim=(least / 1.5, 1.5))
        panel.xaxis.set_major_formatter("{x:g}")
    rows, qvalues = _step_rows(panel, selection, path), np.maximum(path["qvalue"], least)
    line = panel.axvline(q, color=style.RED, linestyle="--", linewidth=1)
    (dots,) = panel.plot(qvalues[1:], rows.heights[1:], "o", color=rows.colour, markersize=4)
    describe(panel, x=f"q-value at which it enters (smaller ones are drawn at {least:g})", y=title)
    style.legend_below(figure, panel, [dots, line], ["q-value", f"threshold of {q:g}"])
    if selection.criterion == COMBINED:
        note = "Beyond the threshold, groups enter by their gain in fit. The shaded step is chosen."
        style.caption(figure, panel, note)
    return figure


def plot_criteria(selection: Sparse, ax: Axes | None) -> Figure:
    """Draw each information criterion's distance from its minimum, or for "fdr" the q-values."""
    if selection.q is not None:
        return _plot_qvalues(selection, selection.q, ax)
    best = {name: selection.path.choose(name, selection.df) for name in INFORMATION}
    path, title = _early_steps(selection, max(selection.step, *best.values()))
    figure, (panel,) = style.panels(ax, 1, (7.0, style.height_for(len(path))))
    excess = path[list(best)] - path[list(best)].min()
    if excess.max(axis=None) > 20 and may_rescale(panel):  # the close calls are what matters
        panel.set_xscale("symlog", linthresh=1, linscale=0.5)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set_xlim(-0.3, 1.5 * excess.max(axis=None))
    rows, lines = _step_rows(panel, selection, path), []
    for place, (name, step) in enumerate(best.items()):
        look: dict[str, Any] = {"color": style.COLOURS[place], "marker": style.MARKERS[place]}
        lines += panel.plot(excess[name], rows.heights, linewidth=1, markersize=3, **look)
        panel.plot(0, rows.heights[step], markersize=13 - 2.5 * place, fillstyle="none", **look)
    admit_hidden(panel, x=0)
    describe(panel, x="Criterion above its minimum (outlined)", y=title)
    style.legend_below(figure, panel, lines, list(best))
    return figure


def _colour_bar(figure: Figure, ax: Axes, mesh: Any, is_own: bool, has_negatives: bool) -> None:
    # A bar that took its room from the caller's axes would put them out of line with others.
    room: Any = {"ax": ax} if is_own else {"cax": ax.inset_axes((1.02, 0, 0.03, 1))}
    bar = figure.colorbar(mesh, aspect=30, extend="min" if has_negatives else "neither", **room)
    bar.set_label("Sparse estimate /\nposterior mean", **style.TEXT)
    bar.ax.tick_params(labelsize=style.FONT - 1)


def plot_path(selection: Sparse, ax: Axes | None) -> Figure:
    """Draw the garrotte factors as a grid, which stays readable however many groups there are."""
    path, _ = _early_steps(selection, selection.step)
    d = selection.path.d[: len(path)]
    entered = np.flatnonzero(d.any(axis=0))
    entered = entered[np.argsort((d[:, entered] != 0).argmax(axis=0), kind="stable")]
    figure, (panel,) = style.panels(ax, 1, (7.0, style.height_for(len(entered))))
    has_own_ticks = may_rescale(panel)
    rows = RowAxis(
        panel, list(map(selection.label, selection.candidates[entered])) or ["no groups"]
    )
    grid = np.zeros((rows.count, len(path)))
    grid[rows.numbers[: len(entered)]] = d[:, entered].T
    edges = np.arange(len(path) + 1) - 0.5
    if panel.get_xscale() == "log":
        edges[0] = 0.25  # nothing is drawn at step 0
    mesh = panel.pcolormesh(
        edges,
        rows.at(np.arange(rows.count + 1) - 0.5),
        np.ma.masked_equal(grid, 0),
        cmap="viridis_r",
        vmin=0,
        vmax=max(1, d.max(initial=0)),
    )
    label = "Step"
    if selection.q is None:
        _colour_bar(figure, panel, mesh, is_own=ax is None, has_negatives=d.min(initial=0) < 0)
    else:
        label = "Groups in the model at each step"
    outline = panel.axvspan(
        *edges[selection.step : selection.step + 2],
        fill=False,
        edgecolor=style.RED,
        linewidth=1.8,
        clip_on=False,
        zorder=5,
    )
    if has_own_ticks:
        panel.set_xticks(range(0, len(path), math.ceil(len(path) / 15)))
    total = len(selection.path.d) - 1
    if len(path) <= total:
        label += f" (first {len(path) - 1} of {total})"
    describe(panel, x=label)
    style.legend_below(figure, panel, [outline], [_chosen_label(selection)], "lower left")
    return figure
