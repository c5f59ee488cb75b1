"""Fits each completed data set, here or on workers, and pools the fits."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import delayed

from groupshrink.design.usable_rows import is_constant
from groupshrink.fit.estimation import (
    choose_tempering,
    made_robust,
    prior_margins,
    sample_posterior,
)
from groupshrink.fit.margins import Margins
from groupshrink.fit.memory import check_size
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit
from groupshrink.fit.residual_columns import residual_columns, within_blocks
from groupshrink.fit.standardising import standardise
from groupshrink.fit.working.linearisation import exact_working_model, working_model
from groupshrink.fit.working.model import WorkingModel
from groupshrink.imputation.completing import completed
from groupshrink.imputation.drawing.chain import with_imputations
from groupshrink.imputation.given_frames import averaged_profiles
from groupshrink.imputation.pooling import pool_posteriors, pool_working_models, recentred
from groupshrink.sampler.chains import Run
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import Notice, announce, quietly
from groupshrink.support.resources import one_blas_thread, progress_bar, workers

_CHAINS, _FEWEST_DRAWS, _SHORTEST_WARMUP = 2, 100, 150
_COVARIANCE_DRAWS = 12


class _Shared(NamedTuple):
    """What all the completed data sets have in common, so that they have one prior."""

    margins: Margins | None
    scale: Array  #: as `Standardised` has it
    center: Array  #: as `Posterior` has it
    tempered_by: float


class _Part(NamedTuple):
    posterior: Posterior
    working: WorkingModel
    warnings: list[Notice]


def _share_of(run: Run, count: int) -> Run:
    """Divide the draws among the imputations. Each has chains of its own to compare."""
    chains = min(run.chains, _CHAINS)
    draws = max(math.ceil(run.draws * run.chains / (count * chains)), min(run.draws, _FEWEST_DRAWS))
    warmup = max(run.warmup // 2, min(run.warmup, _SHORTEST_WARMUP))
    return Run(draws, warmup, chains, n_jobs=1, progress=False, is_automatic=run.is_automatic)


def _checked(model: Model) -> Model:
    """Refuse a completed data set in which a column has nothing to say."""
    X, names = model.training("fit").X, np.array(model.layout.names, dtype=object)
    undefined = ~np.isfinite(X).all(axis=0)
    if undefined.any():
        raise ValueError(
            f"Imputed values leave {listing(names[undefined])} undefined in some rows. Compute "
            "that term as a column of the data, so that it is imputed itself."
        )
    empty = ~X.any(axis=0)
    if model.is_centred:
        empty = is_constant(X) | (
            np.ptp(within_blocks(model, X), axis=0) < 1e-9 * np.ptp(X, axis=0)
        )
        empty[: int(model.layout.intercept)] = False
    if empty.any():
        raise ValueError(
            f"In an imputation, {listing(names[empty])} does not vary among the rows compared, so "
            "it cannot be estimated. Merge rare levels, or take that term out."
        )
    return model


@one_blas_thread()
@quietly()
def _fit_part(model: Model, shared: _Shared, run: Run, number: int, seed: int) -> _Part:
    whole = _checked(completed(model, number))
    own_seed = int(np.random.SeedSequence([seed, number, 1]).generate_state(1)[0])
    X = residual_columns(whole, shared.margins)
    design = standardise(whole, X, shared.scale)
    found = sample_posterior(whole, shared.margins, X, design, run, own_seed, shared.tempered_by)
    del X
    posterior = recentred(found, shared.center)
    if whole.is_normal:
        working = exact_working_model(whole, found, design)
        posterior = replace(posterior, rsquared=working.rsquared(found))
        if found.intercept:
            change = found.on_residuals.center - posterior.on_residuals.center
            working = replace(working, root=working.root + np.outer(working.root[:, 0], change))
    else:
        working = working_model(whole, posterior, _COVARIANCE_DRAWS)
    return _Part(*made_robust(whole, posterior, working, shared.tempered_by, own_seed))


def _shared(first: Model) -> _Shared:
    margins = prior_margins(first)
    X = residual_columns(first, margins)
    design = standardise(first, X)
    center = design.center[np.argsort(design.order)]
    if margins:
        center = margins.original_columns(center)
    return _Shared(margins, design.scale, center, choose_tempering(first, margins, X, design))


@one_blas_thread()
def fit_imputed(model: Model, run: Run, seed: int) -> Fit:
    """Impute the missing values, fit each completed data set, and pool the fits."""
    assert model.missing is not None
    count = model.missing.count
    own = _share_of(run, count)
    check_size(model, own._replace(chains=own.chains * count))
    if not (model.missing.are_given or model.missing.values):  # a fold has drawn its own
        model = with_imputations(model, np.random.default_rng([seed, 0]), progress=run.progress)
    first = _checked(completed(model, 0))
    shared, (rows, columns) = _shared(first), model.training("fit").X.shape
    seconds = own.seconds(rows, columns) * (1 if model.is_normal else 4 + rows / 1000)
    parts: list[_Part] = []
    with (
        workers(run.n_jobs, count, count * seconds) as parallel,
        progress_bar(run.progress, count, "Sampling", " imputations") as bar,
    ):
        for part in parallel(delayed(_fit_part)(model, shared, own, j, seed) for j in range(count)):
            parts.append(part)
            bar.update()
    # What only some imputations show is chance, and none of the data's.
    tally = Counter(each for part in parts for each in part.warnings)
    announce(*(each for each, times in tally.items() if 2 * times >= count))
    posterior = pool_posteriors([each.posterior for each in parts])
    workings = [each.working for each in parts]
    working = pool_working_models(workings, posterior.penalized)
    pooled = replace(first, missing=model.missing)
    profiles = averaged_profiles(pooled)
    return Fit(
        pooled, posterior, own.warmup, seed, working, imputed=workings, known_profiles=profiles
    )
