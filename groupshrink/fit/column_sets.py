"""Reads sets of terms that are named after the model was built."""

from collections.abc import Mapping
from typing import Any

from pandas.api.types import is_list_like

from groupshrink.design.arrays import ArrayEncoder
from groupshrink.design.groups import read_grouping
from groupshrink.fit.model import Model
from groupshrink.support.aliases import Array


def read_column_sets(model: Model, groups: Any) -> dict[str, Array]:
    """Return the columns of each group. A member may be one of the model's own groups."""
    if not isinstance(groups, Mapping) or any(isinstance(v, Mapping) for v in groups.values()):
        raise TypeError("groups must be a dict such as {'history': ['ptl', 'ht']}.")
    if not groups:
        raise ValueError("groups is empty. Name some, as in {'history': ['ptl', 'ht']}.")
    known = {name: each for level in model.grouping.levels.values() for name, each in level.items()}

    def spelled_out(members: Any) -> list[Any]:
        result = []
        for member in members if is_list_like(members) else [members]:
            if isinstance(member, str) and member in known:
                result += [model.layout.names[j] for j in known[member]]
            else:
                result.append(member)
        return result

    positions = model.encoder.given if isinstance(model.encoder, ArrayEncoder) else None
    named = {name: spelled_out(members) for name, members in groups.items()}
    return read_grouping(named, None, model.layout, positions).levels["group"]
