"""The Markov chain for any likelihood, with or without random effects."""

from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np

from groupshrink.sampler.general import covariance
from groupshrink.sampler.general.conditional import Conditional
from groupshrink.sampler.general.expansion import Isolation
from groupshrink.sampler.general.nesting import find_nests, trade
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.roots import Narrow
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

    @property
    def seconds(self) -> float:
        rows, columns = self.design.X.shape
        size, parts = min(rows, columns), max(1, len(self.design.factors))
        products = 5e-11 * size**2 * columns + 2e-6 * columns
        return parts * (1.5e-4 + products + 2e-9 * rows * (columns + 30))

    @one_blas_thread()
    @np.errstate(all="ignore")
    def start(self, chains: int, rng: np.random.Generator) -> State:
        factors, ones = self.design.factors, np.ones(chains)
        state = State(
            rng,
            np.zeros((chains, self.design.X.shape[1])),
            [np.zeros((chains, each.levels, each.width)) for each in factors],
            [
                np.exp(rng.normal(-0.5, 0.5, (chains, 1, 1))) * np.eye(each.width)
                for each in factors
            ],
            starting_state(self.hierarchy, chains, rng) if self.hierarchy else np.empty(0),
            ones,
            np.ones((chains, 1)),
            self.noise.first_quadratic(),
        )
        self.noise.settle(self.design, state)
        if state.coefficients.any():
            _Sweeper(self, state).update_scales(0)
        return state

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
        self._nests, self._scales = find_nests(kernel.design.factors), None
        self.sums: dict[str, Array] = {}
        if kernel.hierarchy:
            self._scales = Scales(kernel.hierarchy, self._chains, state.scales, state.rng)
            self._owners = chain_of_state(kernel.hierarchy, self._chains)
        first = self._noise.first_quadratic() if self._noise.reweights else state.quadratic
        self._expansions = self._noise.expand(self._design, first)
        self._isolate()
        if self._noise.reweights:
            self._expansions = self._noise.expand(self._design, state.quadratic)
        self._point = self._noise.evaluate(state, state.linear(self._design))
        # A step for tau costs a factorisation, and pays where the columns could fit the noise.
        rows, columns = self._design.X.shape
        self._tau_every = max(1 if columns > 0.7 * rows else 4, len(self._expansions))

    def _isolate(self) -> None:
        if self._scales:
            information = self._expansions[0].information
            weights = self._expansions[0].quadratic.weights
            gram = information.gram[0] if isinstance(information, Narrow) else None
            self._isolation = Isolation(self._design, weights[0], gram)

    def shrinkage(self) -> Array:
        """Return 1 / v."""
        if not self._scales:
            return np.empty((self._chains, 0))
        return self._scales.precision().reshape(self._chains, -1)

    def tau(self) -> Array:
        if not (self._scales and self._hierarchy):
            return np.full(self._chains, np.nan)
        return self._hierarchy.global_scale / np.sqrt(self._scales.overall.precision)

    def sweep(self, sweep: int) -> None:
        state, design, adapting = self._state, self._design, sweep < 0
        columns, means = design.X.shape[1], {}
        if sweep % 32 == 0:  # so that rounding errors do not add up
            self._point = self._noise.evaluate(state, state.linear(design))
        for part, expansion in enumerate(self._expansions):
            conditional = self._noise.condition(
                state, part, expansion, self._point, self.shrinkage()
            )
            if self._scales and part == sweep % self._tau_every:
                state.walk("tau", partial(self._move_tau, conditional, part), adapting)
            for place in covariance.coordinates(design.factors[part]) if design.factors else []:
                move = partial(self._move_covariance, conditional, part, place)
                state.walk((part, place), move, adapting)
            self._point, mean, means["sigma2"] = self._noise.draw(
                state, part, conditional, adapting
            )
            means["coefficients"], means[f"effects {part}"] = mean[:, :columns], mean[:, columns:]
        if not adapting:
            self.sums = {
                name: self.sums.get(name, 0) + each.sum(axis=0) for name, each in means.items()
            }

        self.update_scales(sweep)
        if self._scales:
            self._refresh()
        for nest in self._nests:
            trade(
                nest, design.factors, state.effects, state.covariance_roots, state.sigma, state.rng
            )
        for number, factor in enumerate(design.factors):
            effects = state.effects[number] / state.sigma[:, None, None]
            prior_root = covariance.draw_given_effects(
                state.covariance_roots[number], effects, factor, state.rng
            )
            state.covariance_roots[number] = prior_root
        if quadratic := self._noise.update(state, self._point, sweep):
            state.quadratic = quadratic
            self._expansions = self._noise.expand(design, quadratic)
            if not self._noise.reweights:
                self._point = self._noise.evaluate(state, self._point.linear)
                self._isolate()
        if adapting:
            state.age += 1

    def update_scales(self, sweep: int) -> None:
        """Draw the scales given the coefficients."""
        if self._scales:
            scaled = self._state.coefficients[:, self._design.free :] / self._state.sigma[:, None]
            self._scales.gibbs((scaled**2 * self.shrinkage() / 2).ravel())
            self._scales.exchange(sweep, 4 if scaled.shape[1] <= 30 else 1)

    def _covariance_root(self, part: int) -> Array | None:
        return self._state.covariance_roots[part] if self._state.covariance_roots else None

    def _refresh(self) -> None:
        """Let the scales jump as they would under the expansion, and correct for the rest.

        Given the imaginary rows the coefficients are independent, and each keeps its distance
        from its mean in standard deviations.
        """
        assert self._scales
        state, rng, expansion = self._state, self._state.rng, self._expansions[0]
        shrunk = np.s_[:, self._design.free : self._design.X.shape[1]]
        scaled = state.coefficients[shrunk] / (sigma := state.sigma[:, None])
        gradient = expansion.gradient(state.coefficients, self._point.linear)[shrunk] / sigma
        weights = state.quadratic.weights if self._noise.reweights else None
        isolated, strength = self._isolation.draw(scaled, gradient, weights, rng)
        before, old = state.scales.copy(), strength + self.shrinkage()
        self._scales.refresh(isolated.ravel(), strength.ravel(), 3, rng.random() < 0.5)
        new, pull = strength + self.shrinkage(), isolated * np.sqrt(strength)
        change = np.zeros(state.coefficients.shape)
        change[shrunk] = sigma * (pull / new + (scaled - pull / old) * np.sqrt(old / new) - scaled)
        accepted = self._noise.shift(state, expansion, self._point, change)
        np.putmask(state.scales, ~accepted[self._owners], before)

    def _move_tau(self, conditional: Conditional, part: int, jump: Array, gain: Array) -> Array:
        assert self._scales
        overall, factor = self._scales.overall, np.exp(jump)
        moved = overall.precision * factor
        gain += overall.law.log_density(moved) - overall.law.log_density(overall.precision)
        proposal = conditional.approximate(
            self.shrinkage() * factor[:, None], self._covariance_root(part)
        )
        gain += conditional.log_evidence(proposal) - conditional.log_evidence(conditional.normal)
        accepted = conditional.consider(proposal, gain)
        np.putmask(overall.precision, accepted, moved)
        return accepted

    def _move_covariance(
        self, conditional: Conditional, part: int, place: tuple[int, int], jump: Array, gain: Array
    ) -> Array:
        prior_root, factor = self._state.covariance_roots[part], self._design.factors[part]
        moved = covariance.moved(prior_root, *place, jump)
        gain += covariance.log_prior(moved, factor) - covariance.log_prior(prior_root, factor)
        proposal = conditional.approximate(self.shrinkage(), moved)
        gain += conditional.log_evidence(proposal) - conditional.log_evidence(conditional.normal)
        accepted = conditional.consider(proposal, gain)
        prior_root[accepted] = moved[accepted]
        return accepted
