"""Plots of effects on their variables' own scales."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from groupshrink.fit.records import Fit
from groupshrink.formula.levels import level_codes
from groupshrink.inference.curves import Effect, compute_effect, shown
from groupshrink.report import style
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, suggestion, tails, warn

_MOST_PANELS, _MOST_POINTS, _MOST_TICKS = 12, 2000, 14


class NothingToPlotError(ValueError):
    """No term has a variable that can be put on an axis."""


def _choose(fit: Fit, names: Any) -> tuple[list[tuple[str, ...]], int]:
    """Return the variables of each panel, and how many panels there could have been."""
    posterior = fit.posterior
    terms = [term for term in fit.model.layout.terms if len(term.columns)]
    if names is not None:
        known = {term.name: term.variables for term in terms}
        known |= {
            name: (name,) for term in terms if len(term.variables) == 1 for name in term.variables
        }
        wanted = [names] if isinstance(names, str) else list(names)
        for name in wanted:
            if name not in known:
                raise ValueError(f"terms has {name!r}, which is no term. {suggestion(name, known)}")
        return list(dict.fromkeys(known[name] for name in wanted)), 0
    panels: dict[frozenset[str], tuple[str, ...]] = {}
    size: dict[tuple[str, ...], float] = {}
    for term in terms:
        variables = panels.setdefault(frozenset(term.variables), term.variables)
        part = (
            posterior.root[int(posterior.intercept) :, term.columns] @ posterior.mean[term.columns]
        )
        size[variables] = size.get(variables, 0) + part @ part
    largest = sorted(size, key=size.__getitem__, reverse=True)[:_MOST_PANELS]
    return [each for each in size if each in largest], len(size)


def _effects(fit: Fit, chosen: list[tuple[str, ...]], alpha: float) -> list[Effect]:
    bounds, effects, skipped = tails(alpha), [], []
    for variables in chosen:
        if not set(variables) <= set(fit.profiles):
            skipped.append(f"{':'.join(variables)} has no single axis of numbers or levels.")
            continue
        try:
            effects.append(compute_effect(fit, variables, bounds))
        except ValueError as error:
            skipped.append(str(error))
    if not effects:
        raise NothingToPlotError(f"There is no effect to plot. {listing(skipped, 3, quote=False)}")
    if skipped:
        warn(f"Some effects are not plotted. {listing(skipped, 3, quote=False)}")
    return effects


def _draw_rows(ax: Axes, effect: Effect, partial_residuals: bool) -> None:
    """Add the training rows: a rug under a curve, and partial residuals on request."""
    if effect.observed is None or effect.partial_residuals is None:
        return
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(effect.observed))[:_MOST_POINTS]
    x: Array
    if effect.discrete:
        x = level_codes(effect.observed, effect.grid)[rows] + rng.uniform(-0.2, 0.2, len(rows))
    else:
        x = effect.observed.to_numpy(float)[rows]
        ax.vlines(
            x, 0, 0.03, style.GREY, transform=ax.get_xaxis_transform(), linewidth=0.5, alpha=0.5
        )
    if partial_residuals and len(effect.variables) == 1:
        ax.scatter(x, effect.partial_residuals[rows], 5, style.GREY, alpha=0.3, linewidths=0)


def _draw(ax: Axes, effect: Effect, response: str) -> None:
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    handles = []
    for place, (mean, lower, upper) in enumerate(effect.curves.values()):
        colour = style.COLOURS[place]
        if effect.discrete:
            x = np.arange(len(effect.grid)) + 0.7 * ((place + 0.5) / len(effect.curves) - 0.5)
            ax.vlines(x, lower, upper, colour, linewidth=1.5)
            size = 5 if len(x) < 30 else 2
            handles += ax.plot(x, mean, style.MARKERS[place], color=colour, markersize=size)
        else:
            ax.fill_between(effect.grid, lower, upper, color=colour, alpha=0.18, linewidth=0)
            dashes = ("-", "--", "-.", ":")[place % 4]
            handles += ax.plot(effect.grid, mean, color=colour, linestyle=dashes, linewidth=1.6)
    if effect.discrete:
        ticks = range(0, len(effect.grid), -(-len(effect.grid) // _MOST_TICKS))
        labels = [style.short(shown(effect.grid[j]), 18) for j in ticks]
        crowded = len(labels) * (max(map(len, labels)) + 1) > 30
        ax.set_xticks(
            ticks, labels, rotation=90 * crowded, **{**style.TEXT, "fontsize": style.FONT - 1}
        )
        ax.set_xlim(-0.6, len(effect.grid) - 0.4)
    if len(effect.variables) > 1:
        second = style.short(effect.variables[1], 12)
        labels = [f"{second} = {style.short(shown(value), 14)}" for value in effect.curves]
        # Room above the curves, so that the legend covers none of them.
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + (high - low) * 0.14 * len(labels))
        style.legend(ax, handles, labels, loc="upper left", labelspacing=0.1, borderpad=0)
    ax.set_xlabel(style.short(effect.variables[0], 30), **style.TEXT)
    ax.set_ylabel(f"Effect on {style.short(response, 16)}", **style.TEXT)
    ax.set_title(style.short(effect.note, 40), **{**style.TEXT, "fontsize": style.FONT - 1})


def plot_effects(fit: Fit, terms: Any, alpha: float, partial_residuals: bool, ax: Any) -> Figure:
    """Draw a panel for each variable, or set of variables, that has a term."""
    if partial_residuals:
        fit.model.training("partial_residuals=True")
    chosen, possible = _choose(fit, terms)
    effects = _effects(fit, chosen, alpha)
    columns = 2 if len(effects) == 4 else min(3, len(effects))
    size = (max(4.5, 3.0 * columns), 0.5 + 2.4 * -(-len(effects) // columns))
    figure, axes = style.panels(ax, len(effects), size, columns)
    for panel, effect in zip(axes, effects, strict=True):
        _draw_rows(panel, effect, partial_residuals)
        _draw(panel, effect, fit.model.layout.response)
    if ax is None:
        some = f": the {len(chosen)} largest of {possible:,} effects" * (len(chosen) < possible)
        figure.suptitle(
            f"Posterior means and {100 * (1 - alpha):g}% credible intervals{some}", **style.TEXT
        )
    return figure
