"""Fits any family, with or without random effects."""

from dataclasses import replace

import numpy as np

from groupshrink.design.records import INTERCEPT, Clusters, RandomTerm, Sample
from groupshrink.families.gaussian import Gaussian
from groupshrink.fit.linear import RandomDraws
from groupshrink.fit.linearising import WorkingModel
from groupshrink.fit.posterior import Integrated, Posterior
from groupshrink.fit.records import Model
from groupshrink.fit.standardising import Standardised, hierarchy_of
from groupshrink.fit.units import in_users_units
from groupshrink.sampler.chains import Run, run_chains
from groupshrink.sampler.general.problem import Design, Factor
from groupshrink.sampler.general.sweep import GeneralKernel
from groupshrink.sampler.general.updates import NormalNoise, OtherLikelihood
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.numerics import evenly_spaced, stratified_order
from groupshrink.support.resources import blocks

#: The precision of the slab, which keeps separated data proper (Nishimura and Suchard, 2023).
SLAB = 2.5**-2


def _factor(
    term: RandomTerm, clusters: Clusters, weights: Array, count: int
) -> tuple[Factor, Array]:
    """Standardise the slopes, and return too the matrix that takes effects back to their units.

    Only slopes that are correlated with an intercept are centred: elsewhere, centring would
    change the model and not just its prior.
    """
    together, back = np.equal.outer(term.brackets, term.brackets), np.eye(len(term.columns))
    if INTERCEPT in term.columns:
        first = term.columns.index(INTERCEPT)
        back[first] -= together[first] * (weights @ clusters.values) / weights.sum()
        back[first, first] = 1
    values = clusters.values @ back
    scale = np.sqrt(weights @ values**2 / count)
    # In a fold of a cross-validation, a slope's column may be constant.
    scale[scale <= 1e-12 * np.abs(clusters.values).max(axis=0)] = 1
    return Factor(clusters.codes, values / scale, len(term.levels), together), back / scale


def _within_strata(columns: Array, sample: Sample, names: list[str]) -> None:
    """Centre the columns in each stratum, which leaves a partial likelihood as it is."""
    assert sample.strata is not None
    sizes, before = np.maximum(np.bincount(sample.strata), 1), np.abs(columns).max(axis=0)
    for column in columns.T:
        column -= (np.bincount(sample.strata, column) / sizes)[sample.strata]
    if constant := [names[j] for j in np.flatnonzero(np.abs(columns).max(axis=0) < 1e-10 * before)]:
        raise ValueError(
            f"{listing(constant)} never varies within a stratum, so its hazard ratio cannot be "
            "estimated. Take it out of the formula; strata() already allows for it."
        )


def _kernel(
    model: Model, design: Standardised, columns: Array, factors: list[Factor]
) -> GeneralKernel:
    sample, family = model.training("fit"), model.family
    hierarchy = hierarchy_of(model) if design.free < len(design.order) else None
    if isinstance(family, Gaussian):
        y = (sample.y - sample.offset - design.center[-1]) / design.unit
        noise = NormalNoise(y, sample.weights, sample.counts, family.noise_df)
        problem = Design(columns, np.zeros(len(y)), design.free, design.free, 0, factors)
        return GeneralKernel(problem, noise, hierarchy)
    auxiliary = not family.is_pointwise
    if auxiliary:
        columns = np.column_stack([np.ones(len(columns)), columns])
    problem = Design(
        columns, sample.offset, int(model.is_centred), design.free + auxiliary, SLAB, factors
    )
    has_alpha = family.dispersion_name == "alpha"
    other = OtherLikelihood(family.likelihood(sample), family.start(sample), has_alpha, auxiliary)
    return GeneralKernel(problem, other, hierarchy)


