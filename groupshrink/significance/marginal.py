"""The fit in which every penalised coefficient is zero, on which the marginal tests rest."""

from dataclasses import replace

import numpy as np

from groupshrink.fit.assembly import keeping
from groupshrink.fit.estimation import sample_posterior
from groupshrink.fit.kept import KnownTests
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.residual_columns import least_squares_margins, residual_columns
from groupshrink.fit.standardising import standardise
from groupshrink.fit.working.linearisation import working_model
from groupshrink.imputation.parts import completed_fits
from groupshrink.imputation.pooling import pool_posteriors, recentred
from groupshrink.sampler.chains import Run
from groupshrink.support.notices import quietly
from groupshrink.support.resources import one_blas_thread

_DRAWS, _FEWEST_DRAWS, _WARMUP = 1000, 100, 150
_AS_IF_ZERO = 1e-30  # a prior variance, on the standardised scale


@remembered
@quietly()
@one_blas_thread()
def null_fit(fit: Fit) -> Fit:
    """Return a fit, for tests alone, in which each group meets only the unpenalised terms."""
    model, penalized = fit.model, fit.posterior.penalized
    variances = _AS_IF_ZERO / fit.working.column_scales[np.newaxis, penalized] ** 2
    if model.is_normal and not (model.robust or model.missing):
        posterior = replace(fit.posterior, variances=variances)
        return replace(fit, posterior=posterior, known_tests=KnownTests())
    model.training("A marginal test")
    run = Run(max(_DRAWS // fit.imputations, _FEWEST_DRAWS), _WARMUP, 2, n_jobs=1, progress=False)
    posteriors, workings = [], []
    for part in completed_fits(fit):
        posteriors.append(replace(_unpenalized_posterior(part, run), variances=variances))
        workings.append(working_model(part.model, posteriors[-1]))
    pooled, imputed = pool_posteriors(posteriors), workings if fit.imputed else []
    return Fit(model, pooled, run.warmup, fit.seed, workings[0], imputed=imputed, known_profiles={})


def _unpenalized_posterior(fit: Fit, run: Run) -> Posterior:
    """Sample the unpenalised columns alone, and put zeros in the places of the others."""
    whole, free = fit.posterior, ~fit.posterior.penalized
    model = keeping(fit.model, free)
    # On residual columns, the slab of an interaction is free of its variables' origins.
    margins = least_squares_margins(model)
    X = residual_columns(model, margins)
    found = sample_posterior(model, margins, X, standardise(model, X), run, fit.seed)
    found = recentred(found, whole.center[free])
    params, mean = np.zeros((*found.tau.shape, len(free))), np.zeros(len(free))
    params[:, :, free], mean[free] = found.params, found.mean
    return replace(
        found,
        penalized=whole.penalized,
        params=params,
        mean=mean,
        center=whole.center,
        column_sds=whole.column_sds,
        margins=whole.margins,
    )
