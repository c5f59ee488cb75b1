"""The self-contained HTML report."""

import base64
import html
import io
import os
from contextlib import suppress

from matplotlib.figure import Figure

from groupshrink.fit.records import Fit
from groupshrink.inference.diagnostics import check_convergence, diagnostic_frame, watched_columns
from groupshrink.report.check_plots import plot_residuals, plot_trace
from groupshrink.report.coefficient_plots import plot_forest
from groupshrink.report.effect_plots import NothingToPlotError, plot_effects
from groupshrink.report.selection_plots import plot_criteria, plot_dss, plot_path
from groupshrink.report.summary import results_summary
from groupshrink.report.tables import Table, number
from groupshrink.selection.sparse import select
from groupshrink.support.files import replacing
from groupshrink.support.messages import counted, listing
from groupshrink.support.version import VERSION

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


def _methods(fit: Fit) -> str:
    model, convergence = fit.model, check_convergence(fit)
    selection = select(fit)
    prior, (chains, draws) = model.prior, fit.posterior.sigma2.shape
    kind = "weighted " * model.weighted + "linear regression"
    described = f"the model {model.formula}" if model.formula else model.layout.response
    sentences = [
        f"We fitted a Bayesian {kind} for {described} to "
        + counted(fit.posterior.nobs, "observation")
        + f", after dropping {model.dropped:,} with missing values or no weight"
        * bool(model.dropped)
        + " and with a known offset" * model.offset_given
        + "."
    ]
    if fit.posterior.penalized.any():
        grouped = ["each term"] * bool(model.formula) + [
            f"{counted(len(groups), 'group')} at the level '{level}'"
            for level, groups in model.grouping.levels.items()
        ]
        local = f"{prior.local} local scales" if prior.local else "no local scales"
        scales = f"{prior.groups} group scales (for {' and '.join(grouped)}), " * bool(grouped)
        sentences.append(
            f"Coefficients of the standardised predictors had a global-local shrinkage prior with "
            f"{scales}{local} and a half-Cauchy(0, {prior.global_scale:g}) global scale "
            "(Xu et al., 2017). Groups were selected by decoupled shrinkage and selection, with "
            f"the {selection.criterion} criterion and posterior expected degrees of freedom."
        )
    if kept := [group.name for group in selection.groups if not group.penalized]:
        sentences.append(f"Flat priors were used for {listing(kept, 30, quote=False)}.")
    sentences.append(
        f"The noise variance had a prior proportional to its inverse. We ran "
        f"{counted(chains, 'chain')} of {draws:,} draws after {fit.warmup:,} of warm-up, with "
        f"groupshrink {VERSION} and seed {fit.seed}. Over the parameters checked, the largest "
        f"R-hat was {convergence.r_hat:.3f} and the smallest bulk effective sample size "
        f"{int(convergence.ess):,}."
        + " The chains had not converged." * (bool(check_convergence(fit).problem))
        + " Estimates are posterior means with equal-tailed 95% credible intervals."
    )
    return " ".join(sentences)


def _diagnostics(fit: Fit) -> str:
    columns = watched_columns(fit.posterior)
    rows = [
        [str(name), f"{r_hat:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}", number(error)]
        for name, r_hat, bulk, tail, error, _ in diagnostic_frame(fit, columns).itertuples()
    ]
    some = "The largest and the slowest coefficients" * (len(columns) < len(fit.posterior.mean))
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


def write_page(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write the report."""
    chosen = select(fit)
    selection = [
        _figure(plot_dss(chosen, None), "Fit of each sparse model, as groups enter from the top."),
        _figure(
            plot_criteria(chosen, None), "The information criteria. Small gaps are close calls."
        ),
        _figure(plot_path(chosen, None), "How much of each posterior mean the sparse models keep."),
    ]
    effects = []
    with suppress(NothingToPlotError):
        effects.append(
            _figure(
                plot_effects(fit, None, 0.05, False, None),
                "Effects, with the other terms held fixed.",
            )
        )
    if len(fit.posterior.linear.columns):
        effects.append(
            _figure(plot_forest(fit, 0.05, True, None), "Coefficients of the standardised columns.")
        )
    checks = [_diagnostics(fit), _figure(plot_trace(fit, None, None), "The chains should overlap.")]
    if fit.model.sample is not None:
        checks.append(_figure(plot_residuals(fit, None), "Residuals should show no pattern."))
    sections = {
        "Summary": [results_summary(chosen, 0.05, None, None, False, False).as_html()],
        "Selection": selection,
        "Effects": effects,
        "Diagnostics": checks,
        "Methods": [f"<p>{html.escape(_methods(fit))}</p>", f"<p>{_CITATION}</p>"],
    }
    title, problem = (
        html.escape(f"Predictors of {fit.model.layout.response}"),
        check_convergence(fit).problem,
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
