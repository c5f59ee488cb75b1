"""Plots of the selection path. Steps run down the page, so that their labels can be read."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from groupshrink.inference.tables import (
    path_frame,
)
from groupshrink.report import style
from groupshrink.selection.criteria import INFORMATION
from groupshrink.selection.sparse import Sparse


def _early_steps(selection: Sparse, last_needed: int) -> tuple[pd.DataFrame, str]:
    """Return the path, without a long tail that nothing chooses, and a title for its axis."""
    path = path_frame(selection)
    count = len(path) if len(path) <= 30 else min(len(path), max(20, last_needed + 9))
    cut = f" (first {count - 1} of {len(path) - 1} steps)" * (count < len(path))
    return path.iloc[
        :count
    ], f"{'Coefficient' if selection.level == 'coef' else 'Group'} that enters{cut}"


def _label_steps(ax: Axes, selection: Sparse, path: pd.DataFrame, title: str) -> None:
    labels = [
        style.short(
            " ".join(f"{sign} {names}" for sign, names in zip("+−", row, strict=True) if names), 40
        )
        for row in zip(path["enters"], path["leaves"], strict=True)
    ]
    kept = any(not group.penalized for group in selection.groups)
    labels[0] = "unpenalised only" if kept else "empty model"
    style.label_rows(ax, labels, bold=[selection.step])
    ax.set_ylabel(title, **style.TEXT)


def _chosen_label(selection: Sparse) -> str:
    return f"chosen by {selection.criterion or 'size'}"


def plot_dss(selection: Sparse, ax: Any) -> Figure:
    """Draw variance explained and excess error."""
    path, title = _early_steps(selection, selection.step)
    count = 1 if isinstance(ax, Axes) else 2
    figure, axes = style.panels(ax, count, (7.5, style.height_for(len(path))))
    response = style.short(selection.fit.model.layout.response, 18)
    titles = {"varexp": "Variance explained", "excerr": f"Excess error ({response})"}
    for panel, (name, label) in zip(axes, titles.items(), strict=False):
        band = selection.path.bands[name]
        colours = [style.RED if chosen else style.BLUE for chosen in path["chosen"]]
        panel.axhspan(selection.step - 0.5, selection.step + 0.5, color=style.PALE, linewidth=0)
        line = panel.axvline(band.reference, color=style.GREY, linestyle="--", linewidth=1)
        panel.hlines(
            path.index, path[f"{name}_lower"], path[f"{name}_upper"], colours, linewidth=1.4
        )
        (dots,) = panel.plot(path[name], path.index, "o", color=style.BLUE, markersize=4)
        (mark,) = panel.plot(
            band.mean[selection.step], selection.step, "D", color=style.RED, markersize=6
        )
        panel.set_xlabel(label, **style.TEXT)
        panel.set(ylim=(len(path) - 0.5, -0.5), yticks=[])
    _label_steps(axes[0], selection, path, title)
    labels = ["mean and 90% interval", _chosen_label(selection), "full model"]
    style.legend_below(figure, axes[0], [dots, mark, line], labels)
    return figure


def plot_criteria(selection: Sparse, ax: Axes | None) -> Figure:
    """Draw each information criterion's distance from its minimum."""
    best = {name: selection.path.choose(name, selection.df) for name in INFORMATION}
    path, title = _early_steps(selection, max(selection.step, *best.values()))
    figure, (panel,) = style.panels(ax, 1, (7.0, style.height_for(len(path))))
    panel.axhspan(selection.step - 0.5, selection.step + 0.5, color=style.PALE, linewidth=0)
    lines, largest = [], 1.0
    for place, (name, step) in enumerate(best.items()):
        look: dict[str, Any] = {"color": style.COLOURS[place], "marker": style.MARKERS[place]}
        excess = path[name] - path[name].min()
        lines += panel.plot(excess, path.index, linewidth=1, markersize=3, **look)
        panel.plot(0, step, markersize=13 - 2.5 * place, fillstyle="none", **look)
        largest = max(largest, excess.max())
    if largest > 20:  # the close calls are what matters
        panel.set_xscale("symlog", linthresh=1, linscale=0.5)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set_xlim(left=-0.3)
    panel.set_xlabel("Criterion above its minimum (outlined)", **style.TEXT)
    _label_steps(panel, selection, path, title)
    style.legend_below(figure, panel, lines, list(best))
    return figure


def plot_path(selection: Sparse, ax: Axes | None) -> Figure:
    """Draw the garrotte factors as a grid, which stays readable however many groups there are."""
    path, _ = _early_steps(selection, selection.step)
    d = selection.path.d[: len(path)]
    entered = np.flatnonzero(d.any(axis=0))
    entered = entered[np.argsort((d[:, entered] != 0).argmax(axis=0), kind="stable")]
    figure, (panel,) = style.panels(ax, 1, (7.0, style.height_for(len(entered))))
    grid = np.ma.masked_equal(d[:, entered].T if len(entered) else np.zeros((1, 1)), 0)
    mesh = panel.imshow(
        grid,
        "viridis_r",
        aspect="auto",
        vmin=0,
        vmax=max(1, d.max(initial=0)),
        interpolation="nearest",
    )
    bar = figure.colorbar(
        mesh, ax=panel, aspect=30, extend="min" if d.min(initial=0) < 0 else "neither"
    )
    bar.set_label("Sparse estimate / posterior mean", **style.TEXT)
    bar.ax.tick_params(labelsize=style.FONT - 1)
    outline = panel.axvspan(
        selection.step - 0.5,
        selection.step + 0.5,
        fill=False,
        edgecolor=style.RED,
        linewidth=1.8,
        clip_on=False,
        zorder=5,
    )
    style.label_rows(
        panel, [style.short(name) for name in selection.candidates[entered]] or ["no groups"]
    )
    panel.set_xticks(range(0, len(path), -(-len(path) // 15)))
    total = len(selection.path.d) - 1
    panel.set_xlabel(
        "Step" + f" (first {len(path) - 1} of {total})" * (len(path) <= total), **style.TEXT
    )
    style.legend_below(figure, panel, [outline], [_chosen_label(selection)])
    return figure
