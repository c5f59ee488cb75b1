"""From a model to its fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from groupshrink.fit.general import general_sampler
from groupshrink.fit.margins import Margins, find_margins
from groupshrink.fit.memory import check_size
from groupshrink.fit.model import Model
from groupshrink.fit.normal import normal_sampler
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit
from groupshrink.fit.residual_columns import least_squares_margins, residual_columns
from groupshrink.fit.robust.rescaling import rescaled, tempering
from groupshrink.fit.standardising import Standardised, standardise
from groupshrink.fit.working.linearisation import (
    averaged_working_model,
    exact_working_model,
    working_model,
)
from groupshrink.fit.working.model import WorkingModel
from groupshrink.sampler.chains import Run
from groupshrink.support.aliases import Array
from groupshrink.support.notices import Notice, announce, quietly
from groupshrink.support.resources import one_blas_thread

# The pilot helps to define the prior, so neither its length nor its seed is the user's.
_PILOT_RUN, _PILOT_SEED = Run(draws=100, warmup=100, chains=1, n_jobs=1, progress=False), 0
#: A pilot that finds less than this share of its own tempering was much too wide.
_SETTLED = 0.5


@one_blas_thread()
def fit_complete(
    model: Model, run: Run, seed: int, draws_wanted: Callable[[Fit], int] | None = None
) -> Fit:
    """Sample the posterior, and find the linear model that tests and selection work on.

    An automatic run goes on for as long as `draws_wanted` asks for longer chains.
    """
    check_size(model, run)
    margins = prior_margins(model)
    X = residual_columns(model, margins)
    design = standardise(model, X)
    tempered_by = choose_tempering(model, margins, X, design)
    sampler = _sampler(model, X, design, run, seed, tempered_by)
    del X
    while True:
        posterior = _on_original_columns(sampler(run.draws), margins)
        if not draws_wanted:
            del sampler  # its copies of the design make room for the working model
        fit = _finished(model, posterior, design, run, seed, tempered_by)
        if not draws_wanted or (wanted := draws_wanted(fit)) == run.draws:
            return fit
        run = run._replace(draws=wanted)
        check_size(model, run)


def _finished(
    model: Model,
    posterior: Posterior,
    design: Standardised,
    run: Run,
    seed: int,
    tempered_by: float,
) -> Fit:
    if model.is_normal:
        working = exact_working_model(model, posterior, design)
        posterior = replace(posterior, rsquared=working.rsquared(posterior))
    else:
        working = working_model(model, posterior)
    posterior, working, doubts = made_robust(model, posterior, working, tempered_by, seed)
    announce(*doubts)
    return Fit(model, posterior, run.warmup, seed, working)


@quietly()
def choose_tempering(
    model: Model, margins: Margins | None, X: Array, design: Standardised
) -> float:
    """Return what the log likelihood is divided by, which is 1 unless the errors are robust."""
    if not (model.robust and model.layout.names):
        return 1.0
    is_penalized = model.grouping.penalized.any()
    if not is_penalized and (model.family.noise or not model.robust.weights):
        return 1.0
    effect = tempering(model, sample_posterior(model, margins, X, design, _PILOT_RUN, _PILOT_SEED))
    if is_penalized:
        return effect
    # Weights can make hundreds of cases count as a few, whose posterior is skewed and follows the
    # slab. No rescaling of the draws would undo that. The pilot suffers too, so it is repeated.
    used = 1.0
    while effect < _SETTLED * used:
        used = effect
        pilot = sample_posterior(model, margins, X, design, _PILOT_RUN, _PILOT_SEED, used)
        effect = tempering(model, pilot)
    return min(1.0, effect)


def made_robust(
    model: Model, posterior: Posterior, working: WorkingModel, tempered_by: float, seed: int
) -> tuple[Posterior, WorkingModel, list[Notice]]:
    """Rescale the draws if the errors are robust; record the design effect, and any warnings."""
    if not (model.robust and model.layout.names):
        return posterior, working, []
    posterior, effect, doubts = rescaled(model, posterior, tempered_by, seed)
    return posterior, replace(working, tempered_by=tempered_by, design_effect=effect), doubts


def prior_margins(model: Model) -> Margins | None:
    """Return the margins that make the residual columns, to which the prior applies."""
    margins = least_squares_margins(model)
    if margins and model.layout.random and _has_products(model):
        return _mixed_model_margins(model, margins)
    return margins


def _has_products(model: Model) -> bool:
    pairs = zip(model.layout.terms, model.encoder.margins(), strict=True)
    return any(margins and len(term.variables) > 1 for term, margins in pairs)


@quietly()
def _mixed_model_margins(model: Model, margins: Margins) -> Margins | None:
    """Regress interactions on their margins by generalised least squares, after a pilot run.

    Plain residuals are not orthogonal under the random effects' covariance, so a treatment and
    its slope over time would hide each other.
    """
    X = residual_columns(model, margins)
    pilot = sample_posterior(model, margins, X, standardise(model, X), _PILOT_RUN, _PILOT_SEED)
    root = averaged_working_model(model, pilot, covariance_draws=0).marginal_root
    rows = margins.original_columns(root[int(pilot.intercept) :])
    return find_margins(model.encoder, rows, np.ones(len(rows)), centred=False)


def sample_posterior(
    model: Model,
    margins: Margins | None,
    X: Array,
    design: Standardised,
    run: Run,
    seed: int,
    tempered_by: float = 1.0,
) -> Posterior:
    """Sample on the residual columns `X` of any interactions, and map the draws back."""
    posterior = _sampler(model, X, design, run, seed, tempered_by)(run.draws)
    return _on_original_columns(posterior, margins)


def _sampler(
    model: Model, X: Array, design: Standardised, run: Run, seed: int, tempered_by: float
) -> Callable[[int], Posterior]:
    """Return the function that gives the posterior from chains of some length."""
    sample, rng = model.training("fit"), np.random.default_rng(seed)
    if model.is_normal:
        return normal_sampler(model, design, run, rng, tempered_by)
    if sample.sampling:
        sampling = replace(sample.sampling, weights=sample.sampling.weights / tempered_by)
        model = replace(model, sample=replace(sample, sampling=sampling))
    return general_sampler(model, X, design, run, rng)


def _on_original_columns(posterior: Posterior, margins: Margins | None) -> Posterior:
    if not margins:
        return posterior
    return replace(
        posterior,
        params=margins.original_params(posterior.params),
        mean=margins.original_params(posterior.mean),
        center=margins.original_columns(posterior.center),
        margins=margins,
    )
