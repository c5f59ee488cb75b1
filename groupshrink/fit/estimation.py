"""From a model to its fit."""

from dataclasses import replace

import numpy as np

from groupshrink.fit.general import sample_general
from groupshrink.fit.margins import find_margins
from groupshrink.fit.normal import sample_normal
from groupshrink.fit.records import Fit, Model
from groupshrink.fit.standardising import check_size, standardise
from groupshrink.sampler.chains import Run
from groupshrink.support.resources import blocks, one_blas_thread


@one_blas_thread()
def fit_model(model: Model, run: Run, seed: int) -> Fit:
    """Sample on the residual columns of any interactions, and map the draws back."""
    check_size(model, run)
    sample, rng = model.training("fit"), np.random.default_rng(seed)
    weights = sample.weights * sample.counts
    margins = find_margins(model.encoder, sample.X, weights, model.is_centred)
    X = margins.residual_columns(sample.X) if margins else sample.X
    design = standardise(model, X)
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
            root=margins.original_columns(posterior.root),
            margins=margins,
        )
    if not model.is_normal:
        parts = blocks(*sample.X.shape)
        squares = sum(weights[part] @ (sample.X[part] - posterior.center) ** 2 for part in parts)
        deviations = np.sqrt(squares / weights.sum()) * (
            np.arange(X.shape[1]) >= posterior.intercept
        )
        posterior = replace(posterior, deviations=deviations)
    return Fit(model, posterior, run.warmup, seed)
