"""One chain of a wide design, as the sparse moves see it."""

from dataclasses import dataclass

import numpy as np

from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.state import Point, State, adopt
from groupshrink.sampler.general.updates import OtherLikelihood
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array

_ALWAYS = np.ones(1, dtype=bool)


class Columns:
    """The design's columns, with their information under some weights that no move changes."""

    def __init__(self, design: Design, weights: Array) -> None:
        self.weights = weights
        self.whole_information = np.einsum("i,ij,ij->j", weights, design.X, design.X)
        #: The whole design in single precision, which serves for proposals.
        self.rough = design.X.astype(np.float32)
        #: These two are of the shrunk columns alone.
        self.X, self.information = design.X[:, design.free :], self.whole_information[design.free :]


@dataclass(frozen=True)
class Chain:
    """A batch of one chain. The moves change its state, its scales and its point in place."""

    design: Design
    columns: Columns
    likelihood: OtherLikelihood
    state: State
    scales: Scales
    point: Point

    @property
    def shrunk(self) -> Array:
        """A view of the shrunk coefficients."""
        return self.state.coefficients[0, self.design.free :]

    def shifted(self, change: Array) -> Point:
        """Return the point to which a change of the linear predictor would lead."""
        return self.likelihood.evaluate(self.state, self.point.linear + change)

    def accept(self, proposed: Point, gain: float) -> bool:
        """Move to a point if the likelihood gains more than `gain` loses."""
        if not proposed.value[0] - self.point.value[0] + gain > 0:
            return False
        adopt(self.point, proposed, _ALWAYS)
        return True
