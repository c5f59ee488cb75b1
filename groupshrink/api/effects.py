"""Average effects and means, and their plots."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from groupshrink.api.fitted import Fitted
from groupshrink.effects.contrasts import effect_frame
from groupshrink.effects.means import means_frame
from groupshrink.report.formats.labelled_frame import LabelledFrame
from groupshrink.survival.adjusted_tables import survival_effect_frame, survival_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Effects(Fitted):
    """A part of `GroupShrinkResults` and of `Selection`."""

    def effect(
        self,
        variable: str,
        values: Any = None,
        by: Any = None,
        kind: str = "difference",
        alpha: float = 0.05,
        *,
        population: bool | None = None,
        at: dict[str, Any] | None = None,
        pairs: bool = False,
        times: Any = None,
    ) -> pd.DataFrame:
        """Set a variable in every training row, predict, and compare the averages.

        Frequency weights, sampling weights and trials count in the average; precisions do not. A
        person whose follow-up is split counts once. Each row keeps its other variables, its offset
        and its cluster.

        Parameters
        ----------
        variable : str
            A column of the data. It changes in every term that uses it.
        values : list, optional
            Two or more values, each compared with the first. The default is each level against
            the reference, 1 against 0, or the upper quartile against the lower. If a threshold
            or a hinge makes those alike, values on either side of it are compared.
        by : str, list of str or array_like, optional
            A column, several, or a label for each row. Each subgroup is averaged over its own
            rows. A number with more than ten values is cut at its quartiles.
        kind : {"difference", "ratio", "odds_ratio", "restricted_mean"}
            A difference or ratio is of the average means, risks or expected counts; for a
            response such as ``log(y)``, the ratio is of geometric means. An odds ratio is
            conditional, as in `table`. A Cox model and matched sets have no mean, so their
            difference is the average log hazard or odds ratio, and their ratio its exponential.
            With `times`, they are of adjusted survival, and ``"restricted_mean"`` is the
            difference in the mean time free of the event, up to each time. An ordinal response
            has a row for each grade's probability, or one common odds ratio.
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        population : bool, optional
            True averages over all possible clusters, and False over those in the data. With a
            random slope, only the former's interval allows for which clusters happened to be
            sampled. Left out, it is False, with a warning if the variable has a random slope.
        at : dict, optional
            Other variables to set in every row, as in ``{"week": 12}``. A list of values gives a
            row for each.
        pairs : bool
            Compare every value with every other. The intervals are then simultaneous: within each
            subgroup or setting, they hold all the pairs at once with probability ``1 - alpha``.
        times : float or array_like, optional
            For a Cox model, compare survival at these times. The variable may then be in
            ``strata()``.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``sd``, ``lower``, ``upper`` and ``prob_positive``. The index says what is
            compared, and its name gives the measure. For a ratio, ``mean`` is the geometric
            mean of the draws, and ``prob_positive`` the probability of exceeding 1. For a
            selection, ``mean`` is that of the projection on its columns. The index's name says if
            the effect is shrunk.

        See Also
        --------
        means : The averages that it compares.
        table : Every variable's effect.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> res.effect("race").index.tolist()
        ['race: black vs white', 'race: other vs white']
        """
        request = (variable, values, by, kind, alpha, population, at, pairs)
        if times is not None or kind == "restricted_mean":
            return LabelledFrame(survival_effect_frame(self._fit, self._linear, *request, times))
        return LabelledFrame(effect_frame(self._fit, self._linear, *request))

    def means(
        self,
        variable: str,
        values: Any = None,
        by: Any = None,
        at: dict[str, Any] | None = None,
        alpha: float = 0.05,
        *,
        population: bool | None = None,
        times: Any = None,
        kind: str | None = None,
    ) -> pd.DataFrame:
        """Set a variable in every training row, predict, and average: adjusted means or risks.

        A count with an offset gives rates: expected events over exposure. A response such as
        ``log(y)`` stays on its own scale. An ordinal response gives each grade's probability.

        Parameters
        ----------
        variable : str
            A column of the data.
        values : list, optional
            The default is each level in order, or the two values that `effect` compares.
        by, at, alpha
            As for `effect`. ``by="visit"`` averages over the rows of each visit, and
            ``at={"visit": [1, 2]}`` over all the rows, as emmeans does.
        population : bool, optional
            True averages over all possible clusters, and False over those in the data, which
            gives narrower intervals. Left out, it is True unless `by` names the clusters.
        times : float or array_like, optional
            A Cox model needs these, and gives the adjusted chance of no event by each.
        kind : {"survival", "restricted_mean"}, optional
            With `times`, ``"restricted_mean"`` gives the restricted mean survival time (RMST):
            the mean time free of the event, up to each time.

        Returns
        -------
        pandas.DataFrame
            The columns of `effect`, with a row for each value in each subgroup or setting.

        See Also
        --------
        effect : Their differences and ratios.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> print(res.means("race")["mean"].idxmax())
        race = white
        """
        request = (variable, values, by, at, alpha, population)
        if times is not None or kind is not None:
            return LabelledFrame(survival_frame(self._fit, self._linear, *request, times, kind))
        return LabelledFrame(means_frame(self._fit, self._linear, *request))

    def plot_subgroups(
        self,
        variable: str,
        by: Any,
        values: Any = None,
        kind: str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        at: dict[str, Any] | None = None,
        labels: dict[str, str] | None = None,
    ) -> "Figure":
        """Draw a forest plot of an effect, overall and in the subgroups of each column in turn.

        It has counts, estimates, and the p-value of each interaction. Where the model has no such
        interaction, the plot says so. Effects are for the population of any clusters.

        Parameters
        ----------
        variable, values, alpha
            As for `effect`.
        by : str or list of str
            The columns whose subgroups are shown.
        kind : {"difference", "ratio", "odds_ratio"}, optional
            As for `effect`. The default is a difference in means, or an odds, rate or hazard ratio.
        ax : matplotlib Axes, optional
            Where to draw. The numbers are written to its right.
        at : dict, optional
            One value for each variable to hold fixed.
        labels : dict, optional
            Your names for variables and levels, as for `table`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ smoke * race", births)
        >>> figure = model.fit("auto", seed=0).plot_subgroups("smoke", by="race")
        """
        from groupshrink.report.plots.subgroups import plot_subgroups

        return plot_subgroups(
            self._fit, self._linear, variable, by, values, kind, alpha, ax, at, labels
        )

    def plot_effects(
        self,
        terms: str | list[str] | None = None,
        alpha: float = 0.05,
        partial_residuals: bool = False,
        ax: Any = None,
        *,
        labels: dict[str, str] | None = None,
    ) -> "Figure":
        """Plot each variable's effect on its own scale, averaged over the training rows.

        Terms of the same variables, such as ``x + I(x^2)``, share a panel. An interaction has a
        curve for each subgroup, drawn only near the data. All panels have one vertical scale:
        differences, or the conditional ratios of `table` on a log axis. It holds the bands over
        the central 98% of the data; in the far tails they may run off it.

        Where a baseline hazard or matching absorbs an interaction's second variable, each curve is
        measured within its own level.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms or variables. The default is all of them, or the twelve that vary most. A
            selection shows its own.
        alpha : float
            The bands cover ``1 - alpha`` of the posterior probability at each point.
        partial_residuals : bool
            Add the effect plus the residual of each row, in panels of one variable. Events and
            counts are pooled in bins.
        ax : matplotlib Axes, or one for each panel, optional
            Where to draw.
        labels : dict, optional
            Your names for variables, levels and the response, as for `table`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> figure = res.plot_effects(["lwt", "race"])
        """
        from groupshrink.report.plots.effects import plot_effects

        return plot_effects(self._fit, terms, alpha, partial_residuals, ax, self._sparse, labels)
