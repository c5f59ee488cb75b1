"""Convergence diagnostics, and the check that every fit must pass."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import ndtri

from groupshrink.estimates.random_effects import correlation_draws, sd_draws
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit, remembered
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice
from groupshrink.support.resources import blocks

# An imputation's chains are short, and R-hat exceeds 1 by about one over their effective draws.
MOST_R_HAT, MOST_R_HAT_IMPUTED = 1.05, 1.1
LEAST_EFFECTIVE_DRAWS = 100
# The full diagnostics cost milliseconds a parameter, so the automatic check has a budget.
_LARGEST, _SLOWEST = 10, 10


@lru_cache(maxsize=1)
def _normal_scores(count: int) -> Array:
    return ndtri((np.arange(count) + 5 / 8) / (count + 1 / 4))


def _by_rank(draws: Array) -> Array:
    scores = np.empty(draws.size)
    scores[np.argsort(draws, axis=None)] = _normal_scores(draws.size)
    return scores.reshape(draws.shape)


def _r_hat_and_bulk(draws: Array, imputations: int = 1) -> tuple[float, float]:
    """Return the rank-normalised R-hat and ESS of Vehtari and others (2021).

    The draws are ranked here, once: left to arviz, that is a tenth of a small fit's time. Each
    imputation has a posterior of its own, so its chains are ranked, and compared, apart.
    """
    half = draws.shape[1] // 2
    bulk, tails = [], []
    for chains in np.split(draws, imputations):
        halves = np.vstack([chains[:, :half], chains[:, -half:]])
        bulk.append(_by_rank(halves))
        tails.append(_by_rank(np.abs(halves - np.median(halves))))
    r_hat = max(_mean_r_hat(np.array(each)) for each in (bulk, tails))
    return r_hat, float(array_stats.ess(np.vstack(bulk), method="identity"))


def _mean_r_hat(halves: Array) -> float:
    """Return the root mean square of R-hat over the first axis of (imputation, chain, draw)."""
    each = array_stats.rhat(halves, chain_axis=1, draw_axis=2, method="identity")
    return float(np.sqrt(np.mean(np.square(each))))


def diagnose(draws: Array, imputations: int = 1) -> dict[str, float]:
    """Return the diagnostics of one parameter's draws, given as (chain, draw)."""
    sd = draws.std()
    standard = (draws - draws.mean()) / sd  # arviz takes draws in tiny units for constants
    r_hat, bulk = _r_hat_and_bulk(draws, imputations)
    # The error of a variance is that of a mean of squares, which mix at their own rate.
    errors = [_error_of_mean(each, imputations) for each in (standard, standard**2)]
    return {
        "r_hat": r_hat,
        "ess_bulk": bulk,
        "ess_tail": _tail(standard, imputations),
        "mcse_mean": errors[0] * sd,
        "mcse_sd": errors[1] * sd / 2,
    }


def _tail(standard: Array, imputations: int) -> float:
    if imputations > 1:
        within = standard.reshape(imputations, -1)
        standard = (within - within.mean(axis=1, keepdims=True)).reshape(standard.shape)
    return float(array_stats.ess(standard, method="tail", prob=(0.05, 0.95)))


def least_tail_draws(fit: Fit) -> float:
    """Return the fewest effective draws in the tails of any parameter that is checked."""
    draws = _checked_draws(fit, watched_columns(fit.posterior)).values()
    sizes = (_tail((each - each.mean()) / each.std(), fit.imputations) for each in draws)
    return min(sizes, default=np.inf)


def _checked_draws(fit: Fit, columns: Array) -> dict[str, Array]:
    names = fit.model.layout.names
    return {names[j]: fit.posterior.params[:, :, j] for j in columns} | scalar_draws(fit)


def _error_of_mean(draws: Array, imputations: int) -> float:
    if imputations == 1:
        return float(array_stats.mcse(draws, method="mean"))
    # Which imputations were drawn is a part of it too.
    return float(draws.reshape(imputations, -1).mean(axis=1).std(ddof=1) / np.sqrt(imputations))


def scalar_draws(fit: Fit) -> dict[str, Array]:
    """Return the draws of the parameters besides the coefficients, under names of their own."""
    posterior, names = fit.posterior, fit.model.layout.names
    scalars: dict[str, Array] = {}
    labels = {each.name: each.labels for each in fit.model.family.parameters}
    for name, draws in posterior.other_draws.items():
        if draws.ndim > 2:
            scalars |= {f"{name}[{a}]": draws[:, :, j] for j, a in enumerate(labels[name])}
        elif name != "tau" or posterior.penalized.any():
            scalars[name] = draws
    for kind, found in (("sd", sd_draws(fit)), ("corr", correlation_draws(fit))):
        scalars |= {
            f"{kind}({name})": each.reshape(posterior.tau.shape) for name, each in found.items()
        }
    return {f"{name} (model)" if name in names else name: draws for name, draws in scalars.items()}


