"""From a model to its fit: standardise, sample, and return to the user's scale."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit, Model
from groupshrink.sampler.chains import Draws, Run, run_chains
from groupshrink.sampler.gaussian.likelihood import NOISE_FLOOR, Likelihood, NoNoiseError
from groupshrink.sampler.gaussian.sweep import GaussianKernel
from groupshrink.sampler.hierarchy import build_hierarchy
from groupshrink.sampler.reduction import Reduction, reduce_rows
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, warn
from groupshrink.support.resources import check_memory, one_blas_thread

# A column with less than this share of its length outside the span of others lies within it.
_DEPENDENT = 1e-10


def check_size(rows: int, columns: int, run: Run) -> None:
    """Refuse a fit whose draws and working matrices would not fit in memory."""
    draws, rank = run.chains * run.draws, min(rows, columns)
    check_memory(
        8.0 * (draws * (columns + 2 * rank + 4) + columns * (rows + rank * (6 + run.chains))),
        f"Fitting {columns:,} coefficients to {rows:,} rows with {draws:,} draws",
        "Use fewer draws or chains, fewer terms, or a subset of the rows.",
    )


def _check_identified(
    reduction: Reduction, names: Sequence[str], free: int, rows: int, response: Array
) -> None:
    """Refuse data with no proper posterior, and warn of columns that only a prior separates."""
    triangle, floor = reduction.triangle, _DEPENDENT * np.sqrt(rows)
    dependent = np.flatnonzero(triangle.diagonal()[: len(names)] < floor).tolist()
    if dependent and dependent[0] < free:
        raise ValueError(
            f"The unpenalised column {names[dependent[0]]!r} is a linear combination of the "
            "intercept and the unpenalised columns before it. Remove it, or let it be penalised."
        )
    left = np.linalg.norm(triangle[free:], axis=0)
    if absorbed := [names[j] for j in range(free, len(names)) if left[j] < floor]:
        raise ValueError(
            f"The unpenalised columns already account for {listing(absorbed)}, so the data say "
            "nothing about it. Remove it, or let those columns be penalised too."
        )
    tall = rows > len(names)
    residual = (triangle[-1, -1] if tall else left[-1]) * reduction.scale[-1]
    rounding = 2 * np.finfo(float).eps * np.linalg.norm(response)
    if residual < max(rounding, 10 * NOISE_FLOOR * np.sqrt(rows) * reduction.scale[-1]):
        raise NoNoiseError
    if tall and dependent:
        warn(
            f"The design is collinear: earlier columns determine "
            f"{listing(names[j] for j in dependent)} exactly. Predictions are sound, but only "
            "the prior divides the effect between such columns. Consider removing them."
        )


def _check_units(scale: Array, names: Sequence[str]) -> None:
    """Refuse units so extreme that variances would overflow."""
    extreme = np.flatnonzero(np.abs(np.log10(scale)) > 60).tolist()
    if extreme:
        name = repr(names[extreme[0]]) if extreme[0] < len(names) else "The response"
        raise ValueError(
            f"{name} varies on a scale of {scale[extreme[0]]:.0e}, too extreme for floating-point "
            "arithmetic. Change its units, or those of the weights."
        )


def _least_squares(target: Array, dof: int, run: Run, rng: np.random.Generator) -> Draws:
    """With nothing to shrink, sigma has a closed form and no chain is needed."""
    shape, squares = (run.chains, run.draws), float(target @ target)
    sigma = np.sqrt(squares / rng.chisquare(dof, shape))
    traces = {"sigma": sigma, "tau": np.full(shape, np.nan)}
    return Draws(
        traces, np.empty((1, 0)), {"coefficients": np.empty(0), "sigma2": squares / (dof - 2)}
    )


@one_blas_thread()
def _sample_posterior(model: Model, run: Run, rng: np.random.Generator) -> Posterior:
    sample, layout, prior = model.training("fit"), model.layout, model.prior
    X, (y, weights) = sample.X, model.family.working(sample)
    names, intercept, penalized = layout.names, layout.intercept, model.grouping.penalized
    groups = model.grouping.shrunk_together([t.columns for t in layout.terms if model.formula])
    hierarchy = build_hierarchy(
        int(penalized.sum()), groups, prior.groups, prior.local, prior.global_scale
    )
    rows, columns = X.shape
    shrunk, kept = np.flatnonzero(penalized), np.flatnonzero(~penalized)
    free, order = len(kept), np.concatenate([kept, shrunk])
    if rows - free < 3:
        raise ValueError(
            f"{counted(rows, 'row')} cannot support this model: the posterior mean of sigma^2 "
            f"would be infinite. It needs at least {free + 3}, which is 3 more than its "
            "intercept and unpenalised columns."
        )
    check_size(rows, columns, run)
    reduction = triangle, center, scale = reduce_rows(X, y, weights, order, intercept)
    ordered_names = [names[j] for j in order]
    _check_units(scale, ordered_names)
    _check_identified(reduction, ordered_names, free, rows, y * np.sqrt(weights))

    # The sampler sees a response of unit variance, after the unpenalised columns are taken out.
    unit = np.linalg.norm(triangle[free:, -1]) / np.sqrt(rows)
    triangle[:, -1] /= unit
    unit *= scale[-1]
    params = np.empty((run.chains, run.draws, columns))
    if len(shrunk):
        likelihood = Likelihood.build(triangle[free:, free:-1], triangle[free:, -1], rows - free)
        draws = run_chains(GaussianKernel(likelihood, hierarchy), run, rng, params, shrunk)
    else:
        draws = _least_squares(triangle[free:, -1], rows - free, run, rng)

    back = np.argsort(order)
    root, center_by_column = triangle[:, back], center[back]
    flat, mean = params.reshape(-1, columns), np.zeros(columns)
    mean[shrunk] = draws.means["coefficients"]
    if free:
        # Given the rest, the unpenalised coefficients are those of an ordinary regression.
        flat[:, kept] = 0
        noise = rng.standard_normal((len(flat), free)) * draws.traces["sigma"].reshape(-1, 1)
        for values, extra in ((flat, noise), (mean[None], 0)):
            target = triangle[:free, -1] - values @ root[:free].T + extra
            values[:, kept] = solve_triangular(triangle[:free, :free], target.T).T

    scale_by_column = scale[back]
    flat *= unit / scale_by_column
    mean *= unit / scale_by_column
    level, level_mean = np.zeros(len(flat)), 0.0
    if intercept:
        level, level_mean = flat[:, 0] + center[-1], mean[0] + center[-1]
        flat[:, 0] = level - flat @ center_by_column
        mean[0] = level_mean - mean @ center_by_column
    return Posterior(
        nobs=rows,
        intercept=intercept,
        penalized=penalized,
        params=params,
        mean=mean,
        sigma2=(draws.traces["sigma"] * unit) ** 2,
        sigma2_mean=float(draws.means["sigma2"] * unit**2),
        tau=draws.traces["tau"],
        variances=draws.variances / scale_by_column[shrunk] ** 2,
        center=center_by_column,
        level=level.reshape(draws.traces["sigma"].shape),
        level_mean=float(level_mean),
        root=np.ascontiguousarray(root * scale_by_column),
        mean_weight=float(weights.mean()),
        total_squares=float(rows * unit**2),
    )


def fit_model(model: Model, run: Run, seed: int) -> Fit:
    """Draw from the posterior."""
    return Fit(model, _sample_posterior(model, run, np.random.default_rng(seed)), run.warmup, seed)
