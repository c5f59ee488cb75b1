"""The groups with the strongest evidence, ranked."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from groupshrink.estimates.frames import by_evidence, group_frame
from groupshrink.fit.records import Fit
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import RowAxis, describe
from groupshrink.selection.criteria import COMBINED, DEFAULT_FDR
from groupshrink.significance.pvalues import check_testable
from groupshrink.support.messages import check_count, listing

_LEAST_Q = 1e-20
_MOST_LEADING = 3


def _remark(name: str, row: dict) -> str:
    """Say what carries a discovery. The members of a group with no evidence mean nothing."""
    if row.get("accounted_for_by"):
        return f"through {style.short(row['accounted_for_by'], 28)}"
    leading = row.get("leading", (name,))
    if row["qvalue"] > DEFAULT_FDR or leading == (name,):
        return ""
    return listing([style.short(each, 14) for each in leading], _MOST_LEADING, False)


def plot_groups(
    fit: Fit, level: str | None, top: int, ax: Axes | None, shown: Callable[[str], str] = str
) -> Figure:
    """Draw each group's q-value, and mark those that the fit's rule keeps, or else "combined"."""
    top = check_count("top", top, 1)
    check_testable(fit)
    every = group_frame(fit, 0.05, level).dropna(subset="qvalue").query("not unpenalized")
    if every.empty:
        raise ValueError("No penalised group has a test, so there is nothing to rank. See anova().")
    table = by_evidence(every).sort_values("qvalue", kind="stable").head(top)
    figure, (panel,) = style.panels(ax, 1, (7.5, style.height_for(len(table))))
    rows = RowAxis(panel, list(map(shown, table.index)))
    evidence = -np.log10(np.maximum(table["qvalue"].to_numpy(), _LEAST_Q))
    rule = fit.model.criterion or COMBINED
    is_found, is_kept = table["qvalue"].to_numpy() <= DEFAULT_FDR, table[rule].to_numpy()
    spared = "adds nothing to those" if rule == COMBINED else f"{rule} leaves out"
    kinds = {
        "discovery, kept": (is_found & is_kept, style.RED, style.RED),
        f"discovery that {spared}": (is_found & ~is_kept, style.RED, "white"),
        "no clear evidence": (~is_found, style.GREY, style.GREY),
    }
    panel.hlines(rows.heights, 0, evidence, color=style.PALE, linewidth=2)
    handles = {}
    for label, (marked, edge, face) in kinds.items():
        if marked.any():
            points = evidence[marked], rows.heights[marked]
            handles[label] = panel.plot(*points, "o", color=edge, mfc=face, markersize=5)[0]
    threshold = -np.log10(DEFAULT_FDR)
    handles[f"q = {DEFAULT_FDR:g}"] = panel.axvline(
        threshold, color=style.GREY, linestyle="--", linewidth=0.8
    )
    records = table.to_dict("records")
    for name, row, x, y in zip(table.index, records, evidence, rows.heights, strict=True):
        if remark := _remark(name, row):
            options = {"textcoords": "offset points", "va": "center", **style.SMALL}
            panel.annotate(remark, (x, y), (7, 0), **options)
    if ax is None:
        has_remarks = any(each.get_text() for each in panel.texts)
        panel.set_xlim(0, max(evidence.max(), threshold) * (1.7 if has_remarks else 1.1))
    cut = f" (drawn at most at {evidence.max():g})" if table["qvalue"].min() < _LEAST_Q else ""
    describe(panel, x=f"evidence, as −log10 of the q-value{cut}")
    notes = []
    if len(table) < len(every):
        notes.append(f"The {len(table)} of {len(every):,} groups with the strongest evidence.")
    if panel.texts:
        notes.append("Beside a discovery are its leading members.")
    style.caption(figure, panel, " ".join(notes))
    style.legend_below(figure, panel, list(handles.values()), list(handles), "lower right")
    return figure
