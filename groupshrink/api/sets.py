"""The methods of a fit that rank many groups, and that choose among correlated terms."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from groupshrink.api.fitted import Fitted
from groupshrink.diagnostics.credible_sets import checked_credible_sets
from groupshrink.estimates.members import credible_set_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Sets(Fitted):
    """A part of `GroupShrinkResults`."""

    def credible_sets(self, coverage: float = 0.95, min_correlation: float = 0.5) -> pd.DataFrame:
        """Find small sets of correlated terms, in each of which at least one has an effect.

        This is fine-mapping. Correlated terms, such as neighbouring SNPs, hide each other from
        their own tests. A credible set says that there is an effect, and how well it is located.

        A term has an effect in a draw if its coefficient exceeds the standard error that it would
        have alone. Only penalised terms are candidates; a factor's are its coefficients, and the
        curve of an ``s()`` is left out. Identical terms are in a set together. Many small effects
        throughout the region can make false sets.

        Parameters
        ----------
        coverage : float
            The least posterior probability that some term of a set has an effect.
        min_correlation : float
            The least size of the correlation between two terms of one set, after adjusting for
            the unpenalised terms.

        Returns
        -------
        pandas.DataFrame
            A row for each term of each set, with the likeliest first: ``set``, numbered from 1;
            ``term``; ``probability``, that this term has an effect; and the set's ``coverage``
            and ``purity``, which is its least correlation. Several terms can share an effect, so
            the probabilities may add up to more than the coverage. It has no rows if there is no
            set.

        Warns
        -----
        ConvergenceWarning
            If the chains have not mixed.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> births["kg"] = (0.4536 * births.lwt).round()
        >>> births["y"] = births.bwt + 10 * births.lwt
        >>> res = gs.GroupShrink.from_formula("y ~ lwt + kg + ftv", births).fit(seed=0)
        >>> sorted(res.credible_sets()["term"])
        ['kg', 'lwt']
        """
        found = checked_credible_sets(self._fit, coverage, min_correlation)
        return credible_set_frame(self._fit, found.sets)

    def plot_credible_sets(
        self,
        positions: Any = None,
        ax: "Axes | None" = None,
        *,
        coverage: float = 0.95,
        min_correlation: float = 0.5,
    ) -> "Figure":
        """Plot each term's probability of an effect, with each credible set in a colour.

        Parameters
        ----------
        positions : array_like, Series or dict, optional
            Where each penalised term lies, such as its base pair: in the order of the predictors,
            or by name. The default is that order itself.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        coverage, min_correlation : float
            As for `credible_sets`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> figure = model.fit("auto", seed=0).plot_credible_sets()
        """
        from groupshrink.report.plots.credible_sets import plot_credible_sets

        found = checked_credible_sets(self._fit, coverage, min_correlation)
        return plot_credible_sets(self._fit, found, coverage, positions, ax)

    def plot_groups(
        self, level: str | None = None, ax: "Axes | None" = None, *, top: int = 20
    ) -> "Figure":
        """Plot the groups with the strongest evidence, with their leading members.

        Parameters
        ----------
        level : str, optional
            As for `select`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        top : int
            How many groups to show, at most. Unpenalised ones are left out.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> figure = model.fit("auto", seed=0).plot_groups()
        """
        from groupshrink.report.plots.groups import plot_groups

        return plot_groups(self._fit, level, top, ax)
