"""Plots that check the sampler and the model."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from groupshrink.fit.records import Fit
from groupshrink.inference.diagnostics import scalar_draws
from groupshrink.report import style
from groupshrink.support.messages import suggestion

_MOST_ROWS, _REPLICATES = 5000, 50


def plot_trace(fit: Fit, params: Any, ax: Any) -> Figure:
    """Draw each chain of some parameters."""
    posterior, names = fit.posterior, fit.model.layout.names
    scalars = scalar_draws(fit)
    draws = dict(zip(names, np.moveaxis(posterior.params, 2, 0), strict=True)) | scalars
    if params is None:
        largest = np.argsort(-np.abs(posterior.mean) * posterior.spreads)[:4]
        params = [*scalars, *(names[j] for j in largest)]
    params = [params] if isinstance(params, str) else list(params)
    for name in params or [""]:
        if name not in draws:
            raise ValueError(
                f"params has {name!r}, which is no parameter. {suggestion(name, draws)}"
            )
    figure, axes = style.panels(ax, len(params), (8.0, 0.8 + 1.7 * -(-len(params) // 2)), 2)
    for panel, name in zip(axes, params, strict=True):
        # tau ranges over orders of magnitude.
        logged = draws[name] is posterior.tau
        for chain, values in enumerate(np.log10(draws[name]) if logged else draws[name]):
            panel.plot(
                values, color=style.COLOURS[chain % len(style.COLOURS)], linewidth=0.4, alpha=0.7
            )
        panel.set_title(style.short("log10 " * logged + name, 48), **style.TEXT)
        panel.margins(x=0)
    for panel in axes[-2:]:
        panel.set_xlabel("Draw (a colour for each chain)", **style.TEXT)
    return figure


def plot_residuals(fit: Fit, ax: Any) -> Figure:
    """Draw residuals, and the responses beside some that the model simulates."""
    sample, posterior = fit.model.training("plot_residuals()"), fit.posterior
    figure, (scatter, normal, check) = style.panels(ax, 3, (9.5, 3.3))
    rng = np.random.default_rng(0)
    rows = np.sort(rng.permutation(len(sample.y))[:_MOST_ROWS])
    block, y, root_weight = sample.block(rows), sample.y[rows], np.sqrt(sample.weights[rows])
    fitted = posterior.linear.mean(block)
    residuals = (y - fitted) * root_weight / np.sqrt(fit.posterior.sigma2_mean)
    dots: dict[str, Any] = {"s": 9, "color": style.BLUE, "alpha": 0.6, "linewidths": 0}

    scatter.axhline(0, color=style.GREY, linewidth=0.8)
    scatter.scatter(fitted, residuals, **dots)
    shares = (np.arange(len(y)) + 0.5) / len(y)
    normal.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    normal.scatter(ndtri(shares), np.sort(residuals), **dots)

    linear = posterior.linear.subset(rng.integers(posterior.sigma2.size, size=_REPLICATES))
    simulated = fit.model.family.simulate(
        rng, linear.draws(block), sample.weights[rows], linear.dispersion
    )
    faint = check.plot(
        np.sort(simulated).T, shares, color=style.COLOURS[5], linewidth=0.5, alpha=0.5
    )
    (observed,) = check.plot(np.sort(y), shares, color="black", linewidth=1.4)
    style.legend(
        check, [observed, faint[0]], ["observed", "simulated"], loc="upper left", handlelength=1
    )

    response = style.short(fit.model.layout.response, 24)
    some = f" ({len(y):,} random rows)" * (len(y) < len(sample.y))
    texts = (
        (f"Residuals{some}", f"Fitted {response}", "Residual / sigma"),
        ("Normal quantiles", "Expected", "Residual / sigma"),
        ("Posterior predictive check", response, "Share of rows below"),
    )
    for panel, (title, horizontal, vertical) in zip((scatter, normal, check), texts, strict=True):
        panel.set_title(title, **style.TEXT)
        panel.set_xlabel(horizontal, **style.TEXT)
        panel.set_ylabel(vertical, **style.TEXT)
    return figure
