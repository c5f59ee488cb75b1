"""The forest plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from groupshrink.fit.records import Fit
from groupshrink.report import style
from groupshrink.report.rows import most_important, sections
from groupshrink.selection.sparse import select
from groupshrink.support.messages import tails
from groupshrink.support.numerics import quantiles

_MOST_COEFFICIENTS = 24


def plot_forest(fit: Fit, alpha: float, standardized: bool, ax: Axes | None) -> Figure:
    """Draw each coefficient and its interval, under its group."""
    selection, posterior = select(fit), fit.posterior
    every = posterior.linear.columns
    if not len(every):
        raise ValueError("The model has only an intercept, so there are no coefficients to plot.")
    shown = most_important(selection, every, _MOST_COEFFICIENTS)
    parts = sections(selection, shown)
    labels, headings, bands, places = list[str](), [], [], {}
    for heading, columns in parts:
        start = len(labels)
        headings += [start] * (bool(heading) or len(parts) < len(shown))
        labels += [style.short(heading, 40)] * bool(heading)
        for j in columns:
            places[j] = len(labels)
            labels.append(style.short(selection.fit.model.layout.labels[j], 40))
        bands.append((start - 0.5, len(labels) - 0.5))

    figure, (panel,) = style.panels(ax, 1, (7.0, style.height_for(len(labels))))
    for band in bands[::2]:
        panel.axhspan(*band, color="#F3F3F3", linewidth=0)
    panel.axvline(0, color=style.GREY, linewidth=0.8)
    columns, rows = list(places), np.array(list(places.values()))
    unit = posterior.spreads[columns] if standardized else 1.0
    lower, upper = quantiles(posterior.flat[:, columns], tails(alpha)) * unit
    mean, chosen = posterior.mean[columns] * unit, selection.params[columns] != 0
    handles = []
    for mask, colour, face in ((chosen, style.BLUE, style.BLUE), (~chosen, style.GREY, "white")):
        panel.hlines(rows[mask], lower[mask], upper[mask], colour, linewidth=1.4)
        handles += panel.plot(
            mean[mask], rows[mask], "o", color=colour, markerfacecolor=face, markersize=5
        )
    style.label_rows(panel, labels, bold=headings)
    per = "standard deviation" if standardized else "unit"
    response = style.short(selection.fit.model.layout.response, 20)
    panel.set_xlabel(
        f"Change in {response} per {per}, with {100 * (1 - alpha):g}% interval", **style.TEXT
    )
    if len(shown) < len(every):
        panel.set_title(
            f"{len(shown)} of {len(every):,} coefficients: selected and largest first", **style.TEXT
        )
    style.legend_below(
        figure, panel, handles, [f"selected by {selection.criterion}", "not selected"]
    )
    return figure
