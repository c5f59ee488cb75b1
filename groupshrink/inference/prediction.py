"""Predictions for new rows, from the posterior or from a selection."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from groupshrink.design.frames import Column, Table, take
from groupshrink.design.records import Block, Clusters, Rows, Sample, check_finite
from groupshrink.families.family import Family
from groupshrink.families.links import IDENTITY
from groupshrink.families.responses import Response
from groupshrink.fit.missing.parts import completed_fits, completed_parts
from groupshrink.fit.model import Model
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, check_count, tails, warn
from groupshrink.support.numerics import quantiles, stratified_uniforms
from groupshrink.support.resources import blocks, check_memory, in_threads

_MEAN_DRAWS = 1000


def _per_row(values: Any, index: pd.Index, argument: str) -> Array:
    if isinstance(values, str):
        raise TypeError(f"Here {argument} must be numbers, such as data[{values!r}].")
    if np.ndim(values) == 0:
        values = np.full(len(index), values)
    numbers = Table(pd.DataFrame(index=index), "The new data").numbers(values, argument)
    check_finite(np.where(np.isnan(numbers), 0, numbers), argument, index)
    return numbers


def _training_blocks(sample: Sample, population: bool) -> Iterator[Block]:
    for part in blocks(*sample.X.shape):
        block = sample.block(part)
        yield without_clusters(block) if population else block


def without_clusters(block: Block) -> Block:
    """Put each row in a cluster that the model has not seen."""
    unseen = np.full(len(block.X), np.iinfo(np.int64).max)
    return block._replace(clusters=[Clusters(unseen, each.values) for each in block.clusters])


def _shifted_blocks(rows: Rows, extra: Array) -> Iterator[Block]:
    return (block._replace(offset=block.offset + extra[block.rows]) for block in rows.blocks())


def read_rows(
    model: Model,
    exog: Any,
    offset: Any,
    population: bool = False,
    columns: Array | None = None,
    strata: bool = False,
) -> Rows:
    """Return the training rows, or new ones with the offset that the model needs."""
    if population not in (True, False):
        raise ValueError(f"population must be True or False, not {population!r}.")
    if offset is not None and (exog is None or not model.offset_given):
        raise ValueError("offset= is only for new rows, in a model fitted with offset= as numbers.")
    if exog is None:
        sample = model.training("Predicting without new data")
        if model.gaps:
            raise ValueError(
                "Some training rows have imputed values, so pass the rows to predict. Without "
                "them, only predict() and fittedvalues average over the imputations."
            )
        return Rows(sample.index, partial(_training_blocks, sample, population))
    rows = model.encoder.encode(exog, columns, not population, strata)
    if not model.offset_given:
        return rows
    if offset is None:
        raise ValueError("The model was fitted with offset=, so pass offset= for the new rows too.")
    return Rows(
        rows.labels, partial(_shifted_blocks, rows, _per_row(offset, rows.labels, "offset"))
    )


def rows_holding(
    model: Model,
    exog: Any,
    offset: Any,
    population: bool,
    columns: Array | None,
    held: Mapping[str, Column],
) -> Rows:
    """Return rows with their strata, in all of which some variables have the one value given."""
    sample = model.training("Setting a variable")
    if exog is None:
        index, offset = sample.index, sample.extra_offset if model.offset_given else offset
        given = {name: model.encoder.variable(sample, name) for name in sample.variables}
    else:
        table = Table(exog, "The new data")
        index = table.index
        given = {name: table.column(name) for name in sample.variables if name in table}
    given |= {name: take(value, np.zeros(len(index), int)) for name, value in held.items()}
    given = {
        name: each.set_axis(index) if isinstance(each, pd.Series) else each
        for name, each in given.items()
    }
    return read_rows(model, given, offset, population, columns, strata=True)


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


class Expectation:
    """Gives each row's expected response: the posterior mean, or that of a sparse estimate."""

    def __init__(self, family: Family, linear: LinearDraws, plug_in: bool = False) -> None:
        self._family, self._linear = family, linear
        plug_in = plug_in or family.link is IDENTITY or linear.plug_in
        # Centred on the posterior mean, few draws are needed for the curvature of the link.
        self._few = None if plug_in else linear.thinned(_MEAN_DRAWS)

    def __call__(self, block: Block) -> Array:
        family, point = self._family, self._linear.mean(block)
        if family.link is IDENTITY:
            return point
        variance = self._linear.unseen_variance(block, typical=True)
        result = family.expected(point, variance, self._linear.ancillary.mean(axis=0))
        if self._few is None:
            return result
        for part in blocks(len(point), _MEAN_DRAWS * max(1, len(family.outcomes))):
            draws = self._few.draws(block.take(part))
            draws += point[part] - draws.mean(axis=0)
            own = None if variance is None else variance[part]
            result[part] = family.expected(draws, own, self._few.ancillary).mean(axis=0)
        return result


