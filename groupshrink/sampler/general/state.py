"""All that a batch of chains carries from one sweep to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from groupshrink.sampler.general import covariance
from groupshrink.sampler.general.expansion import Quadratic
from groupshrink.sampler.general.problem import Design
from groupshrink.support.aliases import Array

_TARGET_ACCEPTANCE = 0.55


class Point(NamedTuple):
    """A linear predictor, with its log likelihood and score if the sampler needs them."""

    linear: Array
    value: Array = np.empty(0)
    score: Array = np.empty(0)


def adopt(kept: Sequence[Array], proposed: Sequence[Array], accepted: Array) -> None:
    """Copy the proposals of the chains that accepted them."""
    chains: list[Any] = accepted.nonzero()[0].tolist()
    if len(chains) == len(accepted):
        chains = [slice(None)]
    for old, new in zip(kept, proposed, strict=True):
        for chain in chains:
            old[chain] = new[chain]


@dataclass
class State:
    """Arrays have the chains on their first axis."""

    rng: np.random.Generator
    coefficients: Array
    effects: list[Array]  #: (chain, level, column), for each factor
    covariance_roots: list[Array]  #: the roots of their covariances over sigma^2
    scales: Array
    sigma: Array
    dispersion: Array  #: (chain, 1): alpha, if the likelihood has one
    quadratic: Quadratic
    steps: dict[Any, Array] = field(default_factory=dict)  #: of each Metropolis move
    angles: dict[Any, float] = field(default_factory=dict)  #: of each part's Hamiltonian steps
    age: int = 0  #: sweeps of warm-up so far
    window: list[Any] = field(default_factory=list)  #: a count, and sums for the next quadratic
    chances: list[float] = field(default_factory=list)  #: of delayed acceptance, in warm-up

    def linear(self, design: Design) -> Array:
        """Return the linear predictor."""
        linear = self.coefficients @ design.X.T + design.offset
        for factor, effects in zip(design.factors, self.effects, strict=True):
            linear += factor.predict(effects)
        return linear

    def values(self, part: int) -> Array:
        """Return a part's parameters."""
        if not self.effects:
            return self.coefficients
        return np.hstack([self.coefficients, self.effects[part].reshape(len(self.sigma), -1)])

    def store(self, part: int, values: Array) -> None:
        """Take a part's parameters."""
        columns = self.coefficients.shape[1]
        self.coefficients = values[:, :columns]
        if self.effects:
            self.effects[part] = values[:, columns:].reshape(self.effects[part].shape)

    def covariance_root(self, part: int) -> Array | None:
        """Return the root of the covariance of a part's effects, if it has any."""
        return self.covariance_roots[part] if self.covariance_roots else None

    def squares(self, part: int) -> Array:
        """Return the sum of squares of a factor's whitened effects."""
        white = self.effects[part] @ covariance.inverse(self.covariance_roots[part]).swapaxes(1, 2)
        return np.sum(white**2, axis=(1, 2))

    def walk(
        self,
        name: Any,
        move: Callable[[Array, Array], Array],
        adapting: bool,
        reversibly: bool = False,
    ) -> None:
        """Make a Metropolis step, keeping each chain's direction until it is refused.

        `move` takes the jump and an exponential variable to add to the log ratio, and says which
        chains moved. The method is Gustafson's (1998).
        `reversibly` tosses a coin for the direction instead.
        """
        chains = len(self.sigma)
        step = self.steps.setdefault(name, np.ones(chains))
        if reversibly:
            np.negative(step, out=step, where=self.rng.random(chains) < 0.5)
        accepted = move(
            step * self.rng.normal(1, 0.3, chains), self.rng.standard_exponential(chains)
        )
        np.negative(step, out=step, where=~accepted)
        if adapting:
            rate = 0.05 + 2 / (5 + self.age)
            step *= np.minimum(np.exp(rate * (accepted - _TARGET_ACCEPTANCE)), 5 / np.abs(step))
