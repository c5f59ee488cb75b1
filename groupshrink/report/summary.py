"""What the printed summaries say."""

import numpy as np
import pandas as pd

from groupshrink.fit.records import Fit
from groupshrink.inference.diagnostics import check_convergence, vanishing_noise
from groupshrink.inference.tables import (
    coefficient_frame,
    group_frame,
    projection_frame,
)
from groupshrink.report.markup import INDENT
from groupshrink.report.rows import most_important, sections
from groupshrink.report.tables import SafeSummary, Table, number
from groupshrink.selection.criteria import CRITERIA
from groupshrink.selection.sparse import Sparse, select
from groupshrink.support.messages import counted, listing, tails

# A table is whole up to the first length, and beyond it is cut to the second.
_GROUP_ROWS, _COEFFICIENT_ROWS = (25, 12), (50, 15)
_CLOSE_CALL = 1.0


def _rows_to_show(count: int, limits: tuple[int, int]) -> int:
    return count if count <= limits[0] else limits[1]


def _interval_heads(alpha: float) -> list[str]:
    lower, upper = tails(alpha)
    return [f"[{lower:g}", f"{upper:g}]"]


def _header(fit: Fit, yname: str | None, title: str) -> Table:
    model, convergence = fit.model, check_convergence(fit)
    prior, (chains, draws) = model.prior, fit.posterior.sigma2.shape
    left = {
        "Dep. Variable": fit.model.layout.response if yname is None else str(yname),
        "Prior": prior.groups if fit.posterior.penalized.any() else "flat",
        "No. Observations": f"{fit.posterior.nobs:,}",
        "Rows dropped": f"{model.dropped:,}",
        "Draws": f"{chains} x {draws:,}",
    }
    right = {
        "Sigma": number(np.sqrt(fit.posterior.sigma2_mean)),
        "Bayesian R-squared": f"{fit.posterior.rsquared:.3f}",
        "Worst R-hat": f"{convergence.r_hat:.3f}",
        "Least effective draws": f"{int(convergence.ess):,}",
        "Converged": "yes" if not check_convergence(fit).problem else "NO",
    }
    if prior.local != prior.groups or prior.global_scale != 1:
        left["Local prior"], right["Global scale"] = (
            prior.local or "none",
            f"{prior.global_scale:g}",
        )
    pairs = zip(left.items(), right.items(), strict=True)
    return Table([[f"{a}:", b, f"{c}:", d] for (a, b), (c, d) in pairs], title=title, left=(0, 2))


def verdict(selection: Sparse) -> list[str]:
    """Say in plain words what was selected, and how close the call was."""
    kept = [each.name for each in selection.groups if not each.penalized]
    chosen = [name for name in selection.selected if name not in kept]
    total, noun = len(selection.candidates), "coefficient" if selection.level == "coef" else "group"
    rule = selection.criterion or "size"
    if selection.criterion and selection.df != "posterior":
        rule += f" with {selection.df} df"
    if selection.level not in ("term", "coef", "group"):
        rule += f" at level {selection.level}"
    if not total:
        lines = ["Nothing is penalised, so there is nothing to select."]
    elif chosen:
        lines = [f"Selected by {rule}: {len(chosen):,} of {counted(total, noun)}."]
        lines.append(INDENT + listing(chosen, 25, quote=False))
    else:
        lines = [f"Selected by {rule}: none of {counted(total, noun)}. None earns its place."]
    if kept:
        lines.append(f"Always kept, as unpenalised: {listing(kept, 12, quote=False)}.")
    if selection.runner_up:
        ours, (theirs, margin) = selection.selected, selection.runner_up
        changes = {
            "adds": [n for n in theirs if n not in ours],
            "drops": [n for n in ours if n not in theirs],
        }
        change = " and ".join(
            f"{verb} {listing(names, 4, False)}" for verb, names in changes.items() if names
        )
        close = ", a close call" * (margin < _CLOSE_CALL)
        lines.append(f"The runner-up {change}, and is {margin:.2f} behind{close}.")
    return lines


def _opening(selection: Sparse, yname: str | None, title: str) -> list[Table]:
    problem = check_convergence(selection.fit).problem
    lines = [f"WARNING: {problem}"] * bool(problem) + verdict(selection)
    return [_header(selection.fit, yname, title), Table([[line] for line in lines])]


