"""Reads the rows to be predicted, with their offsets and weights."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Column, Table, take
from groupshrink.design.records import Block, Clusters, Rows, Sample
from groupshrink.design.usable_rows import check_finite
from groupshrink.fit.model import Model
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_flag
from groupshrink.support.resources import blocks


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
    check_flag("population", population)
    if offset is not None and (exog is None or not model.offset_given):
        raise ValueError("offset= is only for new rows, in a model fitted with offset= as numbers.")
    if exog is None:
        sample = model.training("Predicting without new data")
        if model.missing:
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
    strata: bool = True,
) -> Rows:
    """Return rows in all of which some variables of a formula have the one value given."""
    assert isinstance(model.encoder, FormulaEncoder)
    if exog is None:
        sample = model.training("Predicting without new data")
        index, offset = sample.index, sample.extra_offset if model.offset_given else offset
        given = {name: model.encoder.variable(sample, name) for name in sample.variables}
    else:
        table = Table(exog, "The new data")
        index = table.index
        names = {name for each in model.encoder.formula.factors for name in each.node.columns()}
        given = {name: table.column(name) for name in names if name in table}
    given |= {name: take(value, np.zeros(len(index), int)) for name, value in held.items()}
    given = {
        name: each.set_axis(index) if isinstance(each, pd.Series) else each
        for name, each in given.items()
    }
    return read_rows(model, given, offset, population, columns, strata)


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
