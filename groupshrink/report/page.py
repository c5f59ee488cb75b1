"""The self-contained HTML report."""

import base64
import html
import io
import os
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from groupshrink.diagnostics.convergence import diagnostic_frame, watched_columns
from groupshrink.diagnostics.fit_warnings import cautions
from groupshrink.effects.labels import Labels
from groupshrink.estimates.frames import projection_frame
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import missing_counts
from groupshrink.report.formats.markup import INDENT
from groupshrink.report.formats.summary_classes import SafeSummary, SummaryTable, number
from groupshrink.report.plots import style
from groupshrink.report.plots.calibration import plot_calibration
from groupshrink.report.plots.checks import plot_residuals, plot_trace
from groupshrink.report.plots.coefficients import plot_forest, plot_random_effects
from groupshrink.report.plots.effects import NothingToPlotError, plot_effects
from groupshrink.report.plots.groups import plot_groups
from groupshrink.report.plots.imputations import plot_imputations
from groupshrink.report.plots.selection import plot_criteria, plot_dss, plot_path
from groupshrink.report.prose.findings import MANY_GROUPS, findings, is_ranked
from groupshrink.report.prose.footnotes import response_label
from groupshrink.report.prose.methods import methods
from groupshrink.report.prose.remarks import coefficient_notes
from groupshrink.report.shown_columns import without_curves
from groupshrink.report.tables.paper import Shown, paper_table
from groupshrink.report.tables.summary import coefficient_table, projection_note, results_summary
from groupshrink.selection.criteria import COMBINED, DEFAULT_FDR, FDR
from groupshrink.selection.sparse import Sparse
from groupshrink.significance.missing_information import missing_information
from groupshrink.support.files import replacing
from groupshrink.support.notices import Notice, collecting, only_recording, warn
from groupshrink.support.warning_codes import CATEGORIES
from groupshrink.validation.crossvalidation import FoldScores
from groupshrink.validation.external import ExternalScores
from groupshrink.validation.scores import Predicted

