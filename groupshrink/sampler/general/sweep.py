"""The Markov chain for any likelihood, with or without random effects."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from groupshrink.sampler.general import covariance, delayed
from groupshrink.sampler.general.empty_levels import (
    Evaluated,
    rescale_levels,
)
from groupshrink.sampler.general.expansion import OrthogonalAugmentation, ReducedExpansion
from groupshrink.sampler.general.marginal_moves import jump_scales, random_walks, shrinkage
from groupshrink.sampler.general.nesting import trade
from groupshrink.sampler.general.plan import Plan, SparsePlan
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.roots import Narrow
from groupshrink.sampler.general.sparse.moves import SparseMoves
from groupshrink.sampler.general.state import State
from groupshrink.sampler.general.updates import NormalNoise, OtherLikelihood
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import Segment
from groupshrink.sampler.scales import Scales, chain_of_state, starting_state
from groupshrink.support.aliases import Array
from groupshrink.support.resources import one_blas_thread


@dataclass(frozen=True)
class GeneralKernel:
    """A `Kernel` whose coefficients are all the design's columns.

    Its traces are sigma, tau, dispersion, and each factor's effects and covariance root by
    number. Its variances are v and then those roots, so that thinned draws of them stay paired.
    """

    design: Design
    noise: NormalNoise | OtherLikelihood
    hierarchy: Hierarchy | None  #: None if nothing is shrunk

    @cached_property
    def plan(self) -> Plan:
        return Plan.choose(self.design, self.noise, self.hierarchy)

    @property
    def most_chains(self) -> int | None:
        return self.plan.most_chains

    @property
    def seconds(self) -> float:
        return self.plan.seconds

    @one_blas_thread()
    @np.errstate(all="ignore")
    def start(self, chains: int, rng: np.random.Generator, alike: int = 1) -> State:
        factors, ones = self.design.factors, np.ones(chains)
        state = State(
            rng,
            np.zeros((chains, self.design.X.shape[1])),
            [np.zeros((chains, each.levels, each.width)) for each in factors],
            [
                np.exp(rng.normal(-0.5, 0.5, (chains, 1, 1))) * np.eye(each.width)
                for each in factors
            ],
            starting_state(self.hierarchy, chains, rng, alike) if self.hierarchy else np.empty(0),
            ones,
            np.ones((chains, 1)),
            self.noise.first_quadratic(),
        )
        self.noise.settle(self.design, state)
        if state.coefficients.any():
            _Sweeper(self, state).update_scales(0)
        return state

    @one_blas_thread()
    @np.errstate(all="ignore")
    def resume(self, state: State) -> None:
        """Suit one chain's state to this design, after some of its values have changed."""
        linear = state.linear(self.design)
        state.quadratic = self.noise.quadratic_at(state, linear)
        # It stays young enough to adapt its steps, and to make only ordinary sweeps.
        state.age, state.window = min(state.age, 20), []

    @one_blas_thread()
    @np.errstate(all="ignore")  # a wild proposal may overflow, and is then refused
    def advance(self, batch: State, sweeps: range, thin: int) -> tuple[State, Segment]:
        # Dask may deliver arrays that are not aligned in memory, and NumPy rounds those otherwise.
        X = np.require(self.design.X, requirements="A")
        kernel, state = deepcopy((self, batch), {id(self.design.X): X})
        sweeper = _Sweeper(kernel, state)
        traces, variances = dict[str, list[Array]](), []
        for sweep in sweeps:
            sweeper.sweep(sweep)
            if sweep < 0:
                continue
            now = {"coefficients": state.coefficients, "sigma": state.sigma, "tau": sweeper.tau()}
            now["dispersion"] = state.dispersion[:, 0]
            for number, (effects, prior_root) in enumerate(
                zip(state.effects, state.covariance_roots, strict=True)
            ):
                now |= {f"effects {number}": effects, f"covariance root {number}": prior_root}
            for name, values in now.items():
                traces.setdefault(name, []).append(values.copy())
            if sweep % thin == 0:
                flat = (each.reshape(len(each), -1) for each in state.covariance_roots)
                variances.append(np.hstack([1 / sweeper.shrinkage(), *flat]))
        arrays = {name: np.array(values) for name, values in traces.items()}
        coefficients = arrays.pop("coefficients", np.empty(0))
        return state, Segment(coefficients, arrays, np.array(variances), sweeper.sums)


