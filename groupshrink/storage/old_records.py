"""Builds today's records from the fields that older formats had in their place."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from groupshrink.fit.posterior import Posterior
from groupshrink.fit.working.model import Integrated, WorkingModel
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


class OutdatedWorkingModel(NamedTuple):
    """Format 3 marked a working model that was still as release 0.2 had found it."""

    working: WorkingModel


def marked_working_model(outdated: bool | None, **fields: Any) -> Any:
    """Build the record named WorkingModel."""
    working = WorkingModel(**fields)
    return OutdatedWorkingModel(working) if outdated else working
