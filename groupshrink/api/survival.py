"""The methods that are for Cox models alone."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from groupshrink.api.fitted import Fitted
from groupshrink.survival.proportional_hazards import proportionality_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Survival(Fitted):
    """A part of `GroupShrinkResults` and of `Selection`."""

    def plot_survival(
        self,
        variable: str,
        values: Any = None,
        by: Any = None,
        at: dict[str, Any] | None = None,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        population: bool | None = None,
        labels: dict[str, str] | None = None,
    ) -> "Figure":
        """Plot a Cox model's adjusted survival curves, with bands and numbers at risk.

        The curves are those of `means`. They assume proportional hazards for the variable, unless
        it is in ``strata()``. The numbers at risk are those observed at each of its levels,
        or for a measurement those of everyone.

        Parameters
        ----------
        variable, values, population
            As for `means`. There is a curve for each value, up to six.
        by, at
            As for `means`. There is a panel for each subgroup or setting, up to nine.
        alpha : float
            The bands cover ``1 - alpha`` of the posterior probability at each time.
        ax : matplotlib Axes, or one for each panel, optional
            Where to draw. The numbers at risk are written beneath, at its ticks.
        labels : dict, optional
            Your names for the variable, its levels and the time, as for `table`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> trial = gs.datasets.load_gbsg()
        >>> model = gs.GroupShrink.from_formula("Surv(rfstime, status) ~ hormon + size", trial)
        >>> res = model.fit("auto", seed=0)
        >>> figure = res.plot_survival("hormon")
        """
        from groupshrink.report.plots.survival_curves import plot_survival

        return plot_survival(
            self._fit, self._linear, variable, values, by, at, alpha, ax, population, labels
        )

    def proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each term's hazard ratios change over time, as R's ``cox.zph`` does.

        The terms are refitted with no shrinkage for the test. A penalised model with under five
        events for each column, or over 200 columns, is instead tested term by term at its estimate.
        Random effects are held at their estimates.

        The fit warns if a term's p-value is under 0.02 divided by the number of terms, or the
        global one is under 0.005. Smooths, and terms with under ten events a column, never warn.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The scale of time on which a trend is sought. The default is one less the
            Kaplan-Meier curve.

        Returns
        -------
        pandas.DataFrame
            ``chisq``, ``df`` and ``pvalue`` for each term, and last, as ``GLOBAL``, for all
            together. A small p-value is evidence against proportional hazards. In a penalised
            model with under ``8 * columns ** 1.5`` events, ``GLOBAL`` is Bonferroni's p-value, with
            no ``chisq``. An unpenalised one has R's, and warns under ``3 * columns ** 1.5``.

        Examples
        --------
        >>> import groupshrink as gs
        >>> trial = gs.datasets.load_gbsg()
        >>> model = gs.GroupShrink.from_formula("Surv(rfstime, status) ~ hormon + size", trial)
        >>> res = model.fit("auto", seed=0)
        >>> res.proportional_hazards().index.tolist()
        ['hormon', 'size', 'GLOBAL']
        """
        return proportionality_frame(self._fit, self._linear, transform)
