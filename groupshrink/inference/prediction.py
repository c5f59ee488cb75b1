"""Predictions for new rows, from the posterior or from a selection."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from groupshrink.design.frames import Table
from groupshrink.design.records import Block, Rows, check_finite
from groupshrink.families.gaussian import Gaussian
from groupshrink.fit.linear import LinearDraws
from groupshrink.fit.records import Model
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_count, tails, warn
from groupshrink.support.numerics import quantiles
from groupshrink.support.resources import blocks, check_memory


def _per_row(values: Any, index: pd.Index, argument: str) -> Array:
    if isinstance(values, str):
        raise TypeError(f"Here {argument} must be numbers, such as data[{values!r}].")
    if np.ndim(values) == 0:
        values = np.full(len(index), values)
    numbers = Table(pd.DataFrame(index=index), "The new data").numbers(values, argument)
    check_finite(np.where(np.isnan(numbers), 0, numbers), argument, index)
    return numbers


def read_rows(model: Model, exog: Any, offset: Any) -> Rows:
    """Return the training rows, or new ones with the offset that the model needs."""
    if offset is not None and (exog is None or not model.offset_given):
        raise ValueError("offset= is only for new rows, in a model fitted with offset= as numbers.")
    if exog is None:
        sample = model.training("Predicting without new data")
        return Rows(
            sample.index,
            lambda: (Block(p, sample.X[p], sample.offset[p]) for p in blocks(*sample.X.shape)),
        )
    rows = model.encoder.encode(exog)
    if not model.offset_given:
        return rows
    if offset is None:
        raise ValueError("The model was fitted with offset=, so pass offset= for the new rows too.")
    extra = _per_row(offset, rows.labels, "offset")
    return Rows(
        rows.labels, lambda: (b._replace(offset=b.offset + extra[b.rows]) for b in rows.blocks())
    )


def read_weights(model: Model, exog: Any, weights: Any, index: pd.Index) -> Array | None:
    """Return the rows' weights, or None if a weighted model was given none."""
    column = model.weights_column
    if weights is None and exog is None:
        return model.training("Predicting without new data").weights
    if weights is None and column is not None and column in Table(exog):
        weights = column
    if weights is None:
        return None if model.weighted else np.ones(len(index))
    if isinstance(weights, str) and exog is not None:
        weights = Table(exog, "The new data").numbers(weights, "weights")
    weights = _per_row(weights, index, "weights")
    if np.any(weights <= 0):
        raise ValueError("weights must be positive for the rows to be predicted.")
    return weights


def predict_mean(linear: LinearDraws, rows: Rows) -> pd.Series:
    """Return the point prediction for each row."""
    mean = np.empty(len(rows.labels))
    for block in rows.blocks():
        mean[block.rows] = linear.mean(block.X) + block.offset
    return pd.Series(mean, rows.labels)


class Prediction:
    """Predictions with their uncertainty, as returned by ``get_prediction``.

    Attributes
    ----------
    predicted_mean : pandas.Series
        The prediction for each row; NaN where a predictor is missing.
    """

    def __init__(
        self, family: Gaussian, linear: LinearDraws, rows: Rows, weights: Array | None
    ) -> None:
        self._family, self._linear, self._rows, self._weights = family, linear, rows, weights
        self.predicted_mean = predict_mean(linear, rows)

    @cached_property
    def _row_weights(self) -> Array:
        if self._weights is None:
            warn(
                "The model is weighted and the new rows have no weights, so their noise is that "
                "of a row of weight 1. Pass weights= to get_prediction."
            )
            return np.ones(len(self.predicted_mean))
        return self._weights

    def _draws(self, linear: LinearDraws) -> Iterator[tuple[Array, Array]]:
        """Yield places of complete rows, and draws of their means as (draw, row)."""
        known = self.predicted_mean.notna().to_numpy()
        for block in self._rows.blocks():
            complete = np.flatnonzero(known[block.rows])
            for part in blocks(len(complete), len(linear.level_draws)):
                some = complete[part]
                yield block.rows.start + some, linear.draws(block.X[some]) + block.offset[some]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with credible and prediction intervals.

        Parameters
        ----------
        alpha : float
            The intervals hold ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            ``mean``; ``mean_se``, its posterior standard deviation; ``mean_ci_lower`` and
            ``mean_ci_upper``, a credible interval for the mean; ``obs_ci_lower`` and
            ``obs_ci_upper``, an interval for a new observation.
        """
        bounds, sigma = tails(alpha), self._linear.sigma_draws
        # All rows share one evenly spread sample of noise, so none depends on the others.
        ranks = np.random.default_rng(0).permutation(len(sigma))
        noise = sigma * ndtri((ranks + 0.5) / len(sigma))
        table = np.full((6, len(self.predicted_mean)), np.nan)
        table[0] = self.predicted_mean
        for places, draws in self._draws(self._linear):
            table[1, places] = draws.std(axis=0, ddof=1)
            table[2:4, places] = quantiles(draws, bounds)
            draws += np.outer(self._row_weights[places] ** -0.5, noise).T
            table[4:, places] = quantiles(draws, bounds)
        names = [
            "mean",
            "mean_se",
            "mean_ci_lower",
            "mean_ci_upper",
            "obs_ci_lower",
            "obs_ci_upper",
        ]
        return pd.DataFrame(table.T, self._rows.labels, names)

    def sample(self, draws: int = 1000, seed: int | None = None) -> Array:
        """Draw new responses from the posterior predictive distribution.

        Parameters
        ----------
        draws : int
            How many sets of responses to draw.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        numpy.ndarray
            Shape (draws, rows). The rows of one draw share its coefficients.
        """
        shape = (check_count("draws", draws, 1), len(self.predicted_mean))
        check_memory(
            8 * shape[0] * shape[1], f"{draws:,} draws for {shape[1]:,} rows", "Ask for fewer."
        )
        rng, total = np.random.default_rng(seed), len(self._linear.level_draws)
        linear = self._linear.subset(rng.choice(total, draws, replace=draws > total))
        result = np.full(shape, np.nan)
        for places, means in self._draws(linear):
            weights, sigma = self._row_weights[places], linear.sigma_draws[:, None]
            result[:, places] = self._family.simulate(rng, means, weights, sigma)
        return result
