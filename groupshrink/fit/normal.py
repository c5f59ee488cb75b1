"""Fits a linear model with normal noise, from its reduced rows alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.standardising import Standardised, hierarchy_of
from groupshrink.fit.units import in_users_units
from groupshrink.sampler.chains import Chains, Draws, Run
from groupshrink.sampler.gaussian.likelihood import ReducedRegression
from groupshrink.sampler.gaussian.sweep import GaussianKernel
from groupshrink.support.aliases import Array


def _least_squares(
    target: Array, dof: int, shape: tuple[int, int], rng: np.random.Generator
) -> Draws:
    """With nothing to shrink, sigma has a closed form and no chain is needed."""
    squares = float(target @ target)
    traces = {"sigma": np.sqrt(squares / rng.chisquare(dof, shape)), "tau": np.full(shape, np.nan)}
    return Draws(
        traces, np.empty((1, 0)), {"coefficients": np.empty(0), "sigma2": squares / (dof - 2)}
    )


def normal_sampler(
    model: Model, design: Standardised, run: Run, rng: np.random.Generator, tempered_by: float
) -> Callable[[int], Posterior]:
    """Sample the penalised coefficients with the others projected out, and then draw those."""
    order, free, rows, triangle = design[:4]
    if tempered_by != 1:  # for the coefficients, that is as if the residuals were larger
        triangle = triangle.copy()
        triangle[-1, -1] *= np.sqrt(tempered_by)
    target, chains = triangle[free:, -1], None
    if free < len(order):
        likelihood = ReducedRegression.build(triangle[free:, free:-1], target, rows - free)
        hierarchy = replace(hierarchy_of(model), slides=run.slides)
        kernel = GaussianKernel(likelihood, hierarchy)
        chains = Chains(kernel, run, rng, len(order), order[free:])

    def sample(length: int) -> Posterior:
        if chains:
            params, draws = chains.sample(length)
        else:
            params = np.empty((run.chains, length, len(order)))
            draws = _least_squares(target, rows - free, (run.chains, length), rng)
        return _posterior(model, design, params, draws, rng, tempered_by)

    return sample


def _posterior(
    model: Model,
    design: Standardised,
    params: Array,
    draws: Draws,
    rng: np.random.Generator,
    tempered_by: float,
) -> Posterior:
    """Draw the unpenalised coefficients into `params`, and put all in the user's units."""
    order, free, _, triangle = design[:4]
    kept, shrunk = order[:free], order[free:]
    flat, mean = params.reshape(-1, len(order)), np.zeros(len(order))
    mean[shrunk] = draws.means["coefficients"]
    if free:
        # Given the rest, the unpenalised coefficients are those of an ordinary regression.
        flat[:, kept], top = 0, triangle[:free, np.argsort(order)]
        noise = rng.standard_normal((len(flat), free)) * draws.traces["sigma"].reshape(-1, 1)
        for values, extra in ((flat, noise), (mean[None], 0)):
            target = triangle[:free, -1] - values @ top.T + extra
            values[:, kept] = solve_triangular(triangle[:free, :free], target.T).T
    if model.layout.intercept:
        flat[:, 0] /= design.scale[0]
        mean[0] /= design.scale[0]
    posterior = in_users_units(model, design, params, mean, draws)
    return replace(
        posterior,
        sigma2=posterior.sigma2 / tempered_by,
        sigma2_mean=posterior.sigma2_mean / tempered_by,
        tau=posterior.tau * np.sqrt(tempered_by),
        variances=posterior.variances * tempered_by,
    )
