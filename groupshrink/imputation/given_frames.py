"""Checks the user's completed frames, and reads the response that each of them has."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from groupshrink.design.missing import GivenResponses, MissingValues
from groupshrink.fit.model import Model
from groupshrink.fit.variables.summaries import Profile, profile_variables
from groupshrink.imputation.completing import completed
from groupshrink.support.messages import listing
from groupshrink.support.notices import Notice, quietly, warn, with_code

_MANY_VALUES = 30  # beyond which two frames are not identical by chance


def check_frames(model: Model, found: list[Notice]) -> None:
    """Warn of frames that were not completed, or not completed at random."""
    names = [name for each in with_code(found, "dropped_rows") for name in each.terms]
    if names and not with_code(found, "imputed_response"):
        warn(
            "incomplete_frames",
            f"The completed frames still have missing values in {listing(names)}, so those "
            "rows are dropped, even with missing='impute'. To keep them, impute those "
            "variables too.",
            names,
        )
    start, missing = "", model.missing
    if missing is None:
        start = "The frames are identical in the model's variables. If those had missing values,"
    elif sum(map(len, missing.rows.values())) > _MANY_VALUES:
        every = [missing.imputation(number) for number in range(missing.count)]
        if any(all(a[n].equals(b[n]) for n in a) for a, b in combinations(every, 2)):
            start = "Some of the frames are identical, so"
    if start:
        warn(
            "identical_frames",
            f"{start} the intervals are too narrow, and the estimates may be biased. Multiple "
            "imputation needs values that are drawn at random. With scikit-learn's "
            "IterativeImputer, pass sample_posterior=True; or use missing='impute' here.",
        )


@quietly()
def with_given_responses(model: Model, frames: list[Any], build: Callable[[Any], Model]) -> Model:
    """Read the response, the weights and the offset of each frame after the first."""
    missing, first = model.missing, model.training("Imputation")
    predictors = {name for term in model.layout.terms for name in term.variables}
    only_predictors = missing is None or predictors.issuperset(missing.rows)
    if only_predictors and not (model.weights_column or first.sampling or first.offset.any()):
        return model
    samples = [first]
    for number, frame in enumerate(frames, start=1):
        other = build(frame)
        sample = other.training("Imputation")
        if (
            other.layout.outcome != model.layout.outcome
            or not np.isin(first.rows, sample.rows).all()
        ):
            raise ValueError(
                f"data[{number}] and data[0] differ in the levels of {model.layout.response}, or "
                "in the rows that can be used. Merge rare levels, and impute no weight of zero."
            )
        samples.append(sample.take(np.searchsorted(sample.rows, first.rows)))
    parts = [
        np.array([getattr(e, name) for e in samples])
        for name in ("y", "weights", "offset", "sampling_weights")
    ]
    differs = [np.any(each != each[0], axis=0).reshape(len(first.y), -1) for each in parts]
    if not len(rows := np.flatnonzero(np.hstack(differs).any(axis=1))):
        return model
    missing = missing or MissingValues({}, len(samples), are_given=True)
    responses = GivenResponses(rows, *(each[:, rows] for each in parts))
    return replace(model, missing=replace(missing, responses=responses))


def averaged_profiles(model: Model) -> dict[str, Profile] | None:
    """Average each variable's counts over completed frames, which cannot tell what was observed."""
    if model.missing is None or not model.missing.are_given:
        return None
    first, *others = (profile_variables(completed(model, j)) for j in range(model.missing.count))
    result = {}
    for name, profile in first.items():
        alike = [profile, *(e[name] for e in others if name in e and _is_alike(profile, e[name]))]
        means: dict[str, Any] = {
            field: np.mean([getattr(each, field) for each in alike], axis=0)
            for field in ("totals", "exposures", "weighted_totals")
            if getattr(profile, field) is not None
        }
        result[name] = replace(profile, **means)
    return result


def _is_alike(first: Profile, second: Profile) -> bool:
    return first.discrete == second.discrete and len(first.values) == len(second.values)
