"""Brings a fit from an older format up to today's records. Its draws are never changed."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from groupshrink.fit.absorption import absorbed_columns
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit, Refit
from groupshrink.fit.working.model import Integrated, WorkingModel
from groupshrink.storage.expressions import upgrade
from groupshrink.storage.fields import require
from groupshrink.support.aliases import Array


class OlderPosterior(NamedTuple):
    """Formats 1 and 2 held the draws and the working model in one record."""

    posterior: Posterior
    working: WorkingModel


def split_posterior(
    root: Array | None,
    target: Array | None,
    total_squares: float,
    mean_weight: float,
    integrated: Integrated | None,
    deviations: Array | None,
    explained: float | None,
    level: Array,
    level_mean: float,
    alpha: Array | None,
    **fields: Any,
) -> Posterior | OlderPosterior:
    """Build the record named Posterior, in any format."""
    fields |= {"centred_intercept": level, "centred_intercept_mean": level_mean}
    if alpha is not None:
        fields["own"] = {"alpha": alpha}
    if root is None:
        if deviations is None or explained is None:
            raise ValueError("its posterior is incomplete")
        return Posterior(**fields, column_sds=deviations, rsquared=explained)
    first, total_weight = int(fields["intercept"]), fields["nobs"] * mean_weight
    if deviations is None:
        deviations = np.linalg.norm(root[first:], axis=0) / np.sqrt(total_weight)
    posterior = Posterior(**fields, column_sds=deviations)
    if margins := posterior.margins:
        sound = margins.count == root.shape[1] and margins.is_sound
        require(sound, "its interactions do not match its columns")
        root = margins.residual_columns(root)
    scales = np.linalg.norm(root, axis=0) / np.sqrt(total_weight)
    scales[scales == 0] = 1
    working = WorkingModel(root, target, total_squares, scales, integrated=integrated)
    if explained is None:
        explained = working.rsquared(posterior)
    return OlderPosterior(replace(posterior, rsquared=explained), working)


def with_even_draws(roots: Array, **fields: Any) -> Integrated:
    """Build the record named Integrated. Format 2 spaced its draws evenly, and unnumbered."""
    if fields["positions"] is None:
        count = len(roots) - 1
        fields["draws"] = np.zeros(count, dtype=int)
        fields["positions"] = (np.arange(count) + 0.5) / count
        fields["probabilities"] = np.full(count, 1 / count)
    return Integrated(roots, **fields)


def migrate(fit: Fit, version: int) -> Fit:
    """Renew whatever an older release found wrongly, as far as the file allows."""
    if version == 1:
        encoder, sample = upgrade(fit.model.encoder, fit.model.sample)
        fit = replace(fit, model=replace(fit.model, encoder=encoder, sample=sample))
    if version == 2 and fit.release == "0.2":
        fit = _with_sound_tests(fit)
    if version < 3 and fit.model.sample is not None:
        fit = replace(fit, saved_profiles=None)
    return fit


def _with_sound_tests(fit: Fit) -> Fit:
    model, terms = fit.model, fit.model.layout.terms
    has_products = any(len(term.variables) > 1 for term in terms) and fit.posterior.margins
    if model.is_normal and not has_products:
        return fit
    if model.sample is not None and not _has_absorbed_columns(fit):
        return replace(fit, saved_working=None)
    working = replace(fit.working, outdated=True)
    return replace(fit, saved_working=working, saved_refits=_relative_refits(fit))


def _has_absorbed_columns(fit: Fit) -> bool:
    blocks = fit.model.family.absorbed_blocks(fit.model.training("Loading"))
    every = np.ones(len(fit.posterior.mean), dtype=bool)
    return blocks is not None and bool(absorbed_columns(fit.model, every, blocks).any())


def _relative_refits(fit: Fit) -> list[Refit]:
    """Take from each refit's slopes the move that the full model's, which is first, made too."""
    if not fit.saved_refits:
        return []
    shift = fit.saved_refits[0].change.copy()
    if fit.posterior.intercept:
        shift[0] = 0
    return [replace(each, change=each.change - shift) for each in fit.saved_refits]