def _as_reported(family: Family, linear: LinearDraws) -> LinearDraws:
    """Measure the linear predictor from where the thresholds that users see are measured."""
    return replace(linear, center=np.zeros(len(linear.center))) if family.thresholds else linear


def predict_mean(family: Family, linear: LinearDraws, rows: Rows, which: str = "mean") -> Any:
    """Return the point prediction for each row: a Series, or a frame of probabilities."""
    check_choice("which", which, ("mean", "linear"))
    if which == "mean" and family.response is Response.MATCHED:
        raise ValueError(
            "Matched sets give odds ratios but no risks, as the design fixes each set's cases. "
            "predict(which='linear') gives log odds, which compare the rows of one set."
        )
    predict = (
        _as_reported(family, linear).mean if which == "linear" else Expectation(family, linear)
    )
    outcomes = () if which == "linear" else family.outcomes
    mean = np.empty((len(rows.labels), len(outcomes)) if outcomes else len(rows.labels))
    for block in rows.blocks():
        mean[block.rows] = predict(block)
    if outcomes:
        return pd.DataFrame(mean, rows.labels, pd.Index(outcomes, tupleize_cols=False))
    return pd.Series(mean, rows.labels)


def predict(
    fit: Fit,
    linear: LinearDraws,
    exog: Any,
    offset: Any,
    which: str,
    population: bool,
    columns: Array | None = None,
) -> Any:
    """Predict new rows, or the training rows on average over any imputations."""
    if fit.imputed and exog is None:
        parts = completed_parts(fit, linear)
        total = sum(predict(*part, None, offset, which, population, columns) for part in parts)
        return total / len(fit.imputed)
    rows = read_rows(fit.model, exog, offset, population, columns)
    return predict_mean(fit.model.family, linear, rows, which)


def residuals(fit: Fit) -> pd.Series:
    """Return each response less its fitted value, or the score if the family has no mean."""
    model, linear = fit.model, fit.posterior.linear
    sample = model.training("resid")
    if fit.imputed:
        return sum(map(residuals, completed_fits(fit))) / len(fit.imputed)
    if model.family.has_intercept:
        return sample.y - predict_mean(model.family, linear, read_rows(model, None, None))
    score = model.family.likelihood(sample).evaluate(
        linear.mean(sample.block()), fit.posterior.ancillary
    )[1]
    return pd.Series(score / sample.counts, sample.index)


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
    ) -> None:
        self.predicted_mean = predict_mean(family, linear, rows, which)
        self._family, self._linear, self._rows, self._weights = family, linear, rows, weights
        self._on_response, self._population = which == "mean" or family.link is IDENTITY, population
        self._known = pd.DataFrame(self.predicted_mean).notna().all(axis=1).to_numpy(copy=True)

    @cached_property
    def _row_weights(self) -> Array:
        if self._weights is None:
            warn(
                "The model is weighted and the new rows have no weights, so their noise is that "
                "of a row of weight 1. Pass weights= to get_prediction."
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
            The intervals hold ``1 - alpha`` of the posterior probability.

        Returns
        -------
        pandas.DataFrame
            ``mean``; ``mean_se``, its posterior standard deviation; ``mean_ci_lower`` and
            ``mean_ci_upper``, a credible interval for the mean; ``obs_ci_lower`` and
            ``obs_ci_upper``, an interval for a new observation, which is left out for a Cox model
            and on the scale of the link. Graded outcomes have a row for each grade's probability.
        """
        bounds, family = tails(alpha), self._family
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        weights = None
        if family.has_intercept and self._on_response:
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
        draws = (linear if self._on_response else _as_reported(family, linear)).draws(block)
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
        # These overwrite the means, which may be the draws themselves.
        shape, mean = mean.shape[1:], mean.reshape(count, -1)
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
        """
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
