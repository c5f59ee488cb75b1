"""What the moves of the general kernel share while a batch of chains advances."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from groupshrink.sampler.general.delayed import DelayedAcceptance, Judged
from groupshrink.sampler.general.empty_levels import Evaluated
from groupshrink.sampler.general.expansion import (
    OrthogonalAugmentation,
    Quadratic,
    ReducedExpansion,
)
from groupshrink.sampler.general.marginal_moves import shrinkage
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.roots import Narrow
from groupshrink.sampler.general.sparse.chain import Chain, Columns
from groupshrink.sampler.general.state import Point, State
from groupshrink.sampler.general.updates import NormalNoise, OtherLikelihood
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.scales import Scales, chain_of_state
from groupshrink.support.aliases import Array


class Workspace:
    """A state, and what is derived from it. Moves change both in place."""

    def __init__(
        self,
        design: Design,
        noise: NormalNoise | OtherLikelihood,
        hierarchy: Hierarchy | None,
        state: State,
    ) -> None:
        self.design, self.noise, self.state = design, noise, state
        self.scales, self.owners = None, np.empty(0, dtype=int)
        if hierarchy:
            self.scales = Scales(hierarchy, len(state.sigma), state.scales, state.rng)
            self.owners = chain_of_state(hierarchy, len(state.sigma))
        self.expansions = noise.expand(design, state.quadratic)
        self.point: Point = noise.evaluate(state, state.linear(design))
        #: In a run of delayed sweeps: their moves, and where those have brought the chains.
        #: `point` is then out of date.
        self.delayed: tuple[DelayedAcceptance, Judged] | None = None
        #: What moves have set up for the present expansion, by their own names for it.
        self.prepared: dict[str, Any] = {}
        #: This sweep's estimates of the posterior means.
        self.means: dict[str, Array] = {}

    def shrinkage(self) -> Array:
        """Return 1 / v."""
        return shrinkage(self.state, self.scales)

    def expand(self, quadratic: Quadratic) -> None:
        """Take a new expansion, and forget what rested on the old one."""
        self.state.quadratic, self.state.chances = quadratic, []
        self.expansions = self.noise.expand(self.design, quadratic)
        if not self.noise.reweights:
            self.point = self.noise.evaluate(self.state, self.point.linear)
            self.prepared = {}
            for name in ("augmentation", "columns"):
                vars(self).pop(name, None)

    def evaluated(self) -> tuple[Evaluated, Callable[[Array], Evaluated]]:
        """Return where the chains are, and the function that evaluates another linear predictor."""
        if self.delayed:
            moves, judged = self.delayed
            return judged, partial(moves.judge, dispersion=self.state.dispersion)
        return self.point, partial(self.noise.evaluate, self.state)

    def start_delayed(self, by_cluster: bool) -> tuple[DelayedAcceptance, Judged]:
        """Return `delayed`, which is set up if the last sweep was an ordinary one."""
        if self.delayed is None:
            assert isinstance(self.noise, OtherLikelihood)
            expansion = self.expansions[0]
            assert isinstance(expansion, ReducedExpansion)
            augmentation = self.augmentation if self.scales else None
            moves = DelayedAcceptance(
                self.state,
                self.noise,
                expansion,
                self.scales,
                augmentation,
                self.owners,
                by_cluster,
            )
            self.delayed = moves, moves.judge(self.point.linear, self.state.dispersion)
        return self.delayed

    @cached_property
    def augmentation(self) -> OrthogonalAugmentation:
        """The imaginary rows. Under weights that change in every sweep, they suit the first."""
        expansion = self.expansions[0]
        if self.noise.reweights:
            expansion = self.noise.expand(self.design, self.noise.first_quadratic())[0]
        information = expansion.information
        gram = information.gram[0] if isinstance(information, Narrow) else None
        return OrthogonalAugmentation(self.design, expansion.quadratic.weights[0], gram)

    @cached_property
    def columns(self) -> Columns:
        """The columns as the sparse moves need them."""
        return Columns(self.design, self.state.quadratic.weights[0])

    def chain(self) -> Chain:
        """Return a batch of one chain, as the sparse moves take it."""
        assert isinstance(self.noise, OtherLikelihood)
        assert self.scales
        return Chain(self.design, self.columns, self.noise, self.state, self.scales, self.point)
