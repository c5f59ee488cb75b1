"""The evidence for each term along a region, with each credible set in a colour."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from groupshrink.fit.records import Fit
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import describe
from groupshrink.selection.credible_sets import CredibleSets
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing

_MOST_IN_LEGEND = 12


def _positions(fit: Fit, columns: Array, given: Any) -> Array:
    """Read a position for each of some columns, by name or in the order of the predictors."""
    layout = fit.model.layout
    names = [layout.names[j] for j in columns]
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if isinstance(given, Mapping):
        given = {str(name): each for name, each in given.items()}
        terms = [layout.terms[j].name for j in layout.term_numbers[columns]]
        keys = [name if name in given else term for name, term in zip(names, terms, strict=True)]
        if absent := [key for key in keys if key not in given]:
            raise ValueError(f"positions has no entry for {listing(absent)}.")
        given = [given[key] for key in keys]
    elif np.ndim(given) == 1 and len(given) != len(columns):
        # A map of SNPs still has those that were left out as constant.
        numbers, penalized = np.arange(len(layout.terms)), fit.posterior.penalized
        shrunk = [j for j in numbers if penalized[layout.terms[j].columns].all()]
        for mapped in numbers, shrunk:
            if len(given) == len(mapped):
                given = np.asarray(given)[np.searchsorted(mapped, layout.term_numbers[columns])]
                break
    values = pd.to_numeric(np.ravel(given), errors="coerce").astype(float)
    if len(values) != len(columns) or not np.isfinite(values).all():
        raise ValueError(
            f"positions needs a number for each of the {len(columns):,} penalised terms, in their "
            "order, or as a Series or dict by name."
        )
    return values


def plot_credible_sets(
    fit: Fit, found: CredibleSets, coverage: float, positions: Any, ax: Axes | None
) -> Figure:
    """Draw each term's probability of an effect."""
    x = np.arange(1.0, len(found.columns) + 1)
    if positions is not None:
        x = _positions(fit, found.columns, positions)
    figure, (panel,) = style.panels(ax, 1, (8.0, 3.8))
    y, outside = found.probabilities.copy(), np.ones(len(x), dtype=bool)
    handles, labels = [], []
    for number, each in enumerate(found.sets):
        places = np.searchsorted(found.columns, each.columns)
        y[places], outside[places] = each.probabilities, False
        colour = style.COLOURS[number % len(style.COLOURS)]
        marker = style.MARKERS[(number + number // len(style.COLOURS)) % len(style.MARKERS)]
        handles += panel.plot(x[places], y[places], marker, color=colour, markersize=5, zorder=3)
        lead = style.short(fit.model.layout.names[each.columns[0]], 24)
        more = f" and {len(places) - 1} more" if len(places) > 1 else ""
        labels.append(f"set {number + 1}: {lead}{more}")
    (rest,) = panel.plot(x[outside], y[outside], ".", color=style.GREY, markersize=3, alpha=0.6)
    if ax is None:
        panel.set_ylim(-0.03, 1.05)
        panel.xaxis.set_major_formatter("{x:,.10g}")
    along = "term, in the model's order" if positions is None else "position"
    describe(panel, x=along, y="probability of an effect")
    note = f"No credible set reaches a coverage of {coverage:g}."
    if found.sets:
        note = (
            f"{counted(len(found.sets), 'credible set')}. In each, some term has an effect, with a "
            f"probability of {coverage:g} or more."
        )
    style.caption(figure, panel, note)
    handles, labels = [*handles[:_MOST_IN_LEGEND], rest], [*labels[:_MOST_IN_LEGEND], "in no set"]
    if ax is None:
        style.legend(figure, handles, labels, loc="outside lower center", ncols=3)
    else:
        style.legend(panel, handles, labels, loc="best")
    return figure
