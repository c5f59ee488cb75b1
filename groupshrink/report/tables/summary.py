"""The tables of the printed summaries."""

from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.diagnostics.convergence import check_convergence
from groupshrink.diagnostics.fit_warnings import cautions
from groupshrink.effects.unbounded import NOT_ESTIMABLE, are_unbounded
from groupshrink.estimates.frames import (
    as_ratios,
    by_evidence,
    check_exponentiate,
    coefficient_frame,
    group_frame,
    projection_frame,
    summarise_draws,
)
from groupshrink.estimates.random_effects import correlation_draws, sd_draws
from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import event_count, people_count
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import (
    Abridged,
    SafeSummary,
    SummaryTable,
    number,
    p_value,
)
from groupshrink.report.prose import remarks
from groupshrink.report.prose.findings import (
    MANY_GROUPS,
    findings,
    is_ranked,
    rule_name,
    selection_details,
    verdict,
)
from groupshrink.report.shown_columns import column_labels, most_important, sections, without_curves
from groupshrink.selection.criteria import COMBINED, CRITERIA, DEFAULT_FDR, FDR, RULES
from groupshrink.selection.sparse import Sparse
from groupshrink.support.messages import counted
from groupshrink.support.numerics import tails

# In a terminal, a table is whole up to the first length, and beyond it is cut to the second.
_GROUP_ROWS, _COEFFICIENT_ROWS = (MANY_GROUPS, 12), (50, 15)
_SHARES = ["share", "share_lower", "share_upper"]


def _rows_to_show(count: int, limits: tuple[int, int]) -> int:
    return count if count <= limits[0] else limits[1]


def _interval_heads(alpha: float) -> list[str]:
    lower, upper = tails(alpha)
    return [f"[{lower:g}", f"{upper:g}]"]


def _header(fit: Fit, yname: str, title: str) -> SummaryTable:
    model, posterior, convergence = fit.model, fit.posterior, check_convergence(fit)
    family, prior, shrunk = model.family, model.prior, posterior.penalized.any()
    rows = posterior.row_count
    unshrunk = "flat" if family.noise else "weak normal"
    left = {
        "Dep. Variable": str(yname),
        "Prior": prior.groups if shrunk else unshrunk,
        "No. Observations": f"{rows:,}",
        "Rows dropped": f"{model.dropped:,}",
        "Draws": f"{posterior.tau.shape[0]} x {posterior.tau.shape[1]:,}",
        "Family": family.label,
    }
    right = {}
    if posterior.has_sigma:
        right["Sigma"] = number(np.sqrt(posterior.sigma2_mean))
    for name, draws in posterior.own.items():
        if draws.ndim == 2:
            right[name.capitalize()] = number(draws.mean())
    if (events := event_count(fit)) is not None:
        right["No. Events"] = f"{events:,}"
    if not family.is_partial and posterior.nobs != rows:
        left["No. Trials" if family.response is Response.PROPORTION else "With repeats"] = (
            f"{posterior.nobs:,}"
        )
    if people_count(fit) not in (None, rows):
        left["No. People"] = f"{people_count(fit):,}"
    if model.missing:
        left["Imputations"] = f"{model.missing.count:,}"
    if model.robust:
        left["Errors"] = "cluster-robust" if model.robust.cluster else "robust"
    if model.robust and model.robust.has_design and model.layout.names:
        right["Design effect"] = f"{fit.working.design_effect:.2f}"
    if model.robust and model.robust.cluster:
        left["No. Clusters"] = f"{model.robust.units:,}"
    if model.layout.strata:
        left["No. Sets" if family.response is Response.MATCHED else "No. Strata"] = (
            f"{len(model.layout.strata):,}"
        )
    right |= {
        "Bayesian R-squared": "n/a"
        if np.isnan(posterior.rsquared)
        else f"{posterior.rsquared:.3f}",
        "Worst R-hat": f"{convergence.r_hat:.3f}",
        "Least effective draws": f"{int(convergence.ess):,}",
        "Converged": "NO" if convergence.problems else "yes",
    }
    if shrunk:
        right["Global scale"] = f"{prior.global_scale:g}"
        if prior.local != prior.groups:
            left["Local prior"] = prior.local or "none"
    sides = ([[f"{name}:", value] for name, value in side.items()] for side in (left, right))
    cells = [first + second for first, second in zip_longest(*sides, fillvalue=["", ""])]
    return SummaryTable(cells, title=title, left=(0, 2))