_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".tex", ".txt", ".md")
_ALPHA = 0.05
_NO_RESIDUALS = "The fit was saved without its data, so it has no residuals to check."
# The diagnostics cost milliseconds a coefficient.
_MOST_DIAGNOSED = 300
_MOST_FRACTIONS, _MOST_COEFFICIENTS, _MOST_FREQUENCIES = 20, 500, 50
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: break-word }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc }
section { overflow-x: auto }
table { border-collapse: collapse; width: 100%; margin: 1.2em 0; font-size: 14px;
        font-variant-numeric: tabular-nums; border-top: 2px solid #444 }
caption { font-weight: bold; padding: .4em }
th { border-bottom: 1px solid #444; white-space: nowrap }
td:first-child { overflow-wrap: anywhere; min-width: 9em }
th, td { padding: .15em .5em }
figure { margin: 1.5em 0; break-inside: avoid }
figcaption { color: #555; font-size: 14px }
img { max-width: 100% }
.finding { font-weight: bold; margin-bottom: .3em }
.detail { margin: .3em 0 .3em 1.5em }
.member { margin-left: 3em } .inner { margin-left: 4.5em }
.warning { background: #fdece3; border-left: 4px solid #D55E00; padding: .6em 1em }
"""


def _figure(figure: Figure, caption: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    caption = html.escape(caption)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    width = round(figure.get_figwidth() * 100)
    image = f'<img src="{source}" width="{width}" alt="{caption}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _labelled(figure: Figure, chosen: Sparse) -> Figure:
    """Give the user's labels to the titles and axes of a check, which are bare names."""
    for ax in figure.axes:
        for text in ax.title, ax.xaxis.label, ax.yaxis.label:
            if text.get_text() in chosen.labels:
                text.set(text=style.short(chosen.label(text.get_text()), 40), parse_math=False)
    return figure


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _finding(line: str) -> str:
    depth = (len(line) - len(line.lstrip(" "))) // len(INDENT)
    kind = ("finding", "detail", "detail member", "detail member inner")[min(depth, 3)]
    return f'<p class="{kind}">{html.escape(line.strip())}</p>'


def _warning(notice: Notice) -> str:
    return f'<p class="warning">{html.escape(notice.message)}</p>'


def _ranking(chosen: Sparse) -> list[str]:
    if not is_ranked(chosen) or not chosen.fit.has_tests or not len(chosen.candidates):
        return []
    figure = plot_groups(chosen.fit, chosen.level, MANY_GROUPS, None, chosen.label)
    return [_figure(figure, "The groups with the strongest evidence of an effect.")]


def _summary(chosen: Sparse, as_ratios: bool) -> str:
    """Thousands of rows would bury the rest of the page, so those are counted instead."""
    summary = results_summary(chosen, _ALPHA, None, None, False, as_ratios, with_findings=False)
    if len(chosen.used) > _MOST_COEFFICIENTS:
        return summary.abridged().as_html()
    return summary.as_html()


def _table(chosen: Sparse, labels: Any) -> str:
    if (count := len(chosen.used)) > _MOST_COEFFICIENTS:
        return _paragraph(f"The {count:,} coefficients are too many to list. table() has them all.")
    # The page keeps the warnings that the table would raise. Those of the fit stand at its top.
    with only_recording(*CATEGORIES), collecting() as found:
        table = paper_table(Shown(chosen.fit), chosen if len(chosen.candidates) else None, labels)
    others = [each for each in found if each not in cautions(chosen.fit)]
    return table.as_html() + "".join(map(_warning, others))


def _selection(chosen: Sparse) -> list[str]:
    if not len(chosen.candidates):
        return []
    as_ratios = bool(chosen.fit.model.family.ratio_name)
    tables = coefficient_table(chosen, projection_frame(chosen, _ALPHA), _ALPHA, as_ratios)
    parts = []
    if chosen.formula:
        parts.append(_paragraph(f"Formula: {chosen.formula}"))
    notes = [
        projection_note(chosen, _ALPHA, as_ratios),
        *coefficient_notes(chosen, chosen.used, as_ratios),
    ]
    if tables:
        parts.append(SafeSummary(tables, notes).as_html())
    parts.append(
        _figure(plot_dss(chosen, None), "Fit of each sparse model, as groups enter from the top.")
    )
    if chosen.q is not None:
        caption = "Groups left of the line are selected by their tests."
        return [*parts, _figure(plot_criteria(chosen, None), caption)]
    return [
        *parts,
        _figure(
            plot_criteria(chosen, None),
            "The information criteria. Small differences are close calls.",
        ),
        _figure(plot_path(chosen, None), "How much of each posterior mean the sparse models keep."),
    ]


def _effects(chosen: Sparse, labels: Any) -> list[str]:
    fit = chosen.fit
    parts = []
    as_ratios = bool(fit.model.family.ratio_name)
    try:
        figure = plot_effects(fit, None, _ALPHA, False, None, labels=labels)
        parts.append(_figure(figure, "The effect of each variable, with all groups in."))
    except NothingToPlotError as error:
        parts.append(_paragraph(str(error)))
    if len(without_curves(fit.model.layout, fit.posterior.linear.columns)):
        figure = plot_forest(chosen, _ALPHA, True, None, as_ratios)
        parts.append(
            _figure(
                figure,
                "The coefficients, with all groups in. Mind the axis: the summary's are per unit.",
            )
        )
    for term in fit.model.layout.random:
        figure = plot_random_effects(fit, term.name, _ALPHA, None)
        parts.append(_figure(figure, f"The random effects of {chosen.label(term.name)}."))
    return parts


@or_without_rows(lambda *_: [])
def _imputations(fit: Fit, chosen: Sparse) -> list[str]:
    if not missing_counts(fit):
        return []
    figure = _labelled(plot_imputations(fit, None, None), chosen)
    return [_figure(figure, "Imputed and observed values.")]


def _missing_data(chosen: Sparse) -> list[str]:
    fit = chosen.fit
    if not fit.model.missing:
        return []
    fractions = missing_information(fit).nlargest(_MOST_FRACTIONS)
    rows = [
        ["group", "fraction"],
        *([chosen.label(str(name)), f"{each:.2f}"] for name, each in fractions.items()),
    ]
    table = SummaryTable(rows, True, "The groups with the most missing information")
    return [table.as_html(), *_imputations(fit, chosen)]


def _calibration(fit: Fit, found: Predicted, subject: str) -> list[str]:
    ideal = _paragraph(
        "A calibration slope under 1 means that the predictions are too extreme. An intercept over "
        "0, or more events observed than expected, means that they are too low."
    )
    if fit.model.family.is_partial and not len(found.times):
        return [ideal]
    figure = plot_calibration(fit.model, found, subject, None)
    return [ideal, _figure(figure, "Observed against predicted responses.")]


def _external_validation(found: ExternalScores) -> list[str]:
    rows = [[str(name), *map(number, row)] for name, *row in found.errors.itertuples()]
    title = f"Scores of {found.subject} on {found.description}, with 95% confidence intervals"
    return [
        *map(_warning, found.warnings),
        SummaryTable([["", *found.errors.columns], *rows], True, title).as_html(),
        *_calibration(found.fit, found.predicted, f"{found.subject} on new data"),
    ]


def _cross_validation(chosen: Sparse, validation: FoldScores) -> list[str]:
    fit, rule = chosen.fit, chosen.criterion or chosen.fit.model.rule
    (errors, frequency), title = validation.of_rule(rule), "Share of folds that select each group"
    if len(frequency) > _MOST_FREQUENCIES:
        title += f", for the {_MOST_FREQUENCIES} of {len(frequency):,} that are selected most"
        frequency = frequency.loc[frequency.mean(axis=1).nlargest(_MOST_FREQUENCIES).index]
    loss = errors.columns[0]
    formats = {"ratio": "{:.3f}".format, "groups": "{:.1f}".format}
    scores = [
        [str(method), *(formats.get(name, number)(value) for name, value in row.items())]
        for method, row in errors.iterrows()
    ]
    shares = [
        [chosen.label(str(name)), *(f"{each:.0%}" for each in row)]
        for name, *row in frequency.itertuples()
    ]
    key = f"{loss}: the mean loss, so lower is better. se: its standard error."
    if shares:
        rate = f", at q={DEFAULT_FDR:g}" if rule in (FDR, COMBINED) else ""
        key += (
            f" ratio: {loss} over that of the posterior mean. groups: the mean number in the "
            f"model. The rule selected afresh in every fold{rate}."
        )
    parts = [
        *map(_warning, validation.warnings),
        SummaryTable([["", *errors.columns], *scores], True, "Error on held-out rows").as_html(),
        _paragraph(key),
        *_calibration(
            fit, validation.first_repeat["posterior mean"], "the full model on held-out rows"
        ),
    ]
    if shares:
        parts.append(SummaryTable([["group", *frequency.columns], *shares], True, title).as_html())
    return parts


@or_without_rows(lambda *_: _paragraph(_NO_RESIDUALS))
def _residuals(fit: Fit, chosen: Sparse) -> str:
    figure = _labelled(plot_residuals(fit, None), chosen)
    return _figure(figure, "Residuals should show no pattern.")


def _diagnostics(chosen: Sparse) -> list[str]:
    fit = chosen.fit
    count = len(fit.posterior.mean)
    columns = np.arange(count) if count <= _MOST_DIAGNOSED else watched_columns(fit.posterior)
    rows = [
        [chosen.label(str(name)), f"{r_hat:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}", number(error)]
        for name, r_hat, bulk, tail, error, _ in diagnostic_frame(fit, columns).itertuples()
    ]
    some = "The largest and the slowest coefficients" if len(columns) < count else ""
    residuals = _residuals(fit, chosen)
    heads = ["", "R-hat", "bulk ESS", "tail ESS", "Monte Carlo error"]
    if not rows:
        return [residuals]
    return [
        SummaryTable([heads, *rows], True, some).as_html(),
        _figure(_labelled(plot_trace(fit, None, None), chosen), "The chains should overlap."),
        residuals,
    ]


def write_page(
    chosen: Sparse,
    path: str | os.PathLike[str],
    validations: list[FoldScores | ExternalScores],
    labels: Any = None,
) -> None:
    """Write the report of a fit, with one selection from it."""
    fit = chosen.fit
    label = Labels(fit, labels)
    chosen = replace(chosen, labels=label.of_everything(fit)) if label.given else chosen
    if (suffix := os.path.splitext(path)[1].lower()) in _OTHER_FORMATS:
        warn(
            "ignored_argument",
            f"The report is HTML, whatever its name. For {suffix}, open it and export it.",
        )
    validated, held_out, external = [], [], []
    for each in validations:
        if isinstance(each, FoldScores):
            held_out += _cross_validation(chosen, each)
            steps = "the fit" if fit.model.is_classical else "the fit and the selection"
            validated.append(
                f"Prediction was judged by cross-validation, with {steps} repeated in each of "
                f"{each.scheme}."
            )
        else:
            external += _external_validation(each)
            validated.append(
                f"The predictions of {each.subject} were validated on {each.description}."
            )
    as_ratios = bool(fit.model.family.ratio_name)
    sections = {
        "Findings": [*map(_finding, findings(chosen)), *_ranking(chosen)],
        "Summary": [_summary(chosen, as_ratios)],
        "Effects": [_table(chosen, labels), *_effects(chosen, labels)],
        "Missing data": _missing_data(chosen),
        "Selection": _selection(chosen),
        "Cross-validation": held_out,
        "Validation on new data": external,
        "Diagnostics": _diagnostics(chosen),
        "Methods": list(map(_paragraph, methods(chosen, " ".join(validated)))),
    }
    title = html.escape(f"Predictors of {response_label(fit, label)}")
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *map(_warning, cautions(fit)),
        *(
            f"<section><h2>{name}</h2>{''.join(parts)}</section>"
            for name, parts in sections.items()
            if parts
        ),
        "</body></html>",
    ]
    with replacing(path) as file:
        file.write("\n".join(lines).encode())