def sample_general(
    model: Model, X: Array, design: Standardised, run: Run, rng: np.random.Generator
) -> Posterior:
    """Sample, and then find the linear model that selection works on."""
    sample, layout, family, order = model.training("fit"), model.layout, model.family, design.order
    weights, scale = sample.weights * sample.counts, design.scale[:-1].copy()
    scale[: int(layout.intercept)] = 1
    columns = (X[:, order] - design.center[:-1]) / scale
    if sample.strata is not None:
        _within_strata(columns, sample, [layout.names[j] for j in order])
    pairs = zip(layout.random, sample.clusters, strict=True)
    random = [_factor(term, clusters, weights, design.observations) for term, clusters in pairs]
    factors = [factor for factor, _ in random]
    kernel = _kernel(model, design, columns, factors)

    # An auxiliary intercept is drawn into a spare last column.
    count, spare = len(order), kernel.design.X.shape[1] - len(order)
    params, mean = np.empty((run.chains, run.draws, count + spare)), np.empty(count)
    draws = run_chains(kernel, run, rng, params, np.append(np.full(spare, count), order))
    mean[order] = draws.means["coefficients"][spare:]
    ends = np.cumsum([count - design.free, *(each.width**2 for each in factors)])
    thinned = draws.variances
    if factors:
        # Tests take a few evenly spaced draws, which must stand well for the clusters' spread.
        squares = np.split(thinned**2, ends[:-1], axis=1)[1:]
        sizes = [
            a.reshape(-1, f.width, f.width).sum(axis=2)
            for a, f in zip(squares, factors, strict=True)
        ]
        thinned = thinned[stratified_order(np.hstack(sizes))]
    variances, *spreads = np.split(thinned, ends[:-1], axis=1)
    draws = draws._replace(variances=1 / (1 / variances + kernel.design.slab))
    posterior = in_users_units(
        model, design, np.ascontiguousarray(params[:, :, :count]), mean, draws
    )

    effects = []
    for number, (factor, back) in enumerate(random):
        values = draws.traces[f"effects {number}"].reshape(-1, factor.levels, factor.width)
        for part in blocks(len(values), values[0].size):
            values[part] = values[part] @ (design.unit * back.T)
        roots = draws.traces[f"spread {number}"] * np.sqrt(posterior.sigma2)[:, :, None, None]
        average = draws.means[f"effects {number}"].reshape(values.shape[1:]) @ (
            design.unit * back.T
        )
        effects.append(RandomDraws(average, values, back @ roots.reshape(-1, *back.shape)))
    alpha = draws.traces["dispersion"] if family.dispersion_name == "alpha" else None
    posterior = replace(
        posterior, nobs=family.size(sample), has_sigma=family.is_linear, alpha=alpha, random=effects
    )

    linear = posterior.linear.mean(sample.block()._replace(X=X))
    working = WorkingModel(model, posterior, columns, linear)
    units, back = np.append(scale, 1), np.append(np.argsort(order), -1)
    folded = (working.fold() * units)[:, back]
    integrated = None
    if factors:
        roots, uptake, variance = working.integrate(factors, spreads)
        uptake = [
            to_user @ (each * scale)[:, :, back[:-1]]
            for (_, to_user), each in zip(random, uptake, strict=True)
        ]
        integrated = Integrated((roots * units)[:, :, back], uptake, variance)
    root, target = np.hsplit(
        (integrated.roots[0] if integrated else folded)[design.free :], [count]
    )
    # With no sigma, the working response's noise is known, and need not be measured.
    total = np.sum(target**2) if family.is_linear else np.sum((root @ mean) ** 2) + posterior.nobs
    return replace(
        posterior,
        root=np.ascontiguousarray(folded[:, :-1]),
        target=folded[:, -1].copy(),
        total_squares=float(total),
        integrated=integrated,
        explained=_rsquared(model, posterior, X),
    )


def _rsquared(model: Model, posterior: Posterior, X: Array) -> float:
    sample, linear = model.training("fit"), posterior.linear
    linear = linear.subset(
        evenly_spaced(len(linear.level_draws), max(50, min(1000, 10**7 // len(X))))
    )
    block = sample.block()._replace(X=X, offset=np.zeros(len(X)))
    parts = (linear.subset(np.r_[part]) for part in blocks(len(linear.level_draws), len(X)))
    values = [model.family.rsquared(sample, each.draws(block), each.dispersion) for each in parts]
    return float(np.concatenate(values).mean())
