"""One chain of a wide design, as the sparse moves see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.state import Point, State, adopt
from groupshrink.sampler.general.updates import OtherLikelihood
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array

_ALWAYS = np.ones(1, dtype=bool)


class ShrunkColumns:
    """The shrunk columns, with their information under some weights that no move changes."""

    def __init__(self, design: Design, weights: Array) -> None:
        self.weights, self.X = weights, design.X[:, design.free :]
        self.information = np.einsum("i,ij,ij->j", weights, self.X, self.X)

    @cached_property
    def rough(self) -> Array:
        """X in single precision, which serves for proposals."""
        return self.X.astype(np.float32)


@dataclass(frozen=True)
class Chain:
    """A batch of one chain. The moves change its state, its scales and its point in place."""

    design: Design
    columns: ShrunkColumns
    likelihood: OtherLikelihood
    state: State
    scales: Scales
    point: Point

    @property
    def shrunk(self) -> Array:
        """A view of the shrunk coefficients."""
        return self.state.coefficients[0, self.design.free :]

    def signals(self) -> Array:
        """Return each prior variance times its column's information. Under 1 is barely seen."""
        return self.columns.information / self.scales.precision()

    def shifted(self, change: Array) -> Point:
        """Return the point to which a change of the linear predictor would lead."""
        return self.likelihood.evaluate(self.state, self.point.linear + change)

    def accept(self, proposed: Point, gain: float) -> bool:
        """Move to a point if the likelihood gains more than `gain` loses."""
        if not proposed.value[0] - self.point.value[0] + gain > 0:
            return False
        adopt(self.point, proposed, _ALWAYS)
        return True
