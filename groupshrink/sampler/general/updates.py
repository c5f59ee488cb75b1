"""How each kind of likelihood enters a sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from groupshrink.families.likelihood import Likelihood, Pointwise
from groupshrink.families.parameters import Dispersion
from groupshrink.sampler.general.conditional import CorrectedConditional, ExactConditional
from groupshrink.sampler.general.expansion import Expansion, Quadratic, ReducedExpansion
from groupshrink.sampler.general.problem import Design, Part
from groupshrink.sampler.general.state import Point, State, adopt
from groupshrink.support.aliases import Array

_MOST_STEPS = 24
_MOST_HALVINGS = 30
_TARGET_ACCEPTANCE = 0.9
_QUARTER_TURN = np.pi / 2


def parts(design: Design) -> list[Part]:
    """Return the parts that a sweep draws in turn."""
    return [Part(design, factor) for factor in design.factors] or [Part(design, None)]


@dataclass(frozen=True)
class NormalNoise:
    """Normal noise, or Student's as normal noise with a gamma precision for each row."""

    y: Array
    weights: Array
    counts: Array
    df: float

    @property
    def reweights(self) -> bool:
        """Whether each chain has weights of its own, which change in every sweep."""
        return bool(np.isfinite(self.df))

    def first_quadratic(self) -> Quadratic:
        return Quadratic(self.y, np.zeros(len(self.y)), (self.weights * self.counts)[None])

    def quadratic_at(self, state: State, linear: Array) -> Quadratic:
        """Return the quadratic for a chain whose linear predictor has changed."""
        return self.update(state, Point(linear), 0) or self.first_quadratic()

    def expand(self, design: Design, quadratic: Quadratic) -> list[Expansion]:
        return [Expansion(part, quadratic) for part in parts(design)]

    def settle(self, design: Design, state: State) -> None:
        """The first sweep draws from the exact conditional, so any start will do."""

    def evaluate(self, state: State, linear: Array) -> Point:
        return Point(linear)

    def shift(self, state: State, expansion: Expansion, point: Point, change: Array) -> Array:
        """Add to the coefficients what a move under the expansion proposes, and say who did."""
        state.coefficients = state.coefficients + change
        np.add(point.linear, change @ expansion.part.design.X.T, out=point.linear)
        return np.ones(len(change), dtype=bool)

    def condition(
        self, state: State, part: int, expansion: Expansion, point: Point, shrinkage: Array
    ) -> ExactConditional:
        others = [each for each in range(len(state.effects)) if each != part]
        dof = self.counts.sum() - expansion.part.design.flat
        return ExactConditional(
            expansion, state.values(part), point.linear, shrinkage,
            state.covariance_root(part),
            sum(map(state.squares, others), np.zeros(len(shrinkage))),
            dof + sum(state.effects[each][0].size for each in others),
        )  # fmt: skip

    def draw(
        self, state: State, part: int, conditional: Any, adapting: bool
    ) -> tuple[Point, Array, Array]:
        """Draw a part. Return the new point, and estimates of its mean and of sigma^2."""
        state.sigma, values, mean = conditional.draw(state.rng)
        state.store(part, values)
        sigma2 = conditional.squares(conditional.normal) / (conditional.dof - 2)
        return Point(conditional.linear_at(values)), mean, sigma2

    def update(self, state: State, point: Point, sweep: int) -> Quadratic | None:
        """Make the likelihood's own moves, and return a new quadratic if there is one."""
        if not self.reweights:
            return None
        linear = point.linear
        squares = self.weights * ((self.y - linear) / state.sigma[:, None]) ** 2
        shape = (self.df + 1) / 2 * self.counts
        precision = state.rng.standard_gamma(shape, linear.shape) * 2 / (self.df + squares)
        return state.quadratic._replace(weights=self.weights * precision)


