"""From a model to its fit."""

from dataclasses import replace

import numpy as np

from groupshrink.fit.general import sample_general
from groupshrink.fit.margins import Margins, find_margins
from groupshrink.fit.memory import check_size
from groupshrink.fit.model import Model
from groupshrink.fit.normal import sample_normal
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit
from groupshrink.fit.residual_columns import least_squares_margins, residual_columns
from groupshrink.fit.standardising import Standardised, standardise
from groupshrink.fit.working.linearisation import (
    averaged_working_model,
    exact_working_model,
    working_model,
)
from groupshrink.sampler.chains import Run
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly
from groupshrink.support.resources import one_blas_thread

# The pilot helps to define the prior, so neither its length nor its seed is the user's.
_PILOT_RUN, _PILOT_SEED = Run(draws=100, warmup=100, chains=1, n_jobs=1, progress=False), 0


@one_blas_thread()
def fit_complete(model: Model, run: Run, seed: int) -> Fit:
    """Sample the posterior, and find the linear model that tests and selection work on."""
    check_size(model, run)
    posterior, design = sample_posterior(model, prior_margins(model), run, seed)
    if model.is_normal:
        working = exact_working_model(model, posterior, design)
        posterior = replace(posterior, rsquared=working.rsquared(posterior))
    else:
        working = working_model(model, posterior)
    return Fit(model, posterior, run.warmup, seed, working)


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
    pilot, _ = sample_posterior(model, margins, _PILOT_RUN, _PILOT_SEED)
    root = averaged_working_model(model, pilot, covariance_draws=0).marginal_root
    rows = margins.original_columns(root[int(pilot.intercept) :])
    return find_margins(model.encoder, rows, np.ones(len(rows)), centred=False)


def sample_posterior(
    model: Model, margins: Margins | None, run: Run, seed: int, scale: Array | None = None
) -> tuple[Posterior, Standardised]:
    """Sample on the residual columns of any interactions, and map the draws back."""
    X, rng = residual_columns(model, margins), np.random.default_rng(seed)
    design = standardise(model, X, scale)
    if model.is_normal:
        posterior = sample_normal(model, design, run, rng)
    else:
        posterior = sample_general(model, X, design, run, rng)
    if margins:
        posterior = replace(
            posterior,
            params=margins.original_params(posterior.params),
            mean=margins.original_params(posterior.mean),
            center=margins.original_columns(posterior.center),
            margins=margins,
        )
    return posterior, design
