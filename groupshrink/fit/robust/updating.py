"""The jackknife of a few parameters, once their prior is changed, from that of the whole fit.

Let E pick the parameters, and let D be the precision that is taken from them. With the symbols of
`jackknife`, and T = I - E'C E D, Woodbury's identity gives their rows of the new inverse as
T^-1 E'C, and their new mode as b = T^-1 (the old one). With L_c = E' G_c' G_c E, a unit's new
change is (T - L_c D)^-1 (E' d_c - L_c D b). So a test costs no more than a pass over the rows.
"""

from typing import NamedTuple

import numpy as np

from groupshrink.fit.robust.expansion import RobustExpansion
from groupshrink.support.aliases import Array


class Estimates(NamedTuple):
    """Some parameters, under one prior."""

    mode: Array
    inverse: Array  #: their rows of C, which weigh the total score
    changes: Array  #: (unit, parameter)
    loss: Array  #: as `Units.total_loss`


class Solution:
    """The mode and its jackknife, under one draw of the prior."""

    def __init__(self, expansion: RobustExpansion, precision: Array) -> None:
        self.expansion, self.precision = expansion, precision
        self._inverse = expansion.inverse(precision)
        self._mode = expansion.mode(self._inverse)
        self._left_out = expansion.units.leave_out(self._inverse, self._mode - expansion.mean)

    def unchanged(self, places: Array) -> Estimates:
        """Return some parameters as they are."""
        loss = self.expansion.units.total_loss(self._left_out, places)
        changes = self._left_out.changes[:, places]
        return Estimates(self._mode[places], self._inverse[places], changes, loss)

    def changed(self, places: Array, precision: Array) -> Estimates:
        """Return some parameters under a prior that differs from this one in no others."""
        units, rows = self.expansion.units, self._inverse[places]
        taken = self.precision[places] - precision[places]
        if not taken.any():
            return self.unchanged(places)
        if 20 * len(units.scores) * len(places) ** 3 > units.roots.size * len(precision) + 10**6:
            return Solution(self.expansion, precision).unchanged(places)
        # T, written as a sum, since under a tight prior the difference would lose every digit.
        own = rows[:, places]
        factor = rows @ units.information[:, places] + own * precision[places]
        mode, inverse = np.linalg.solve(factor, self._mode[places]), np.linalg.solve(factor, rows)
        changes, loss = np.empty((len(units.scores), len(places))), np.zeros(own.shape)
        for numbers, roots in self._left_out.losses:
            lost = roots[:, :, places].mT @ roots[:, :, places]
            scores = self._left_out.changes[:, places][numbers] - lost @ (taken * mode)
            right = np.concatenate([scores[:, :, None], own + lost], axis=2)
            solved = _solve(factor - lost * taken, right)
            changes[numbers] = solved[:, :, 0]
            loss += np.tensordot(units.repeats[numbers], solved[:, :, 1:] - inverse[:, places], 1)
        return Estimates(mode, inverse, changes, (loss + loss.T) / 2)


def _solve(left: Array, right: Array) -> Array:
    """Solve a stack of systems. For single columns, dividing is many times quicker."""
    return right / left if left.shape[1] == 1 else np.linalg.solve(left, right)
