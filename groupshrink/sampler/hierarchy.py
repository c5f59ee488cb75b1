"""Which scales multiply which columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from groupshrink.sampler.priors import PRIORS, Distribution, HalfCauchy
from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class Layer:
    """Scales that share no column, and so can be updated together."""

    distribution: Distribution
    owner: Array  #: for each column, the number of its scale, or -1 for none


@dataclass(frozen=True)
class Hierarchy:
    """The prior variance of a column is the product of its squared scales in every layer."""

    local: list[Layer]
    grouped: list[Layer]
    overall: Layer  #: tau / global_scale
    global_scale: float
    #: Whether tau slides after each round of proposals for the other scales.
    slides: bool = False


def pack(groups: Sequence[Array], columns: int) -> list[Array]:
    """Pack the groups by first fit into layers without overlaps; return each layer's owners."""
    owners: list[Array] = []
    counts: list[int] = []
    for group in groups:
        free = (number for number, owner in enumerate(owners) if owner[group].max() < 0)
        number = next(free, len(owners))
        if number == len(owners):
            owners.append(np.full(columns, -1))
            counts.append(0)
        owners[number][group] = counts[number]
        counts[number] += 1
    return owners


def build_hierarchy(
    columns: int,
    groups: Sequence[Array],
    prior: str,
    local_prior: str | None,
    global_scale: float,
    curves: Array | None = None,
) -> Hierarchy:
    """Lay out the scales of a model.

    `local_prior=None` means no local scales. The columns marked in `curves` never have one.
    """
    local = np.full(columns, local_prior is not None)
    if curves is not None:
        local &= ~curves
    # Beside a local scale, the scale of a one-column group would only repeat it.
    groups = [group for group in groups if len(group) > (1 if local[group].any() else 0)]
    owner = np.where(local, local.cumsum() - 1, -1)
    local_distributions = PRIORS[local_prior] if local_prior is not None and local.any() else ()
    return Hierarchy(
        local=[Layer(distribution, owner) for distribution in local_distributions],
        grouped=[
            Layer(distribution, each)
            for each in pack(groups, columns)
            for distribution in PRIORS[prior]
        ],
        overall=Layer(HalfCauchy(), np.zeros(columns, dtype=int)),
        global_scale=global_scale,
    )
