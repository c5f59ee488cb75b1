"""Puts a design, its groups, a family and a prior together as a model."""

from dataclasses import replace
from typing import Any

import numpy as np

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.groups import read_grouping
from groupshrink.design.records import INTERCEPT, Encoder, Layout, RowOptions, Sample, is_constant
from groupshrink.families.family import Family
from groupshrink.fit.margins import DEPENDENT, within_margins
from groupshrink.fit.records import Model
from groupshrink.fit.settings import Prior
from groupshrink.sampler.reduction import reduce_rows
from groupshrink.support.aliases import Array
from groupshrink.support.messages import warn, whole_listing


def assemble(
    design: tuple[Encoder, Sample, int],
    options: RowOptions,
    family: Family,
    prior: Prior,
    groups: Any,
    unpenalized: Any,
) -> Model:
    """Check the parts, and report what was left out."""
    encoder, sample, dropped = design
    weights, offset, layout = options.weights, options.offset, encoder.layout
    sample = family.read(sample, layout, weighted=weights is not None)
    _check_slopes(layout, sample)
    if layout.left_out:
        names = whole_listing(layout.left_out)
        warn(f"Left out, as constant or of one level in the rows used: {names}.")
    positions = encoder.given if isinstance(encoder, ArrayEncoder) else None
    model = Model(
        encoder, sample, family, prior,
        read_grouping(groups, unpenalized, layout, positions),
        dropped=dropped,
        weighted=weights is not None,
        weights_column=weights if isinstance(weights, str) else None,
        offset_given=offset is not None and not isinstance(offset, str),
    )  # fmt: skip
    model = keeping(model, estimable(model))
    if not model.layout.names:
        raise ValueError("The model has no intercept and no predictors. Add a term.")
    shape = round(family.repeats(sample).sum()), int(model.grouping.penalized.sum())
    return replace(model, prior=prior.for_shape(*shape))


def _check_slopes(layout: Layout, sample: Sample) -> None:
    for term, clusters in zip(layout.random, sample.clusters, strict=True):
        for name, constant in zip(term.columns, is_constant(clusters.values), strict=True):
            if constant and name != INTERCEPT:
                raise ValueError(
                    f"{name} is constant, so it can have no random slope by {term.name}. Take it "
                    "out of the brackets."
                )


def keeping(model: Model, kept: Array) -> Model:
    """Return the model of the marked columns."""
    if kept.all():
        return model
    encoder, sample = model.encoder.keeping(kept), model.training("Leaving out columns")
    grouping = model.grouping.moved(model.layout, encoder.layout)
    return replace(
        model, encoder=encoder, sample=replace(sample, X=sample.X[:, kept]), grouping=grouping
    )


def estimable(model: Model, any_aliased: bool = False) -> Array:
    """Mark the columns to fit, and warn of the aliased ones, which R would give as NA.

    Those are columns of nested or incomplete factors. Any other unpenalised column that repeats
    the rest is probably a slip, and is left for the fit to refuse, unless `any_aliased`.
    """
    sample, layout = model.training("Checking columns"), model.layout
    weights = sample.weights * sample.counts
    kept = ~within_margins(model.encoder, sample.X, weights, layout.intercept)
    free = ~model.grouping.penalized & kept
    may_go = np.full(len(kept), any_aliased)
    depth = np.full(len(kept), -1)
    for term, margins in zip(layout.terms, model.encoder.margins(), strict=True):
        may_go[term.columns] |= term.discrete
        depth[term.columns] = len(margins)
    if (free & may_go)[int(layout.intercept) :].any():
        order = np.flatnonzero(free)[np.argsort(depth[free], kind="stable")]
        rows = np.arange(len(weights), dtype=float)
        triangle = reduce_rows(sample.X, rows, weights, order, layout.intercept).triangle
        kept[order] = ~(_repeats_earlier(triangle[:, :-1]) & may_go[order])
    if not kept.all():
        warn(
            "Left out, as other columns determine them exactly, which happens with nested factors "
            f"and empty cells: {whole_listing(np.array(layout.names, dtype=object)[~kept])}."
        )
    # A partial likelihood has no intercept, though factors are coded as if it had.
    kept[: layout.intercept and not model.family.is_pointwise] = False
    return kept


def _repeats_earlier(matrix: Array) -> Array:
    """Mark the columns that lie in the span of those before them."""
    matrix = matrix / np.linalg.norm(matrix, axis=0)
    marks = np.zeros(matrix.shape[1], dtype=bool)
    for j, column in enumerate(matrix.T):
        length = np.linalg.norm(column)
        marks[j] = length < DEPENDENT
        if not marks[j]:
            matrix[:, j + 1 :] -= np.outer(column, column @ matrix[:, j + 1 :] / length**2)
    return marks
