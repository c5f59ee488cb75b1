"""Plots of averaged effects on their variables' own scales."""

import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

from groupshrink.effects.curves import Panel, compute_panel
from groupshrink.effects.labels import Labels
from groupshrink.effects.measures import outcome_name
from groupshrink.effects.shrinkage import SHRUNK_NOTE
from groupshrink.effects.variables import terms_by_variable
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.report.plots import style
from groupshrink.report.plots.axes import admit_hidden, describe, guide, may_rescale, ratio_ticks
from groupshrink.selection.sparse import Sparse
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, read_names
from groupshrink.support.notices import warn
from groupshrink.support.numerics import tails

_MOST_PANELS = 12
_MOST_POINTS = 2000
_LONGEST_LABEL = 48
# In inches.
_WIDTH = 3.0  # of a panel
_HEIGHT = 2.5
_MARGIN = 0.8  # that a panel's vertical axis takes
_LINE = 0.135  # of small text
_LETTER = 0.072


class NothingToPlotError(ValueError):
    """No term has a variable that can be put on an axis."""


def _choose(fit: Fit, linear: LinearDraws, names: Any) -> tuple[list[tuple[str, ...]], int]:
    """Return the variables of each panel, and how many panels there could have been."""
    posterior = fit.posterior.on_residuals
    terms = fit.model.layout.terms
    if names is not None:
        known = {term.name: term.variables for term in terms if len(term.columns)}
        known |= {name: (name,) for name in terms_by_variable(fit)}
        wanted = read_names("terms", names, known, "is no term")
        return list(dict.fromkeys(known[name] for name in wanted)), 0
    used = np.isin(np.arange(len(posterior.mean)), linear.columns)
    panels: dict[frozenset[str], tuple[str, ...]] = {}
    size: dict[tuple[str, ...], float] = {}
    for term in (each for each in terms if used[each.columns].any()):
        variables = panels.setdefault(frozenset(term.variables), term.variables)
        first = 1 if posterior.intercept else 0
        root = fit.working.root[first:, term.columns]
        size[variables] = size.get(variables, 0) + np.sum(
            (root @ posterior.mean[term.columns]) ** 2
        )
    largest = sorted(size, key=size.__getitem__, reverse=True)[:_MOST_PANELS]
    return [each for each in size if each in largest], len(size)


def _panels(
    fit: Fit,
    linear: LinearDraws,
    chosen: list[tuple[str, ...]],
    alpha: float,
    residuals: bool,
    label: Labels,
) -> list[Panel]:
    bounds = tails(alpha)
    panels = []
    skipped = []
    for variables in chosen:
        try:
            panels.append(compute_panel(fit, linear, variables, bounds, residuals, label))
        except ValueError as error:
            skipped.append(str(error))
    if not any(each.curves for each in panels):
        reasons = [*skipped, *(each.remarks[0] for each in panels), "No term is included."]
        raise NothingToPlotError(f"There is no effect to plot. {reasons[0]}")
    if skipped:
        warn(
            "not_plotted",
            f"Some effects are not plotted. {listing(dict.fromkeys(skipped), 3, quote=False)}",
        )
    return panels


def _wrapped(text: str, inches: float, lines: int = 3) -> str:
    width = max(4, int(inches / _LETTER))
    text = style.short(text, lines * width - 2 * (lines - 1))
    if "-" in text or all(len(word) <= width for word in text.split()):
        return textwrap.fill(text, width)
    # A long name reads best if it breaks at its underscores.
    return textwrap.fill(text.replace("_", "-"), width).replace("-", "_")


class _LevelLabels(NamedTuple):
    texts: list[str]
    rotation: int
    depth: float  #: in inches


