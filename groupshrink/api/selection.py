"""A sparse model chosen from the posterior."""

from functools import partial
from typing import TYPE_CHECKING, Generic

import pandas as pd

from groupshrink.api.effects import Effects
from groupshrink.api.fitted import ModelT
from groupshrink.api.plots import SelectionPlots
from groupshrink.api.predictions import Predictions
from groupshrink.api.survival import Survival
from groupshrink.api.tables import Tables
from groupshrink.estimates.frames import (
    as_ratios,
    check_exponentiate,
    over_projection,
    path_frame,
    projection_frame,
    tail_probabilities,
)
from groupshrink.imputation.intervals import interval, standard_errors
from groupshrink.selection.sparse import Sparse, refine
from groupshrink.support.messages import listing
from groupshrink.support.numerics import tails

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Selection(Predictions, Effects, Survival, Tables, SelectionPlots, Generic[ModelT]):
    """A sparse model, as returned by `GroupShrinkResults.select`.

    Its intervals come from projecting each posterior draw onto the selected columns. Its table,
    effects and plots show the projection of the posterior mean, to which those intervals belong.
    Under ``"combined"``, ``"fdr"`` and ``size=``, so do `params` and `predict`. Under the other
    criteria, these two shrink each group further, and may lie outside the intervals.

    Attributes
    ----------
    model : GroupShrink
        The model that was fitted, with all its groups.
    criterion : str or None
        The rule that chose it; None if it was asked for by size.
    df : str
        The estimate of degrees of freedom.
    level : str
        The level of its groups.
    step : int
        Its row in `path`.
    """

    def __init__(self, sparse: Sparse, model: ModelT) -> None:
        self._sparse: Sparse = sparse
        self.model, self._fit, self._model = model, sparse.fit, sparse.fit.model
        self.criterion, self.df = sparse.criterion, sparse.df
        self.level, self.step = sparse.level, sparse.step

    def __repr__(self) -> str:
        kept = [each.name for each in self._sparse.groups if not each.penalized]
        groups = listing([each for each in self.selected_groups if each not in kept]) or "no groups"
        beside = f", beside the unpenalised {listing(kept)}" if kept else ""
        return f"<Selection by {self.criterion or 'size'}: {groups}{beside}>"

    @property
    def selected_groups(self) -> list[str]:
        """The names of the groups in the model, including any unpenalised ones."""
        return self._sparse.selected

    @property
    def params(self) -> pd.Series:
        """The sparse estimate of every coefficient; zero outside the selected groups."""
        return pd.Series(self._sparse.params + 0.0, self._model.layout.names)

    @property
    def runner_up(self) -> list[str] | None:
        """The groups of the next best model; None if there is none, or no score to rank by."""
        return list(self._sparse.runner_up[0]) if self._sparse.runner_up else None

    @property
    def margin(self) -> float | None:
        """How far the runner-up is behind, in units of log likelihood. Under 1 is a close call."""
        return self._sparse.runner_up[1] if self._sparse.runner_up else None

    @property
    def formula(self) -> str | None:
        """The formula of the selected terms; None for arrays, or if only part of a term is in."""
        return self._sparse.formula

    @property
    def path(self) -> pd.DataFrame:
        """Every candidate, from the empty model to the posterior mean.

        The columns are ``kappa`` (the penalty; for ``"combined"`` and ``"fdr"``, ``qvalue``),
        ``groups`` (how many penalised ones), the
        groups that ``enters`` and ``leaves`` at that step, ``df``, each information criterion
        (NaN where it does not apply), ``varexp`` and ``excerr`` with 90% intervals, and
        ``chosen``.
        """
        return path_frame(self._sparse)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient over the projected draws."""
        return pd.Series(
            over_projection(
                self._sparse, partial(standard_errors, imputations=self._fit.pooled_count)
            ),
            self._model.layout.names,
        )

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`; NaN outside the selected groups. They follow no t distribution."""
        return self.params / self.bse.where(self._sparse.used)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided tail probabilities of the projected draws; NaN outside the selected groups.

        They are not p-values, and take no account of the selection.
        """
        found = over_projection(
            self._sparse, partial(tail_probabilities, imputations=self._fit.pooled_count)
        )
        return pd.Series(found, self._model.layout.names).where(self._sparse.used)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return credible intervals from the projected draws.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            Lower and upper ends in columns 0 and 1; both zero outside the selected groups.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> chosen = model.fit("auto", seed=0).select("combined")
        >>> lower, upper = chosen.conf_int().loc["ui"]
        >>> bool(lower < chosen.params["ui"] < upper)
        True
        """
        bounds = tails(alpha)
        return pd.DataFrame(
            over_projection(
                self._sparse, lambda draws: interval(draws, bounds, self._sparse.fit.pooled_count)
            ).T,
            self._model.layout.names,
        )

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """Return the selected coefficients as a table.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        exponentiate : bool
            As for `GroupShrinkResults.summary_frame`.

        Returns
        -------
        pandas.DataFrame
            ``label``; the projection's ``mean``, ``sd``, ``lower`` and ``upper``; ``sparse``.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> chosen = model.fit("auto", seed=0).select("combined")
        >>> estimates = chosen.summary_frame()[["mean", "lower", "upper"]]
        """
        check_exponentiate(self._sparse.fit, exponentiate)
        frame = projection_frame(self._sparse, alpha)
        return as_ratios(frame) if exponentiate else frame

    def refine(
        self, criterion: str | None = None, *, size: int | None = None
    ) -> "Selection[ModelT]":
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

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> chosen = model.fit("auto", seed=0).select("combined")
        >>> chosen.refine().level
        'coef'
        """
        return Selection(refine(self._sparse, criterion, size), self.model)

    def summary(
        self,
        alpha: float = 0.05,
        yname: str | None = None,
        title: str | None = None,
        *,
        exponentiate: bool = False,
    ) -> "Summary":
        """Summarise the sparse model. See `GroupShrinkResults.summary`.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> chosen = model.fit("auto", seed=0).select("combined")
        >>> text = chosen.summary().as_text()
        """
        from groupshrink.report.tables.summary import selection_summary

        return selection_summary(self._sparse, alpha, yname, title, exponentiate)
