"""Checks a model's clusters and sampling weights, and refuses what is not sound."""

from dataclasses import replace

import numpy as np

from groupshrink.design.records import RowOptions, Sample, Sampling
from groupshrink.families.poisson import RiskRatio
from groupshrink.families.responses import Response
from groupshrink.fit.absorption import leaders
from groupshrink.fit.model import GIVEN, Model, Robust
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.aliases import Array
from groupshrink.support.messages import plain
from groupshrink.support.notices import warn

_FEWEST_UNITS = 10
_LARGEST_WEIGHT, _LARGEST_CLUSTER = 0.1, 0.3  # as shares of the total weight


def with_robust_errors(model: Model, options: RowOptions) -> Model:
    """Settle which units are independent, and scale the weights to a mean of 1."""
    sample = model.training("Robust errors")
    if sample.sampling is None:
        return model
    if model.layout.random:
        name = model.layout.random[0].name
        raise ValueError(
            "Robust errors and sampling weights cannot be used with random effects. For effects "
            f"averaged over the population, take the random effects out and pass cluster={name!r}. "
            "For effects within clusters, keep them, and leave out robust=, cluster= and "
            "sampling_weights=."
        )
    name, clusters = _independent_units(model, sample, options)
    people = model.family.repeats(sample) if sample.people else sample.counts
    weights = sample.sampling.weights / np.average(sample.sampling.weights, weights=people)
    count = round(sample.counts.sum()) if clusters is None else len(np.unique(clusters))
    _check_size(model, count, "rows" if clusters is None else "clusters")
    _warn_of_dominance(sample, weights * people, clusters)
    weights_name = ""
    if options.sampling_weights is not None:
        weights_name = (
            options.sampling_weights if isinstance(options.sampling_weights, str) else GIVEN
        )
    robust = Robust(count, name, weights_name, isinstance(model.family, RiskRatio))
    return replace(
        model, sample=replace(sample, sampling=Sampling(weights, clusters)), robust=robust
    )


def _independent_units(
    model: Model, sample: Sample, options: RowOptions
) -> tuple[str, Array | None]:
    """Name the clusters, and give their codes. People and matched sets are never divided."""
    assert sample.sampling is not None
    clusters, whole, noun = sample.sampling.clusters, sample.ids, "people"
    if model.family.response is Response.MATCHED:
        whole, noun = sample.strata, "matched sets"
    if clusters is None and whole is None and sample.people:
        raise ValueError(
            "Follow-up is split into several rows, so robust errors need to know whose they are. "
            "Name the column of people with id= or cluster=."
        )
    if clusters is None:
        return ("" if whole is None else f"({noun})"), whole
    if whole is not None and np.any(clusters[leaders(whole)] != clusters):
        raise ValueError(
            f"Some of the {noun} lie in several clusters. Name clusters that hold them whole."
        )
    if isinstance(model.encoder, FormulaEncoder) and model.encoder.formula.cluster:
        return model.encoder.formula.cluster, clusters
    return options.cluster if isinstance(options.cluster, str) else GIVEN, clusters


def _check_size(model: Model, count: int, noun: str) -> None:
    rows, columns = round(model.training("fit").counts.sum()), len(model.layout.names)
    if count < _FEWEST_UNITS:
        remedy = (
            " For so few, use a random effect, as in (1 | clinic)." if noun == "clusters" else ""
        )
        raise ValueError(
            f"Robust errors need at least {_FEWEST_UNITS} {noun}, and there are {count}.{remedy}"
        )
    if 2 * columns > rows:
        raise ValueError(
            f"Robust errors need at least two rows for each column, and the model has {columns:,} "
            f"columns for {rows:,} rows. Use fewer terms, or a family that suits the variance."
        )


def _warn_of_dominance(sample: Sample, weights: Array, clusters: Array | None) -> None:
    shares = weights / sample.counts / weights.sum()
    if shares.max() > max(_LARGEST_WEIGHT, 5 / sample.counts.sum()):
        warn(
            "dominant_unit",
            f"Row {plain(sample.index[shares.argmax()])!r} has {shares.max():.0%} of all the "
            "sampling weight, so the estimates lean on it, and their errors are unreliable. Check "
            "the largest weights, or truncate them.",
        )
    elif clusters is not None:
        totals = np.bincount(clusters, weights) / weights.sum()
        if totals.max() > _LARGEST_CLUSTER:
            warn(
                "dominant_unit",
                "The cluster of row "
                f"{plain(sample.index[np.argmax(clusters == totals.argmax())])!r} has "
                f"{totals.max():.0%} of the data, so the estimates lean on it, and their "
                "intervals may be too narrow. Judge by the tests, or use a random effect.",
            )
