"""Validation of a fit, or of a selection, on new data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupshrink.design.frames import Table, any_missing
from groupshrink.design.records import RowOptions, Rows, Sample, Sampling
from groupshrink.design.row_labels import RowLabels
from groupshrink.families.responses import Response
from groupshrink.fit.model import Model
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.prediction.expected import Expectation
from groupshrink.prediction.rows import read_rows, read_weights
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted
from groupshrink.support.notices import Notice, collecting, warn
from groupshrink.survival.point_curves import predict_survival
from groupshrink.validation.horizons import read_horizons
from groupshrink.validation.new_responses import checked, new_response
from groupshrink.validation.new_rows import (
    NewRows,
    count_training_rows,
    fingerprint_weights,
    read_new_rows,
)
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
    clusters: Array  #: those of the first random effect
    fingerprints: Array


def _predict(model: Model, linear: LinearDraws, rows: Rows, mixing: Array) -> _Design:
    expectation = Expectation(model.family, linear, plug_in=model.family.is_partial)
    parts = []
    for block in rows.blocks():
        clusters = block.clusters[0].codes if block.clusters else np.zeros(len(block.X), dtype=int)
        parts.append((expectation(block), block.offset, clusters, block.X @ mixing))
    return _Design(*map(np.concatenate, zip(*parts, strict=True)))


def _independent_units(model: Model, labels: RowLabels, design: _Design, strata: Array) -> Array:
    """Number the clusters, the people, the matched sets, or the levels of a random effect."""
    if labels.clusters is not None:
        return labels.clusters
    if model.family.response is Response.MATCHED:
        return strata
    return design.clusters if labels.ids is None or model.layout.random else labels.ids


def _read_sample(
    model: Model, table: Table, design: _Design, endog: Any, weights: Array, given: NewRows
) -> tuple[Sample, list[str]]:
    """Return the rows that can be scored, and remarks on how they were sampled."""
    (rows, y), (labels, counts, options) = new_response(model, table, endog), given
    strata, sampling_weights, remarks = np.zeros(len(table)), np.ones(len(table)), []
    if isinstance(model.encoder, FormulaEncoder) and model.layout.strata:
        strata = model.encoder.own_strata(table)
    if labels.sampling_weights is not None:
        sampling_weights, name = labels.sampling_weights, options.sampling_weights
        remarks.append(f"weighted by {name}" if isinstance(name, str) else "with sampling weights")
    amounts = weights * sampling_weights * (1 if counts is None else counts)
    required = design.mean, strata, *labels.required.values()
    is_usable = (amounts > 0) & ~any_missing(required, len(table))
    rows, y = rows[is_usable[rows]], y[is_usable[rows]]
    if not len(rows):
        raise ValueError("No row of the new data has both the response and every predictor.")
    units = _independent_units(model, labels, design, strata)[rows].astype(int)
    sampling, count = Sampling(sampling_weights[rows]), len(np.unique(units))
    if _FEWEST_CLUSTERS <= count < len(rows):
        sampling = replace(sampling, clusters=units)
        remarks.append(f"in {count:,} clusters")
    elif labels.clusters is not None and count < min(_FEWEST_CLUSTERS, len(rows)):
        warn(
            "few_clusters",
            f"The new data have only {counted(count, 'cluster')}, too few to allow for. The "
            "intervals take the rows as independent, so they are for these clusters alone.",
        )
    offset = design.offset[rows]
    sample = Sample(
        y, np.empty((len(rows), 0)), weights[rows], offset, offset, table.index[rows], {}, rows,
        None if counts is None else counts[rows],
        strata=strata[rows].astype(int) if model.layout.strata else None, sampling=sampling,
    )  # fmt: skip
    return checked(model, sample), remarks


def _description(model: Model, sample: Sample, remarks: list[str], total: int, seen: int) -> str:
    """Say which rows were scored, of a `total`. The fit has `seen` some."""
    noun = "new row"
    if seen:
        noun = "training row" if seen == len(sample.y) else "row"
    description = ", ".join([counted(round(sample.counts.sum()), noun), *remarks])
    if (events := model.family.events(sample)) is not None:
        description += f", with {counted(events, 'event')}"
    if 0 < seen < len(sample.y):
        description += f"; {seen:,} were training rows"
    if dropped := total - len(sample.y):
        description += f"; {dropped:,} more had missing values or no weight"
    return description


def _warn_of_rows(model: Model, sample: Sample, total: int, seen: int) -> None:
    if seen:
        warn(
            "training_rows",
            f"The model was fitted to {seen:,} of these {len(sample.y):,} rows, so the scores are "
            "optimistic. Give rows that it has not seen, or use model.cross_validate().",
        )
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
    options: RowOptions,
    population: bool,
    columns: Array | None = None,
) -> ExternalScores:
    """Predict new rows, and score the predictions against their response."""
    if data is None:
        raise ValueError(
            "validate() needs new data, since the fitted rows would flatter the model. Without "
            "any, use model.cross_validate()."
        )
    model, has_formula, offset = fit.model, fit.model.formula is not None, options.offset
    has_one_kind = model.robust and model.robust.weights and not model.weighted
    if has_one_kind and options.sampling_weights is None:  # so weights= can mean nothing else
        options = options._replace(sampling_weights=options.weights, weights=None)
    rows = read_rows(model, data, offset, population, columns)
    if not len(rows.labels):
        raise ValueError("The new data have no rows.")
    if has_formula or isinstance(data, pd.DataFrame):
        table = Table(data, "The new data")
    else:
        table = Table(pd.DataFrame(index=rows.labels), "The new data")
    if (weights := read_weights(model, data, options.weights, rows.labels)) is None:
        raise ValueError(
            "The model was fitted with weights=, so give weights= for the new rows too."
        )
    mixing = fingerprint_weights(model, columns)
    design = _predict(model, linear, rows, mixing)
    with collecting() as found:
        given = read_new_rows(model, table, options)
        sample, remarks = _read_sample(model, table, design, endog, weights, given)
        seen = count_training_rows(fit, sample, design.fingerprints[sample.rows], mixing)
        horizons = read_horizons(model.family, sample, times)
        _warn_of_rows(model, sample, len(table), seen)
        risks = np.empty((len(sample.y), 0))
        if len(horizons):
            curves = predict_survival(fit, linear, data, horizons, offset, population, columns)
            risks = 1 - curves.to_numpy()[sample.rows]
    ancillary = fit.posterior.ancillary[:1]
    predicted = Predicted(sample, design.mean[sample.rows], ancillary, horizons, risks)
    scores = score(model.family, predicted)
    errors = pd.DataFrame(list(scores.values()), list(scores), Estimate._fields).drop(columns="se")
    description = _description(model, sample, remarks, len(table), seen)
    return ExternalScores(fit, subject, description, predicted, errors, found)