def _level_labels(labels: list[str], inches: float) -> _LevelLabels:
    """Fit a label under every level: across if its words allow, and otherwise upright."""
    room = inches / max(1, len(labels))
    texts = [style.short(each, _LONGEST_LABEL) for each in labels]
    if len(set(texts)) < len(set(labels)):
        texts = [" ".join(each.split()) for each in labels]
    letters = max(1, int(room / _LETTER) - 1)
    lines = [textwrap.wrap(each, letters, break_long_words=False) or [""] for each in texts]
    if all(len(each) <= 3 and max(map(len, each)) <= letters for each in lines):
        return _LevelLabels(list(map("\n".join, lines)), 0, _LINE * max([1, *map(len, lines)]))
    for width in range(16, max(map(len, texts)) + 17):
        lines = [textwrap.wrap(each, width, break_long_words=False) or [""] for each in texts]
        if max(map(len, lines)) <= max(1, room / _LINE - 0.5):
            break
    depth = _LETTER * max(len(line) for each in lines for line in each)
    return _LevelLabels(list(map("\n".join, lines)), 90, depth)


def _title(panel: Panel, inches: float) -> str:
    if not panel.curves:
        return ""
    parts = [f"against {panel.reference}", *panel.remarks]
    return "\n".join(_wrapped(each, inches) for each in parts)


def _arrange(panels: list[Panel]) -> tuple[Figure, list[Axes], list[float]]:
    """Make a figure in which a factor of many levels has a wide panel. Return the widths too."""
    needs = [
        _MARGIN + len(each.variable.labels) * max(1.1 * _LINE, 0.06 * len(each.curves))
        for each in panels
    ]
    spans = [min(3, int(np.ceil(each / _WIDTH))) for each in needs]
    columns = max(*spans, 2 if sum(spans) == 4 else min(3, sum(spans)))
    width = max(4.5, _WIDTH * columns, *needs)
    widths = [width * span / columns - _MARGIN for span in spans]
    places = []
    extras = list[float]()
    column = columns
    for panel, span, inches in zip(panels, spans, widths, strict=True):
        if column + span > columns:
            extras.append(0)
            column = 0
        places.append((len(extras) - 1, slice(column, column + span)))
        lines = _title(panel, inches).count("\n")
        lines += sum(1 + _wrapped(each, inches - 0.5).count("\n") for each in panel.curves if each)
        depth = _level_labels(panel.variable.labels, inches).depth
        extras[-1] = max(extras[-1], depth + 1.1 * _LINE * lines)
        column += span
    size = (width, 0.4 + _HEIGHT * len(extras) + sum(extras))
    figure, axes = style.panels(None, len(panels), size)
    grid = figure.add_gridspec(len(extras), columns)
    for ax, place in zip(axes, places, strict=True):
        ax.set_subplotspec(grid[place])
    return figure, axes, widths


def _surface(ax: Axes, name: str, levels: list[str]) -> Axes:
    """Return axes whose horizontal scale can be this variable's, and relabels no other plot."""
    ours = ax.xaxis.label.get_gid() == style.OURS
    if ours and ax.get_xlabel() == name:
        suits = not levels or [each.get_text() for each in ax.get_xticklabels()] == levels
    else:
        suits = not ours and (not levels or may_rescale(ax))
    if suits:
        return ax
    inset = ax.inset_axes((0, 0, 1, 1), sharey=ax, frameon=False)
    inset.yaxis.set_visible(False)
    if ax.has_data():
        inset.xaxis.set(ticks_position="top", label_position="top")
    else:
        ax.xaxis.set_visible(False)
    return inset


def _draw_rows(ax: Axes, panel: Panel, scaled: Callable[[Array], Array]) -> None:
    """Add the training rows: a rug under a curve, and any partial residuals."""
    rng = np.random.default_rng(0)
    discrete = bool(panel.variable.labels)
    if panel.observed is not None and not discrete:
        x = rng.permutation(panel.observed)[:_MOST_POINTS]
        # Not vlines, which in older matplotlib widens a log axis to the logs of x.
        ticks = [[(each, 0), (each, 0.03)] for each in x]
        rug = LineCollection(ticks, colors=style.GREY, linewidth=0.5, alpha=0.5)
        rug.set_transform(ax.get_xaxis_transform())
        ax.add_collection(rug, autolim=False)
        ax.update_datalim([(each, 1) for each in x], updatey=False)
    if panel.residuals is not None:
        x, y = rng.permutation(panel.residuals.T)[:_MOST_POINTS].T
        if discrete:
            x = x + rng.uniform(-0.2, 0.2, len(x))
        size, opacity = (5, 0.3) if len(x) > 50 else (10, 0.6)
        ax.scatter(x, scaled(y), size, style.GREY, alpha=opacity, linewidths=0)


