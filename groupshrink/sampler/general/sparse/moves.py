"""The sparse moves of one sweep."""

import numpy as np

from groupshrink.sampler.general.plan import SparsePlan
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.sparse.chain import Chain, Columns
from groupshrink.sampler.general.sparse.joint import JointMove
from groupshrink.sampler.general.sparse.swaps import swap_columns
from groupshrink.sampler.general.state import Point, State
from groupshrink.sampler.general.updates import OtherLikelihood
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array


class SparseMoves:
    """Moves a batch of one chain in place, under the weights of its present expansion."""

    def __init__(
        self,
        design: Design,
        likelihood: OtherLikelihood,
        state: State,
        scales: Scales,
        plan: SparsePlan,
    ) -> None:
        self._design, self._likelihood = design, likelihood
        self._state, self._scales = state, scales
        self._columns = Columns(design, state.quadratic.weights[0])
        self._joint, self._swaps = JointMove(design, self._columns, scales, plan.length), plan.swaps

    def move(self, point: Point, adapting: bool) -> None:
        """Move the coefficients with their scales, and let large ones change columns."""
        chain = Chain(
            self._design, self._columns, self._likelihood, self._state, self._scales, point
        )
        self._joint(chain, adapting)
        if self._swaps and self._scales.local and len(self._scales.local[0].precision) > 1:
            swap_columns(chain, self._swaps)

    def means(self, point: Point) -> Array:
        """Return estimates of the coefficients' means, which have less noise than their values.

        Each takes its own Newton step, which averages to zero as the gradient does.
        """
        values = self._state.coefficients
        precision = self._design.precision(self._scales.precision()[np.newaxis])
        gradient = point.score @ self._design.X - precision * values
        return values + gradient / (precision + self._columns.whole_information)
