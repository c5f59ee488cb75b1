"""Validation of a fit, or of a selection, on new data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.design.frames import Table
from groupshrink.design.records import Rows, Sample, Sampling, read_frequencies
from groupshrink.families.responses import Response
from groupshrink.fit.model import Model
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.prediction.expected import Expectation
from groupshrink.prediction.rows import read_rows, read_weights
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted
from groupshrink.support.notices import Notice, collecting, warn
from groupshrink.survival.point_curves import predict_survival
from groupshrink.validation.horizons import read_horizons
from groupshrink.validation.new_responses import checked, new_response
from groupshrink.validation.scores import Estimate, Predicted, is_binary, score

_FEWEST_CLUSTERS, _FEWEST_EVENTS, _MOST_DROPPED = 10, 20, 0.2


class ExternalScores(NamedTuple):
    """What a validation found, and of what."""

    fit: Fit
    subject: str  #: the full model, or which selection
    description: str  #: of the rows
    predicted: Predicted
    errors: pd.DataFrame
    warnings: list[Notice]


class _Design(NamedTuple):
    mean: Array
    offset: Array
    strata: Array
    clusters: Array  #: those of the first random effect


def _predict(model: Model, linear: LinearDraws, rows: Rows) -> _Design:
    expectation = Expectation(model.family, linear, plug_in=model.family.is_partial)
    parts = []
    for block in rows.blocks():
        zeros = np.zeros(len(block.X), dtype=int)
        strata = zeros if block.strata is None else block.strata
        clusters = block.clusters[0].codes if block.clusters else zeros
        parts.append((expectation(block), block.offset, strata, clusters))
    return _Design(*map(np.concatenate, zip(*parts, strict=True)))


def _sampling(model: Model, table: Table, clusters: Array) -> tuple[Sampling, list[str]]:
    """Read the sampling weights and the clusters from the columns that the model named."""
    weights, used = np.ones(len(table)), []
    if model.robust and (name := model.robust.weights) in table:
        weights = table.numbers(name, "sampling_weights")
        if np.any(weights < 0) or np.isinf(weights).any():
            raise ValueError(f"In the new data, the sampling weights {name} must be 0 or more.")
        used.append(f"weighted by {name}")
    if model.robust and (name := model.robust.cluster) in table:
        clusters = pd.factorize(table.column(name))[0]
        weights = np.where(clusters < 0, np.nan, weights)
    return Sampling(weights, clusters), used


def _read_sample(
    model: Model, table: Table, design: _Design, endog: Any, weights: Array
) -> tuple[Sample, str]:
    """Return the rows that can be scored, and say which they are."""
    rows, y = new_response(model, table, endog)
    is_matched = model.family.response is Response.MATCHED
    sampling, remarks = _sampling(model, table, design.strata if is_matched else design.clusters)
    counts = None
    if model.freq_weights_name in table:
        counts = read_frequencies(table, model.freq_weights_name)
    amounts = weights * sampling.weights * (1 if counts is None else counts)
    is_usable = (amounts > 0) & ~np.isnan(design.mean.reshape(len(table), -1)).any(axis=1)
    rows, y = rows[is_usable[rows]], y[is_usable[rows]]
    if not len(rows):
        raise ValueError("No row of the new data has both the response and every predictor.")
    sampling = sampling.take(rows)
    if (count := len(np.unique(np.asarray(sampling.clusters)))) >= _FEWEST_CLUSTERS:
        remarks.append(f"in {count:,} clusters")
    else:
        sampling = replace(sampling, clusters=None)
    offset = design.offset[rows]
    sample = Sample(
        y, np.empty((len(rows), 0)), weights[rows], offset, offset, table.index[rows], {}, rows,
        None if counts is None else counts[rows],
        strata=design.strata[rows] if model.layout.strata else None, sampling=sampling,
    )  # fmt: skip
    sample = checked(model, sample)
    description = ", ".join([counted(round(sample.counts.sum()), "new row"), *remarks])
    if (events := model.family.events(sample)) is not None:
        description += f", with {counted(events, 'event')}"
    if dropped := len(table) - len(rows):
        description += f"; {dropped:,} more had missing values or no weight"
    return sample, description


def _warn_of_rows(model: Model, sample: Sample, total: int) -> None:
    if (dropped := total - len(sample.y)) > _MOST_DROPPED * total:
        warn(
            "many_dropped_rows",
            f"{dropped:,} of the {total:,} new rows have missing values or no weight, and were not "
            "scored. The scores describe only the others.",
        )
    events = model.family.events(sample)
    if events is None or not (is_binary(model.family) or model.family.is_partial):
        return
    if is_binary(model.family):
        events = min(events, round(model.family.repeats(sample).sum()) - events)
    if events < _FEWEST_EVENTS:
        warn(
            "few_events",
            f"The new data have only {events} of the rarer outcome, so the intervals of the scores "
            "are too narrow. A validation should have 100 or more.",
        )


def validate(
    fit: Fit,
    linear: LinearDraws,
    subject: str,
    data: Any,
    times: Any,
    endog: Any,
    offset: Any,
    weights: Any,
    population: bool,
    columns: Array | None = None,
) -> ExternalScores:
    """Predict new rows, and score the predictions against their response."""
    if data is None:
        raise ValueError(
            "validate() needs new data, since the fitted rows would flatter the model. Without "
            "any, use model.cross_validate()."
        )
    model, has_formula = fit.model, fit.model.formula is not None
    rows = read_rows(model, data, offset, population, columns, strata=True)
    if not len(rows.labels):
        raise ValueError("The new data have no rows.")
    if has_formula or isinstance(data, pd.DataFrame):
        table = Table(data, "The new data")
    else:
        table = Table(pd.DataFrame(index=rows.labels), "The new data")
    if (weights := read_weights(model, data, weights, rows.labels)) is None:
        raise ValueError(
            "The model was fitted with weights=, so give weights= for the new rows too."
        )
    design = _predict(model, linear, rows)
    sample, description = _read_sample(model, table, design, endog, weights)
    horizons = read_horizons(model.family, sample, times)
    with collecting() as found:
        _warn_of_rows(model, sample, len(table))
        risks = np.empty((len(sample.y), 0))
        if len(horizons):
            curves = predict_survival(fit, linear, data, horizons, offset, population, columns)
            risks = 1 - curves.to_numpy()[sample.rows]
    ancillary = fit.posterior.ancillary[:1]
    predicted = Predicted(sample, design.mean[sample.rows], ancillary, horizons, risks)
    scores = score(model.family, predicted)
    errors = pd.DataFrame(list(scores.values()), list(scores), Estimate._fields).drop(columns="se")
    return ExternalScores(fit, subject, description, predicted, errors, found)
