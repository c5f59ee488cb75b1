"""The ways in: a model made from data, and a fit opened from a file."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from groupshrink.api.results import GroupShrinkResults
from groupshrink.api.validation import CrossValidation
from groupshrink.design.arrays import design_from_arrays
from groupshrink.design.missing import read_missing
from groupshrink.design.records import RowOptions
from groupshrink.design.responses import with_plain_columns
from groupshrink.design.source import Source
from groupshrink.diagnostics.assumptions import check_assumptions
from groupshrink.diagnostics.convergence import check_convergence
from groupshrink.diagnostics.run_length import fit_model
from groupshrink.families.registry import read_family
from groupshrink.families.responses import Response
from groupshrink.fit.assembly import assemble
from groupshrink.fit.model import Model
from groupshrink.fit.records import with_warnings
from groupshrink.fit.settings import Prior, read_run, read_seed
from groupshrink.formula.builder import design_from_formula
from groupshrink.formula.cluster_labels import number_labels
from groupshrink.formula.expressions.compiler import callers_names
from groupshrink.imputation.completing import design_with_missing, without_drawn_values
from groupshrink.imputation.given_frames import check_frames, with_given_responses
from groupshrink.selection.criteria import RULES
from groupshrink.storage.fits import read_fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, counted
from groupshrink.support.notices import announce, collecting, quietly
from groupshrink.support.numerics import read_only
from groupshrink.validation.crossvalidation import cross_validate


class GroupShrink:
    """Bayesian regression that shrinks groups of predictors.

    Use `from_formula` for a DataFrame. This constructor takes numbers, and always fits an
    intercept; a column of ones from ``add_constant`` is taken to be it.

    Parameters
    ----------
    endog : array_like
        The response. For ``"cox"`` it has the columns time and event, or start, stop and event;
        for ``"binomial"`` it may have a column of events and one of non-events.
    exog : array_like or DataFrame
        The predictors, a column each.
    groups : sequence or dict, optional
        A label for each column (None for no group); ``{group: members}``; or levels, as
        ``{level: {group: members}}``. A member is a column's name or position, or a group of
        an earlier level. Groups may overlap.
    family : str or statsmodels family, optional
        ``"gaussian"`` (the default), ``"student"``, ``"binomial"``, ``"poisson"``,
        ``"negativebinomial"``, ``"gamma"``, ``"ordinal"`` or ``"cox"``.
    student_df : float, optional
        The degrees of freedom of the noise under ``"student"``. The default is 5.
    prior : {"horseshoe", "horseshoe+", "lasso"}
        The prior of the group scales.
    local_prior : {"same", "horseshoe", "horseshoe+", "lasso", None}
        The prior of each coefficient's own scale. None switches those scales off, so that a
        group's coefficients are shrunk alike.
    global_scale : float, optional
        The scale of the half-Cauchy prior of the global scale tau. Smaller is sparser. The
        default is 1, or 1 / p if the p penalised columns are over twice as many as the rows.
    unpenalized : list or "all", optional
        Members that are never shrunk or dropped. ``"all"`` gives the classical analysis, unless a
        column or a group has that name.
    weights : array_like, optional
        Precision weights: a row's noise has variance sigma^2 / weight. For ``"binomial"``,
        the numbers of trials. Rows of weight zero are dropped.
    freq_weights : array_like, optional
        How many times each row was observed.
    offset : array_like, optional
        A known part of the linear predictor.
    subset : array_like, optional
        A boolean mask, or index labels, of the rows to use.
    missing : {"drop", "raise", "impute"}
        What to do with missing values. ``"impute"`` imputes the predictors several times under this
        model, and pools the fits. Rows with no response, cluster, stratum, offset or weight are
        dropped even then.
    imputations : int, optional
        How many times to impute. The default is 20.
    id : array_like, optional
        For a Cox model whose follow-up is split, whose row each is. People are then counted,
        averaged over, imputed and cross-validated whole. It does not change the likelihood.
    robust : bool
        Use sandwich errors, which hold even if the family's variance is wrong. A response of 0 or 1
        under ``"poisson"`` then gives risk ratios.
    cluster : array_like, optional
        A label for each row. Rows with one label need not be independent. It implies `robust`.
    sampling_weights : array_like, optional
        Survey or inverse-probability weights, on any scale. They imply `robust`.

    Examples
    --------
    >>> import groupshrink as gs
    >>> births = gs.datasets.load_birthwt()
    >>> model = gs.GroupShrink(
    ...     births["bwt"], births[["lwt", "ht", "ui"]], groups=["size", "history", "history"]
    ... )
    >>> model.fit(seed=0).selected_groups
    ['size', 'history']
    """

    _record: Model

    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        family: Any = None,
        student_df: float | None = None,
        prior: str = "horseshoe",
        local_prior: str | None = "same",
        global_scale: float | None = None,
        unpenalized: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
        imputations: int | None = None,
        id: Any = None,
        robust: bool = False,
        cluster: Any = None,
        sampling_weights: Any = None,
    ) -> None:
        settings = Prior.read(prior, local_prior, global_scale)
        finder = read_missing(None, missing, imputations)[1]
        options = RowOptions(
            weights,
            freq_weights,
            offset,
            subset,
            missing,
            finder,
            id,
            robust,
            cluster,
            sampling_weights,
        )
        with collecting() as found:
            chosen = read_family(family, student_df, "")
            endog = with_plain_columns(endog)
            design = design_from_arrays(endog, exog, options, number_labels)
            record = assemble(design, options, chosen, settings, groups, unpenalized, endog)
        self._record = replace(record, warnings=found)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        groups: Any = None,
        family: Any = None,
        student_df: float | None = None,
        prior: str = "horseshoe",
        local_prior: str | None = "same",
        global_scale: float | None = None,
        unpenalized: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
        imputations: int | None = None,
        auxiliary: Any = None,
        id: Any = None,
        robust: bool = False,
        cluster: Any = None,
        sampling_weights: Any = None,
        eval_env: Any = 0,
    ) -> "GroupShrink":
        """Build a model from an R-style formula. Every term is a group.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ s(age) + sex * treatment + (1 | site)"``. A formula is code, so do
            not take one from a stranger.
        data : DataFrame, dict or list of them
            A pandas or polars frame, or a dict of columns. A list holds completed frames, as from
            R's mice, whose fits are pooled.
        groups : dict, optional
            More groups, as ``{group: members}`` or ``{level: {group: members}}``. A member is
            a term, a data column (its own terms, not its interactions), a coefficient, or a
            group of an earlier level. Selection then defaults to the first of these levels,
            where each column in none of its groups stands alone; see ``select(level="term")``.
        family : str or statsmodels family, optional
            As for `GroupShrink`. Left out, it is ``"cox"`` for the response ``Surv(time, event)``,
            ``"binomial"`` for ``cbind(yes, no)``, and otherwise ``"gaussian"``. With
            ``strata(set)``, ``"binomial"`` is conditional logistic regression of matched sets.
        student_df, prior, local_prior, global_scale, unpenalized, missing, imputations, robust
            As for `GroupShrink`.
        weights, freq_weights, offset, id, cluster, sampling_weights : str or array_like, optional
            As for `GroupShrink`, or the name of a column.
        subset : str or array_like, optional
            As for `GroupShrink`, or a condition such as ``"age > 18"``.
        auxiliary : list of str, optional
            Columns outside the formula that inform ``missing="impute"``, and nothing else.
        eval_env : int or dict
            Where to find names that are not columns: that many calls above the caller, or
            in a dict.

        Returns
        -------
        GroupShrink

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ race + smoke", births, unpenalized="smoke")
        >>> model.exog_names
        ['Intercept', 'race[T.black]', 'race[T.other]', 'smoke']
        """
        settings = Prior.read(prior, local_prior, global_scale)
        names = callers_names(eval_env, depth=1)
        data, finder = read_missing(data, missing, imputations, auxiliary, subset)
        options = RowOptions(
            weights,
            freq_weights,
            offset,
            subset,
            missing,
            finder,
            id,
            robust,
            cluster,
            sampling_weights,
        )
        with quietly():
            has_intercept = read_family(family, student_df, "").has_intercept

        def build(frame: Any, options: RowOptions) -> Model:
            design = design_from_formula(formula, frame, names, options, has_intercept)
            chosen = read_family(family, student_df, design[0].layout.outcome.form)
            return assemble(design, options, chosen, settings, groups, unpenalized)

        others = finder.other_frames if finder else []
        with collecting() as found:
            record = build(data, options)
            if others:
                alone = partial(build, options=options._replace(finder=None))
                record = with_given_responses(record, others, alone)
                check_frames(record, found)
        return cls._from_record(replace(record, warnings=found, source=Source(data, others)))

    @classmethod
    def _from_record(cls, record: Model) -> "GroupShrink":
        model = cls.__new__(cls)
        model._record = record
        return model

    def _with_rule(self, criterion: str | None) -> "GroupShrink":
        if criterion is None:
            return self
        check_choice("criterion", criterion, RULES)
        return self._from_record(replace(self._record, criterion=criterion))

    def __repr__(self) -> str:
        size = counted(len(self.exog_names), "coefficient")
        prior = "" if self._record.is_classical else f", {self._record.prior.groups} prior"
        return f"<GroupShrink: {self.endog_names}, {size}{prior}>"

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a model made from arrays."""
        return self._record.formula

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._record.family.name

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._record.layout.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self._record.layout.names)

    @property
    def endog(self) -> Array:
        """The response in the rows used: a share for binomial; start, stop and event for Cox."""
        sample = self._record.training("endog")
        if self._record.family.response is Response.MATCHED:
            return read_only(sample.follow_up.event)
        return read_only(sample.y)

    @property
    def exog(self) -> Array:
        """The design matrix of the rows that are used, with any intercept's column.

        It has NaN wherever a value is to be imputed.
        """
        return read_only(design_with_missing(self._record))

    def fit(
        self,
        draws: int | str = 2500,
        warmup: int = 500,
        chains: int = 4,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        *,
        criterion: str | None = None,
    ) -> "GroupShrinkResults[GroupShrink]":
        """Draw from the posterior.

        Parameters
        ----------
        draws : int or "auto"
            Draws to keep from each chain. "auto" chooses the warm-up and the chains too, and stops
            at 400 effective draws and an R-hat of 1.01, which is usually sooner. Under
            imputation, ``draws * chains`` are divided among the imputations, each of which has two
            chains with about half the warm-up.
        warmup : int
            Draws to discard at the start of each chain.
        chains : int
            Independent chains, which are compared to check convergence.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws, whatever `n_jobs` is.
        n_jobs : int, optional
            The most worker processes to use; -1 is all cores. By default long fits use all
            cores. Small models never use workers, as they gain nothing from them.
        progress : bool, optional
            Whether to show a progress bar. By default long fits do, in terminals and notebooks.
        criterion : str, optional
            The rule that selects groups in `selected_groups`, `select`, the summary, the plots and
            the report, and that ``res.model.cross_validate`` prints. It is saved with the fit, and
            changes no draw. ``"combined"`` is recommended; `GroupShrinkResults.select` has the
            others, and the default.

        Returns
        -------
        GroupShrinkResults

        Warns
        -----
        ConvergenceWarning
            If an R-hat is over 1.05, or a parameter has under 100 effective draws.
        AssumptionWarning
            On separation, overdispersion, hazards or odds that are not proportional, or a smooth
            with too small a k.
        InterpretationWarning
            If an unpenalised effect is shrunk through its interaction.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> model.fit(draws="auto", seed=0).converged
        True
        """
        run, seed = read_run(draws, warmup, chains, n_jobs, progress), read_seed(seed)
        ruled = self._with_rule(criterion)
        with collecting() as found:
            fit = fit_model(without_drawn_values(ruled._record), run, seed)
            announce(*check_assumptions(fit))
        fit = with_warnings(fit, found)
        announce(*check_convergence(fit).problems)
        return GroupShrinkResults(ruled, fit)

    def cross_validate(
        self,
        folds: Any = 10,
        *,
        repeats: int = 1,
        df: str = "posterior",
        level: str | None = None,
        times: Any = None,
        draws: int | str = 2500,
        warmup: int = 500,
        chains: int = 4,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        criterion: str | None = None,
    ) -> CrossValidation:
        """Estimate test error, learning knots, posterior and selection afresh in each fold.

        Parameters
        ----------
        folds : int, str or array_like
            The number of random folds; or a label for each row, such as its clinic, or the name
            of a column of them. Labels in a Series are matched to the rows by index. Matched sets,
            the people of ``id=`` and the clusters of ``cluster=`` stay whole.
        repeats : int
            How many times to deal the rows into random folds.
        df, level
            As for `GroupShrinkResults.select`.
        times : float or array_like, optional
            As for `GroupShrinkResults.validate`.
        draws, warmup, chains, seed, n_jobs, progress
            As for `fit`. The workers share out the folds.
        criterion : str, optional
            The rule that is printed beside the full model. The result's frames have every rule.

        Returns
        -------
        CrossValidation

        See Also
        --------
        GroupShrinkResults.validate : The same scores, on new data.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> found = model.cross_validate(folds=3, draws="auto", seed=0)
        >>> list(found.errors)
        ['mse', 'se', 'ratio', 'groups', 'calibration_slope', 'calibration_intercept']
        """
        run = read_run(draws, warmup, chains, n_jobs, progress)
        model = self._with_rule(criterion)._record
        found = cross_validate(model, folds, repeats, df, level, times, run, read_seed(seed))
        return CrossValidation(found.errors, found.frequency, found.predictions, found)


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]] | None = None
) -> GroupShrinkResults[GroupShrink]:
    """Open a fit written by `GroupShrinkResults.save`. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file.
    functions : dict, optional
        Your own functions that the formula calls, by the names that it calls them.

    Returns
    -------
    GroupShrinkResults

    Examples
    --------
    >>> import groupshrink as gs
    >>> births = gs.datasets.load_birthwt()
    >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
    >>> res = model.fit("auto", seed=0)
    >>> res.save("births.gsfit")
    >>> gs.load("births.gsfit").nobs
    189
    """
    if functions is not None and not isinstance(functions, Mapping):
        raise TypeError("functions must be a dict such as {'dose': dose}.")
    fit = read_fit(path, functions)
    return GroupShrinkResults(GroupShrink._from_record(fit.model), fit)
