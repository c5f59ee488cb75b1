"""Fits any family, with or without random effects."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from groupshrink.families.likelihood import Regression
from groupshrink.families.parameters import Dispersion
from groupshrink.fit.merging import SamplerRows, merge_identical
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.predictor import RandomDraws
from groupshrink.fit.random_design import RandomDesign, random_designs
from groupshrink.fit.residual_columns import within_blocks
from groupshrink.fit.standardising import Standardised, hierarchy_of
from groupshrink.fit.units import in_users_units
from groupshrink.sampler.chains import Chains, Draws, Run
from groupshrink.sampler.general.problem import Design, GroupingFactor
from groupshrink.sampler.general.sweep import GeneralKernel
from groupshrink.sampler.general.updates import NormalNoise, OtherLikelihood
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced, stratified_order
from groupshrink.support.resources import blocks

#: The precision of the slab, which keeps separated data proper (Nishimura and Suchard, 2023).
SLAB = 2.5**-2


def general_sampler(
    model: Model, X: Array, design: Standardised, run: Run, rng: np.random.Generator
) -> Callable[[int], Posterior]:
    """Set the general kernel to work on the residual columns `X`."""
    sample, family, order = model.training("fit"), model.family, design.order
    columns, random = standardised_columns(model, X, design), random_designs(model)
    rows = merge_identical(SamplerRows(sample, columns, [each.factor for each in random]))
    kernel = general_kernel(model, design, rows, run.slides)

    # Thresholds, or an auxiliary intercept, are drawn into spare last columns.
    count, spare = len(order), kernel.design.X.shape[1] - len(order)
    chains = Chains(kernel, run, rng, count + spare, np.append(count + np.arange(spare), order))

    def sample_for(length: int) -> Posterior:
        (params, draws), mean = chains.sample(length), np.empty(count)
        mean[order] = draws.means["coefficients"][spare:]
        own = {each.name: draws.traces["dispersion"] for each in _dispersions(model)}
        if family.thresholds:
            start = family.as_regression(rows.sample).start
            own[family.thresholds.name] = params[:, :, count:] + start
        draws = draws._replace(variances=_prior_variances(draws.variances, kernel.design))
        posterior = in_users_units(
            model, design, np.ascontiguousarray(params[:, :, :count]), mean, draws
        )
        posterior = replace(
            posterior,
            nobs=family.size(sample),
            has_sigma=family.noise is not None,
            own=own,
            random=[_random_draws(draws, j, each, design.unit) for j, each in enumerate(random)],
        )
        return replace(posterior, rsquared=_rsquared(model, posterior, X))

    return sample_for


def _dispersions(model: Model) -> list[Dispersion]:
    return [each for each in model.family.parameters if isinstance(each, Dispersion)]


def standardised_columns(model: Model, X: Array, design: Standardised) -> Array:
    """Put the residual columns in the sampler's order and units."""
    columns = X[:, design.order]
    columns -= design.center[:-1]
    columns[:, int(model.layout.intercept) :] /= design.scale[int(model.layout.intercept) : -1]
    return within_blocks(model, columns)


def general_kernel(
    model: Model, design: Standardised, rows: SamplerRows, slides: bool = False
) -> GeneralKernel:
    """Return the Markov chain of a model."""
    (sample, columns, factors), family = rows, model.family
    hierarchy = None
    if model.grouping.penalized.any():
        hierarchy = replace(hierarchy_of(model), slides=slides)
    if family.noise:
        y = (sample.y - sample.offset - design.center[-1]) / design.unit
        noise = NormalNoise(y, sample.precisions, sample.multipliers, family.noise.df)
        problem = Design(columns, np.zeros(len(y)), design.free, design.free, 0, factors)
        return GeneralKernel(problem, noise, hierarchy)
    if family.thresholds:
        regression = family.as_regression(sample)
        problem = _with_thresholds(regression, columns, sample.offset, design.free, factors)
        other = OtherLikelihood(regression.likelihood, problem.offset, None, False)
        return GeneralKernel(problem, other, hierarchy)
    auxiliary, free = family.is_partial, design.free
    if auxiliary:
        columns, free = np.column_stack([np.ones(len(columns)), columns]), free + 1
    problem = Design(
        np.asfortranarray(columns), sample.offset, int(model.is_centred), free, SLAB, factors
    )
    dispersion = next(iter(_dispersions(model)), None)
    other = OtherLikelihood(family.likelihood(sample), family.start(sample), dispersion, auxiliary)
    return GeneralKernel(problem, other, hierarchy)


def _with_thresholds(
    regression: Regression, columns: Array, offset: Array, free: int, factors: list[GroupingFactor]
) -> Design:
    """Lay out a `Regression`. The thresholds come first, as changes from their start."""
    rows, own = regression.rows, regression.columns
    extra = len(own) - len(rows)

    def restated(values: Array) -> Array:
        return np.concatenate([values[rows], np.zeros((extra, *values.shape[1:]))])

    # The rows with no predictors need some level, and the first row's keeps any nesting.
    places = np.append(rows, np.zeros(extra, dtype=int))
    factors = [replace(f, codes=f.codes[places], values=restated(f.values)) for f in factors]
    X, flat = np.hstack([own, restated(columns)]), own.shape[1]
    return Design(X, restated(offset) + own @ regression.start, flat, flat + free, SLAB, factors)


def _prior_variances(thinned: Array, design: Design) -> Array:
    """Return v within the slab, from thinned draws of v and of each covariance's root."""
    ends = np.cumsum([design.X.shape[1] - design.free, *(f.width**2 for f in design.factors)])
    variances, *roots = np.split(thinned, ends[:-1], axis=1)
    if roots:  # tests pair each draw of a covariance with draws of v that had a like one
        sizes = [
            np.sum(root.reshape(-1, factor.width, factor.width) ** 2, axis=2)
            for root, factor in zip(roots, design.factors, strict=True)
        ]
        variances = variances[stratified_order(np.hstack(sizes))]
    return 1 / (1 / variances + design.slab)


def _random_draws(draws: Draws, number: int, design: RandomDesign, unit: float) -> RandomDraws:
    """Put one factor's draws in the user's units, in place."""
    factor, to_units = design.factor, unit * design.to_units
    effects = draws.traces[f"effects {number}"].reshape(-1, factor.levels, factor.width)
    for part in blocks(len(effects), effects[0].size):
        effects[part] = effects[part] @ to_units.T
    roots = draws.traces[f"covariance root {number}"] * draws.traces["sigma"][:, :, None, None]
    mean = draws.means[f"effects {number}"].reshape(effects.shape[1:]) @ to_units.T
    return RandomDraws(mean, effects, to_units @ roots.reshape(-1, *to_units.shape))


def _rsquared(model: Model, posterior: Posterior, X: Array) -> float:
    sample, linear = model.training("fit"), posterior.linear
    linear = linear.subset(
        evenly_spaced(len(linear.intercept_draws), max(50, min(1000, 10**7 // len(X))))
    )
    block = sample.block()._replace(X=X, offset=np.zeros(len(X)))
    parts = (linear.subset(np.r_[part]) for part in blocks(len(linear.intercept_draws), len(X)))
    values = [model.family.rsquared(sample, each.draws(block), each.ancillary) for each in parts]
    return float(np.concatenate(values).mean())
