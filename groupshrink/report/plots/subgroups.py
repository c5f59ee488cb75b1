"""The forest plot of an effect in subgroups."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from groupshrink.effects.labels import Labels
from groupshrink.effects.shrinkage import shrinkage_remark
from groupshrink.effects.subgroup_analysis import (
    Division,
    Interaction,
    SubgroupAnalysis,
    analyse_subgroups,
)
from groupshrink.families.responses import Response
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import people_count
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import estimate_cells, p_value
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import (
    RowAxis,
    admit_hidden,
    describe,
    guide,
    may_rescale,
    ratio_ticks,
)
from groupshrink.report.prose.footnotes import counting_note
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import tails

_LETTER, _GAP = 5.2, 10  # in points: a letter of small text, and the space between columns
_NOTES = {
    "": "Hollow points: the model has no such interaction, so they are no evidence that the "
    "subgroups respond alike. Add it to the formula to find out.",
    "not selected": "An interaction that was not selected is assumed to be absent; its p-value is "
    "that of the full model.",
    "shrunk": "Penalised interactions draw their subgroups towards the overall effect; "
    "unpenalized= exempts them.",
}


class _Line(NamedTuple):
    label: str
    cells: list[str]  #: the counts, the estimate and the test
    estimate: Array | None = None
    is_heading: bool = False
    is_assumed: bool = False


def _test(interaction: Interaction) -> str:
    if not interaction.status:
        return "no interaction in the model"
    if interaction.status == "random":
        return "random slope; no test"
    text = "no test" if interaction.pvalue is None else p_value(interaction.pvalue)
    if interaction.has_main_effect:
        text += ", with main effect"
    return f"{text}, not selected" if interaction.status == "not selected" else text


def _subgroup_label(division: Division, text: str, label: Labels) -> str:
    if not division.name:
        return "Overall"
    level = text.removeprefix(f"{division.name} = ")
    return INDENT + label(f"{division.name}={level}", default=level)


def _lines(analysis: SubgroupAnalysis, place: int, events: bool, label: Labels) -> Iterator[_Line]:
    """Write the lines of one comparison."""
    for division in analysis.divisions:
        totals, status = division.totals, division.interaction.status
        totals = totals[:, [place + 1, 0]] if totals.shape[1] > 1 else totals
        if division.name:
            cells = [*[""] * (totals.shape[1] + 1), _test(division.interaction)]
            yield _Line(label(division.name), cells, is_heading=True)
        for j, text in enumerate(division.labels):
            counts = [f"{b:,.0f}/{a:,.0f}" if events else f"{a:,.0f}" for a, b in totals[..., j].T]
            estimate, shown = division.estimates[:, place, j], "not in the model"
            if estimate.any():
                shown = " ".join(
                    estimate_cells(estimate.tolist(), analysis.measure.is_ratio).values()
                )
            yield _Line(
                _subgroup_label(division, text, label),
                [*counts, shown, ""],
                estimate,
                is_heading=not division.name,
                is_assumed=bool(division.name) and status in ("", "not selected"),
            )


def _all_lines(
    analysis: SubgroupAnalysis, events: bool, interval: str, label: Labels
) -> list[_Line]:
    variable, lines = analysis.variable, list[_Line]()
    reference, *others = (
        label(f"{variable.name}={e}", default=e) for e in analysis.comparison.labels
    )
    unit = "events/N" if events else "N"
    for place, other in enumerate(others):
        counts = [unit]
        if analysis.divisions[0].totals.shape[1] > 1:
            counts = [f"{style.short(each, 14)}\n{unit}" for each in (other, reference)]
        title = f"{label(variable.name, default=variable.subject)}: {other} vs {reference}"
        scale = f", for {analysis.tested_scale}s" if analysis.tested_scale else ""
        heads = [*counts, f"Estimate\n({interval})", f"Interaction\np-value{scale}"]
        lines += [_Line("", [""] * len(heads)), _Line(title, heads, is_heading=True)]
        lines += _lines(analysis, place, events, label)
    return lines


def _column_widths(lines: list[_Line]) -> list[float]:
    columns = zip(*(line.cells for line in lines), strict=True)
    return [_GAP + _LETTER * max(map(len, "\n".join(each).split("\n"))) for each in columns]


def _write_cells(ax: Axes, lines: list[_Line], heights: Array) -> None:
    starts = _GAP + np.cumsum([0, *_column_widths(lines)])
    for line, height in zip(lines, heights, strict=True):
        for text, start in zip(line.cells, starts, strict=False):
            if text:
                ax.annotate(
                    text, (1, height), (start, -3), ("axes fraction", "data"), "offset points",
                    va="baseline", annotation_clip=False, **style.SMALL,
                )  # fmt: skip


def _draw(ax: Axes, lines: list[_Line], ratio: bool) -> None:
    if ratio and may_rescale(ax):
        ax.set_xscale("log")
    rows = RowAxis(ax, [e.label for e in lines], [j for j, e in enumerate(lines) if e.is_heading])
    guide(ax, x=float(ratio))
    for line, height in zip(lines, rows.heights, strict=True):
        if line.estimate is None:
            continue
        point, lower, upper = np.exp(np.clip(line.estimate, -100, 100)) if ratio else line.estimate
        colour = style.GREY if line.is_assumed else rows.colour
        ax.hlines(height, lower, upper, colour, linewidth=1.5)
        face, marker = "white" if line.is_assumed else colour, "D" if line.is_heading else "s"
        ax.plot(point, height, marker, color=colour, markerfacecolor=face, markersize=5)
        admit_hidden(ax, lower)
    if not rows.layer:  # a second plot's numbers would be written over the first's
        _write_cells(ax, lines, rows.heights)
    if ratio and ax.get_xscale() == "log":
        ax.xaxis.set(
            major_locator=FixedLocator(ratio_ticks(*sorted(ax.get_xlim())).tolist()),
            major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
            minor_locator=NullLocator(),
        )


def plot_subgroups(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    by: Any,
    values: Any,
    kind: str | None,
    alpha: float,
    ax: Any,
    at: Any,
    labels: Any,
) -> Figure:
    """Draw an effect overall and in each subgroup, beside the counts and the tests."""
    label = Labels(fit, labels)
    analysis = analyse_subgroups(fit, linear, name, by, values, kind, tails(alpha), at)
    lines = _all_lines(
        analysis, fit.model.family.response.has_events, f"{100 * (1 - alpha):g}% CrI", label
    )
    if len(lines) > style.MOST_LABELS:
        raise ValueError(
            f"The plot would have {len(lines):,} lines, and {style.MOST_LABELS} is the most. Give "
            "by= fewer subgroups, choose two values=, or use effect(by=...)."
        )
    text = sum(_column_widths(lines)) + _LETTER * min(40, max(len(each.label) for each in lines))
    figure, (axes,) = style.panels(ax, 1, (3.4 + text / 72, 1.4 + 0.22 * len(lines)))
    if ax is None:
        axes.spines["left"].set_visible(False)
    _draw(axes, lines, analysis.measure.is_ratio)
    description = analysis.description
    describe(axes, x=style.wrapped(description[0].upper() + description[1:], 48))
    found = {each.interaction.status for each in analysis.divisions[1:]}
    notes = [note for status, note in _NOTES.items() if status in found]
    if remark := shrinkage_remark(fit, linear, analysis.variable, is_divided=False):
        notes.insert(0, f"The estimates are {remark.removeprefix('; ')}.")
    if len(analysis.variable.labels) > 2 and found - {"", "random"}:
        notes.append(
            f"Each p-value is for all the levels of {label(analysis.variable.name)} together."
        )
    if analysis.tested_scale and found - {"", "random"}:
        notes.append(
            f"The p-values are on the model's scale: they test whether the {analysis.tested_scale} "
            "differs between subgroups, and not whether the plotted estimate does."
        )
    if fit.model.family.response is Response.SURVIVAL and people_count(fit) is None:
        notes.append(counting_note(fit))
    style.caption(figure, axes, " ".join(notes))
    return figure
