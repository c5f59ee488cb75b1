"""The model: a design, its groups and a prior."""

from typing import Any

import numpy as np

from groupshrink.aliases import Array
from groupshrink.arrays import ArrayEncoder, design_from_arrays
from groupshrink.crossvalidation import CrossValidation, cross_validate
from groupshrink.design import Encoder, Sample, check_sample
from groupshrink.formula.builder import design_from_formula
from groupshrink.formula.compiler import callers_names
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.groups import read_grouping
from groupshrink.linear import read_only
from groupshrink.messages import ConvergenceWarning, counted, warn
from groupshrink.results import GroupShrinkResults
from groupshrink.specification import Prior, Specification, read_run, read_seed


class GroupShrink:
    """Bayesian linear regression that shrinks groups of predictors.

    Use `from_formula` for a DataFrame. This constructor takes numbers, and always fits an
    intercept; a column of ones from ``add_constant`` is taken to be it.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like or DataFrame
        The predictors, a column each.
    groups : sequence or dict, optional
        A label for each column (None for no group); ``{group: members}``; or levels, as
        ``{level: {group: members}}``. A member is a column's name or position, or a group of
        an earlier level. Groups may overlap.
    prior : {"horseshoe", "horseshoe+", "lasso"}
        The prior of the group scales.
    local_prior : {"same", "horseshoe", "horseshoe+", "lasso", None}
        The prior of each coefficient's own scale. None switches those scales off, so that a
        group's coefficients are shrunk alike.
    global_scale : float
        The scale of the half-Cauchy prior of the global scale tau. Smaller is sparser.
    unpenalized : list, optional
        Members that are never shrunk or dropped.
    weights : array_like, optional
        Precision weights: a row's noise has variance sigma^2 / weight. Rows of weight zero
        are dropped.
    offset : array_like, optional
        A known part of the mean.
    subset : array_like, optional
        A boolean mask, or index labels, of the rows to use.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.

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

    _encoder: Encoder
    _sample: Sample | None
    _specification: Specification

    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        prior: str = "horseshoe",
        local_prior: str | None = "same",
        global_scale: float = 1.0,
        unpenalized: Any = None,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        laws = Prior.read(prior, local_prior, global_scale)
        design = design_from_arrays(endog, exog, weights, offset, subset, missing)
        self._assemble(*design, laws, groups, unpenalized, weights, offset)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        groups: Any = None,
        prior: str = "horseshoe",
        local_prior: str | None = "same",
        global_scale: float = 1.0,
        unpenalized: Any = None,
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> "GroupShrink":
        """Build a model from an R-style formula. Every term is a group.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ ns(age, 4) + sex * treatment"``. A formula is code, so do not take
            one from a stranger.
        data : DataFrame or dict
            A pandas or polars frame, or a dict of columns.
        groups : dict, optional
            More groups, as ``{group: members}`` or ``{level: {group: members}}``. A member is
            a term, a data column (its own terms, not its interactions), a coefficient, or a
            group of an earlier level. Selection then defaults to the first of these levels,
            where each column in none of its groups stands alone; see ``select(level="term")``.
        prior, local_prior, global_scale, unpenalized, missing
            As for `GroupShrink`.
        weights, offset : str or array_like, optional
            As for `GroupShrink`, or the name of a column.
        subset : str or array_like, optional
            As for `GroupShrink`, or a condition such as ``"age > 18"``.
        eval_env : int or dict
            Where to find names that are not columns: that many calls above the caller, or
            in a dict.

        Returns
        -------
        GroupShrink
        """
        laws = Prior.read(prior, local_prior, global_scale)
        names = callers_names(eval_env, depth=1)
        design = design_from_formula(formula, data, names, weights, offset, subset, missing)
        model = cls.__new__(cls)
        model._assemble(*design, laws, groups, unpenalized, weights, offset)
        return model

    def _assemble(
        self,
        encoder: Encoder,
        sample: Sample,
        dropped: int,
        prior: Prior,
        groups: Any,
        unpenalized: Any,
        weights: Any,
        offset: Any,
    ) -> None:
        check_sample(encoder.layout, sample)
        positions = encoder.given if isinstance(encoder, ArrayEncoder) else None
        self._encoder, self._sample = encoder, sample
        self._specification = Specification(
            prior,
            read_grouping(groups, unpenalized, encoder.layout, positions),
            has_terms=positions is None,
            dropped=dropped,
            weighted=weights is not None,
            weights_column=weights if isinstance(weights, str) else None,
            offset_given=offset is not None and not isinstance(offset, str),
        )

    @classmethod
    def _from_parts(
        cls, encoder: Encoder, sample: Sample | None, specification: Specification
    ) -> "GroupShrink":
        model = cls.__new__(cls)
        model._encoder, model._sample, model._specification = encoder, sample, specification
        return model

    def _training(self, purpose: str) -> Sample:
        if self._sample is None:
            raise ValueError(
                f"{purpose} needs the training rows, but this fit was saved with remove_data=True."
            )
        return self._sample

    def __repr__(self) -> str:
        size = counted(len(self.exog_names), "coefficient")
        return (
            f"<GroupShrink: {self.endog_names}, {size}, {self._specification.prior.groups} prior>"
        )

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a model made from arrays."""
        return self._encoder.formula.text if isinstance(self._encoder, FormulaEncoder) else None

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._encoder.layout.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self._encoder.layout.names)

    @property
    def endog(self) -> Array:
        """The response in the rows that are used."""
        return read_only(self._training("endog").y)

    @property
    def exog(self) -> Array:
        """The design matrix of the rows that are used, with the intercept's column."""
        return read_only(self._training("exog").X)

    def fit(
        self,
        draws: int = 2500,
        warmup: int = 500,
        chains: int = 4,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> GroupShrinkResults:
        """Draw from the posterior.

        Parameters
        ----------
        draws : int
            Draws to keep from each chain.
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

        Returns
        -------
        GroupShrinkResults

        Warns
        -----
        ConvergenceWarning
            If an R-hat is over 1.05, or a parameter has under 100 effective draws.
        """
        run, seed = read_run(draws, warmup, chains, n_jobs, progress), read_seed(seed)
        posterior = self._specification.sample(
            self._encoder.layout, self._training("fit"), run, seed
        )
        results = GroupShrinkResults(self, posterior, run.warmup, seed)
        if not results.converged:
            warn(results._convergence.problem, ConvergenceWarning)
        return results

    def cross_validate(
        self,
        folds: Any = 10,
        *,
        repeats: int = 1,
        df: str = "posterior",
        level: str | None = None,
        draws: int = 2500,
        warmup: int = 500,
        chains: int = 4,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CrossValidation:
        """Estimate test error, learning knots, posterior and selection afresh in each fold.

        Parameters
        ----------
        folds : int or array_like
            The number of random folds, or a label for each row, such as its clinic. Labels
            in a Series are matched to the rows by index.
        repeats : int
            How many times to deal the rows into random folds.
        df, level
            As for `GroupShrinkResults.select`.
        draws, warmup, chains, seed, n_jobs, progress
            As for `fit`. The workers share out the folds.

        Returns
        -------
        CrossValidation
        """
        run = read_run(draws, warmup, chains, n_jobs, progress)
        return cross_validate(self, folds, repeats, df, level, run, read_seed(seed))
