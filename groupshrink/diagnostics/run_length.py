"""Fits a model for as long as was asked, or for as long as its diagnostics call for."""

import math
from dataclasses import replace

from groupshrink.diagnostics.convergence import check_convergence, least_tail_draws
from groupshrink.fit.estimation import fit_complete
from groupshrink.fit.model import Model
from groupshrink.fit.records import Fit
from groupshrink.imputation.fitting import fit_imputed
from groupshrink.sampler.chains import Run
from groupshrink.support.notices import warn

EFFECTIVE_DRAWS, R_HAT, MOST_DRAWS = 400, 1.01, 40_000
_JOINED = 8
_SMALL_COLUMNS, _SMALL_ROWS = 30, 300
_AMPLE_ROWS = 100  # for each column
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0


def first_run(model: Model, run: Run) -> Run:
    """Choose how an automatic run begins, from the model's shape alone."""
    if not run.is_automatic:
        return run
    rows, columns = model.training("fit").X.shape
    if model.missing:  # R-hat is judged within each imputation, whose two chains need 200 draws
        draws = min(100 * model.missing.count, MOST_DRAWS // run.chains)
        return run._replace(draws=max(draws, 1000), warmup=200)
    if model.layout.random or columns > rows:
        return run._replace(draws=400, warmup=150)
    if columns <= _SMALL_COLUMNS and (model.is_normal or rows <= _SMALL_ROWS):
        # A sweep of many chains costs little more than one of few. Those that share a start are
        # judged as one chain, which is the nested R-hat of Margossian and others (2024).
        return run._replace(draws=_JOINED * 150, warmup=80, joined=_JOINED)
    if rows >= _AMPLE_ROWS * columns:  # the draws are then nearly independent
        return run._replace(draws=250, warmup=80)
    return run._replace(draws=500, warmup=100)


def _shortfall(fit: Fit) -> float:
    """Return roughly how many times longer the chains must be; at most 1 if they will do."""
    found = check_convergence(fit)
    shortfall = max(EFFECTIVE_DRAWS / found.ess, (found.r_hat - 1) / (R_HAT - 1))
    if shortfall > 1:
        return shortfall
    return EFFECTIVE_DRAWS / least_tail_draws(fit)


def _longer(run: Run, draws: int, shortfall: float) -> int:
    """Return the next length. Aiming past the target keeps the checks, and so any bias, few."""
    if shortfall <= 1:
        return draws
    growth = min(max(1.1 * shortfall, _LEAST_GROWTH), _MOST_GROWTH)
    if math.isnan(growth):
        growth = _MOST_GROWTH
    return min(run.joined * math.ceil(draws * growth / run.joined), MOST_DRAWS // run.chains)


def fit_model(model: Model, run: Run, seed: int) -> Fit:
    """Fit a model, with or without missing values."""
    if not run.is_automatic:
        return (fit_imputed if model.missing else fit_complete)(model, run, seed)
    run, shortfalls = first_run(model, run), []

    def draws_wanted(fit: Fit) -> int:
        shortfalls.append(_shortfall(fit))
        return _longer(
            run, run.draws if fit.imputed else fit.posterior.tau.shape[1], shortfalls[-1]
        )

    if model.missing:
        fit = fit_imputed(model, run, seed)
        model = replace(model, missing=fit.model.missing)
        while (wanted := draws_wanted(fit)) > run.draws:
            run = run._replace(draws=wanted)
            fit = fit_imputed(model, run, seed)
    else:
        fit = fit_complete(model, run, seed, draws_wanted)
    if not shortfalls[-1] <= 1:
        found = check_convergence(fit)
        warn(
            "draws_capped",
            f"draws='auto' stopped at its cap of {MOST_DRAWS:,} draws, short of its target. The "
            f"largest R-hat is {found.r_hat:.3f}, and the fewest effective draws are "
            f"{int(min(found.ess, least_tail_draws(fit))):,}, where it aims for {EFFECTIVE_DRAWS}. "
            f"For steadier intervals, run it longer, with fit(draws={MOST_DRAWS}, warmup=2000).",
        )
    return fit