def diagnostic_frame(fit: Fit, columns: Array) -> pd.DataFrame:
    """Tabulate the diagnostics of some coefficients, and of the other parameters."""
    draws = _checked_draws(fit, columns)
    rows = [diagnose(each, fit.imputations) for each in draws.values()]
    return pd.DataFrame(
        rows, list(draws), ["r_hat", "ess_bulk", "ess_tail", "mcse_mean", "mcse_sd"]
    )


def watched_columns(posterior: Posterior) -> Array:
    """Choose the largest coefficients, and those that a quick screen finds slowest."""
    chains, draws, count = posterior.params.shape
    if count <= _LARGEST + _SLOWEST:
        return np.arange(count)
    size, slowness, length = np.empty(count), np.empty(count), max(1, draws // 25)
    for part in blocks(count, chains * draws):
        values = posterior.params[:, : draws // length * length, part]
        means = values.reshape(-1, length, values.shape[2]).mean(axis=1)
        variance = values.var(axis=(0, 1))
        size[part] = variance + means.mean(axis=0) ** 2
        slowness[part] = means.var(axis=0) / variance
    size *= posterior.column_sds**2
    by_size = np.argsort(-size)
    # Tiny coefficients have wild tails that look slow and do not matter.
    others = by_size[_LARGEST : 20 * _LARGEST]
    return np.sort([*by_size[:_LARGEST], *others[np.argsort(-slowness[others])[:_SLOWEST]]])


def vanishing_noise(fit: Fit) -> str:
    """Say in plain words if some draws put the noise down to the predictors; else nothing."""
    posterior, prior = fit.posterior, fit.model.prior
    count = int(posterior.penalized.sum())
    lowest, highest = np.quantile(posterior.sigma2, [0.005, 0.995])
    if count < posterior.nobs - posterior.free_count or highest < 100 * lowest:
        return ""
    remedies = []
    if "lasso" in (prior.groups, prior.local):
        remedies.append("a horseshoe prior")
    if prior.global_scale > 2 / count:
        remedies.append(f"a small global_scale, such as {1 / count:.1g}")
    advice = ""
    if remedies:
        advice = f"If you expect few predictors to matter, use {' with '.join(remedies)}. "
    return (
        "With no more rows than coefficients, some draws fit the data with almost no noise, so "
        f"sigma is poorly determined. {advice}While this remains, do not report sigma or R-squared "
        "without saying so."
    )


class Convergence(NamedTuple):
    """The worst values among the parameters that were checked."""

    r_hat: float
    ess: float
    problems: list[Notice]  #: empty if it has converged
    checked: int  #: how many coefficients


@remembered
def check_convergence(fit: Fit) -> Convergence:
    """Check the watched coefficients and all the other parameters."""
    posterior, columns = fit.posterior, watched_columns(fit.posterior)
    draws = _checked_draws(fit, columns)
    if not draws:  # a Cox model of strata alone, whose baseline hazards are drawn independently
        return Convergence(1.0, float(posterior.tau.size), [], 0)
    r_hats, sizes = {}, {}
    for name, each in draws.items():
        r_hats[name], sizes[name] = _r_hat_and_bulk(each, fit.imputations)
    loosest, scarcest = max(r_hats, key=r_hats.__getitem__), min(sizes, key=sizes.__getitem__)
    faults, names_at_fault = [], []
    most = MOST_R_HAT_IMPUTED if fit.model.missing else MOST_R_HAT
    if not r_hats[loosest] <= most:
        names_at_fault.append(loosest)
        faults.append(
            f"the chains disagree about {loosest} (R-hat {r_hats[loosest]:.3f}, over {most})"
        )
    if not sizes[scarcest] >= LEAST_EFFECTIVE_DRAWS:
        names_at_fault.append(scarcest)
        faults.append(
            f"{scarcest} has {int(sizes[scarcest])} effective draws (under {LEAST_EFFECTIVE_DRAWS})"
        )
    problems = []
    if faults:
        # A pooled fit divides the draws of four chains among its imputations.
        more = max(2500, posterior.tau.size if fit.model.missing else 4 * posterior.params.shape[1])
        cause = vanishing_noise(fit) or (
            "If that does not help, look for nearly identical predictors, and merge or drop them."
        )
        message = (
            f"The fit has not converged: {', and '.join(faults)}. Do not report it. Run it "
            f"longer, with fit(draws={more}, warmup={more // 5}). {cause}"
        )
        problems.append(Notice("not_converged", message, tuple(dict.fromkeys(names_at_fault))))
    return Convergence(r_hats[loosest], sizes[scarcest], problems, len(columns))


def unmixed_columns(fit: Fit, columns: Array) -> list[str]:
    """Name those of some coefficients that fail the same check."""
    most, names = MOST_R_HAT_IMPUTED if fit.model.missing else MOST_R_HAT, []
    for j in columns:
        r_hat, size = _r_hat_and_bulk(fit.posterior.params[:, :, j], fit.imputations)
        if not (r_hat <= most and size >= LEAST_EFFECTIVE_DRAWS):
            names.append(fit.model.layout.names[j])
    return names


def relative_efficiency(draws: Array) -> float:
    """Return the effective draws for each draw, up to 1, from (chain, draw)."""
    return min(1.0, _r_hat_and_bulk(draws)[1] / draws.size)
