"""Which moves the general kernel makes, and how often."""

from typing import NamedTuple

import numpy as np

from groupshrink.families.family import Pointwise
from groupshrink.families.risksets import RiskSets
from groupshrink.sampler.general.empty_levels import EmptyLevel, find_empty_levels
from groupshrink.sampler.general.nesting import Nest, find_nests
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.state import State
from groupshrink.sampler.general.updates import NormalNoise, OtherLikelihood
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import SHARED_BATCH_SECONDS

_FEWEST_SPARSE = 250  # columns
_TRIALS = 10  # of delayed sweeps, in warm-up
#: With at least this chance of acceptance, only one sweep in so many is of the ordinary kind.
_PERIODS = {0.9: 32, 0.75: 8, 0.4: 5}


class SparsePlan(NamedTuple):
    """The moves for many columns and not many more rows, in a model with no sigma."""

    length: float  #: of a Hamiltonian trajectory of the coefficients and their scales
    swaps: int  #: proposed in each sweep
    whole_every: int  #: sweeps from one factorisation of the whole design to the next
    scales_every: int = 4  #: sweeps from one Gibbs step for the scales to the next


class Plan(NamedTuple):
    """How to sample a problem. `benchmarks/moves.py` measures what each special move gains."""

    seconds: float  #: rough cost of one sweep of one chain
    most_chains: int | None  #: that share a batch
    tau_every: int  #: sweeps between Metropolis steps for tau
    exchange_every: int  #: sweeps between two turns of the same scale exchange
    jumps: bool  #: whether the scales jump, by orthogonal data augmentation
    nests: list[Nest]  #: where effects are traded between a factor and one nested in it
    sparse: SparsePlan | None
    delayed: bool  #: whether warm-up tries delayed acceptance
    by_cluster: bool  #: whether a delayed sweep judges each cluster's effect on its own
    empty_levels: list[EmptyLevel]  #: the levels with no events, which take steps of their own

    @classmethod
    def choose(
        cls, design: Design, noise: NormalNoise | OtherLikelihood, hierarchy: Hierarchy | None
    ) -> "Plan":
        """Choose from the problem alone, never from a clock, so that a seed fixes the draws."""
        rows, columns = design.X.shape
        shrunk, parts = columns - design.free, max(1, len(design.factors))
        sparse, delayed, by_cluster, empty_levels = None, False, False, []
        if isinstance(noise, OtherLikelihood):
            if hierarchy and _is_sparse(rows, shrunk):
                # Groups gain more from long trajectories, and single columns from swaps.
                length, swaps = (11.0, 6) if hierarchy.grouped else (7.0, 14)
                sparse = SparsePlan(length, swaps, whole_every=16 if design.is_wide else 4)
            if design.is_tall:
                delayed, by_cluster = True, _is_separable(design, noise)
                empty_levels = find_empty_levels(design, noise.first_quadratic().score)

        # Where delayed sweeps are likely, the chains gain by sharing each pass over the rows.
        shares_passes = delayed and (by_cluster or not design.factors)
        products = 5e-11 * min(rows, columns) ** 2 * columns + 2e-6 * columns
        passes = (5e-10 if shares_passes else 2e-9) * rows * (columns + 30)
        seconds, most_chains = parts * (1.5e-4 + products + passes), None
        if shares_passes:
            most_chains = 4
        elif sparse or seconds >= SHARED_BATCH_SECONDS:
            most_chains = 1
        return cls(
            seconds=seconds,
            most_chains=most_chains,
            # A step for tau costs a factorisation, and pays where the columns could fit the noise.
            tau_every=max(1 if columns > 0.7 * rows else 4, parts),
            exchange_every=4 if shrunk <= 30 or sparse else 1,
            jumps=hierarchy is not None and not sparse,
            nests=find_nests(design.factors),
            sparse=sparse,
            delayed=delayed,
            by_cluster=by_cluster,
            empty_levels=empty_levels,
        )

    def delays(self, state: State, sweep: int) -> bool:
        """Say whether to make a delayed sweep. That is settled in warm-up.

        Ordinary sweeps come first, to place the expansion. Later ones free a chain from any tail
        that is longer than the expansion's.
        """
        if not self.delayed or state.age < (50 if state.effects else 25):
            return False
        if len(state.chances) < _TRIALS:
            return sweep < 0
        chance = np.mean(state.chances)
        return bool(sweep % next((n for least, n in _PERIODS.items() if chance >= least), 1))


def _is_sparse(rows: int, shrunk: int) -> bool:
    return shrunk >= max(_FEWEST_SPARSE, rows / 2)


def _is_separable(design: Design, likelihood: OtherLikelihood) -> bool:
    """Say whether there is one factor, whose clusters have one effect each and stand apart."""
    if [each.width for each in design.factors] != [1]:
        return False
    rows, (factor,) = likelihood.likelihood, design.factors
    is_frailty = isinstance(rows, RiskSets) and rows.has_few_turns and np.all(factor.values == 1)
    return isinstance(rows, Pointwise) or bool(is_frailty)
