"""Predictions with credible intervals, prediction intervals and predictive draws."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from groupshrink.design.records import Block, Rows
from groupshrink.families.family import Family
from groupshrink.families.links import IDENTITY
from groupshrink.fit.predictor import LinearDraws
from groupshrink.imputation.intervals import interval, standard_errors
from groupshrink.prediction.expected import as_reported, predict_mean
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_count
from groupshrink.support.notices import warn
from groupshrink.support.numerics import quantiles, stratified_uniforms, tails
from groupshrink.support.resources import blocks, check_memory, in_threads


def _as_grades(codes: Array, grades: tuple[Any, ...]) -> Array:
    labels = pd.Series([*grades, np.nan]).to_numpy()
    return labels[np.nan_to_num(codes, nan=-1).astype(int)]


class Prediction:
    """Predictions with their uncertainty, as returned by ``get_prediction``.

    Attributes
    ----------
    predicted_mean : pandas.Series
        The prediction for each row; NaN where a predictor is missing. For graded outcomes it is a
        DataFrame, with each grade's probability.
    """

    def __init__(
        self,
        family: Family,
        linear: LinearDraws,
        rows: Rows,
        weights: Array | None,
        which: str = "mean",
        population: bool = False,
        is_robust: bool = False,
        imputations: int = 1,
    ) -> None:
        self._is_robust, self._imputations = is_robust, imputations
        self.predicted_mean = predict_mean(family, linear, rows, which)
        self._family, self._linear, self._rows, self._weights = family, linear, rows, weights
        self._on_response, self._population = which == "mean" or family.link is IDENTITY, population
        self._known = pd.DataFrame(self.predicted_mean).notna().all(axis=1).to_numpy(copy=True)

    @cached_property
    def _row_weights(self) -> Array:
        if self._weights is None:
            warn(
                "ignored_argument",
                "The model is weighted and the new rows have no weights, so their noise is that "
                "of a row of weight 1. Pass weights= to get_prediction.",
            )
            return np.ones(len(self.predicted_mean))
        return self._weights

    def _complete(self, draws: int) -> Iterator[tuple[Array, Block]]:
        """Yield the places of complete rows, and their design, a few at a time."""
        for block in self._rows.blocks():
            complete = np.flatnonzero(self._known[block.rows])
            for part in blocks(len(complete), 8 * draws):  # small enough to stay in the cache
                yield block.rows.start + complete[part], block.take(complete[part])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with credible and prediction intervals.

        Parameters
        ----------
        alpha : float
            The intervals cover ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            ``mean``; ``mean_se``, its posterior standard deviation; ``mean_ci_lower`` and
            ``mean_ci_upper``, a credible interval for the mean; ``obs_ci_lower`` and
            ``obs_ci_upper``, an interval for a new observation, which is left out for a Cox model,
            under robust errors, and on the scale of the link. Graded outcomes have a row for each
            grade's probability.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> frame = res.get_prediction(births.head()).summary_frame(alpha=0.1)
        """
        bounds, family = tails(alpha), self._family
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        weights = None
        if family.has_intercept and self._on_response and not self._is_robust:
            names += ["obs_ci_lower", "obs_ci_upper"]
            weights = self._row_weights if self._known.any() else None
        table = np.full((len(names), *self.predicted_mean.shape), np.nan)
        table[0] = self.predicted_mean
        values = len(self._linear.intercept_draws) * max(1, len(family.outcomes))
        fill = partial(self._fill, table, bounds, weights)
        in_threads(fill, self._complete(values), 1e-8 * values * table.shape[1])
        if table.ndim == 2:
            return pd.DataFrame(table.T, self._rows.labels, names)
        rows = self._rows.labels.to_flat_index()
        index = pd.MultiIndex.from_product([rows, family.outcomes], names=[rows.name, "grade"])
        return pd.DataFrame(table.reshape(len(names), -1).T, index, names)

    def _fill(
        self, table: Array, bounds: list[float], weights: Array | None, places: Array, block: Block
    ) -> None:
        """Write some rows' standard errors and intervals into the table."""
        family, linear = self._family, self._linear
        draws = (linear if self._on_response else as_reported(family, linear)).draws(block)
        count, mean = len(draws), draws
        if (variance := linear.unseen_variance(block)) is not None:
            # All rows share one even sample, so that none depends on the others.
            draws = draws + np.sqrt(variance) * ndtri(stratified_uniforms(count, order=1))[:, None]
        if not self._population:
            mean, variance = draws, None
        if self._on_response:
            mean = family.expected(mean, variance, linear.ancillary)
        if weights is not None:
            known = np.nan_to_num(weights[places], nan=1)
            ends = family.predictive_quantiles(draws, known, linear.ancillary, bounds)
            table[4:, places] = np.where(np.isnan(weights[places]), np.nan, ends)
        shape, mean = mean.shape[1:], mean.reshape(count, -1)
        if self._imputations > 1:
            link = family.link if self._on_response else IDENTITY
            table[2:4, places] = interval(mean, bounds, self._imputations, link).reshape(2, *shape)
            table[1, places] = standard_errors(mean, self._imputations).reshape(shape)
            return
        # These overwrite the means, which may be the draws themselves.
        table[2:4, places] = quantiles(mean, bounds, overwrite=True).reshape(2, *shape)
        mean -= mean.mean(axis=0)
        table[1, places] = np.sqrt(np.vecdot(mean.T, mean.T) / (count - 1)).reshape(shape)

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
            Shape (draws, rows). The rows of one draw share its coefficients, and the rows of an
            unseen cluster share its new effect. A binomial response is a share of the trials,
            and a graded one is the grade itself.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> res = model.fit("auto", seed=0)
        >>> simulated = res.get_prediction(births.head()).sample(100, seed=0)
        """
        if self._is_robust:
            raise ValueError(
                "With robust errors the family's distribution is not trusted, so no new responses "
                "are drawn from it. For those, fit a family that suits the data."
            )
        shape = (check_count("draws", draws, 1), len(self.predicted_mean))
        check_memory(
            8 * shape[0] * shape[1], f"{draws:,} draws for {shape[1]:,} rows", "Ask for fewer."
        )
        rng, total = np.random.default_rng(seed), len(self._linear.intercept_draws)
        linear = self._linear.subset(rng.choice(total, draws, replace=draws > total))
        result = np.full(shape, np.nan)
        new_effects: list[dict[int, Array]] = [{} for _ in linear.random]
        for places, block in self._complete(draws):
            values, weights = linear.draws(block), self._row_weights[places]
            for each, clusters, drawn in zip(
                linear.random, block.clusters, new_effects, strict=True
            ):
                for row in np.flatnonzero(each.is_unseen(clusters)):
                    level = 0 if self._population else clusters.codes[row]
                    if self._population or level not in drawn:
                        noise = rng.standard_normal(each.roots.shape[:2])
                        drawn[level] = np.vecdot(each.roots, noise[:, None])
                    values[:, row] += drawn[level] @ clusters.values[row]
            simulated = self._family.simulate(
                rng, values, np.nan_to_num(weights, nan=1), linear.ancillary
            )
            result[:, places] = np.where(np.isnan(weights), np.nan, simulated)
        return _as_grades(result, self._family.outcomes) if self._family.outcomes else result
