"""Sets imputed values beside observed ones."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from groupshrink.design.frames import Column, is_numeric
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import missing_counts
from groupshrink.formula.functions.levels import Declared, find_levels, level_codes, level_label
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import describe, may_rescale
from groupshrink.support.messages import read_names
from groupshrink.support.numerics import evenly_spaced

_MOST_PANELS, _MOST_LEVELS, _FEW_VALUES, _MOST_CURVES, _MOST_POINTS = 12, 15, 6, 20, 500
_NOTE = (
    "Imputed values may differ from observed ones, if missing values depend on other variables. "
    "Look for differences that those variables cannot explain."
)


def _curve(ax: Axes, values: Column, **look: Any) -> Any:
    chosen = evenly_spaced(len(values), _MOST_POINTS)
    ordered = values.sort_values().iloc[chosen]
    if ordered.dtype.kind == "m":
        ordered = ordered / pd.Timedelta(days=1)
    shares = (chosen + 1) / len(values)
    return ax.plot(ordered.iloc[[0, *range(len(chosen))]], [0, *shares], ds="steps-post", **look)[0]


def _draw_numbers(ax: Axes, observed: Column, imputed: list[Column]) -> None:
    for each in imputed:
        _curve(ax, each, color=style.RED, linewidth=0.6, alpha=0.5)
    _curve(ax, observed, color="black", linewidth=1.5)
    if observed.dtype.kind == "M":
        ax.tick_params(axis="x", labelrotation=30)
    describe(ax, y="Share of values below")


def _draw_levels(ax: Axes, observed: Column, imputed: list[Column]) -> None:
    levels, has_own_ticks = find_levels(Declared(observed)), may_rescale(ax)

    def shares(values: Column) -> Any:
        return np.bincount(level_codes(values, levels) + 1, None, len(levels) + 1)[1:] / len(values)

    shown = np.sort(np.argsort(-shares(observed), kind="stable")[:_MOST_LEVELS])
    places = np.arange(len(shown)) + 1
    ax.bar(places, shares(observed)[shown], 0.7, color=style.PALE, edgecolor="black", linewidth=1.2)
    for each, shift in zip(imputed, np.linspace(-0.25, 0.25, len(imputed)), strict=True):
        ax.plot(places + shift, shares(each)[shown], ".", color=style.RED, markersize=4, alpha=0.7)
    if has_own_ticks:
        labels = [style.short(level_label(levels[j]), 12) for j in shown]
        crowded = sum(map(len, labels)) > 24
        ax.set_xticks(places, labels, rotation=60 if crowded else 0, **style.SMALL)
    describe(ax, y="Share of values")


def _names(fit: Fit, variables: Any) -> list[str]:
    assert fit.model.missing is not None
    rows = fit.model.missing.rows
    if variables is None:
        return sorted(rows, key=lambda name: -len(rows[name]))[:_MOST_PANELS]
    return read_names("variables", variables, rows, "has no missing values")


def plot_imputations(fit: Fit, variables: Any, ax: Any) -> Figure:
    """Draw a panel for each variable with missing values."""
    model, missing = fit.model, fit.model.missing
    if missing is None or not missing_counts(fit):
        raise ValueError("Nothing was imputed. That needs missing values, and missing='impute'.")
    model.training("plot_imputations()")
    names = _names(fit, variables)
    columns = min(3, len(names))
    size = (0.8 + 3 * max(columns, 2), 1.2 + 2.2 * math.ceil(len(names) / columns))
    figure, axes = style.panels(ax, len(names), size, columns)
    imputations = [missing.imputation(j) for j in range(min(missing.count, _MOST_CURVES))]
    for panel, name in zip(axes, names, strict=True):
        observed, imputed = model.observed(name).dropna(), [each[name] for each in imputations]
        has_axis = is_numeric(observed) or observed.dtype.kind in "mM"
        values = pd.concat([observed, *imputed]).nunique()
        if has_axis and name not in model.encoder.levels() and values > _FEW_VALUES:
            _draw_numbers(panel, observed, imputed)
        else:
            _draw_levels(panel, observed, imputed)
        counts = f"{len(imputed[0]):,} missing, {len(observed):,} seen"
        if missing.are_given:
            counts = f"{len(imputed[0]):,} differ, {len(observed):,} agree"
        describe(panel, counts, style.short(name, 30))
    keys = [
        Line2D([], [], color="black"),
        Line2D([], [], color=style.RED, linewidth=0.8, marker="."),
    ]
    known = "the same in all the frames" if missing.are_given else "observed"
    style.legend_below(figure, axes[0], keys, [known, "each imputation"])
    some = f" The {len(names)} variables with the most missing values are shown."
    style.caption(
        figure,
        axes[0],
        _NOTE + some if len(missing.rows) > _MOST_PANELS and variables is None else _NOTE,
    )
    return figure
