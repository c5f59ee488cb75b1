"""Observed against predicted responses."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from groupshrink.fit.model import Model
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import describe
from groupshrink.validation.calibration_groups import calibration_panels
from groupshrink.validation.scores import Predicted

_COLUMNS = 3


def plot_calibration(model: Model, found: Predicted, subject: str, ax: Any) -> Figure:
    """Draw each group's observed response, with its interval, against its mean prediction."""
    curves = calibration_panels(model.family, found, style.short(model.layout.response))
    across, down = min(len(curves), _COLUMNS), math.ceil(len(curves) / _COLUMNS)
    figure, panels = style.panels(ax, len(curves), (0.8 + 3.4 * across, 0.9 + 3.4 * down), _COLUMNS)
    for axes, (what, predicted, observed) in zip(panels, curves, strict=True):
        earlier = sum(each.get_gid() == style.OURS for each in axes.lines)
        colour = style.COLOURS[earlier % len(style.COLOURS)]
        values = np.append(predicted, observed)
        ends = [np.nanmin(values), np.nanmax(values)]
        axes.plot(ends, ends, color=style.GREY, linewidth=0.8, linestyle="--")
        axes.vlines(predicted, observed[:, 1], observed[:, 2], color=colour, linewidth=1)
        axes.plot(
            predicted,
            observed[:, 0],
            "o-",
            color=colour,
            markersize=4,
            linewidth=0.8,
            gid=style.OURS,
        )
        describe(axes, x=f"Predicted {what}", y=f"Observed {what}")
    text = (
        f"Calibration of {subject}, in groups of rows with like predictions. Bars are 95% "
        "intervals; well calibrated points lie on the dashed line."
    )
    if len(found.times):
        text += " Observed risks are Kaplan-Meier estimates."
    style.caption(figure, panels[0], text)
    return figure
