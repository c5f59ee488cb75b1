"""What is kept of each variable, so that its effect can be shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from groupshrink.design.frames import is_numeric
from groupshrink.design.records import Encoder, Sample
from groupshrink.formula.levels import Declared, find_levels

_GRID = 100


@dataclass(frozen=True)
class Profile:
    """Enough about a variable to draw its effect without the training rows."""

    discrete: bool
    values: list[Any]  #: its levels; or its minimum, 10th, 50th and 90th percentiles, and maximum

    def grid(self) -> list[Any]:
        return (
            self.values
            if self.discrete
            else list(np.linspace(self.values[0], self.values[-1], _GRID))
        )

    def few(self) -> list[Any]:
        return self.values if self.discrete else list(dict.fromkeys(self.values[1:4]))

    def typical(self) -> Any:
        return self.values[0 if self.discrete else 2]


def profile_variables(encoder: Encoder, sample: Sample) -> dict[str, Profile]:
    """Describe each variable that can be put on an axis; matrices and dates cannot."""
    profiles, levels = {}, encoder.levels()
    terms = [term for term in encoder.layout.terms if len(term.columns)]
    for name in dict.fromkeys(name for term in terms for name in term.variables):
        if name in levels:
            profiles[name] = Profile(True, levels[name])
            continue
        column = encoder.variable(sample, name)
        if column.ndim > 1 or column.dtype.kind in "mM" or column.isna().all():
            continue
        if is_numeric(column) and not column.dropna().isin((0, 1)).all():
            points = np.nanquantile(column.astype(float), [0, 0.1, 0.5, 0.9, 1])
            profiles[name] = Profile(False, points.tolist())
        else:
            profiles[name] = Profile(True, find_levels(Declared(column)))
    return profiles