def _opening(
    selection: Sparse, answer: list[str], yname: str | None, title: str
) -> list[SummaryTable]:
    """Warnings go in a table, where add_extra_txt() cannot replace them."""
    fit = selection.fit
    yname = selection.label(fit.model.layout.response) if yname is None else yname
    lines = [remarks.stored(f"WARNING: {each.message}") for each in cautions(fit)]
    lines += answer + remarks.data_notes(selection)
    words = SummaryTable([[line] for line in lines or [""]], shown=None if lines else [])
    return [_header(fit, yname, title), words]


def _groups(
    selection: Sparse, table: pd.DataFrame, alpha: float, whole: bool, criteria: bool
) -> list[SummaryTable]:
    table = table.assign(selected=table.index.isin(selection.selected))
    if is_ranked(selection):
        table = by_evidence(table)
    keys = [key for key in (COMBINED, "selected") if key in table]
    order = table.sort_values(keys, ascending=False, kind="stable").index
    hidden = table.index.isin(order[_rows_to_show(len(table), _GROUP_ROWS) :])
    first = ["group", "size", "df", "share", *_interval_heads(alpha)]
    rules, tests = (RULES, ["p-value"]) if FDR in table else (CRITERIA, [])
    rows, extras = [[*first, *rules, *tests]], [["q-value", "selected"]]
    shown = np.ones(len(table), dtype=bool) if whole else ~hidden
    records = table[shown].to_dict("records")
    for name, row, hide in zip(table.index[shown], records, hidden[shown], strict=True):
        name = selection.label(name)
        rows.append([Abridged(name) if hide else name, *_group_cells(row)])
        extras.append([p_value(row["qvalue"]), _mark(row, "selected")])
    omission = ""
    if hidden.any():
        chosen = (table["selected"] & ~table["unpenalized"])[hidden].sum()
        among = "" if selection.fit.model.is_classical else f", {chosen:,} of them selected"
        omission = (
            f"Left out: {counted(hidden.sum(), 'group')} with weaker evidence{among}. group_table "
            "and the exports have them all."
        )
    if criteria:
        return [SummaryTable(rows, True, break_at=len(first), omission=omission)]
    tests = ["p-value", "q-value"] if tests else []
    wanted = [*first, *tests, "selected"]
    if selection.fit.model.is_classical:
        wanted = [*first[:2], *first[3:], *tests]
    columns = [((rows[0] + extras[0]).index(each),) for each in wanted]
    return [SummaryTable(rows, True, "", (0,), len(first), omission, columns, extras=extras)]


def _mark(row: dict[Any, Any], rule: str) -> str:
    if row["unpenalized"]:
        return "kept"
    return "yes" if row[rule] else "."


def _group_cells(row: dict[Any, Any]) -> list[str]:
    cells = [str(row["size"]), f"{row['df']:.2f}", *(f"{row[share]:.1%}" for share in _SHARES)]
    cells += [_mark(row, each) for each in RULES if each in row]
    return [*cells, p_value(row["pvalue"])] if FDR in row else cells


def _group_notes(selection: Sparse, table: pd.DataFrame, criteria: bool) -> list[str]:
    fit = selection.fit
    scale, is_classical = fit.model.family.linear_name, fit.model.is_classical and not criteria
    variance = f"variance, linearised on the scale of the {scale}" if scale else "variance"
    columns = [] if is_classical else ["df: effective degrees of freedom."]
    columns.append(f"share: of the response's {variance}.")
    if (table["share_upper"] > 1).any():
        columns.append(
            "A share can exceed 100%, as correlated groups with opposite effects partly cancel."
        )
    if not is_classical and not criteria:
        columns.append(f"selected: by {rule_name(selection)}.")
    if not is_classical and any(not group.penalized for group in selection.groups):
        columns.append("kept: unpenalised, so in every model whatever the data say.")
    if criteria and selection.df != "posterior":
        columns.append("The columns of the criteria use posterior df.")
    tests = [remarks.test_note(fit)]
    if criteria:
        tests.append(
            f"fdr: selected by these at q={DEFAULT_FDR:g}. combined: those, and any that "
            "prediction needs."
        )
    else:
        tests.append("q-value: the least false discovery rate at which it would be a discovery.")
    return [" ".join(columns), " ".join(tests)] if fit.has_tests else [" ".join(columns)]