def _draw_curves(
    ax: Axes, panel: Panel, scaled: Callable[[Array], Array], earlier: int
) -> list[Any]:
    handles = []
    before = ax.dataLim.intervaly.copy()
    for place, (mean, lower, upper) in enumerate(map(scaled, panel.curves.values())):
        colour = style.COLOURS[(place + earlier) % len(style.COLOURS)]
        x = panel.positions
        if panel.variable.labels:
            x = x + 0.7 * ((place + 0.5) / len(panel.curves) - 0.5) + 0.08 * (earlier % 4)
            ax.vlines(x, lower, upper, colour, linewidth=1.5)
            size = 5 if len(x) * len(panel.curves) < 20 else 3
            # A hollow marker and wider caps leave even the shortest interval in view.
            ends = np.array([[x, x], [lower, upper]])[:, :, lower < upper].reshape(2, -1)
            ax.scatter(ends[0], ends[1], s=(2 * size) ** 2, color=colour, marker="_", linewidths=1)
            hollow: dict[str, Any] = {"markersize": size, "markerfacecolor": "none"}
            handles += ax.plot(x, mean, style.MARKERS[place], color=colour, **hollow)
        else:
            ax.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0)
            dashes = ("-", "--", "-.", ":")[place % 4]
            handles += ax.plot(x, mean, color=colour, linestyle=dashes, linewidth=1.6)
        handles[-1].set_gid(style.OURS)
    # A band that fans out over a few far rows must not flatten every other effect.
    heights = scaled(np.array(list(panel.curves.values()))[:, :, panel.central]).ravel()
    heights = heights[np.isfinite(heights)]
    if len(heights):
        ax.dataLim.intervaly = min(before[0], heights.min()), max(before[1], heights.max())
    return handles


def _draw(ax: Axes, panel: Panel, ratio: bool, inches: float, own: bool) -> None:
    def scaled(values: Array) -> Array:
        return np.exp(np.clip(values, -100, 100)) if ratio else values

    if not panel.curves:
        text = _wrapped(f"{panel.name}: not drawn. {panel.remarks[0]}", inches, 9)
        ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", **style.SMALL)
        ax.set_axis_off()
        return
    name = _wrapped(panel.name, 0.9 * inches, 2)
    texts, rotation, _ = _level_labels(panel.variable.labels, inches)
    lines = [line for each in (ax, *ax.child_axes) for line in each.lines]
    inner = _surface(ax, name, texts)
    guide(ax, y=1.0 if ratio else 0.0)
    _draw_rows(inner, panel, scaled)
    handles = _draw_curves(inner, panel, scaled, sum(e.get_gid() == style.OURS for e in lines))
    if texts:
        inner.set_xticks(panel.positions, texts, rotation=rotation, **style.SMALL)
        inner.set_xlim(-0.6, len(texts) - 0.4)
    if isinstance(panel.variable.origin, pd.Timestamp):  # matplotlib too counts days from 1970
        locator = AutoDateLocator(minticks=3, maxticks=6)
        inner.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    describe(inner, x=name)
    admit_hidden(inner, panel.positions, scaled(np.array(list(panel.curves.values()))))
    title = _title(panel, inches)
    labels = [_wrapped(each, inches - 0.5) for each in panel.curves]
    if any(labels) and own:
        # Above the panel, a legend covers nothing, and takes no room from the shared scale.
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0.2}
        style.legend(ax, handles, labels, labelspacing=0.1, borderpad=0, **place)
        ax.get_legend().get_title().set(**style.SMALL, multialignment="center")  # type: ignore[union-attr]
        ax.get_legend().set_title(title)  # type: ignore[union-attr]
        return
    if any(labels):
        style.legend(inner, handles, labels, loc="best", labelspacing=0.1)
    describe(ax, title)
    if own:
        ax.title.set(**style.SMALL)


