"""The posterior under statsmodels' names."""

from functools import cached_property
from typing import Any, Generic

import numpy as np
import pandas as pd

from groupshrink.api.fitted import ModelT
from groupshrink.api.predictions import Predictions
from groupshrink.diagnostics.convergence import check_convergence, diagnostic_frame
from groupshrink.diagnostics.fit_warnings import warning_frame
from groupshrink.estimates.frames import (
    model_df,
    standard_deviations,
    summarise_draws,
    tail_probabilities,
    used_df,
)
from groupshrink.estimates.random_effects import effect_frames, sd_draws
from groupshrink.fit.records import Fit
from groupshrink.formula.contrasts import read_contrasts
from groupshrink.imputation.completed_data import completed_data
from groupshrink.imputation.intervals import covariance, interval
from groupshrink.prediction.expected import residuals
from groupshrink.significance.missing_information import (
    missing_information,
    too_few_imputations,
)
from groupshrink.support.aliases import Array
from groupshrink.support.notices import announce
from groupshrink.support.numerics import read_only, tails
from groupshrink.support.resources import check_memory


class Estimates(Predictions, Generic[ModelT]):
    """The part of `GroupShrinkResults` that describes the full posterior."""

    def __init__(self, model: ModelT, fit: Fit) -> None:
        self.model, self.seed = model, fit.seed
        self._fit, self._posterior = fit, fit.posterior

    def _labelled(self, values: Array) -> pd.Series:
        return pd.Series(values, self._fit.model.layout.names, copy=True)

    @property
    def draws(self) -> dict[str, Array]:
        """The posterior draws, read-only.

        ``"params"`` is (chain, draw, coefficient). ``"tau"`` is (chain, draw), and so are
        ``"sigma2"`` and ``"alpha"`` in the families that have them. An ordinal model's
        ``"thresholds"`` is (chain, draw, threshold). tau applies to standardised columns, and is
        NaN if nothing is penalised.
        """
        draws = {"params": self._posterior.params, **self._posterior.other_draws}
        return {name: read_only(values) for name, values in draws.items()}

    @property
    def params(self) -> pd.Series:
        """Posterior means. They average conditional means, which is steadier than the draws."""
        return self._labelled(self._posterior.mean)

    @property
    def bse(self) -> pd.Series:
        """Posterior standard deviations; under imputation, Rubin's standard errors."""
        return self._labelled(standard_deviations(self._fit))

    @property
    def tvalues(self) -> pd.Series:
        """Posterior means over posterior standard deviations. They follow no t distribution."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided posterior tail probabilities, not p-values. For those, see `anova`.

        Each is twice the probability of the less likely sign, and at least 2 / (draws + 1).
        """
        return self._labelled(tail_probabilities(self._posterior.flat, self._fit.pooled_count))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            Lower and upper ends in columns 0 and 1.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> lower, upper = res.conf_int(alpha=0.05).loc["ui"]
        >>> lower < upper < 0
        True
        """
        ends = interval(self._posterior.flat, tails(alpha), self._fit.pooled_count)
        return pd.DataFrame(ends.T, self._fit.model.layout.names)

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance matrix of the coefficients.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> res.cov_params().shape
        (7, 7)
        """
        names, flat = self._fit.model.layout.names, self._posterior.flat
        check_memory(16 * (len(names) ** 2 + flat.size), "cov_params()", "Use part of res.draws.")
        return pd.DataFrame(covariance(flat, self._fit.pooled_count), names, names)

    def contrast(self, contrasts: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Summarise the posterior of linear combinations of the coefficients.

        Parameters
        ----------
        contrasts : str, list of str or array_like
            As statsmodels' ``t_test`` takes them: ``"ht - ui"``, ``"ht = ui, 10 * lwt"``, or a
            matrix of weights. An equation stands for its left side minus its right.
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            For each contrast: ``mean``, ``sd``, ``lower``, ``upper`` and ``prob_positive``.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> list(res.contrast("race[T.black] - race[T.other]"))
        ['mean', 'sd', 'lower', 'upper', 'prob_positive']
        """
        weights, constants = read_contrasts(contrasts, self._fit.model.layout.names)
        draws = self._posterior.flat @ weights.T - constants
        texts = [contrasts] if isinstance(contrasts, str) else contrasts
        named = isinstance(texts, list) and [type(each) for each in texts] == [str] * len(weights)
        labels = texts if named else [f"c{j}" for j in range(len(weights))]
        mean = weights @ self._posterior.mean - constants
        frame = summarise_draws(draws, mean, alpha, labels, self._fit.pooled_count)
        if weights[:, self._posterior.penalized].any():
            return frame.rename_axis("shrunk (see unpenalized=)")
        return frame

    @property
    def random_sd(self) -> pd.DataFrame:
        """The standard deviations of the random effects, in the order typed.

        The columns are those of `contrast`, with 95% intervals.
        """
        found = sd_draws(self._fit)
        draws = np.reshape(list(found.values()), (len(found), self._posterior.tau.size)).T
        return summarise_draws(draws, draws.mean(axis=0), 0.05, list(found), 1)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the posterior mean of each level's effects."""
        return effect_frames(self._fit)

    @property
    def scale(self) -> float:
        """The posterior mean of sigma^2, the noise's squared scale; 1 in a family with none."""
        return self._posterior.sigma2_mean

    @property
    def design_effect(self) -> float:
        """The median of the coefficients' design effects, under clusters or sampling weights.

        Each is a variance over that in a simple random sample of the same size. With `robust`
        alone, this is the mean ratio of the robust variances to the family's own; else it is 1.
        """
        return self._fit.working.design_effect

    @property
    def rsquared(self) -> float:
        """Bayesian R-squared: the posterior mean of var(fit) / (var(fit) + noise).

        The fit includes random effects. For a Gaussian fit, offsets are no part of it, and with
        no intercept var is the mean square about zero. For Cox, it is on the log hazard's scale.
        """
        return self._posterior.rsquared

    @property
    def df_model(self) -> float:
        """The effective number of coefficients besides the intercept and random effects.

        It is the posterior mean of the trace of the hat matrix.
        """
        return model_df(self._fit)

    @property
    def df_resid(self) -> float:
        """The observations, less the intercept, `df_model` and any random effects' share.

        Repeated rows and trials count, and in a Cox model only events do.
        """
        return self._posterior.nobs - used_df(self._fit)

    @property
    def fittedvalues(self) -> pd.Series:
        """The posterior mean of the expected response in each row used, offsets included."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`; for a Cox model, the martingale residuals.

        For an ordinal response, it is the probability of a lower grade less that of a higher.
        """
        return residuals(self._fit)

    @property
    def missing_information(self) -> pd.Series:
        """Each group's fraction of missing information; 0 if nothing was imputed.

        It warns if the fractions call for more imputations.
        """
        announce(*too_few_imputations(self._fit))
        return missing_information(self._fit)

    def imputed_data(self) -> list[pd.DataFrame]:
        """Return the completed frames, which `GroupShrink.from_formula` takes back as its data.

        So further models, such as a crude one, can share these imputations. They should have no
        interaction or curve that this model lacks, as the values were drawn without it.

        Returns
        -------
        list of pandas.DataFrame
            One for each imputation, with the rows that were used. Those of a loaded fit have only
            the model's columns, with clusters and people as numbers.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> births["lwt"] = births.lwt.mask(births.index % 10 == 0)
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + ui", births, missing="impute")
        >>> frames = model.fit("auto", seed=0).imputed_data()
        >>> len(frames), bool(frames[0].lwt.isna().any())
        (20, False)
        """
        return completed_data(self._fit.model)

    @property
    def warnings(self) -> pd.DataFrame:
        """Every warning about the data, the model and its fit, which a saved fit keeps too.

        The columns are ``code``, a short name that never changes; ``category``, the name of its
        class; ``terms``, a tuple of what it is about; and ``message``. Routine notes, such as the
        number of rows dropped, are listed here but are not raised.
        """
        return warning_frame(self._fit)

    @property
    def converged(self) -> bool:
        """Whether the automatic check passed: no R-hat over 1.05, and 100 effective draws.

        Imputations have short chains of their own, and their average R-hat may reach 1.1.
        """
        return not check_convergence(self._fit).problems

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat, effective sample sizes and Monte Carlo errors of every parameter.

        The columns are ``r_hat``, ``ess_bulk``, ``ess_tail``, ``mcse_mean`` and ``mcse_sd``;
        the rows are the coefficients, ``sigma2`` or ``alpha``, ``tau``, and the standard
        deviations and correlations of any random effects.
        """
        return diagnostic_frame(self._fit, np.arange(len(self._posterior.mean)))
