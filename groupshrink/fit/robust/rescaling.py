"""Measures the design effect, and gives the draws the covariance of the jackknife."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from groupshrink.families.follow_up import linked_people
from groupshrink.families.parameters import Thresholds
from groupshrink.families.responses import Response
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.robust.expansion import RobustExpansion, expand
from groupshrink.fit.robust.sparse_cells import FEWEST_EVENTS, shared_axes
from groupshrink.support.aliases import Array
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import Notice

_DRAWS = 24
_FEWEST_DF = 4.0


class _Covariances(NamedTuple):
    inverse: Array  #: of the posterior's precision, averaged over the prior's draws
    assumed: Array  #: of the estimate from sample to sample, if the model were true
    robust: Array  #: the same, by the jackknife


def _covariances(expansion: RobustExpansion) -> _Covariances:
    units = expansion.units
    inverse = np.mean([expansion.inverse(each) for each in expansion.precisions], axis=0)
    step = np.zeros(len(inverse))
    if not expansion.penalized.any():  # the residuals are then those of maximum likelihood
        step = expansion.mode(inverse) - expansion.mean
    left_out = units.leave_out(inverse, step)
    axes, duals = shared_axes(units.total_loss(left_out), inverse)
    robust = duals @ units.covariance(left_out.changes @ axes) @ duals.T
    del left_out
    robust = expansion.pooled.guarded(robust, inverse, units.roots @ inverse, FEWEST_EVENTS)
    return _Covariances(inverse, inverse @ units.information @ inverse, robust)


def _design_effect(
    model: Model,
    posterior: Posterior,
    expansion: RobustExpansion,
    found: _Covariances,
    tempered_by: float,
) -> float:
    """Return the median ratio of a coefficient's variance to that in a simple random sample.

    With no clusters or weights the sample is one already, and the ratio is to the family's own.
    """
    assert model.robust is not None
    if not model.robust.has_design:
        df = np.trace(found.inverse @ expansion.units.information)
        ratio = np.trace(np.linalg.solve(found.inverse, found.robust)) / df
        return tempered_by * max(float(ratio), 1e-3)
    weights = found.inverse[:, -max(1, len(model.layout.names) - model.layout.intercept) :]
    actual = expansion.units.repeats @ (expansion.units.scores @ weights) ** 2
    # A trial, a person or a matched set would be one draw of a simple random sample.
    alone = _without_clusters(model) or model
    if model.family.response is Response.PROPORTION:
        alone = replace(alone, sample=alone.training("fit").single_trials()[0])
    single = expand(alone, posterior, tempered_by, 1)
    units, pooled = single.units, single.pooled
    totals = units.summing @ np.column_stack([pooled.counts * pooled.weights, pooled.counts])
    scores = units.scores * (single.scales / expansion.scales)
    simple = units.repeats * totals[:, 1] / totals[:, 0] @ (scores @ weights) ** 2
    return max(float(np.median(actual / np.maximum(simple, 1e-300))), 1e-3)


def _without_clusters(model: Model) -> Model | None:
    """Return the model whose units are its people, sets or rows; None if it has no such other."""
    sample = model.training("fit")
    assert sample.sampling is not None
    if (clusters := sample.sampling.clusters) is None:
        return None
    whole = sample.strata if model.family.response is Response.MATCHED else sample.ids
    # Repeated rows cannot be linked. They stay apart, as the periods' scores are uncorrelated.
    if whole is None and sample.people and sample.frequencies is None:
        codes = np.unique([clusters, sample.people.alike], axis=1, return_inverse=True)[1]
        whole = linked_people(sample.follow_up, codes.ravel())
    return replace(model, sample=replace(sample, sampling=replace(sample.sampling, clusters=whole)))


def tempering(model: Model, pilot: Posterior) -> float:
    """Return what the log likelihood is divided by, lest the prior take noise for signal.

    It is the median design effect of the penalised columns, or else of all. With clusters that can
    be in the hundreds, if most columns vary only between them, and would shrink away an adjustment
    for them and every effect within them. So it is never more than it is without the clusters.
    """
    effect = _median_design_effect(model, pilot)
    if alone := _without_clusters(model):
        effect = min(effect, _median_design_effect(alone, pilot))
    rows = model.training("fit").counts.sum()
    return float(np.clip(effect, 1e-3, max(1, rows / (pilot.free_count + 8))))


def _median_design_effect(model: Model, pilot: Posterior) -> float:
    expansion = expand(model, pilot, 1.0, _DRAWS)
    found = _covariances(expansion)
    ratios = found.robust.diagonal() / found.assumed.diagonal()
    return float(np.median(ratios[expansion.penalized] if expansion.penalized.any() else ratios))


def _symmetric_power(matrix: Array, power: float) -> Array:
    sizes, axes = np.linalg.eigh(matrix)
    kept = sizes > 1e-13 * max(sizes[-1], 1e-300)
    return (axes[:, kept] * sizes[kept] ** power) @ axes[:, kept].T


def _transformation(present: Array, wanted: Array) -> Array:
    """Return the linear map from one covariance to another that moves standardised draws least."""
    sds = np.sqrt(present.diagonal())
    present, wanted = present / np.outer(sds, sds), wanted / np.outer(sds, sds)
    root, inverse_root = _symmetric_power(present, 0.5), _symmetric_power(present, -0.5)
    return (
        inverse_root
        @ _symmetric_power(root @ wanted @ root, 0.5)
        @ inverse_root
        / sds[:, None]
        * sds
    )


def _beyond_sampling(present: Array, assumed: Array) -> Array:
    """Return the part of the posterior covariance that the prior adds, which is never negative."""
    sds = np.sqrt(present.diagonal())
    return _symmetric_power((present - assumed) / np.outer(sds, sds), 1) * np.outer(sds, sds)


def rescaled(
    model: Model, posterior: Posterior, tempered_by: float, seed: int
) -> tuple[Posterior, float, list[Notice]]:
    """Return robust draws about the same mean, the design effect, and any doubt about them."""
    expansion, own = expand(model, posterior, tempered_by, _DRAWS), posterior.on_residuals
    found, shape = _covariances(expansion), posterior.tau.shape
    thresholds = posterior.linear.ancillary[:, : len(expansion.scales) - len(posterior.mean)]
    draws, first = np.hstack([thresholds, own.flat]), thresholds.shape[1]
    if posterior.intercept:
        draws[:, first] = posterior.centred_intercept.ravel()
    center = draws.mean(axis=0)
    draws = (draws - center) * expansion.scales
    present = draws.T @ draws / (len(draws) - 1)
    from_prior = found.inverse - found.assumed
    if expansion.penalized.any():
        from_prior = _beyond_sampling(present, found.assumed)
    draws = draws @ _transformation(present, found.robust + from_prior)
    df = expansion.units.count - 1
    draws *= np.sqrt(df / np.random.default_rng([seed, 2]).chisquare(df, (len(draws), 1)))
    draws = (draws - draws.mean(axis=0)) / expansion.scales + center

    params, ancillary = draws[:, first:], posterior.own
    if first:
        ancillary = {Thresholds.name: np.sort(draws[:, :first]).reshape(*shape, -1)}
    centred = posterior.centred_intercept
    if posterior.intercept:
        centred = params[:, 0].reshape(shape).copy()
        params[:, 0] -= params[:, 1:] @ own.center[1:]
    if posterior.margins:
        params = posterior.margins.original_params(params)
    posterior = replace(
        posterior,
        params=np.ascontiguousarray(params).reshape(posterior.params.shape),
        centred_intercept=centred,
        own=ancillary,
    )
    doubts = _few_units(model, expansion, found.inverse)
    return posterior, _design_effect(model, posterior, expansion, found, tempered_by), doubts


def _few_units(model: Model, expansion: RobustExpansion, inverse: Array) -> list[Notice]:
    """Warn of unpenalised terms whose variance a handful of units would have to measure."""
    first, names = len(expansion.scales) - len(model.layout.names), []
    units = expansion.units
    for term in model.layout.terms:
        free = first + term.columns[~model.grouping.penalized[term.columns]]
        if len(free) and units.carriers(units.roots @ inverse[:, free]).min() < _FEWEST_DF:
            names.append(term.name)
    message = (
        f"A coefficient of {whole_listing(names)} rests on a handful of rows or clusters, from "
        "which no robust error can be estimated. Its interval may be too narrow, as it takes them "
        "to vary much as the others do. Judge by its test, or merge rare levels."
    )
    return [Notice("few_clusters", message, tuple(names))] if names else []
