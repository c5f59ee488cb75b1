"""A Hamiltonian move of all the coefficients and all their scales together.

With thousands of columns, the number that are in the model changes by a slow random walk under
Gibbs steps. Momentum carries it across its range in one move.

Each coefficient is written as z / sqrt(prior precision + its column's information). So z is the
coefficient over its prior's deviation where that is small, and over its standard error where it is
large, and the posterior has no narrow neck at either end. The scales move as log precisions.
"""

import numpy as np
from scipy.special import expit

from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.sparse.chain import Chain, Columns
from groupshrink.sampler.scales import Scales
from groupshrink.support.aliases import Array

_FIRST_STEP, _LARGEST_STEP, _MOST_STEPS, _TARGET_ACCEPTANCE = 0.2, 0.8, 64, 0.87
# A scale's mass grows with its prior's information and with its columns. Each z has a mass of 1.
_MASS_PER_INFORMATION, _MASS_PER_COLUMN, _TAU_MASS = 3.0, 0.05, 4.0
_OWN_INFORMATION = 0.7  # the share of a column's that correlated columns are taken to leave it


class JointMove:
    """The move for one chain. A position holds each z, and then the log of each precision."""

    def __init__(self, design: Design, columns: Columns, scales: Scales, length: float) -> None:
        """`length` is that of an average trajectory."""
        self._free, self._count, self._length = design.free, design.X.shape[1], length
        self._distributions, self._members = (
            scales.distributions(),
            scales.membership().astype(np.float32),
        )
        self._totals = self._members.T.tocsr()
        self._slab = design.precision(np.zeros((1, self._count - design.free)))[0]
        information = _OWN_INFORMATION * columns.whole_information + self._slab
        self._errors = 1 / np.sqrt(np.maximum(information, 1e-12))
        self._balance = np.log(scales.unit * self._errors[design.free :] ** 2)
        self._rough = [e.astype(np.float32) for e in (self._errors, self._balance, self._slab)]

        sizes = self._totals.sum(axis=1)
        masses = _MASS_PER_COLUMN * (sizes - 1.0)
        for distribution, place in self._distributions:
            masses[place] += _MASS_PER_INFORMATION * distribution.information
        masses[scales.places[-1]] = _TAU_MASS
        masses[sizes == 0] = np.inf  # the spares must stay at 1
        self._speeds = np.append(np.ones(self._count), masses**-0.5)

    def __call__(self, chain: Chain, adapting: bool) -> None:
        state, count = chain.state, self._count
        position = np.append(state.coefficients[0], np.log(chain.scales.state))
        position[:count] /= self._units(position)
        momentum = state.rng.standard_normal(len(position))
        gain = float(momentum @ momentum) / 2 - self._log_prior(position)

        largest = state.angles.get("joint", _FIRST_STEP)
        step = largest * state.rng.uniform(0.6, 1.2)
        steps = min(int(self._length / largest) + 1, _MOST_STEPS)
        self._leapfrog(chain, position, momentum, step, steps)

        gain += self._log_prior(position) - float(momentum @ momentum) / 2
        coefficients = position[:count] * self._units(position)
        proposed = chain.shifted(chain.design.X @ (coefficients - state.coefficients[0]))
        chance = np.nan_to_num(np.exp(np.minimum(gain + proposed.value - chain.point.value, 0)))[0]
        if chain.accept(proposed, gain + state.rng.standard_exponential()):
            state.coefficients[0], chain.scales.state[:] = coefficients, np.exp(position[count:])
        if adapting:
            change = (0.02 + 1 / (5 + state.age)) * (chance - _TARGET_ACCEPTANCE)
            state.angles["joint"] = float(min(largest * np.exp(change), _LARGEST_STEP))

    def _log_odds(self, position: Array) -> Array:
        """Return the log of each shrunk column's prior precision over its information."""
        return self._members @ position[self._count :] + self._balance

    def _units(self, position: Array) -> Array:
        """Return each coefficient over its z."""
        units = self._errors.copy()
        units[self._free :] *= np.sqrt(expit(-self._log_odds(position)))
        return units

    def _log_prior(self, position: Array) -> float:
        """Return the log prior density of a position, with its Jacobian and the slab."""
        z, precisions = position[: self._count], np.exp(position[self._count :])
        shares = expit(self._log_odds(position))  # the prior's, of each coefficient's precision
        total = np.log(shares).sum() - shares @ z[self._free :] ** 2
        total -= self._slab @ (z * self._units(position)) ** 2
        return total / 2 + sum(
            distribution.log_density(precisions[place]).sum()
            for distribution, place in self._distributions
        )

    def _leapfrog(
        self, chain: Chain, position: Array, momentum: Array, step: float, steps: int
    ) -> None:
        strides = step * self._speeds
        start = chain.point.linear - chain.design.X @ chain.state.coefficients[0]
        # Thousands of z are standard normal. Under this factor the steps lose them no energy.
        stiffness = np.float32(2 / (1 + np.sqrt(1 - step**2)))
        momentum += strides / 2 * self._force(chain, start, position, stiffness)
        for _ in range(steps):
            position += strides * momentum
            kick = strides * self._force(chain, start, position, stiffness)
            momentum += kick
        momentum -= kick / 2

    def _force(self, chain: Chain, start: Array, position: Array, stiffness: np.float32) -> Array:
        """Return the gradient of the log posterior, roughly: any force leaves the move exact."""
        (errors, balance, slab), X = self._rough, chain.columns.rough
        position, free = position.astype(np.float32), self._free
        z, logs = position[: self._count], position[self._count :]
        shares = 0.5 + 0.5 * np.tanh(0.5 * (self._members @ logs + balance))
        rest = 1 - shares
        units = errors.copy()
        units[free:] *= np.sqrt(rest)
        coefficients = z * units
        score = chain.likelihood.evaluate(chain.state, start + X @ coefficients).score[0]
        on_z = (score.astype(np.float32) @ X - slab * coefficients) * units
        pull = z[free:] * shares
        on_logs = self._totals @ (0.5 * (rest * (1 - z[free:] * pull) - on_z[free:] * pull))
        on_z[free:] -= stiffness * pull
        for distribution, place in self._distributions:
            on_logs[place] += distribution.slope(logs[place])
        return np.concatenate([on_z, on_logs])
