"""The posterior under statsmodels' names."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupshrink.fit.records import Fit
from groupshrink.formula.contrasts import read_contrasts
from groupshrink.inference.diagnostics import check_convergence, diagnostic_frame
from groupshrink.inference.prediction import Prediction, predict_mean, read_rows, read_weights
from groupshrink.inference.tables import standard_deviations
from groupshrink.selection.degrees import posterior_df
from groupshrink.support.aliases import Array
from groupshrink.support.messages import tails
from groupshrink.support.numerics import deviations, quantiles
from groupshrink.support.resources import check_memory

if TYPE_CHECKING:
    from groupshrink.api.model import GroupShrink


class Estimates:
    """The part of `GroupShrinkResults` that describes the full posterior."""

    def __init__(self, model: "GroupShrink", fit: Fit) -> None:
        self.model, self.seed = model, fit.seed
        self._fit, self._posterior = fit, fit.posterior

    def _labelled(self, values: Array) -> pd.Series:
        return pd.Series(values, self.model.exog_names, copy=True)

    @property
    def draws(self) -> dict[str, Array]:
        """The posterior draws, read-only.

        ``"params"`` is (chain, draw, coefficient); ``"sigma2"`` and ``"tau"`` are (chain, draw).
        tau applies to standardised columns, and is NaN if nothing is penalised.
        """
        return self._posterior.draws

    @property
    def params(self) -> pd.Series:
        """Posterior means. They average conditional means, which is steadier than the draws."""
        return self._labelled(self._posterior.mean)

    @property
    def bse(self) -> pd.Series:
        """Posterior standard deviations."""
        return self._labelled(standard_deviations(self._fit))

    @property
    def tvalues(self) -> pd.Series:
        """Posterior means over posterior standard deviations. They follow no t distribution."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided posterior tail probabilities, not p-values.

        Each is twice the probability of the less likely sign, and at least 2 / (draws + 1).
        """
        flat = self._posterior.flat
        above = np.count_nonzero(flat > 0, axis=0)
        rarer = np.minimum(above, len(flat) - above)
        return self._labelled(np.minimum(2 * (rarer + 1) / (len(flat) + 1), 1))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals.

        Parameters
        ----------
        alpha : float
            The intervals hold ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            Lower and upper ends in columns 0 and 1.
        """
        return pd.DataFrame(quantiles(self._posterior.flat, tails(alpha)).T, self.model.exog_names)

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance matrix of the coefficients.

        Returns
        -------
        pandas.DataFrame
        """
        names, flat = self.model.exog_names, self._posterior.flat
        check_memory(16 * (len(names) ** 2 + flat.size), "cov_params()", "Use part of res.draws.")
        return pd.DataFrame(np.atleast_2d(np.cov(flat, rowvar=False)), names, names)

    def contrast(self, contrasts: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Summarise the posterior of linear combinations of the coefficients.

        Parameters
        ----------
        contrasts : str, list of str or array_like
            As statsmodels' ``t_test`` takes them: ``"ht - ui"``, ``"ht = ui, 10 * lwt"``, or a
            matrix of weights. An equation stands for its left side minus its right.
        alpha : float
            The intervals hold ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            For each contrast: ``mean``, ``sd``, ``lower``, ``upper`` and ``prob_positive``.
        """
        weights, constants = read_contrasts(contrasts, self.model.exog_names)
        draws = self._posterior.flat @ weights.T - constants
        lower, upper = quantiles(draws, tails(alpha))
        texts = [contrasts] if isinstance(contrasts, str) else contrasts
        named = isinstance(texts, list) and [type(each) for each in texts] == [str] * len(weights)
        table = {
            "mean": weights @ self._posterior.mean - constants,
            "sd": deviations(draws),
            "lower": lower,
            "upper": upper,
            "prob_positive": np.mean(draws > 0, axis=0),
        }
        return pd.DataFrame(table, texts if named else [f"c{j}" for j in range(len(weights))])

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._posterior.nobs

    @property
    def scale(self) -> float:
        """The posterior mean of the noise variance, sigma^2."""
        return self._posterior.sigma2_mean

    @property
    def rsquared(self) -> float:
        """Bayesian R-squared: the posterior mean of var(fit) / (var(fit) + sigma^2).

        Offsets are no part of the fit. With no intercept, var is the mean square about zero.
        """
        return self._posterior.rsquared

    @cached_property
    def df_model(self) -> float:
        """The effective number of coefficients besides the intercept.

        It is the posterior mean of the trace of the hat matrix.
        """
        posterior, free = self._posterior, self._posterior.free_count
        columns = posterior.root[free:, posterior.penalized]
        shrunk = posterior_df(columns, posterior.variances) if columns.size else 0.0
        return shrunk + free - posterior.intercept

    @property
    def df_resid(self) -> float:
        """The number of rows, less the intercept and `df_model`."""
        return self.nobs - self._posterior.intercept - self.df_model

    @property
    def fittedvalues(self) -> pd.Series:
        """The posterior mean of the regression in each row used, offsets included."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return self._fit.model.training("resid").y - self.predict()

    def predict(self, exog: Any = None, *, offset: Any = None) -> pd.Series:
        """Predict the mean response.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, in the form that the model was given. The default is the training rows.
        offset : array_like, optional
            The new rows' offset, if the model was given its offset as numbers.

        Returns
        -------
        pandas.Series
            A value for each row, on the rows' index; NaN where a predictor is missing.
        """
        return predict_mean(self._posterior.linear, read_rows(self._fit.model, exog, offset))

    def get_prediction(
        self, exog: Any = None, *, offset: Any = None, weights: Any = None
    ) -> Prediction:
        """Predict with credible intervals, prediction intervals or predictive draws.

        Parameters
        ----------
        exog, offset
            As for `predict`.
        weights : str or array_like, optional
            The new rows' weights, which set their noise. The default is the column that the
            model's weights came from, if `exog` has it.

        Returns
        -------
        Prediction
        """
        rows = read_rows(self._fit.model, exog, offset)
        weights = read_weights(self._fit.model, exog, weights, rows.labels)
        return Prediction(self._fit.model.family, self._posterior.linear, rows, weights)

    @property
    def converged(self) -> bool:
        """Whether the automatic check passed: no R-hat over 1.05, and 100 effective draws."""
        return not check_convergence(self._fit).problem

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat, effective sample sizes and Monte Carlo errors of every parameter.

        The columns are ``r_hat``, ``ess_bulk``, ``ess_tail``, ``mcse_mean`` and ``mcse_sd``;
        the rows are the coefficients, ``sigma2`` and ``tau``.
        """
        return diagnostic_frame(self._fit, np.arange(len(self._posterior.mean)))
