"""One part's parameters given their prior scales, and the moves that keep them so.

The posterior is the normal one that the expansion gives, times exp(remainder). A change of the
scales keeps the parameters' whitened distance z from that normal's mean. So a move that is
reversible under the normal approximation needs only the change in the remainder to be exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from groupshrink.sampler.gaussian.likelihood import NOISE_FLOOR, NoNoiseError
from groupshrink.sampler.general import covariance
from groupshrink.sampler.general.expansion import Expansion
from groupshrink.sampler.general.roots import Root
from groupshrink.sampler.general.state import Point, adopt
from groupshrink.support.aliases import Array


class Normal(NamedTuple):
    """The normal approximation under some scales. Its mean is origin + root.push(center)."""

    root: Root
    center: Array
    explained: Array  #: twice the rise of the log posterior from the origin to the mean
    evidence: Array  #: the log marginal likelihood, but for the term in `explained`


class Place(NamedTuple):
    """Parameters, and what the true likelihood says of them."""

    values: Array
    point: Point
    remainder: Array

    @property
    def arrays(self) -> list[Array]:
        return [self.values, self.remainder, *self.point]


class Conditional:
    """What both kinds of likelihood share. Sums are taken about the present values, the origin."""

    def __init__(
        self,
        expansion: Expansion,
        values: Array,
        linear: Array,
        shrinkage: Array,
        prior_root: Array | None,
    ) -> None:
        self.expansion, self.origin, self._linear = expansion, values, linear
        self._gradient = expansion.gradient(values, linear)
        self.normal = self.approximate(shrinkage, prior_root)

    def approximate(self, shrinkage: Array, prior_root: Array | None) -> Normal:
        """Factorise the posterior under 1 / v and a root of the effects' covariance."""
        precision = self.expansion.part.design.precision(shrinkage)
        chains, columns = precision.shape
        prior = precision * self.origin[:, :columns]
        if prior_root is not None:
            white = covariance.inverse(prior_root)
            effects = self.origin[:, columns:].reshape(chains, -1, prior_root.shape[1])
            prior = np.hstack(
                [prior, (effects @ (white.swapaxes(1, 2) @ white)).reshape(chains, -1)]
            )
        root = self.expansion.information.root(precision, prior_root)
        center = root.pull(self._gradient - prior)
        explained = np.vecdot(center, center) - np.vecdot(prior, self.origin)
        evidence = np.log(shrinkage).sum(axis=1) / 2 - root.half_log_determinant
        return Normal(root, center, explained, evidence)

    def log_evidence(self, normal: Normal) -> Array:
        """Return the log marginal likelihood under the expansion."""
        return normal.evidence + normal.explained / 2

    def linear_at(self, values: Array) -> Array:
        """Return the whole linear predictor."""
        return self._linear + self.expansion.part.predict(values - self.origin)

    def consider(self, proposal: Normal, gain: Array) -> Array:
        """Move the chains whose `gain`, with any change in the remainder, is positive."""
        accepted, (root, *rest) = gain > 0, self.normal
        adopt(
            [*root.arrays, *rest],  # type: ignore[list-item]
            [*proposal.root.arrays, *proposal[1:]],
            accepted,
        )
        return accepted


class ExactConditional(Conditional):
    """For normal noise. There is no remainder, and sigma is integrated out."""

    def __init__(
        self,
        expansion: Expansion,
        values: Array,
        linear: Array,
        shrinkage: Array,
        prior_root: Array | None,
        other_squares: Array,
        dof: float,
    ) -> None:
        """The other factors' effects, whose variance is also times sigma^2, add squares and dof."""
        super().__init__(expansion, values, linear, shrinkage, prior_root)
        self._at_origin, self.dof = other_squares - 2 * expansion.value(values, linear), dof

    def squares(self, normal: Normal) -> Array:
        """Return the sum of squares that sigma^2 is drawn from."""
        return np.maximum(self._at_origin - normal.explained, 1e-15 * self._at_origin)

    def log_evidence(self, normal: Normal) -> Array:
        return normal.evidence - self.dof / 2 * np.log(self.squares(normal))

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return draws of sigma and of the parameters, and the latter's conditional mean."""
        (root, center, *_), squares = self.normal, self.squares(self.normal)
        if not squares.min() > NOISE_FLOOR**2 * self.dof:
            raise NoNoiseError
        sigma = np.sqrt(squares / rng.chisquare(self.dof, len(squares)))
        white = center + sigma[:, None] * rng.standard_normal(center.shape)
        return sigma, self.origin + root.push(white), self.origin + root.push(center)


class CorrectedConditional(Conditional):
    """For any other likelihood."""

    def __init__(
        self,
        expansion: Expansion,
        values: Array,
        point: Point,
        shrinkage: Array,
        prior_root: Array | None,
        evaluate: Callable[[Array], Point],
    ) -> None:
        """`point`, which `evaluate` gave for the values, is changed in place."""
        super().__init__(expansion, values, point.linear.copy(), shrinkage, prior_root)
        self._evaluate, self._white = evaluate, -self.normal.center
        self.place = self._at(values.copy(), point)

    def _at(self, values: Array, point: Point) -> Place:
        return Place(values, point, point.value - self.expansion.value(values, point.linear))

    def _from_white(self, normal: Normal, white: Array) -> Place:
        values = self.origin + normal.root.push(normal.center + white)
        return self._at(values, self._evaluate(self.linear_at(values)))

    def consider(self, proposal: Normal, gain: Array) -> Array:
        place = self._from_white(proposal, self._white)
        accepted = super().consider(proposal, gain + place.remainder - self.place.remainder)
        adopt(self.place.arrays, place.arrays, accepted)
        return accepted

    def _force(self, place: Place) -> Array:
        linear, _, score = place.point
        return self.normal.root.pull(self.expansion.excess(score, place.values, linear))

    def hamiltonian(
        self, angle: float, steps: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Rotate (z, momentum) exactly, with kicks from the remainder (Shahbaba and others, 2014).

        Returns each chain's chance of acceptance, and an estimate of the conditional mean. That
        is the point plus a Newton step, whose expectation is zero, and it has little noise.
        """
        white, place, momentum = self._white, self.place, rng.standard_normal(self._white.shape)
        gain = (np.vecdot(white, white) + np.vecdot(momentum, momentum)) / 2 - place.remainder
        first = force = self._force(place)
        cosine, sine = np.cos(angle), np.sin(angle)
        for _ in range(steps):
            momentum = momentum + angle / 2 * force
            white, momentum = cosine * white + sine * momentum, cosine * momentum - sine * white
            place = self._from_white(self.normal, white)
            force = self._force(place)
            momentum += angle / 2 * force
        gain += place.remainder - (np.vecdot(white, white) + np.vecdot(momentum, momentum)) / 2
        accepted = gain + rng.standard_exponential(len(gain)) > 0
        adopt([*self.place.arrays, first], [*place.arrays, force], accepted)
        chance = np.exp(np.minimum(np.where(np.isnan(gain), -np.inf, gain), 0))
        return chance, self.origin + self.normal.root.push(self.normal.center + first)
