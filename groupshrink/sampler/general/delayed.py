"""Delayed acceptance, for so many rows that the expansion is nearly exact.

A chain makes several moves that are reversible under the expansion, and so touch no row. One pass
over the rows then accepts or refuses them all, by the change in the remainder (Liu, 2001).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from groupshrink.families.likelihood import Pointwise
from groupshrink.families.risksets import RiskSets
from groupshrink.sampler.general.conditional import Conditional
from groupshrink.sampler.general.expansion import OrthogonalAugmentation, ReducedExpansion
from groupshrink.sampler.general.frailty import move_frailties
from groupshrink.sampler.general.marginal_moves import jump_scales, random_walks, shrinkage
from groupshrink.sampler.general.problem import GroupingFactor
from groupshrink.sampler.general.state import State, adopt
from groupshrink.sampler.general.updates import OtherLikelihood
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array

_NO_ROWS = np.empty(0)
_JUMPS = 2
_CORRELATION = -0.6  # of successive draws. Overrelaxing makes up for the slowness of the scales


class Judged(NamedTuple):
    """A linear predictor, and its log likelihood in all and in any independent clusters."""

    linear: Array
    value: Array
    by_cluster: Array


@dataclass(frozen=True)
class DelayedAcceptance:
    """The moves of a batch of chains, which change `state` and `scales` in place."""

    state: State
    likelihood: OtherLikelihood
    expansion: ReducedExpansion
    scales: Scales | None
    augmentation: OrthogonalAugmentation | None
    owners: Array  #: the chain of each place in the scales' state
    by_cluster: bool  #: as in the `Plan`

    @property
    def _separable(self) -> GroupingFactor | None:
        return self.expansion.part.design.factors[0] if self.by_cluster else None

    def judge(self, linear: Array, dispersion: Array) -> Judged:
        """Make one pass over the rows."""
        rows = self.likelihood.likelihood
        if not (self._separable and isinstance(rows, Pointwise)):
            value = self.likelihood.value(self.state, linear, dispersion)
            return Judged(linear, value, np.empty((len(linear), 0)))
        pairs = zip(linear, dispersion, strict=True)
        totals = np.array([self._separable.total(rows.by_row(*each)) for each in pairs])
        return Judged(linear, totals.sum(axis=1), totals)

    def sweep(self, now: Judged, adapting: bool) -> None:
        """Move all the parameters. `now` is changed in place."""
        chance = self._move_together(now, adapting)
        rows = self.likelihood.likelihood
        if self._separable and isinstance(rows, RiskSets):
            chance = min(chance, self._move_frailties(self._separable, rows, now))
        elif self._separable:
            chance = min(chance, self._move_clusters(self._separable, now))
        self.likelihood.move_dispersion(self.state, now, self.judge, adapting)
        if adapting:
            self.state.chances.append(chance)

    def _move_together(self, now: Judged, adapting: bool) -> float:
        state, expansion = self.state, self.expansion
        old, scales = state.values(0).copy(), state.scales.copy()
        roots = [each.copy() for each in state.covariance_roots]
        # The order is a palindrome, so that the whole is reversible.
        self._jump()
        self._draw(adapting)
        self._jump()
        new = state.values(0)
        linear = expansion.part.predict(new)
        linear += expansion.part.design.offset
        there = self.judge(linear, state.dispersion)
        gain = there.value - now.value
        gain -= expansion.value(new, _NO_ROWS) - expansion.value(old, _NO_ROWS)
        accepted = gain + state.rng.standard_exponential(len(gain)) > 0
        adopt(now, there, accepted)
        adopt([new, *state.covariance_roots], [old, *roots], ~accepted)
        state.store(0, new)
        np.putmask(state.scales, ~accepted[self.owners], scales)
        return _mean_chance(gain)

    def _jump(self) -> None:
        if not (self.scales and self.augmentation):
            return
        state = self.state
        for _ in range(_JUMPS):
            gradient = self.expansion.gradient(state.values(0), _NO_ROWS)
            change = jump_scales(state, self.scales, self.augmentation, gradient, None)
            state.coefficients = state.coefficients + change

    def _draw(self, adapting: bool) -> None:
        """Move tau and the covariance, and draw the coefficients.

        Separable effects keep their whitened distance from their conditional mean.
        """
        state, rng, values = self.state, self.state.rng, self.state.values(0)
        conditional = Conditional(
            self.expansion,
            values,
            _NO_ROWS,
            shrinkage(state, self.scales),
            state.covariance_root(0),
        )
        white = -conditional.normal.center
        walks = random_walks(state, self.scales, conditional, 0, with_tau=True)
        for number in rng.permutation(len(walks)):
            name, move = walks[number]
            state.walk(name, move, adapting, reversibly=True)
        fresh = state.coefficients.shape[1] if self._separable else white.shape[1]
        noise = np.sqrt(1 - _CORRELATION**2) * rng.standard_normal((len(white), fresh))
        white[:, :fresh] = _CORRELATION * white[:, :fresh] + noise
        state.store(0, values + conditional.normal.root.push(conditional.normal.center + white))

    def _move_clusters(self, factor: GroupingFactor, now: Judged) -> float:
        """Propose each cluster's effect from its normal approximation, given all else."""
        state, effects = self.state, self.state.effects[0][:, :, 0]
        slopes = self.expansion.gradient(state.values(0), _NO_ROWS)[:, -factor.levels :]
        curvatures, prior = self.expansion.within[:, 0, 0], state.covariance_roots[0][:, 0] ** -2
        precisions = curvatures + prior
        change = (slopes - prior * effects) / precisions
        change += state.rng.standard_normal(change.shape) / np.sqrt(precisions)
        there = self.judge(now.linear + factor.predict(change), state.dispersion)
        gain = there.by_cluster - now.by_cluster - change * (slopes - curvatures * change / 2)
        accepted = gain + state.rng.standard_exponential(gain.shape) > 0
        effects += (change := np.where(accepted, change, 0))
        now.linear[:] += factor.predict(change)
        np.putmask(now.by_cluster, accepted, there.by_cluster)
        now.value[:] = now.by_cluster.sum(axis=1)
        return _mean_chance(gain)

    def _move_frailties(self, factor: GroupingFactor, sets: RiskSets, now: Judged) -> float:
        state, effects = self.state, self.state.effects[0][:, :, 0]
        expected = factor.gather(sets.draw_expected(state.rng, now.linear))
        prior = state.covariance_roots[0][:, 0] ** -2
        moved, gain = move_frailties(effects, prior, factor.total(sets.events), expected, state.rng)
        # The auxiliary intercept keeps the mean predictor, so that its likelihood stays as it is.
        change, (weights,) = factor.predict(moved - effects), state.quadratic.weights
        shift = change @ weights / weights.sum()
        effects[:] = moved
        state.coefficients[:, 0] -= shift
        now.linear[:] += change - shift[:, None]
        now.value[:] = self.judge(now.linear, state.dispersion).value
        return _mean_chance(gain)


def _mean_chance(gains: Array) -> float:
    return float(np.nan_to_num(np.exp(np.minimum(gains, 0))).mean())