class _Sweeper:
    """Changes a state in place, and sums the estimates of the means."""

    def __init__(self, kernel: GeneralKernel, state: State) -> None:
        self._design, self._noise, self._state = kernel.design, kernel.noise, state
        self._hierarchy, self._chains = kernel.hierarchy, len(state.sigma)
        self._plan, self._scales, self._owners = kernel.plan, None, np.empty(0, dtype=int)
        self.sums: dict[str, Array] = {}
        if kernel.hierarchy:
            self._scales = Scales(kernel.hierarchy, self._chains, state.scales, state.rng)
            self._owners = chain_of_state(kernel.hierarchy, self._chains)
        first = self._noise.first_quadratic() if self._noise.reweights else state.quadratic
        self._expansions = self._noise.expand(self._design, first)
        self._prepare_moves()
        if self._noise.reweights:
            self._expansions = self._noise.expand(self._design, state.quadratic)
        self._point = self._noise.evaluate(state, state.linear(self._design))
        #: Where delayed sweeps have brought the chains, while `_point` is out of date.
        self._judged: delayed.Judged | None = None

    def _prepare_moves(self) -> None:
        """Set up the moves that depend on the expansion."""
        expansion, self._augmentation = self._expansions[0], None
        information, weights = expansion.information, expansion.quadratic.weights[0]
        if plan := self._plan.sparse:
            assert isinstance(self._noise, OtherLikelihood)
            assert self._scales
            self._sparse = SparseMoves(self._design, self._noise, self._state, self._scales, plan)
        elif self._plan.jumps:
            gram = information.gram[0] if isinstance(information, Narrow) else None
            self._augmentation = OrthogonalAugmentation(self._design, weights, gram)
        if self._plan.delayed:
            assert isinstance(self._noise, OtherLikelihood)
            assert isinstance(expansion, ReducedExpansion)
            self._delayed = delayed.DelayedAcceptance(
                self._state,
                self._noise,
                expansion,
                self._scales,
                self._augmentation,
                self._owners,
                self._plan.by_cluster,
            )

    def shrinkage(self) -> Array:
        """Return 1 / v."""
        return shrinkage(self._state, self._scales)

    def tau(self) -> Array:
        if not (self._scales and self._hierarchy):
            return np.full(self._chains, np.nan)
        return self._hierarchy.global_scale / np.sqrt(self._scales.overall.precision)

    def sweep(self, sweep: int) -> None:
        if self._plan.delays(self._state, sweep):
            means = self._delayed_sweep(sweep)
        else:
            means = self._ordinary_sweep(sweep)
        if sweep < 0:
            self._state.age += 1
            return
        for name, each in means.items():
            self.sums[name] = self.sums.get(name, 0) + each.sum(axis=0)

    def _delayed_sweep(self, sweep: int) -> dict[str, Array]:
        state = self._state
        if self._judged is None:
            self._judged = self._delayed.judge(self._point.linear, state.dispersion)
        self._delayed.sweep(self._judged, sweep < 0)
        judge = partial(self._delayed.judge, dispersion=state.dispersion)
        self._rescale_levels(self._judged, judge, sweep)
        self.update_scales(sweep)
        self._update_covariances()
        columns, values = self._design.X.shape[1], state.values(0)
        return {
            "coefficients": values[:, :columns],
            "effects 0": values[:, columns:],
            "sigma2": state.sigma,
        }

    def _ordinary_sweep(self, sweep: int) -> dict[str, Array]:
        state, design = self._state, self._design
        if self._judged or sweep % 32 == 0:  # so that rounding errors do not add up
            self._point, self._judged = self._noise.evaluate(state, state.linear(design)), None
        if self._plan.sparse:
            means = self._sparse_moves(sweep, self._plan.sparse)
        else:
            means = self._draw_parts(sweep)
            self.update_scales(sweep)
            self._jump()
            self._rescale_levels(self._point, partial(self._noise.evaluate, state), sweep)
        self._update_covariances()
        if quadratic := self._noise.update(state, self._point, sweep):
            state.quadratic, state.chances = quadratic, []
            self._expansions = self._noise.expand(design, quadratic)
            if not self._noise.reweights:
                self._point = self._noise.evaluate(state, self._point.linear)
                self._prepare_moves()
        return means

    def _sparse_moves(self, sweep: int, plan: SparsePlan) -> dict[str, Array]:
        if self._design.factors or sweep % plan.whole_every == 0:
            means = self._draw_parts(sweep)
        else:
            means = {"coefficients": self._sparse.means(self._point), "sigma2": self._state.sigma}
        if sweep % plan.scales_every == 0:
            self.update_scales(sweep // plan.scales_every)
        self._sparse.move(self._point, sweep < 0)
        return means

    def _draw_parts(self, sweep: int) -> dict[str, Array]:
        """Move each part, with tau or its covariance; return estimates of the means."""
        state, adapting, columns, means = self._state, sweep < 0, self._design.X.shape[1], {}
        for part, expansion in enumerate(self._expansions):
            conditional = self._noise.condition(
                state, part, expansion, self._point, self.shrinkage()
            )
            with_tau = part == sweep % self._plan.tau_every
            for name, move in random_walks(state, self._scales, conditional, part, with_tau):
                state.walk(name, move, adapting)
            self._point, mean, means["sigma2"] = self._noise.draw(
                state, part, conditional, adapting
            )
            means["coefficients"], means[f"effects {part}"] = mean[:, :columns], mean[:, columns:]
        return means

    def update_scales(self, sweep: int) -> None:
        """Draw the scales given the coefficients."""
        if self._scales:
            scaled = self._state.coefficients[:, self._design.free :] / self._state.sigma[:, None]
            self._scales.gibbs((scaled**2 * self.shrinkage() / 2).ravel())
            self._scales.exchange(sweep, self._plan.exchange_every)

    def _jump(self) -> None:
        """Let the scales jump as they would under the expansion, and correct for the rest."""
        if not (self._scales and self._augmentation):
            return
        state, expansion, before = self._state, self._expansions[0], self._state.scales.copy()
        gradient = expansion.gradient(state.values(0), self._point.linear)
        weights = state.quadratic.weights if self._noise.reweights else None
        change = jump_scales(state, self._scales, self._augmentation, gradient, weights)
        accepted = self._noise.shift(state, expansion, self._point, change)
        np.putmask(state.scales, ~accepted[self._owners], before)

    def _rescale_levels(
        self, now: Evaluated, evaluate: Callable[[Array], Evaluated], sweep: int
    ) -> None:
        if levels := self._plan.empty_levels:
            rescale_levels(
                levels, self._design, self._state, self._scales, now, evaluate, sweep < 0
            )

    def _update_covariances(self) -> None:
        state, factors = self._state, self._design.factors
        for nest in self._plan.nests:
            trade(nest, factors, state.effects, state.covariance_roots, state.sigma, state.rng)
        for number, factor in enumerate(factors):
            effects = state.effects[number] / state.sigma[:, None, None]
            state.covariance_roots[number] = covariance.draw_given_effects(
                state.covariance_roots[number], effects, factor, state.rng
            )
