"""A sparse model chosen from the posterior."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupshrink.aliases import Array
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.groups import Group
from groupshrink.linear import LinearDraws, deviations, quantiles
from groupshrink.messages import check_choice, check_count, listing, tails
from groupshrink.prediction import Prediction, predict_mean, read_rows, read_weights
from groupshrink.selection.criteria import CRITERIA, INFORMATION
from groupshrink.selection.degrees import ESTIMATORS
from groupshrink.selection.dss import Path
from groupshrink.selection.projection import complete, project

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from groupshrink.results import GroupShrinkResults


class Selection:
    """A sparse model, as returned by `GroupShrinkResults.select`.

    Its point estimates are the posterior means, each group's shrunk by one factor. Its
    intervals come from projecting each posterior draw onto the selected columns, so they are
    centred on the projection's mean, not on `params`.

    Attributes
    ----------
    criterion : str or None
        The rule that chose it; None if it was asked for by size.
    df : str
        The estimate of degrees of freedom.
    level : str
        The level of its groups.
    step : int
        Its row in `path`.
    """

    def __init__(
        self,
        results: "GroupShrinkResults",
        groups: list[Group],
        path: Path,
        criterion: str,
        df: str,
        level: str,
        size: int | None,
    ) -> None:
        check_choice("criterion", criterion, CRITERIA)
        check_choice("df", df, ESTIMATORS)
        self._results, self._groups, self._path = results, groups, path
        self._layout = results.model._encoder.layout
        self._names = np.array([each.name for each in groups if each.penalized], dtype=object)
        self.criterion = criterion if size is None else None
        self.df, self.level = df, level
        step = (
            path.choose(criterion, df)
            if size is None
            else path.closest_with(check_count("size", size, 0))
        )
        if step is None:
            sizes = np.unique(path.counts)
            raise ValueError(
                f"No model on the path has size={size}. The nearest sizes are "
                f"{listing(sorted(sorted(sizes, key=lambda each: abs(each - size))[:2]))}."
            )
        self.step = step
        self._params, self._level = complete(results._posterior, path.coefficients(step))

    def __repr__(self) -> str:
        groups = listing(self.selected_groups) or "no groups"
        return f"<Selection by {self.criterion or 'size'}: {groups}>"

    def _groups_at(self, step: int) -> list[str]:
        chosen = set(self._names[self._path.d[step] != 0])
        return [each.name for each in self._groups if each.name in chosen or not each.penalized]

    @property
    def selected_groups(self) -> list[str]:
        """The names of the groups in the model, including any unpenalised ones."""
        return self._groups_at(self.step)

    @property
    def params(self) -> pd.Series:
        """The sparse estimate of every coefficient; zero outside the selected groups."""
        return pd.Series(self._params + 0.0, self._layout.names)

    @cached_property
    def _runner_up(self) -> tuple[int, float] | None:
        if self.criterion is None or self.criterion not in INFORMATION:
            return None
        return self._path.runner_up(self.step, self.criterion, self.df)

    @property
    def runner_up(self) -> list[str] | None:
        """The groups of the next best model; None if there is none, or no score to rank by."""
        return self._groups_at(self._runner_up[0]) if self._runner_up else None

    @property
    def margin(self) -> float | None:
        """How far the runner-up is behind, in units of log likelihood. Under 1 is a close call."""
        return self._runner_up[1] if self._runner_up else None

    @property
    def formula(self) -> str | None:
        """The formula of the selected terms, if one gives just the selected columns.

        It is None for arrays, if only part of a term is in, or if a factor's interaction is in
        without the main effects that set its coding.
        """
        encoder, terms = self._results.model._encoder, self._layout.terms
        used = (self._params != 0) | ~self._results._posterior.penalized
        partial = any(used[term.columns].any() > used[term.columns].all() for term in terms)
        if partial or not isinstance(encoder, FormulaEncoder):
            return None
        return encoder.reduced([used[term.columns].any() for term in terms])

    @property
    def path(self) -> pd.DataFrame:
        """Every candidate, from the empty model to the posterior mean.

        The columns are ``kappa`` (the penalty), ``groups`` (how many penalised ones), the
        groups that ``enters`` and ``leaves`` at that step, ``df``, each information criterion
        (NaN where it does not apply), ``varexp`` and ``excerr`` with 90% intervals, and
        ``chosen``.
        """
        path = self._path
        changes = np.diff((path.d != 0).astype(np.int8), axis=0, prepend=0)
        table = {
            "kappa": path.kappa,
            "groups": path.counts,
            "enters": [", ".join(self._names[row > 0]) for row in changes],
            "leaves": [", ".join(self._names[row < 0]) for row in changes],
            "df": path.df(self.df),
            **{name: path.scores(name, self.df) for name in INFORMATION},
        }
        for name, band in path.bands.items():
            table |= {name: band.mean, f"{name}_lower": band.lower, f"{name}_upper": band.upper}
        table["chosen"] = np.arange(len(changes)) == self.step
        return pd.DataFrame(table, copy=True).rename_axis("step")

    @cached_property
    def _projection(self) -> LinearDraws:
        return project(self._results._posterior, self._params, self._level)

    @property
    def _point(self) -> LinearDraws:
        """Serves point predictions without the cost of projecting the draws."""
        linear = self._results._posterior.linear
        return replace(linear, level=self._level, slopes=self._params[linear.columns])

    def _over_draws(self, statistic: Any) -> Array:
        """Apply a statistic to the projected draws of each coefficient; zero if it is left out."""
        linear = self._projection
        slopes = statistic(linear.slope_draws)
        result = np.zeros((*slopes.shape[:-1], len(self._params)))
        result[..., linear.columns] = slopes
        if self._layout.intercept:
            intercept = linear.level_draws - linear.slope_draws @ linear.center
            result[..., :1] = statistic(intercept[:, None])
        return result

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient over the projected draws."""
        return pd.Series(self._over_draws(deviations), self._layout.names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return credible intervals from the projected draws.

        Parameters
        ----------
        alpha : float
            The intervals hold ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            Lower and upper ends in columns 0 and 1; both zero outside the selected groups.
        """
        bounds = tails(alpha)
        return pd.DataFrame(
            self._over_draws(lambda draws: quantiles(draws, bounds)).T, self._layout.names
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the selected coefficients as a table.

        Parameters
        ----------
        alpha : float
            The intervals hold ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            ``label``; the projection's ``mean``, ``sd``, ``lower`` and ``upper``; ``sparse``.
        """
        table = self.conf_int(alpha).set_axis(["lower", "upper"], axis=1).assign(sparse=self.params)
        table.insert(0, "sd", self.bse)
        table.insert(0, "mean", self._over_draws(lambda draws: draws.mean(axis=0)))
        table.insert(0, "label", self._layout.labels)
        return table[(self._params != 0) | ~self._results._posterior.penalized]

    def refine(self, criterion: str | None = None, *, size: int | None = None) -> "Selection":
        """Select single coefficients from within the selected groups.

        Parameters
        ----------
        criterion : str, optional
            As for `GroupShrinkResults.select`. The default is this selection's own.
        size : int, optional
            Ask for this many coefficients instead.

        Returns
        -------
        Selection
        """
        results = self._results
        every = results.model._specification.grouping.groups("coef", self._layout)
        groups = [each for each in every if self._params[each.columns[0]] or not each.penalized]
        path = Path(results._posterior, [g.columns for g in groups if g.penalized], signed=True)
        criterion = criterion or self.criterion or results.select().criterion
        return Selection(results, groups, path, str(criterion), self.df, "coef", size)

    def predict(self, exog: Any = None, *, offset: Any = None) -> pd.Series:
        """Predict from the sparse estimate. See `GroupShrinkResults.predict`."""
        return predict_mean(self._point, read_rows(self._results.model, exog, offset))

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, weights: Any = None
    ) -> Prediction:
        """Predict with intervals from the projection. See `GroupShrinkResults.get_prediction`."""
        model = self._results.model
        rows = read_rows(model, exog, offset)
        return Prediction(self._projection, rows, read_weights(model, exog, weights, rows.labels))

    def summary(
        self, alpha: float = 0.05, yname: str | None = None, title: str | None = None
    ) -> "Summary":
        """Summarise the sparse model. See `GroupShrinkResults.summary`."""
        from groupshrink.report.summary import selection_summary

        return selection_summary(self, alpha, yname, title)

    def plot_dss(self, ax: Any = None) -> "Figure":
        """Plot variance explained and excess error along the path.

        Parameters
        ----------
        ax : pair of matplotlib Axes, or one, optional
            Where to draw. A single one gets variance explained alone.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from groupshrink.report.selection_plots import plot_dss

        return plot_dss(self, ax)

    def plot_path(self, ax: "Axes | None" = None) -> "Figure":
        """Plot each group's share of its posterior mean, step by step along the path.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from groupshrink.report.selection_plots import plot_path

        return plot_path(self, ax)

    def plot_criteria(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the four information criteria along the path, each from its own minimum.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from groupshrink.report.selection_plots import plot_criteria

        return plot_criteria(self, ax)
