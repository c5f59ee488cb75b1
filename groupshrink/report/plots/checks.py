"""Plots that check the sampler and the model."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from groupshrink.design.records import Sample
from groupshrink.diagnostics import residuals as residual_checks
from groupshrink.diagnostics.convergence import scalar_draws
from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_fits
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import admit_hidden, describe, guide, may_rescale
from groupshrink.report.shown_columns import without_curves
from groupshrink.support.aliases import Array
from groupshrink.support.messages import read_names
from groupshrink.survival.residuals import expected_events, least_proportional

_MOST_ROWS, _REPLICATES = 5000, 50
_DOTS: dict[str, Any] = {"s": 9, "color": style.BLUE, "alpha": 0.6, "linewidths": 0}


def plot_trace(fit: Fit, params: Any, ax: Any) -> Figure:
    """Draw each chain of some parameters."""
    posterior, names = fit.posterior, fit.model.layout.names
    scalars = scalar_draws(fit)
    draws = dict(zip(names, np.moveaxis(posterior.params, 2, 0), strict=True)) | scalars
    if not len(fit.posterior.mean) and not fit.posterior.random:
        raise ValueError("The model has no parameters, so there are no chains to plot.")
    if params is None:
        by_size = np.argsort(-np.abs(posterior.mean) * posterior.column_sds)
        params = [*scalars, *(names[j] for j in without_curves(fit.model.layout, by_size)[:4])]
    params = read_names("params", params, draws, "is no parameter")
    figure, axes = style.panels(ax, len(params), (8.0, 0.8 + 1.7 * math.ceil(len(params) / 2)), 2)
    for panel, name in zip(axes, params, strict=True):
        # tau ranges over orders of magnitude.
        logged = draws[name] is posterior.tau and panel.get_yscale() == "linear"
        chains = np.log10(draws[name]) if logged else draws[name]
        for number, values in enumerate(chains):
            colour = style.COLOURS[number % len(style.COLOURS)]
            panel.plot(np.arange(len(values)) + 1, values, color=colour, linewidth=0.4, alpha=0.7)
        admit_hidden(panel, y=chains)
        describe(panel, title=style.short(f"log10 {name}" if logged else name, 48))
        if ax is None:
            panel.margins(x=0)
    for panel in axes[-2:]:
        describe(panel, x="Draw (a colour for each chain)")
    return figure


def _scatter(ax: Axes, x: Array, residuals: Array, **look: Any) -> None:
    guide(ax, y=0)
    ax.scatter(x, residuals, **(_DOTS | look))
    admit_hidden(ax, x, residuals)


def _diagonal(ax: Axes, values: Array) -> None:
    """Draw y = x through many points, so that it is true on any scale."""
    line = np.linspace(values.min(), values.max(), 200)
    ax.plot(line, line, color=style.GREY, linewidth=0.8)


def _bins(
    ax: Axes, bins: residual_checks.Binned, centre: Array | float, explained: bool = False
) -> None:
    """Draw means, over bars of the range in which the model puts 95% of them."""
    reach = 1.96 * bins.error
    bars = ax.vlines(
        bins.x, centre - reach, centre + reach, style.COLOURS[4], linewidth=3, alpha=0.7
    )
    (dots,) = ax.plot(bins.x, bins.mean, "o", color="black", markersize=4)
    if explained:
        labels = ["mean of a bin", "where 95% of such means fall, if the model holds"]
        style.legend_below(ax.figure.figure, ax, [dots, bars], labels)


def _normal_quantiles(ax: Axes, residuals: Array, label: str) -> None:
    expected = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    _diagonal(ax, expected)
    ax.scatter(expected, np.sort(residuals), **_DOTS)
    admit_hidden(ax, expected, residuals)
    describe(ax, "Normal quantiles", "Expected", label)


def _some(shown: Sample, sample: Sample) -> str:
    return f" ({len(shown.y):,} random rows)" if len(shown.y) < sample.counts.sum() else ""


def _check_measurements(fit: Fit, whole: Sample, axes: list[Axes]) -> None:
    (scatter, normal, check), posterior, rng = axes, fit.posterior, np.random.default_rng(0)
    sample = residual_checks.observations(whole, _MOST_ROWS, rng)
    response = fit.model.layout.response
    block, response, family = sample.block(), style.short(response, 24), fit.model.family
    fitted = posterior.linear.mean(block)
    if family.noise:
        residuals = (sample.y - fitted) * np.sqrt(sample.precisions / posterior.sigma2_mean)
        horizontal, vertical = f"Fitted {response}", "Residual / sigma"
    else:
        residuals = residual_checks.quantile_residuals(fit, sample, rng)
        horizontal, vertical = f"Fitted {family.linear_name}", "Quantile residual"
    _scatter(scatter, fitted, residuals)
    describe(scatter, f"Residuals{_some(sample, whole)}", horizontal, vertical)
    if not family.has_normal_noise and family.noise:
        residuals = residual_checks.quantile_residuals(fit, sample, rng)
        vertical = "Quantile residual"
    _normal_quantiles(normal, residuals, vertical)

    linear = posterior.linear.subset(rng.integers(posterior.sigma2.size, size=_REPLICATES))
    simulated = fit.model.family.simulate(
        rng, linear.draws(block), sample.weights, linear.ancillary
    )
    shares = (np.arange(len(fitted)) + 0.5) / len(fitted)
    faint = check.plot(
        np.sort(simulated).T, shares, color=style.COLOURS[5], linewidth=0.5, alpha=0.5
    )
    (observed,) = check.plot(np.sort(sample.y), shares, color="black", linewidth=1.4)
    admit_hidden(check, x=simulated)
    corner = "upper left" if family.noise else "lower right"
    style.legend(check, [observed, faint[0]], ["observed", "simulated"], loc=corner, handlelength=1)
    describe(check, "Posterior predictive check", response, "Share of rows below")


def _check_counts(fit: Fit, whole: Sample, axes: list[Axes]) -> None:
    (scatter, normal, bars), rng = axes, np.random.default_rng(0)
    sample = residual_checks.observations(whole, _MOST_ROWS, rng)
    residuals = residual_checks.quantile_residuals(fit, sample, rng)
    _scatter(scatter, fit.posterior.linear.mean(sample.block()), residuals)
    describe(
        scatter, f"Residuals{_some(sample, whole)}", "Log of fitted count", "Quantile residual"
    )
    _normal_quantiles(normal, residuals, "Quantile residual")

    starts, observed, expected = residual_checks.count_frequencies(fit, whole)
    width = np.diff(starts, append=2 * starts[-1] - starts[-2])
    middles, feet = starts + (width - 1) / 2, np.sqrt(expected) - np.sqrt(observed)
    hung = bars.bar(middles, np.sqrt(observed), 0.85 * width, feet, color=style.COLOURS[5])
    for bar in hung:
        bar.sticky_edges.y.clear()
    (line,) = bars.plot(middles, np.sqrt(expected), ".-", color="black", linewidth=1)
    guide(bars, y=0)
    admit_hidden(bars, middles, feet)
    style.legend(bars, [line, hung], ["expected", "observed, hung from it"], handlelength=1)
    label = f"{style.short(fit.model.layout.response, 16)} (last bar: {starts[-1]:,.0f} or more)"
    describe(bars, "Rootogram: bars should end at 0", label, "Root of the number of rows")


def _against_leading(
    fit: Fit, sample: Sample, ax: Axes, residuals: Array, counts: Array, variances: Array
) -> None:
    """Draw binned residuals against the measurement that matters most."""
    label, x = residual_checks.leading_measurement(fit, sample)
    bins = residual_checks.binned(x, residuals, counts, variances)
    guide(ax, y=0)
    _bins(ax, bins, 0)
    admit_hidden(ax, bins.x, bins.mean)
    describe(ax, "Binned residuals", style.short(label, 30))


def _discrimination(
    ax: Axes, risks: Array, events: Array, counts: Array, names: list[str], label: str
) -> None:
    """Draw the distribution of the risks among those without the event, and those with it."""
    order, lines = np.argsort(risks), []
    for share, colour in ((1 - events, style.BLUE), (events, style.RED)):
        below = np.cumsum((share * counts)[order]) / (share @ counts)
        lines += ax.plot(risks[order], below, drawstyle="steps-post", color=colour, linewidth=1.4)
    style.legend(ax, lines, names, loc="lower right", handlelength=1)
    describe(ax, "Discrimination", label, "Share of rows below")


def _check_shares(fit: Fit, whole: Sample, axes: list[Axes]) -> None:
    (calibration, against, last), family = axes, fit.model.family
    risks = family.link.inverse(fit.posterior.linear.mean(whole.block()))
    trials = family.repeats(whole) * whole.sampling_weights
    variances = risks * (1 - risks)
    bins = residual_checks.binned(risks, whole.y, trials, variances)
    _diagonal(calibration, bins.x)
    _bins(calibration, bins, bins.x, explained=True)
    admit_hidden(calibration, y=bins.mean)
    describe(calibration, "Calibration, in the fitted rows", "Fitted risk", "Share of events")

    _against_leading(fit, whole, against, whole.y - risks, trials, variances)
    describe(against, y="Share of events less fitted risk")
    if whole.weights.max() > 1:
        rng = np.random.default_rng(0)
        residuals = residual_checks.quantile_residuals(
            fit, residual_checks.observations(whole, _MOST_ROWS, rng), rng
        )
        _normal_quantiles(last, residuals, "Quantile residual")
        return
    # Quantile residuals of single trials look normal under almost any model.
    _discrimination(last, risks, whole.y, trials, ["no event", "event"], "Fitted risk")


def _check_grades(fit: Fit, sample: Sample, axes: list[Axes]) -> None:
    (calibration, against, odds), family = axes, fit.model.family
    linear, thresholds = fit.posterior.linear.mean(sample.block()), fit.posterior.ancillary
    chances, grades = family.expected(linear, None, thresholds), np.arange(len(family.outcomes))
    means = chances @ grades
    variances = chances @ grades**2 - means**2
    bins = residual_checks.binned(means + 1, sample.y + 1, sample.counts, variances)
    _diagonal(calibration, bins.x)
    _bins(calibration, bins, bins.x, explained=True)
    admit_hidden(calibration, y=bins.mean)
    expected = f"Expected grade, numbered 1 to {len(grades)}"
    describe(calibration, "Calibration, in the fitted rows", expected, "Mean grade")

    _against_leading(fit, sample, against, sample.y - means, sample.counts, variances)
    describe(against, y="Grade less expected")
    _check_odds(residual_checks.least_proportional_odds(fit, sample), odds)


def _check_odds(found: residual_checks.Cuts | None, ax: Axes) -> None:
    if found is None:
        describe(ax, "Too few rows or grades\nto check proportional odds")
        return
    places, has_own_ticks = np.arange(len(found.cuts)) + 1.0, may_rescale(ax)
    guide(ax, y=found.common)
    _bins(ax, residual_checks.Binned(places, found.estimates, found.errors), found.common)
    admit_hidden(ax, places, found.estimates)
    if has_own_ticks:
        labels = [style.short(each, 48 // len(places)) for each in found.cuts]
        ax.set_xticks(places, labels, **style.SMALL)
        ax.set_xlim(0.5, len(places) + 0.5)
    title = style.short(found.label, 30)
    if found.among > 1:
        title += f"\nleast proportional of {found.among}"
    describe(ax, title, "Cut between grades", "Log odds ratio per sd")


def _check_expected(fit: Fit, sample: Sample, calibration: Axes, against: Axes) -> None:
    """Compare the events with those that a partial likelihood expects."""
    family, rng = fit.model.family, np.random.default_rng(0)
    expected = expected_events(fit, sample)
    linear = residual_checks.compared_predictor(fit, sample)
    residuals, variances = sample.follow_up.event - expected, expected
    noun, title = "Events", "Martingale residuals"
    if family.response is Response.MATCHED:
        noun, title, variances = "Cases", "Residuals", expected * (1 - expected)
    bins = residual_checks.binned(linear, residuals, sample.counts, variances)
    guide(calibration, y=0)
    _bins(calibration, bins, 0, explained=True)
    admit_hidden(calibration, bins.x, bins.mean)
    horizontal, vertical = f"Fitted {family.linear_name}", f"{noun} less expected"
    describe(calibration, "Calibration, in the fitted rows", horizontal, f"{vertical}, per row")

    label, x = residual_checks.leading_measurement(fit, sample)
    some = rng.permutation(len(x))[:_MOST_ROWS]
    _scatter(against, x[some], residuals[some], alpha=0.3)
    _bins(against, residual_checks.binned(x, residuals, sample.counts, variances), 0)
    describe(against, title, style.short(label, 30), vertical)


def _check_matched(fit: Fit, sample: Sample, axes: list[Axes]) -> None:
    (calibration, against, last), blocks = axes, fit.model.family.absorbed_blocks(sample)
    assert blocks is not None
    sample = sample.take(np.flatnonzero(blocks >= 0))
    _check_expected(fit, sample, calibration, against)
    chances, cases = expected_events(fit, sample), sample.follow_up.event
    label = "Chance of being its set's case"
    _discrimination(last, chances, cases, sample.counts, ["controls", "cases"], label)


def _check_hazards(fit: Fit, sample: Sample, axes: list[Axes]) -> None:
    (calibration, against, drift), rng = axes, np.random.default_rng(0)
    _check_expected(fit, sample, calibration, against)
    if (found := least_proportional(fit, sample)) is None:
        describe(drift, "No column has Schoenfeld residuals")
        return
    some = rng.permutation(len(found.times))[:_MOST_ROWS]
    _scatter(drift, found.times[some], found.residuals[some], alpha=0.3)
    _bins(drift, residual_checks.binned(found.times, found.residuals, found.counts, np.ones(1)), 0)
    title = style.short(found.label, 30)
    if found.among > 1:
        title += f"\nleast proportional of {found.among}"
    describe(drift, title, "Time of the event", "Schoenfeld residual / its sd")


_CHECKS = {
    Response.MEASUREMENT: _check_measurements,
    Response.COUNT: _check_counts,
    Response.PROPORTION: _check_shares,
    Response.GRADE: _check_grades,
    Response.SURVIVAL: _check_hazards,
    Response.MATCHED: _check_matched,
}


def plot_residuals(fit: Fit, ax: Any) -> Figure:
    """Draw the three checks that suit the kind of response."""
    fit.model.training("plot_residuals()")
    is_pooled, fit = bool(fit.imputed), next(completed_fits(fit))
    sample, family = fit.model.training("plot_residuals()"), fit.model.family
    figure, axes = style.panels(ax, 3, (9.5, 3.3))
    _CHECKS[family.response](fit, sample, axes)
    if is_pooled:
        style.caption(figure, axes[0], "The first imputation, with its own fit.")
    return figure