def _groups(fit: Fit, alpha: float, notes: list[str]) -> list[Table]:
    table = group_frame(fit, alpha, None)
    most = _rows_to_show(len(table), _GROUP_ROWS)
    if most < len(table):
        first = table.sort_values(["unpenalized", "selected", "share"], ascending=False).index[
            :most
        ]
        rest, table = table[~table.index.isin(first)], table[table.index.isin(first)]
        notes.append(
            f"Left out: {counted(len(rest), 'smaller group')}, {rest['selected'].sum():,} of them "
            "selected. group_table has them all."
        )
    rows = [
        [
            str(name),
            str(row["size"]),
            f"{row['df']:.2f}",
            *(f"{row[share]:.1%}" for share in ("share", "share_lower", "share_upper")),
            *("kept" if row["unpenalized"] else "yes" if row[each] else "." for each in CRITERIA),
        ]
        for name, row in table.iterrows()
    ]
    return (
        [Table([["group", "size", "df", "share", *_interval_heads(alpha), *CRITERIA], *rows], True)]
        if rows
        else []
    )


def _coefficients(
    selection: Sparse, frame: pd.DataFrame, alpha: float, notes: list[str]
) -> list[Table]:
    names = selection.fit.model.layout.names
    columns = pd.Index(names).get_indexer(frame.index)
    most = _rows_to_show(len(columns), _COEFFICIENT_ROWS)
    if most < len(columns):
        notes.append(
            f"Left out: {counted(len(columns) - most, 'coefficient')} that are smaller per "
            "standard deviation, or not selected. summary_frame() has them all."
        )
    rows = []
    for heading, shown in sections(selection, most_important(selection, columns, most)):
        rows += [[heading, *[""] * 5]] * bool(heading)
        for j in shown:
            row = frame.loc[names[j]]
            cells = [
                number(row[each], row["sd"]) for each in ("mean", "sd", "lower", "upper", "sparse")
            ]
            rows.append([INDENT * bool(heading) + row["label"], *cells])
    return (
        [Table([["", "mean", "sd", *_interval_heads(alpha), "sparse"], *rows], True)]
        if rows
        else []
    )


def _caveats(fit: Fit) -> list[str]:
    model, checked, notes = fit.model, check_convergence(fit).checked, []
    if checked < len(model.layout.names):
        notes.append(
            f"The convergence check covers sigma^2, tau and {checked} coefficients: the largest, "
            "and the slowest to mix. diagnostics has them all."
        )
    if not check_convergence(fit).problem and (noise := vanishing_noise(fit.posterior)):
        notes.append(noise)
    if left_out := model.layout.left_out:
        notes.append(f"Constant, and so not fitted: {listing(left_out, quote=False)}.")
    if model.weighted:
        notes.append("The fit is weighted. Sigma is the noise of a row of weight 1.")
    return notes


def results_summary(
    fit: Fit, alpha: float, yname: str | None, title: str | None, slim: bool
) -> SafeSummary:
    """Summarise a fit."""
    selection, notes = select(fit), list[str]()
    tables = _opening(selection, yname, title or "Grouped Shrinkage Regression Results")
    tables += [] if slim else _groups(fit, alpha, notes)
    tables += _coefficients(selection, coefficient_frame(selection, alpha), alpha, notes)
    legend = [
        "df: effective degrees of freedom. share: of the response's variance.",
        f"mean, sd and the {100 * (1 - alpha):g}% credible intervals describe the posterior with "
        "all groups in. sparse: the estimate in the selected model.",
    ]
    return SafeSummary(tables, legend * (not slim) + notes + _caveats(fit))


def selection_summary(
    selection: Sparse, alpha: float, yname: str | None, title: str | None
) -> SafeSummary:
    """Summarise a sparse model."""
    notes = [
        f"mean, sd and the {100 * (1 - alpha):g}% credible intervals come from projecting each "
        "posterior draw onto these columns. sparse: the estimate that predict() uses.",
        "The header describes the fit with all groups in.",
    ]
    formula = selection.formula
    if formula and len(formula) < 300:
        notes.insert(0, f"Formula: {formula}")
    tables = _opening(selection, yname, title or "Selected Model")
    tables += _coefficients(selection, projection_frame(selection, alpha), alpha, notes)
    return SafeSummary(tables, notes + _caveats(selection.fit))