def coefficient_table(
    selection: Sparse, frame: pd.DataFrame, alpha: float, exponentiate: bool, whole: bool = True
) -> list[SummaryTable]:
    """Lay out a frame of coefficients under their terms: all, or only those for a terminal."""
    model, penalized = selection.fit.model, selection.fit.posterior.penalized
    layout, sds = model.layout, frame["sd"]
    heads = ["mean", "sd", *_interval_heads(alpha), "sparse"]
    if exponentiate:
        frame, heads = as_ratios(frame), [model.family.ratio_name, *heads[2:]]
        sds = sds * frame["mean"]
    places = pd.Index(layout.names).get_indexer(frame.index)
    columns = without_curves(layout, places)
    labels = column_labels(selection, np.isin(np.arange(len(penalized)), places))
    most = _rows_to_show(len(columns), _COEFFICIENT_ROWS)
    in_brief, rows = set(most_important(selection, columns, most).tolist()), []
    wanted = np.isin(places, places if whole else list(in_brief))
    numbers = frame[wanted].iloc[:, 1:].to_numpy().tolist()
    cells = {
        j: [number(each, sd) for each in values]
        for j, values, sd in zip(places[wanted].tolist(), numbers, sds[wanted], strict=True)
    }

    if exponentiate:
        ends = np.log(np.maximum(frame[["lower", "upper"]].to_numpy(), np.finfo(float).tiny))
        for j, own in zip(places[wanted].tolist(), ends[wanted], strict=True):
            if are_unbounded(selection.fit, np.array([j]), *own):
                cells[j] = [NOT_ESTIMABLE, *[""] * (len(heads) - 1)]

    def label(text: str, members: list[int], marked: bool) -> str:
        is_intercept = layout.intercept and members == [0]
        if marked and not is_intercept and not model.is_classical:
            text += " (unpenalised)"
        return Abridged(text) if in_brief.isdisjoint(members) else text

    for heading, members in sections(selection, columns):
        if not (shown := [j for j in members if j in cells]):
            continue
        marked = bool(heading) and not penalized[members].any()
        if heading:
            rows.append([label(heading, members, marked), *[""] * len(heads)])
        for j in shown:
            text = INDENT + labels[j] if heading else labels[j]
            rows.append([label(text, [j], not penalized[j] and not marked), *cells[j]])
    if not rows:
        return []
    omission, visible = _omission(len(columns) - most), [(j,) for j in range(len(heads))]
    return [
        SummaryTable(
            [["", *heads], *rows],
            True,
            omission=omission,
            shown=visible if model.is_classical else None,
        )
    ]


def _omission(count: int) -> str:
    if not count:
        return ""
    return (
        f"Left out: {counted(count, 'coefficient')} that matter less. summary_frame() and the "
        "exports have them all."
    )


def _random_effects(selection: Sparse, alpha: float) -> list[SummaryTable]:
    fit = selection.fit
    rows = [["random effects", "mean", "sd", *_interval_heads(alpha)]]
    kinds = {"sd": sd_draws(fit), "corr": correlation_draws(fit)}
    for term in fit.model.layout.random:
        rows.append(
            [f"{selection.label(term.name)}: {counted(len(term.levels), 'level')}", *[""] * 4]
        )
        ending = f" | {term.name}"
        found = {
            f"{INDENT}{kind}({selection.label(name.removesuffix(ending))})": draws
            for kind, named in kinds.items()
            for name, draws in named.items()
            if name.endswith(ending)
        }
        draws = np.column_stack(list(found.values()))
        table = summarise_draws(draws, draws.mean(axis=0), alpha, list(found), 1)
        rows += [[name, *map(number, values[:4])] for name, *values in table.itertuples()]
    return [SummaryTable(rows, True)] if len(rows) > 1 else []