@dataclass(frozen=True)
class OtherLikelihood:
    """A likelihood with no sigma. Its expansion follows the chains in warm-up, and then stays."""

    likelihood: Likelihood
    start: Array  #: a rough linear predictor
    dispersion: Dispersion | None
    #: Whether adding a constant to the linear predictor changes nothing. The intercept is then
    #: an auxiliary variable with a normal likelihood, which leaves the rest as it is.
    is_shift_free: bool

    reweights = False

    def _quadratic(self, linear: Array, dispersion: Array) -> Quadratic:
        score = self.likelihood.evaluate(linear, dispersion)[1]
        return Quadratic(linear, score, self.likelihood.weights(linear, dispersion)[None])

    def first_quadratic(self) -> Quadratic:
        return self._quadratic(self.start, np.ones(1))

    def quadratic_at(self, state: State, linear: Array) -> Quadratic:
        """Return the quadratic for a chain whose linear predictor has changed."""
        return self._quadratic(linear[0], state.dispersion[0])

    def expand(self, design: Design, quadratic: Quadratic) -> list[Expansion]:
        if design.is_wide or (design.factors and not design.is_tall):
            return [Expansion(part, quadratic) for part in parts(design)]
        weights, X = quadratic.weights[0], design.X
        if self.is_shift_free and not design.factors:
            weighted = self.likelihood.information(quadratic.center, np.ones(1), X)
            weighted += np.outer(weights, weights @ X / weights.sum())
        else:
            weighted = weights[:, None] * X
        return [ReducedExpansion(parts(design)[0], quadratic, weighted)]

    def evaluate(self, state: State, linear: Array) -> Point:
        value, score = self.likelihood.evaluate(linear, state.dispersion)
        if self.is_shift_free:
            shift, (weights,) = _mean_shift(state.quadratic, linear), state.quadratic.weights
            value, score = value - weights.sum() * shift**2 / 2, score - shift[:, None] * weights
        return Point(linear, value, score)

    def value(self, state: State, linear: Array, dispersion: Array) -> Array:
        """Return the value of `evaluate` alone, for many rows."""
        value = self.likelihood.value(linear, dispersion)
        if self.is_shift_free:
            value -= state.quadratic.weights.sum() * _mean_shift(state.quadratic, linear) ** 2 / 2
        return value

    def shift(self, state: State, expansion: Expansion, point: Point, change: Array) -> Array:
        """Add to the coefficients what a move under the expansion proposes, and say who did."""
        old, new = state.coefficients, state.coefficients + change
        there = self.evaluate(state, point.linear + change @ expansion.part.design.X.T)
        gain = there.value - point.value + state.rng.standard_exponential(len(change))
        values = state.values(0)
        moved = np.hstack([new, values[:, new.shape[1] :]])
        accepted = gain > expansion.value(moved, there.linear) - expansion.value(
            values, point.linear
        )
        adopt([old, *point], [new, *there], accepted)
        return accepted

    def settle(self, design: Design, state: State) -> None:
        """Bring the chains to the mode under a mild ridge, where the expansion holds."""
        shrunk = design.X.shape[1] - design.free
        shrinkage = np.full((len(state.sigma), shrunk), max(1, shrunk / 10))
        for _ in range(12):
            for part, expansion in enumerate(self.expand(design, state.quadratic)):
                linear = state.linear(design)
                found = self.condition(
                    state, part, expansion, self.evaluate(state, linear), shrinkage
                )
                step = found.normal.root.push(found.normal.center)
                # No row may go far beyond where the expansion was made, or exp() would run away.
                change = expansion.part.predict(step)
                room = 3 + np.maximum(state.quadratic.center - linear, 0)
                step /= np.max(change / room, 1, keepdims=True, initial=1)
                for _ in range(_MOST_HALVINGS):  # nor may thresholds cross
                    value = self.evaluate(state, found.linear_at(found.origin + step)).value
                    if np.isfinite(value).all():
                        break
                    step[~np.isfinite(value)] /= 2
                state.store(part, found.origin + step)
            linear = state.linear(design).mean(axis=0)
            # Many columns would fit the noise, and start a dispersion near zero.
            if self.dispersion and 2 * state.values(0).shape[1] < len(linear):
                state.dispersion[:] = self._rough_dispersion(self.dispersion, state, linear)
            state.quadratic = self._quadratic(linear, state.dispersion[0])
        state.coefficients = state.coefficients + 1e-3 / np.sqrt(state.quadratic.weights.sum()) * (
            state.rng.standard_normal(state.coefficients.shape)
        )

    def _rough_dispersion(self, prior: Dispersion, state: State, linear: Array) -> Array:
        """Search a coarse grid, as a random walk would be slow to reach very precise data."""
        assert isinstance(self.likelihood, Pointwise)
        grid = state.dispersion[0] * 4.0 ** np.arange(-6, 3)[:, None]
        values = self.likelihood.evaluate(linear, grid)[0] + self.likelihood.constant(grid)
        return grid[np.nanargmax(values + prior.log_prior(grid)[:, 0])]

    def condition(
        self, state: State, part: int, expansion: Expansion, point: Point, shrinkage: Array
    ) -> CorrectedConditional:
        return CorrectedConditional(
            expansion, state.values(part), point, shrinkage,
            state.covariance_root(part),
            lambda each: self.evaluate(state, each),
        )  # fmt: skip

    def draw(
        self, state: State, part: int, conditional: Any, adapting: bool
    ) -> tuple[Point, Array, Array]:
        """Move a part. Return the new point, and estimates of its mean and of sigma^2."""
        mean = self.hamiltonian(state, part, conditional, adapting)
        state.store(part, conditional.place.values)
        return conditional.place.point, mean, state.sigma

    def hamiltonian(
        self, state: State, name: Any, conditional: CorrectedConditional, adapting: bool
    ) -> Array:
        """Make a Hamiltonian move with the named step size, and return an estimate of the mean."""
        largest, (turn, luck) = state.angles.get(name, _QUARTER_TURN / 2), state.rng.random(2)
        # A quarter turn gives an independent draw; more makes up for the refusals, and
        # for the slowness of the scales.
        turn = _QUARTER_TURN * (1.5 - turn / 4)
        steps = min(int(turn / largest) + 1, _MOST_STEPS)
        angle = min(turn / steps, largest)
        # Finer steps, now and then, free a chain from a tail that is steep or long.
        if is_fine := luck < 0.12:
            angle, steps = angle / 4, steps + 3
        chance, mean = conditional.hamiltonian(angle, steps, state.rng)
        if adapting and not is_fine:
            change = (0.03 + 2 / (5 + state.age)) * (chance.mean() - _TARGET_ACCEPTANCE)
            state.angles[name] = float(np.clip(largest * np.exp(change), 1e-3, 1.6 * _QUARTER_TURN))
        return mean

    def update(self, state: State, point: Point, sweep: int) -> Quadratic | None:
        """Make the likelihood's own moves, and return a new quadratic if there is one."""
        linear, _, score = point
        self.move_dispersion(state, point, self._with_dispersion, sweep < 0)
        if sweep >= -20:
            return None
        # Averages over the draws fit a skewed posterior better than values at its mean.
        weights = self.likelihood.weights(linear, state.dispersion)
        if self.is_shift_free:
            score = self.likelihood.evaluate(linear, state.dispersion)[1]
        terms = [1, *(each.mean(axis=0) for each in (linear, score, weights))]
        state.window = [a + b for a, b in zip(state.window or [0] * 4, terms, strict=True)]
        count, *sums = state.window
        if count < max(6, state.age / 2):
            return None
        center, score, weights = (each / count for each in sums)
        state.window = []
        return Quadratic(center, score, weights[None])

    def _with_dispersion(self, linear: Array, dispersion: Array) -> Point:
        return Point(linear, *self.likelihood.evaluate(linear, dispersion))

    def move_dispersion(
        self,
        state: State,
        point: tuple[Array, Array, Array],
        evaluate: Callable[[Array, Array], tuple[Array, Array, Array]],
        adapting: bool,
    ) -> None:
        """Make Metropolis steps for any alpha, and bring `point` up to date.

        It has a linear predictor, its log likelihood, and whatever else `evaluate` gives.
        """
        prior, rows = self.dispersion, self.likelihood
        if not prior:
            return
        assert isinstance(rows, Pointwise)

        def other_terms(alpha: Array) -> Array:
            return rows.constant(alpha) + prior.log_prior(alpha)[:, 0]

        def move(jump: Array, threshold: Array) -> Array:
            alpha = state.dispersion * np.exp(jump)[:, None]
            (_, value, rest), proposed = evaluate(point[0], alpha), other_terms(alpha)
            accepted = value + proposed + threshold > point[1] + current
            adopt([state.dispersion, current, *point[1:]], [alpha, proposed, value, rest], accepted)
            return accepted

        current = other_terms(state.dispersion)
        for _ in range(2):
            state.walk("alpha", move, adapting)


def _mean_shift(quadratic: Quadratic, linear: Array) -> Array:
    (weights,) = quadratic.weights
    return (linear @ weights - quadratic.center @ weights) / weights.sum()
