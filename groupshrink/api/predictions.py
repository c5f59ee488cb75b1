"""Prediction and validation, from the full posterior or from a selection."""

from typing import Any

import pandas as pd

from groupshrink.api.fitted import Fitted
from groupshrink.api.validation import Validation
from groupshrink.design.records import RowOptions
from groupshrink.fit.predictor import LinearDraws
from groupshrink.prediction.expected import predict
from groupshrink.prediction.intervals import Prediction
from groupshrink.prediction.rows import read_rows, read_weights
from groupshrink.selection.sparse import warn_of_hidden_clusters
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted
from groupshrink.survival.curve_intervals import (
    SurvivalPrediction,
    check_curve_options,
    curve_draws,
)
from groupshrink.survival.point_curves import predict_survival
from groupshrink.validation.external import validate


class Predictions(Fitted):
    """A part of `GroupShrinkResults` and of `Selection`."""

    def _point(self, population: bool) -> tuple[LinearDraws, Array | None]:
        """Return the estimate that predicts, and the columns that it needs, unless it needs all."""
        if self._sparse is None:
            return self._fit.posterior.linear, None
        warn_of_hidden_clusters(self._sparse, population)
        return self._sparse.point, self._sparse.used

    def predict(
        self, exog: Any = None, *, offset: Any = None, which: str = "mean", population: bool = False
    ) -> pd.Series:
        """Predict the mean response. A selection needs only its own variables.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, in the form that the model was given. The default is the training rows.
        offset : array_like, optional
            The new rows' offset, if the model was given its offset as numbers.
        which : {"mean", "linear"}
            The posterior mean of the expected response, or of the linear predictor. A Cox model
            gives the hazard, or its log, against a row whose columns are all at their means.
            Matched sets have no mean, and give only the linear predictor.
        population : bool
            Average over all possible clusters, so that no column of clusters is needed.
            Otherwise a known cluster has its own effect, and an unseen one a new effect.

        Returns
        -------
        pandas.Series
            A value for each row, on the rows' index; NaN where a predictor is missing. An ordinal
            response gives a DataFrame, with a column for each grade's probability.

        See Also
        --------
        get_prediction : The same, with intervals.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> new = {"lwt": 120, "race": "white", "smoke": [0, 1], "ui": 0, "ftv": 1}
        >>> res.predict(new).is_monotonic_decreasing
        True
        """
        point, columns = self._point(population)
        return predict(self._fit, point, exog, offset, which, population, columns)

    def predict_survival(
        self, exog: Any, times: Any, *, offset: Any = None, population: bool = False
    ) -> pd.DataFrame:
        """Predict the chance of no event by each time, from a Cox model's posterior mean.

        This is the curve at the mean coefficients. ``get_prediction(exog, times=...)`` gives the
        posterior mean of the curve, which is close to it, and intervals.

        Parameters
        ----------
        exog, offset, population
            As for `predict`. Each row's predictors hold from the start, but a variable that only
            marks periods of follow-up moves on with the time.
        times : float or array_like
            In the units of the response; at most 100,000.

        Returns
        -------
        pandas.DataFrame
            A row for each row, and a column for each time.

        See Also
        --------
        get_prediction : Curves with intervals.

        Examples
        --------
        >>> import groupshrink as gs
        >>> trial = gs.datasets.load_gbsg()
        >>> model = gs.GroupShrink.from_formula("Surv(rfstime, status) ~ hormon + size", trial)
        >>> res = model.fit("auto", seed=0)
        >>> res.predict_survival({"hormon": [0, 1], "size": 25}, times=[365, 730, 1825]).shape
        (2, 3)
        """
        point, columns = self._point(population)
        return predict_survival(self._fit, point, exog, times, offset, population, columns)

    def get_prediction(
        self,
        exog: Any = None,
        *,
        offset: Any = None,
        weights: Any = None,
        which: str = "mean",
        population: bool = False,
        times: Any = None,
        given: Any = None,
    ) -> Prediction | SurvivalPrediction:
        """Predict with credible intervals, prediction intervals or predictive draws.

        Parameters
        ----------
        exog, offset, which, population
            As for `predict`.
        weights : str or array_like, optional
            The new rows' weights, which set their noise or trials. The default is the column
            that the model's weights came from, if `exog` has it.
        times : float or array_like, optional
            For a Cox model, predict the chance of no event by each of these times.
        given : float or array_like, optional
            The time already survived, by all rows or by each. Both it and `times` count from the
            start of follow-up.

        Returns
        -------
        Prediction, or SurvivalPrediction with `times`
            Its tables have a row for each row; or for each row and time, or row and grade.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> frame = res.get_prediction(births.head()).summary_frame()
        >>> intervals = frame[["obs_ci_lower", "obs_ci_upper"]]
        """
        fit, model, (linear, columns) = self._fit, self._fit.model, self._point(population)
        check_curve_options(times, given, weights, which)
        if self._sparse:
            linear = self._sparse.predictor
        if times is not None:
            curves = curve_draws(fit, linear, exog, times, given, offset, population, columns)
            return SurvivalPrediction(curves)
        rows = read_rows(model, exog, offset, population, columns)
        weights = read_weights(model, exog, weights, rows.labels)
        is_robust, count = bool(model.robust), fit.pooled_count
        return Prediction(model.family, linear, rows, weights, which, population, is_robust, count)

    def validate(
        self,
        new_data: Any,
        times: Any = None,
        *,
        endog: Any = None,
        offset: Any = None,
        weights: Any = None,
        population: bool = False,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        cluster: Any = None,
        id: Any = None,
    ) -> Validation:
        """Measure discrimination and calibration on data that the fit has not seen.

        Parameters
        ----------
        new_data : DataFrame, dict or array_like
            New rows, with their response. Those with missing values are counted and left out.
            Their strata or matched sets may be new, except with `times`.
        times : float or array_like, optional
            For a Cox model, also judge the risks by these times, allowing for censoring.
        endog : array_like, optional
            The new rows' response, for a model that has no formula.
        offset, weights, population
            As for `get_prediction`. If the model's only weights are sampling weights, `weights`
            means those.
        freq_weights, sampling_weights, cluster, id : str or array_like, optional
            As for the model. The default is the column that the model named. It warns if the model
            had one of these, and the new rows have none.

        Returns
        -------
        Validation

        See Also
        --------
        GroupShrink.cross_validate : The same scores, when there are no new data.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + ui", births[::2])
        >>> model.fit("auto", seed=0).validate(births[1::2]).errors.index.tolist()
        ['mse', 'calibration_slope', 'calibration_intercept']
        """
        options = RowOptions(
            weights, freq_weights, offset, id=id, cluster=cluster, sampling_weights=sampling_weights
        )
        (point, columns), subject = self._point(population), "the full model"
        if self._sparse:
            subject = f"the selection of {counted(len(self._sparse.selected), 'group')}"
        found = validate(
            self._fit, point, subject, new_data, times, endog, options, population, columns
        )
        return Validation(found.errors, found)
