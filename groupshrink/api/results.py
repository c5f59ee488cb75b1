"""A fitted model: selection, reports, plots and saving, on top of its estimates."""

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from groupshrink.api.effects import Effects
from groupshrink.api.estimates import Estimates
from groupshrink.api.fitted import ModelT, record_of
from groupshrink.api.plots import CheckPlots, SelectionPlots
from groupshrink.api.selection import Selection
from groupshrink.api.sets import Sets
from groupshrink.api.survival import Survival
from groupshrink.api.tables import Tables
from groupshrink.api.validation import CrossValidation, Validation, records_of
from groupshrink.estimates.frames import (
    anova_frame,
    as_ratios,
    check_exponentiate,
    coefficient_frame,
    group_frame,
)
from groupshrink.selection.correlated import hidden_signal
from groupshrink.selection.disagreement import warn_of_evidence_left_out
from groupshrink.selection.sparse import select
from groupshrink.storage.fits import write_fit
from groupshrink.support.messages import counted
from groupshrink.support.notices import warn
from groupshrink.validation.loo import LeaveOneOut, psis_loo

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class GroupShrinkResults(
    Estimates[ModelT], Effects, Survival, Tables, Sets, SelectionPlots, CheckPlots
):
    """A fitted model, as returned by `GroupShrink.fit` and `load`.

    Attributes
    ----------
    model : GroupShrink
        The model that was fitted.
    seed : int
        The seed that reproduces the fit, also when none was given.
    """

    def __repr__(self) -> str:
        rows, size = counted(self.nobs, "row"), counted(len(self._posterior.mean), "coefficient")
        response = self._fit.model.layout.response
        return f"<GroupShrinkResults: {response}, {rows}, {size}; see .summary()>"

    def select(
        self,
        criterion: str | None = None,
        df: str = "posterior",
        level: str | None = None,
        *,
        size: int | None = None,
        q: float | None = None,
    ) -> Selection[ModelT]:
        """Choose a sparse set of groups, with no new sampling.

        Parameters
        ----------
        criterion : {"combined", "fdr", "mmlu", "bic", "aic", "aicc", "varexp", "excerr"}, optional
            ``"combined"`` is recommended: it keeps the groups that the tests of `anova` find,
            and adds any that prediction still needs. Of overlapping groups, it keeps the few that
            account for the others. ``"fdr"`` keeps all that the tests find and no more, and so
            controls the false discovery rate. The others are four information criteria, and the
            rules of variance explained and of excess error. The default is the fit's own. If `fit`
            was given none, it is ``"mmlu"`` for the Gaussian family and ``"aicc"`` for the others,
            with a warning if that leaves out a group whose q-value is at most 0.01.
        df : {"posterior", "yuan-lin"}
            How the information criteria count degrees of freedom.
        level : str, optional
            ``"term"``, ``"coef"`` or a level of ``groups=``. The default is the first level of
            ``groups=``, else ``"term"``. Columns in no group of the level stand alone, but the
            curve of an ``s()`` stays whole.
        size : int, optional
            Ask for this many penalised groups, instead of using a criterion.
        q : float, optional
            The false discovery rate for ``"combined"`` and ``"fdr"``. The default is 0.1.

        Returns
        -------
        Selection

        See Also
        --------
        anova : The test of each group.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> res.select("combined").formula
        'bwt ~ lwt + race + smoke + ui'
        """
        sparse = select(self._fit, criterion, df, level, size, q)
        if doubt := hidden_signal(sparse):
            warn("empty_selection", doubt)
        if criterion is None and size is None and not self._fit.model.criterion:
            warn_of_evidence_left_out(sparse)
        return Selection(sparse, self.model)

    @property
    def selected_groups(self) -> list[str]:
        """The groups that the default criterion selects, including any unpenalised ones."""
        return self.select().selected_groups

    def anova(
        self, level: str | None = None, *, groups: Any = None, marginal: bool = False
    ) -> pd.DataFrame:
        """Test each group for having no effect, while the other groups keep their prior.

        With the other terms unpenalised, this is the F test of least squares, or in generalised
        linear and Cox models nearly the likelihood ratio test. Otherwise its error rates are
        measured, not proved. A main effect is tested as its average over the rows, which is what
        `table` prints.

        A group of 15 terms or more, such as a gene set, is also tested for many small effects and
        for one large one. Those tests work with more columns than rows.

        Parameters
        ----------
        level : str, optional
            As for `select`.
        groups : dict, optional
            Test these sets of terms jointly instead, with no refit, as in
            ``{"any age": ["age", "s(age)"]}``. Members are as for the model's ``groups=``.
        marginal : bool
            Test each group beside the unpenalised terms alone, as SKAT and globaltest do. That
            shows whether it is associated with the response, but not whether it adds to the other
            groups: one that is only correlated with a true group passes too.

        Returns
        -------
        pandas.DataFrame
            For each group: ``df``, the rank of its columns; ``pvalue``; ``qvalue``, the
            p-value adjusted by Benjamini and Hochberg's method; and ``method``, the name of the
            test. The unpenalised terms, the groups of ``groups=`` and the columns in no group are
            each adjusted among themselves. Penalised groups that are copies of each other are
            tested together, with a warning.

        See Also
        --------
        select : A sparse set of groups.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> res.anova().query("pvalue > 0.5").index.tolist()
        ['ftv']
        """
        table = anova_frame(self._fit, level, groups, marginal)
        if not marginal:
            return table
        from groupshrink.report.formats.labelled_frame import MarginalFrame

        return MarginalFrame(table)

    def group_frame(self, alpha: float = 0.05, level: str | None = None) -> pd.DataFrame:
        """Tabulate how much each group matters, and which criteria select it.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        level : str, optional
            As for `select`.

        Returns
        -------
        pandas.DataFrame
            ``size``; ``df``, the effective degrees of freedom; ``share``, the variance of the
            group's contribution over that of the response, with ``share_lower`` and
            ``share_upper``; ``selected``, by the default criterion; a column for each
            criterion; ``unpenalized``; and the ``pvalue`` and ``qvalue`` of `anova`.
            Correlated groups' shares do not add up to R-squared.

            A level of ``groups=`` has two more. ``leading`` is a tuple of the fewest members that
            carry 90% of the group's effect, the largest first; it means little if the group shows
            no effect. ``accounted_for_by`` names, for a discovery that ``"combined"`` leaves out,
            the kept group that holds most of its effect.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> res.group_frame()["size"].to_dict()
        {'lwt': 1, 'race': 2, 'smoke': 1, 'ui': 1, 'ftv': 1}
        """
        return group_frame(self._fit, alpha, level)

    @property
    def group_table(self) -> pd.DataFrame:
        """`group_frame` at the default level, with 95% intervals."""
        return self.group_frame()

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """Return the summary's table of coefficients, with no row left out.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        exponentiate : bool
            Give odds, rate or hazard ratios: exp of ``mean``, ``lower``, ``upper`` and
            ``sparse``, with no ``sd``. So ``mean`` is the ratio's geometric posterior mean.

        Returns
        -------
        pandas.DataFrame
            ``label``; the posterior ``mean``, ``sd``, ``lower`` and ``upper``; and ``sparse``,
            the estimate of the default selection.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> estimates = res.summary_frame()[["mean", "lower", "upper"]]
        """
        check_exponentiate(self._fit, exponentiate)
        frame = coefficient_frame(select(self._fit), alpha)
        return as_ratios(frame) if exponentiate else frame

    def summary(
        self,
        alpha: float = 0.05,
        yname: str | None = None,
        title: str | None = None,
        slim: bool = False,
        *,
        exponentiate: bool = False,
        criteria: bool = False,
    ) -> "Summary":
        """Summarise the fit, its selection, its groups and its coefficients.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.
        yname, title : str, optional
            Replace the name of the response, and the title.
        slim : bool
            Leave out the table of groups, and the notes that explain the columns.
        exponentiate : bool
            Show odds, rate or hazard ratios: exp of each posterior mean and of its interval.
            The Gaussian and Student families have no such ratios, and refuse it.
        criteria : bool
            Show what every criterion selects, and not only the fit's own.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_html``, ``as_latex`` or ``as_csv``. The printed
            text of a large fit is cut to about a page; the exports have every row. Its ``tables``
            and its CSV, which programs read, always have every criterion.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> latex = res.summary().as_latex()
        """
        from groupshrink.report.tables.summary import results_summary

        return results_summary(select(self._fit), alpha, yname, title, slim, exponentiate, criteria)

    def loo(self) -> LeaveOneOut:
        """Estimate leave-one-out predictive accuracy by Pareto-smoothed importance sampling.

        Returns
        -------
        LeaveOneOut
            It warns of any rows for which the estimate is unreliable.

        See Also
        --------
        GroupShrink.cross_validate : It refits, and so judges the selection too.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> round(res.loo().elpd, -2)
        -1500.0
        """
        return psis_loo(self._fit)

    def report(
        self,
        path: str | os.PathLike[str],
        selection: Selection[Any] | None = None,
        validation: CrossValidation | Validation | list[Any] | None = None,
        *,
        labels: dict[str, str] | None = None,
    ) -> None:
        """Write one self-contained HTML page: summary, plots, diagnostics and methods.

        Parameters
        ----------
        path : str or path
            The file to write or replace.
        selection : Selection, optional
            From this fit's `select`. The default is that of the fit's own criterion.
        validation : CrossValidation or Validation, or a list of them, optional
            From ``cross_validate`` on this fit's model, or `validate` on it or its selections.
        labels : dict, optional
            Your names for variables, levels, groups and the response, as for `table`.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0, criterion="combined")
        >>> res.report("births.html", labels={"bwt": "Birth weight (g)"})
        """
        from groupshrink.report.page import write_page

        sparse = select(self._fit) if selection is None else record_of(selection, self._fit)
        write_page(sparse, path, records_of(validation, self._fit), labels)

    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """Hand the draws to ArviZ, which the ``arviz`` extra installs.

        Parameters
        ----------
        log_likelihood : bool
            Include each row's log likelihood under each draw, which ``arviz.loo`` needs.
            With `freq_weights`, each repeat is then a row. A Cox model has none, and refuses.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0
            ``posterior`` has `draws`; with random effects also ``random_sd``, ``random_corr`` and,
            for a factor ``site``, ``site_effects``. ``observed_data`` has ``y``, which is a share
            of any trials; or ``start``, ``stop`` and ``event``. ``constant_data`` has any
            ``trials`` and ``freq_weights``.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> res.to_arviz().posterior.sizes["chain"]
        4
        """
        from groupshrink.report.to_arviz import to_arviz

        return to_arviz(self._fit, log_likelihood)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Save the fit to one file, which `load` opens. A failed save leaves an old file whole.

        Parameters
        ----------
        path : str or path
            The file to write or replace.
        remove_data : bool
            Leave the training rows out of the file. This object keeps them.

        See Also
        --------
        load : Opens the file.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> res.save("births.gsfit")
        >>> gs.load("births.gsfit").params.equals(res.params)
        True
        """
        write_fit(self._fit, path, remove_data)