def _own_vectors(fit: Fit, alpha: float) -> list[SummaryTable]:
    """Tabulate the family's parameters that are too long for the header."""
    tables = []
    for parameter in fit.model.family.parameters:
        if parameter.labels:
            draws = fit.posterior.other_draws[parameter.name].reshape(-1, len(parameter.labels))
            frame = summarise_draws(
                draws, draws.mean(axis=0), alpha, parameter.labels, fit.pooled_count
            )
            rows = [[name, *map(number, values[:4])] for name, *values in frame.itertuples()]
            heads = [parameter.name, "mean", "sd", *_interval_heads(alpha)]
            tables.append(SummaryTable([heads, *rows], True))
    return tables


def _columns_note(alpha: float, exponentiate: bool) -> str:
    intervals = f"{100 * (1 - alpha):g}% credible intervals"
    return f"The ratios and their {intervals}" if exponentiate else f"mean, sd and the {intervals}"


def results_summary(
    selection: Sparse,
    alpha: float,
    yname: str | None,
    title: str | None,
    slim: bool,
    exponentiate: bool,
    criteria: bool = False,
    with_findings: bool = True,
) -> SafeSummary:
    """Summarise a fit, beside one selection from it."""
    fit = selection.fit
    check_exponentiate(fit, exponentiate)
    is_classical = fit.model.is_classical
    title = title or f"{'' if is_classical else 'Grouped Shrinkage '}Regression Results"
    opening = _opening(selection, findings(selection) if with_findings else [], yname, title)
    groups = pd.DataFrame() if slim else group_frame(fit, alpha, selection.level)
    coefficients, random = coefficient_frame(selection, alpha), _random_effects(selection, alpha)

    def tables(whole: bool = True) -> list[SummaryTable]:
        return [
            *opening,
            *(_groups(selection, groups, alpha, whole, criteria) if len(groups) else []),
            *coefficient_table(selection, coefficients, alpha, exponentiate, whole),
            *_own_vectors(fit, alpha),
            *random,
        ]

    notes = _group_notes(selection, groups, criteria) if len(groups) else []
    if not slim and is_classical:
        notes.append(f"{_columns_note(alpha, exponentiate)} describe the posterior.")
    elif not slim:
        notes.append(
            f"{_columns_note(alpha, exponentiate)} describe the posterior with all groups in. "
            "sparse: the estimate in the selected model."
        )
    every = np.ones_like(selection.used)
    notes += remarks.coefficient_notes(selection, every, exponentiate)
    notes += remarks.model_notes(fit, alpha)
    return SafeSummary(tables(whole=False), notes, tables, exports_every_column=not is_classical)


def projection_note(selection: Sparse, alpha: float, exponentiate: bool) -> str:
    """Explain the columns of a sparse model's coefficients."""
    note = (
        f"{_columns_note(alpha, exponentiate)} come from projecting each posterior draw onto these "
        "columns. sparse: the estimate that predict() uses."
    )
    if selection.is_projected or not selection.path.d[selection.step].any():
        return note
    return f"{note} It is shrunk further, so the intervals are not its own."


def selection_summary(
    selection: Sparse, alpha: float, yname: str | None, title: str | None, exponentiate: bool
) -> SafeSummary:
    """Summarise a sparse model."""
    fit = selection.fit
    check_exponentiate(fit, exponentiate)
    lines = verdict(selection) + selection_details(selection)
    tables = _opening(selection, lines, yname, title or "Selected Model")
    tables += coefficient_table(selection, projection_frame(selection, alpha), alpha, exponentiate)
    tables += _random_effects(selection, alpha)
    whole = "and the random effects describe" if fit.model.layout.random else "describes"
    notes = [
        projection_note(selection, alpha, exponentiate),
        f"The header {whole} the fit with all groups in.",
    ]
    if selection.selected and fit.has_tests:
        notes.append(remarks.test_note(fit))
    notes += remarks.coefficient_notes(selection, selection.used, exponentiate)
    return SafeSummary(tables, notes + remarks.model_notes(fit, alpha))
