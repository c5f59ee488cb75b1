"""The Markov chain for any likelihood, with or without random effects."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groupshrink.sampler.general.moves import draw_scales
from groupshrink.sampler.general.plan import Plan
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.state import State
from groupshrink.sampler.general.updates import NormalNoise, OtherLikelihood
from groupshrink.sampler.general.workspace import Workspace
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import Segment
from groupshrink.sampler.scales import starting_state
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
        if self.hierarchy and state.coefficients.any():
            draw_scales(Workspace(self.design, self.noise, self.hierarchy, state), 0, 4)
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
        problem = self.design, self.noise, self.hierarchy, batch
        work = Workspace(*deepcopy(problem, {id(self.design.X): X}))
        state = work.state
        traces, variances, sums = dict[str, list[Array]](), [], dict[str, Array]()
        for sweep in sweeps:
            for move, settings, _ in self.plan.steps(state, sweep):
                move(work, sweep, *settings)
            if sweep < 0:
                state.age += 1
                continue
            for name, each in work.means.items():
                sums[name] = sums.get(name, 0) + each.sum(axis=0)
            now = {"coefficients": state.coefficients, "sigma": state.sigma, "tau": self._tau(work)}
            now["dispersion"] = state.dispersion[:, 0]
            for number, (effects, prior_root) in enumerate(
                zip(state.effects, state.covariance_roots, strict=True)
            ):
                now |= {f"effects {number}": effects, f"covariance root {number}": prior_root}
            for name, values in now.items():
                traces.setdefault(name, []).append(values.copy())
            if sweep % thin == 0:
                flat = (each.reshape(len(each), -1) for each in state.covariance_roots)
                variances.append(np.hstack([1 / work.shrinkage(), *flat]))
        arrays = {name: np.array(values) for name, values in traces.items()}
        coefficients = arrays.pop("coefficients", np.empty(0))
        return state, Segment(coefficients, arrays, np.array(variances), sums)

    def _tau(self, work: Workspace) -> Array:
        if not (work.scales and self.hierarchy):
            return np.full(len(work.state.sigma), np.nan)
        return self.hierarchy.global_scale / np.sqrt(work.scales.overall.precision)
