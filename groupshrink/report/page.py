"""The self-contained HTML report."""

import base64
import html
import io
import os
from contextlib import suppress

from matplotlib.figure import Figure

from groupshrink.diagnostics import watched_columns
from groupshrink.files import replacing
from groupshrink.messages import counted, listing
from groupshrink.report.effect_plots import NothingToPlotError
from groupshrink.report.tables import Table, number
from groupshrink.results import GroupShrinkResults
from groupshrink.version import VERSION

_CITATION = (
    "Xu, Z., Schmidt, D. F., Makalic, E., Qian, G. and Hopper, J. L. (2017). Bayesian sparse "
    "global-local shrinkage regression for selection of grouped variables. arXiv:1709.04333."
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 56em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: break-word }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc }
section { overflow-x: auto }
table { border-collapse: collapse; width: 100%; margin: 1.2em 0; font-size: 14px;
        font-variant-numeric: tabular-nums; border-top: 2px solid #444 }
caption { font-weight: bold; padding: .4em }
th { border-bottom: 1px solid #444 }
th, td { padding: .15em .6em }
figure { margin: 1.5em 0; break-inside: avoid }
figcaption { color: #555; font-size: 14px }
img { max-width: 100% }
.warning { background: #fdece3; border-left: 4px solid #D55E00; padding: .6em 1em }
"""


def _methods(results: GroupShrinkResults) -> str:
    model, convergence = results.model, results._convergence
    specification, selection = model._specification, results.select()
    prior, (chains, draws) = specification.prior, results._posterior.sigma2.shape
    kind = "weighted " * specification.weighted + "linear regression"
    described = f"the model {model.formula}" if model.formula else model.endog_names
    sentences = [
        f"We fitted a Bayesian {kind} for {described} to {counted(results.nobs, 'observation')}"
        + f", after dropping {specification.dropped:,} with missing values or no weight"
        * bool(specification.dropped)
        + " and with a known offset" * specification.offset_given
        + "."
    ]
    if results._posterior.penalized.any():
        grouped = ["each term"] * specification.has_terms + [
            f"{counted(len(groups), 'group')} at the level '{level}'"
            for level, groups in specification.grouping.levels.items()
        ]
        local = f"{prior.local} local scales" if prior.local else "no local scales"
        scales = f"{prior.groups} group scales (for {' and '.join(grouped)}), " * bool(grouped)
        sentences.append(
            f"Coefficients of the standardised predictors had a global-local shrinkage prior with "
            f"{scales}{local} and a half-Cauchy(0, {prior.global_scale:g}) global scale "
            "(Xu et al., 2017). Groups were selected by decoupled shrinkage and selection, with "
            f"the {selection.criterion} criterion and posterior expected degrees of freedom."
        )
    if kept := [group.name for group in selection._groups if not group.penalized]:
        sentences.append(f"Flat priors were used for {listing(kept, 30, quote=False)}.")
    sentences.append(
        f"The noise variance had a prior proportional to its inverse. We ran "
        f"{counted(chains, 'chain')} of {draws:,} draws after {results._warmup:,} of warm-up, with "
        f"groupshrink {VERSION} and seed {results.seed}. Over the parameters checked, the largest "
        f"R-hat was {convergence.r_hat:.3f} and the smallest bulk effective sample size "
        f"{int(convergence.ess):,}."
        + " The chains had not converged." * (not results.converged)
        + " Estimates are posterior means with equal-tailed 95% credible intervals."
    )
    return " ".join(sentences)


def _diagnostics(results: GroupShrinkResults) -> str:
    columns = watched_columns(results._posterior)
    rows = [
        [str(name), f"{r_hat:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}", number(error)]
        for name, r_hat, bulk, tail, error, _ in results._diagnose(columns).itertuples()
    ]
    some = "The largest and the slowest coefficients" * (len(columns) < len(results.params))
    return Table(
        [["", "R-hat", "bulk ESS", "tail ESS", "Monte Carlo error"], *rows], True, some
    ).as_html()


def _figure(figure: Figure, caption: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    width = round(figure.get_figwidth() * 100)
    image = f'<img src="{source}" width="{width}" alt="{caption}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def write_page(results: GroupShrinkResults, path: str | os.PathLike[str]) -> None:
    """Write the report."""
    selection = [
        _figure(results.plot_dss(), "Fit of each sparse model, as groups enter from the top."),
        _figure(results.plot_criteria(), "The information criteria. Small gaps are close calls."),
        _figure(results.plot_path(), "How much of each posterior mean the sparse models keep."),
    ]
    effects = []
    with suppress(NothingToPlotError):
        effects.append(_figure(results.plot_effects(), "Effects, with the other terms held fixed."))
    if len(results._posterior.linear.columns):
        effects.append(_figure(results.plot_forest(), "Coefficients of the standardised columns."))
    checks = [_diagnostics(results), _figure(results.plot_trace(), "The chains should overlap.")]
    if results.model._sample is not None:
        checks.append(_figure(results.plot_residuals(), "Residuals should show no pattern."))
    sections = {
        "Summary": [results.summary().as_html()],
        "Selection": selection,
        "Effects": effects,
        "Diagnostics": checks,
        "Methods": [f"<p>{html.escape(_methods(results))}</p>", f"<p>{_CITATION}</p>"],
    }
    title, problem = (
        html.escape(f"Predictors of {results.model.endog_names}"),
        results._convergence.problem,
    )
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        f'<p class="warning">{html.escape(problem)}</p>' * bool(problem),
        *(
            f"<section><h2>{name}</h2>{''.join(parts)}</section>"
            for name, parts in sections.items()
            if parts
        ),
        "</body></html>",
    ]
    with replacing(path) as file:
        file.write("\n".join(lines).encode())
