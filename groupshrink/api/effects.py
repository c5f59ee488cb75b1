"""Average effects, their plots, and the table for a paper."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from groupshrink.fit.linear import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.inference.effects import effect_frame
from groupshrink.report.frames import LabelledFrame
from groupshrink.selection.sparse import Sparse, select

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class Effects:
    """The part that `GroupShrinkResults` and `Selection` share."""

    _fit: Fit
    _sparse: Sparse | None = None

    @property
    def _linear(self) -> LinearDraws:
        return self._sparse.projection if self._sparse else self._fit.posterior.linear

    def effect(
        self,
        variable: str,
        values: Any = None,
        by: Any = None,
        kind: str = "difference",
        alpha: float = 0.05,
        *,
        population: bool | None = None,
    ) -> pd.DataFrame:
        """Set a variable in every training row, predict, and compare the averages.

        Frequency weights and trials count in the average; precisions do not. Each row keeps its
        other variables, its offset and its cluster.

        Parameters
        ----------
        variable : str
            A column of the data. It changes in every term that uses it.
        values : list, optional
            Two or more values, each compared with the first. The default is each level against
            the reference, 1 against 0, or the upper quartile against the lower.
        by : str or array_like, optional
            A column, or a label for each row. Each subgroup is averaged over its own rows. A
            number with more than ten values is cut at its quartiles.
        kind : {"difference", "ratio"}
            Of the average means, risks or expected counts. A Cox model has no mean, so its
            difference is the average log hazard ratio, and its ratio the exponential of that.
        alpha : float
            The intervals hold ``1 - alpha`` of the posterior probability.
        population : bool, optional
            True averages over all possible clusters, and False over those in the data. With a
            random slope, only the former's interval allows for which clusters happened to be
            sampled. Left out, it is False, with a warning if the variable has a random slope.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``sd``, ``lower``, ``upper`` and ``prob_positive``. The index says what is
            compared, and its name gives the measure. For a ratio, ``mean`` is the geometric
            mean of the draws, and ``prob_positive`` the probability of exceeding 1. For a
            selection, ``mean`` is the effect of the sparse estimate.
        """
        return LabelledFrame(
            effect_frame(self._fit, self._linear, variable, values, by, kind, alpha, population)
        )

    def table(self, labels: dict[str, str] | None = None, alpha: float = 0.05) -> "Summary":
        """Make the table for a paper, with a row for each variable or level.

        It has counts, estimates with intervals, the p-values of `anova`, and what was selected.
        A linear term is per unit. A curve, or a variable with interactions, gets the comparison
        of `effect`, averaged on the scale of the linear predictor. So odds, rate and hazard
        ratios are all conditional on the other variables.

        Parameters
        ----------
        labels : dict, optional
            Your names for variables, terms, groups and the response, and for levels, which are
            written as ``"race=1"``.
        alpha : float
            The intervals hold ``1 - alpha`` of the posterior probability.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
            No row is ever left out.
        """
        from groupshrink.report.paper import paper_table

        return paper_table(self._sparse or select(self._fit), bool(self._sparse), labels, alpha)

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

        Parameters
        ----------
        terms : str or list of str, optional
            Terms or variables. The default is all of them, or the twelve that vary most. A
            selection shows its own.
        alpha : float
            The bands hold ``1 - alpha`` of the posterior probability at each point.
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
        """
        from groupshrink.report.effect_plots import plot_effects

        return plot_effects(self._fit, terms, alpha, partial_residuals, ax, self._sparse, labels)
