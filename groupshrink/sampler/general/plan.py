"""Which moves the general kernel makes, and how often."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from groupshrink.families.likelihood import Pointwise
from groupshrink.families.risksets import RiskSets
from groupshrink.sampler.general import moves
from groupshrink.sampler.general.empty_levels import find_empty_levels
from groupshrink.sampler.general.nesting import find_nests
from groupshrink.sampler.general.problem import Design
from groupshrink.sampler.general.state import State
from groupshrink.sampler.general.updates import NormalNoise, OtherLikelihood
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import SHARED_BATCH_SECONDS
from groupshrink.sampler.near_copies import find_near_copies

_FEWEST_SPARSE = 250  # columns
_MOST_ROWS_COMPARED = 4000  # in the search for near copies
_TRIALS = 10  # of delayed sweeps, in warm-up
#: With at least this chance of acceptance, only one sweep in so many is of the ordinary kind.
_PERIODS = {0.9: 32, 0.75: 8, 0.4: 5}


class Step(NamedTuple):
    """One of `moves` with its settings, which is made once in `every` sweeps."""

    move: Callable[..., None]
    settings: tuple[Any, ...] = ()
    every: int = 1


class Plan(NamedTuple):
    """How to sample a problem. `benchmarks/moves.py` measures what each special move gains."""

    seconds: float  #: rough cost of one sweep of one chain
    most_chains: int | None  #: that share a batch
    ordinary: list[Step]
    delayed: list[Step]  #: the sweep that warm-up tries where the rows are many; or nothing

    @classmethod
    def choose(
        cls, design: Design, noise: NormalNoise | OtherLikelihood, hierarchy: Hierarchy | None
    ) -> "Plan":
        """Choose from the problem alone, never from a clock, so that a seed fixes the draws."""
        rows, columns = design.X.shape
        shrunk, parts = columns - design.free, max(1, len(design.factors))
        sparse, is_tall, by_cluster, empty = False, False, False, []
        if isinstance(noise, OtherLikelihood):
            sparse, is_tall = bool(hierarchy) and _is_sparse(rows, shrunk), design.is_tall
            if is_tall:
                by_cluster = _is_separable(design, noise)
                if levels := find_empty_levels(design, noise.first_quadratic().score):
                    empty = [Step(moves.stretch_empty_levels, (levels,))]

        # A step for tau costs a factorisation, and pays where the columns could fit the noise.
        draw = Step(moves.draw_parts, (max(1 if columns > 0.7 * rows else 4, parts),))
        scales = [Step(moves.draw_scales, (4 if shrunk <= 30 else 1,))] if hierarchy else []
        # A sparse sweep has swaps of its own, beside which those of near copies gain nothing.
        ending = ([] if sparse else _swaps(design, hierarchy)) + _covariances(design)
        if sparse and hierarchy:
            middle = _sparse_steps(design, hierarchy, draw)
        elif hierarchy:
            middle = [draw, *scales, Step(moves.jump), *empty]
        else:
            middle = [draw, *empty]
        ordinary = [Step(moves.evaluate), *middle, *ending, Step(moves.update_likelihood)]
        delayed = []
        if is_tall:
            delayed = [Step(moves.draw_delayed, (by_cluster,)), *empty, *scales, *ending]
            delayed.append(Step(moves.take_values_as_means))

        # Where delayed sweeps are likely, the chains gain by sharing each pass over the rows.
        shares_passes = is_tall and (by_cluster or not design.factors)
        products = 5e-11 * min(rows, columns) ** 2 * columns + 2e-6 * columns
        passes = (5e-10 if shares_passes else 2e-9) * rows * (columns + 30)
        seconds, most_chains = parts * (1.5e-4 + products + passes), None
        if shares_passes:
            most_chains = 4
        elif sparse or seconds >= SHARED_BATCH_SECONDS:
            most_chains = 1
        return cls(seconds, most_chains, ordinary, delayed)

    def steps(self, state: State, sweep: int) -> list[Step]:
        """Return the steps of one sweep, in order."""
        steps = self.delayed if self._delays(state, sweep) else self.ordinary
        return [each for each in steps if sweep % each.every == 0]

    def _delays(self, state: State, sweep: int) -> bool:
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


def _sparse_steps(design: Design, hierarchy: Hierarchy, draw: Step) -> list[Step]:
    """For many columns and not many more rows, in a model with no sigma."""
    steps = [draw]
    if not design.factors:  # then the whole design need seldom be factorised
        seldom = draw._replace(every=16 if design.is_wide else 4)
        steps = [Step(moves.take_newton_steps_as_means), seldom]
    # Groups gain more from long trajectories, and single columns from swaps.
    length, swaps = (11.0, 6) if hierarchy.grouped else (7.0, 14)
    steps += [Step(moves.draw_scales, (4, 4), every=4), Step(moves.move_jointly, (length,))]
    if hierarchy.local and hierarchy.local[0].owner.max() > 0:
        steps.append(Step(moves.swap_by_fit, (swaps,)))
    return steps


def _swaps(design: Design, hierarchy: Hierarchy | None) -> list[Step]:
    rows = slice(None, None, -(-len(design.X) // _MOST_ROWS_COMPARED))
    copies = find_near_copies(design.X[rows, design.free :], hierarchy)
    return [Step(moves.swap_near_copies, (copies,))] if copies else []


def _covariances(design: Design) -> list[Step]:
    steps = [Step(moves.draw_covariances)] if design.factors else []
    if nests := find_nests(design.factors):
        steps.insert(0, Step(moves.trade_nested_effects, (nests,)))
    return steps


def _is_sparse(rows: int, shrunk: int) -> bool:
    return shrunk >= max(_FEWEST_SPARSE, rows / 2)


def _is_separable(design: Design, likelihood: OtherLikelihood) -> bool:
    """Say whether there is one factor, whose clusters have one effect each and stand apart."""
    if [each.width for each in design.factors] != [1]:
        return False
    rows, (factor,) = likelihood.likelihood, design.factors
    is_frailty = isinstance(rows, RiskSets) and rows.has_few_turns and np.all(factor.values == 1)
    return isinstance(rows, Pointwise) or bool(is_frailty)
