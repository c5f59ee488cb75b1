"""Puts a design, its groups and a prior together as a model."""

from typing import Any

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.groups import read_grouping
from groupshrink.design.records import Encoder, Sample
from groupshrink.families.gaussian import Gaussian
from groupshrink.fit.records import Model
from groupshrink.fit.settings import Prior
from groupshrink.support.messages import listing, warn


def assemble(
    encoder: Encoder,
    sample: Sample,
    dropped: int,
    prior: Prior,
    groups: Any,
    unpenalized: Any,
    weights: Any,
    offset: Any,
) -> Model:
    """Check the parts, and report what was left out."""
    layout, family = encoder.layout, Gaussian()
    if layout.outcome.parts or layout.outcome.levels or layout.random or layout.strata:
        raise ValueError(f"The response {layout.response} must be a continuous measurement.")
    family.check(sample, layout.response)
    if layout.left_out:
        warn(f"Left out, as constant or of one level in the rows used: {listing(layout.left_out)}.")
    if not layout.names:
        raise ValueError("The model has no intercept and no predictors. Add a term.")
    positions = encoder.given if isinstance(encoder, ArrayEncoder) else None
    return Model(
        encoder,
        sample,
        family,
        prior,
        read_grouping(groups, unpenalized, layout, positions),
        dropped=dropped,
        weighted=weights is not None,
        weights_column=weights if isinstance(weights, str) else None,
        offset_given=offset is not None and not isinstance(offset, str),
    )
