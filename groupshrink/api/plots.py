"""The plots of coefficients and of the selection, and those that check a fit."""

from typing import TYPE_CHECKING, Any

from groupshrink.api.fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SelectionPlots(Fitted):
    """A part of `Selection`, and of `GroupShrinkResults`, where they show its own rule's choice."""

    def plot_forest(
        self,
        alpha: float = 0.05,
        standardized: bool = True,
        ax: "Axes | None" = None,
        *,
        exponentiate: bool = False,
    ) -> "Figure":
        """Plot the coefficients by group, with credible intervals. Large fits show the largest.

        A smooth shows only its straight part; `plot_effects` draws its curve. A selection shows
        its projected coefficients.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        standardized : bool
            Show each coefficient per standard deviation of its column, so that they can share
            an axis. False shows them in their own units.
        ax : matplotlib.axes.Axes, optional
            Where to draw. Over an earlier forest, or beside one, equal labels share a row.
        exponentiate : bool
            Show odds, rate or hazard ratios on a log scale, as in `summary`. Those of factors
            and of 0/1 variables are never standardised.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> figure = res.plot_forest()
        """
        from groupshrink.report.plots.coefficients import plot_forest

        return plot_forest(self._chosen, alpha, standardized, ax, exponentiate, bool(self._sparse))

    def plot_dss(self, ax: Any = None) -> "Figure":
        """Plot variance explained and excess error along the path.

        Parameters
        ----------
        ax : pair of matplotlib Axes, or one, optional
            Where to draw. A single one gets variance explained alone.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> figure = model.fit("auto", seed=0, criterion="combined").plot_dss()
        """
        from groupshrink.report.plots.selection import plot_dss

        return plot_dss(self._chosen, ax)

    def plot_path(self, ax: "Axes | None" = None) -> "Figure":
        """Plot each group's share of its posterior mean, step by step along the path.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> figure = model.fit("auto", seed=0, criterion="combined").plot_path()
        """
        from groupshrink.report.plots.selection import plot_path

        return plot_path(self._chosen, ax)

    def plot_criteria(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the four information criteria along the path, each from its own minimum.

        A selection by ``"combined"`` or ``"fdr"`` shows its q-values and their threshold instead.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> figure = model.fit("auto", seed=0, criterion="combined").plot_criteria()
        """
        from groupshrink.report.plots.selection import plot_criteria

        return plot_criteria(self._chosen, ax)


class CheckPlots(Fitted):
    """A part of `GroupShrinkResults`."""

    def plot_random_effects(
        self, factor: str | None = None, alpha: float = 0.05, ax: Any = None
    ) -> "Figure":
        """Plot each level's random effects in order of size, with credible intervals.

        Beyond 60 levels, only the highest and lowest are named; `random_effects` has them all.

        Parameters
        ----------
        factor : str, optional
            A key of `random_effects`. The default is every grouping factor.
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        ax : matplotlib Axes, or one for each intercept and slope, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> sleep = gs.datasets.load_sleepstudy()
        >>> model = gs.GroupShrink.from_formula("Reaction ~ Days + (1 | Subject)", sleep)
        >>> figure = model.fit("auto", seed=0).plot_random_effects()
        """
        from groupshrink.report.plots.coefficients import plot_random_effects

        return plot_random_effects(self._fit, factor, alpha, ax)

    def plot_trace(self, params: str | list[str] | None = None, ax: Any = None) -> "Figure":
        """Plot the chains. They should overlap and look like noise.

        Parameters
        ----------
        params : str or list of str, optional
            Rows of `diagnostics`. The default is the four largest coefficients, and every
            parameter that is not a coefficient.
        ax : matplotlib Axes, or one for each parameter, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> figure = res.plot_trace(["tau", "lwt"])
        """
        from groupshrink.report.plots.checks import plot_trace

        return plot_trace(self._fit, params, ax)

    def plot_residuals(self, ax: Any = None) -> "Figure":
        """Plot three checks of the model that suit its family.

        A measurement gets residuals, their quantiles and a predictive check; a count, quantile
        residuals and a rootogram; a binomial response, calibration and binned residuals; and a
        survival time, calibration with martingale and Schoenfeld residuals. For an ordinal
        response, the third panel checks proportional odds.

        Parameters
        ----------
        ax : three matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> figure = res.plot_residuals()
        """
        from groupshrink.report.plots.checks import plot_residuals

        return plot_residuals(self._fit, ax)

    def plot_imputations(
        self, variables: str | list[str] | None = None, ax: Any = None
    ) -> "Figure":
        """Plot each imputation's values beside the observed ones.

        Parameters
        ----------
        variables : str or list of str, optional
            The default is those with missing values, up to the twelve with the most.
        ax : matplotlib Axes, or one for each variable, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> births["lwt"] = births.lwt.mask(births.index % 10 == 0)
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + ui", births, missing="impute")
        >>> figure = model.fit("auto", seed=0).plot_imputations()
        """
        from groupshrink.report.plots.imputations import plot_imputations

        return plot_imputations(self._fit, variables, ax)