def _set_scales(axes: list[Axes], ratio: bool) -> None:
    """A log axis would hide every negative difference, but what is already drawn comes first."""
    for each in axes:
        unused = not any(other.has_data() for other in each.get_shared_y_axes().get_siblings(each))
        if unused and (each.get_yscale() == "log") != ratio:
            each.set_yscale("log" if ratio else "linear")


def _share_scale(axes: list[Axes], ratio: bool, own: bool) -> None:
    """Give all panels the limits that hold them all, and whatever was on them before."""
    every = [each for ax in axes for each in (ax, *ax.child_axes)]
    ends = np.concatenate([each.dataLim.intervaly for each in every])
    ends = ends[np.isfinite(ends)]
    for ax in axes:
        shown = ends[ends > 0] if ax.get_yscale() == "log" else ends
        ax.update_datalim([(1, each) for each in shown], updatex=False)
        ax.autoscale_view(scalex=False)
    for ax in (each for each in axes if ratio and each.get_yscale() == "log"):
        if own:
            ax.yaxis.set_minor_locator(FixedLocator([]))
            ax.yaxis.set_major_locator(FixedLocator(ratio_ticks(*ax.get_ylim()).tolist()))
        text = FuncFormatter(lambda value, _: f"{value:g}")
        ax.yaxis.set_major_formatter(text)
        low, high = sorted(ax.get_ylim())
        ax.yaxis.set_minor_formatter(NullFormatter() if own or high > 10 * low else text)


def plot_effects(
    fit: Fit,
    terms: Any,
    alpha: float,
    partial_residuals: bool,
    ax: Any,
    sparse: Sparse | None = None,
    labels: Any = None,
) -> Figure:
    """Draw a panel for each variable, or set of variables, that has a term."""
    if partial_residuals:
        fit.model.training("partial_residuals=True")
    linear = sparse.projection if sparse else fit.posterior.linear
    ratio = fit.model.family.ratio_name
    chosen, possible = _choose(fit, linear, terms)
    label = Labels(fit, labels)
    panels = _panels(fit, linear, chosen, alpha, partial_residuals, label)
    own = ax is None
    if own:
        figure, axes, widths = _arrange(panels)
    else:
        figure, axes = style.panels(ax, len(panels), (0, 0))
        widths = [each.bbox.width / figure.dpi for each in axes]
    if ratio:
        measure = ratio.capitalize()
    else:
        changed = fit.model.family.linear_name or label(fit.model.layout.response)
        measure = _wrapped(f"Effect on {changed}", 1.6, 2)
    if ratio == "odds ratio" and fit.model.layout.outcome.levels not in (None, [False, True]):
        measure += "\n" + _wrapped(f"for {outcome_name(fit)}", 2.0, 2)
    _set_scales(axes, bool(ratio))
    for each, panel, inches in zip(axes, panels, widths, strict=True):
        _draw(each, panel, bool(ratio), inches, own)
        describe(each, y=measure)
    _share_scale(axes, bool(ratio), own)
    drawn = [
        term for term in fit.model.layout.terms if any({*term.variables} <= {*e} for e in chosen)
    ]
    is_shrunk = any(
        fit.posterior.penalized[np.intersect1d(t.columns, linear.columns)].any() for t in drawn
    )
    if own:
        title = "Selected model, with" if sparse else "Posterior means and"
        title += f" {100 * (1 - alpha):g}% credible intervals"
        if len(chosen) < possible:
            title += f": the {len(chosen)} largest of {possible:,} effects"
        if partial_residuals:
            pooled = "pooled " if ratio else ""
            title += f"\nGrey points are {pooled}partial residuals"
        if is_shrunk:
            title += "\n" + style.wrapped(SHRUNK_NOTE, int(12 * figure.get_figwidth()))
        figure.suptitle(title, **style.TEXT)
    elif is_shrunk:
        style.caption(figure, axes[0], SHRUNK_NOTE)
    return figure
