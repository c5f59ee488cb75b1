"""Which moves to make, and how often."""

from typing import NamedTuple

from groupshrink.sampler.gaussian.blocks import Block, partitions, slowness
from groupshrink.sampler.gaussian.likelihood import ReducedRegression
from groupshrink.sampler.hierarchy import Hierarchy
from groupshrink.sampler.kernel import SHARED_BATCH_SECONDS
from groupshrink.sampler.near_copies import NearCopies, find_near_copies

_FEWEST_FOR_BLOCKS = 300  # rows and columns
#: How far the largest eigenvalue of X'X must exceed that of independent columns.
_CORRELATED = 4.0
_PRECISE = 100.0  # the typical squared coefficient, in standard errors


class Plan(NamedTuple):
    """How to sample a problem. Only a narrow sweep reads the three fields after `seconds`."""

    wide: bool
    seconds: float  #: rough cost of one sweep of one chain
    tau_every: int = 1  #: sweeps between Metropolis steps for tau, with b and sigma integrated out
    exchange_every: int = 1  #: sweeps between two turns of the same scale exchange
    refreshes: int = 1  #: rounds of proposals from the prior in each sweep
    blocks: list[list[Block]] | None = None  #: two partitions, if b is drawn block by block
    near_copies: NearCopies | None = None

    @classmethod
    def for_data(cls, likelihood: ReducedRegression, hierarchy: Hierarchy) -> "Plan":
        """Choose from the data, never from a clock, so that a seed fixes the draws.

        The thresholds trade a move's cost against its gain; none affects the posterior.
        """
        rows, columns = likelihood.root.shape
        plan = cls.choose(likelihood.dof, columns)
        by_blocks = SHARED_BATCH_SECONDS + columns * (1e-6 + 1e-9 * rows)
        if hierarchy.local and _blocks_pay(likelihood, plan, by_blocks):
            plan = plan._replace(seconds=by_blocks, blocks=partitions(likelihood.root))
        elif not plan.wide and likelihood.ridge_variance * likelihood.dof > _PRECISE:
            return plan  # as in spectra, only swaps with b integrated out would be accepted
        return plan._replace(near_copies=find_near_copies(likelihood.root, hierarchy))

    @classmethod
    def choose(cls, dof: int, columns: int) -> "Plan":
        """Choose from the shape alone, for a draw of all the coefficients together."""
        scale_moves = 5e-5 + 7e-7 * columns
        if columns > 1.5 * dof + 50:
            # The first term is about a wide sweep's overhead, and gives each chain its own batch.
            seconds = SHARED_BATCH_SECONDS + scale_moves + 5e-12 * dof**2 * columns
            return cls(wide=True, seconds=seconds)
        small = columns <= 30  # a factorisation then costs less than the calls around it
        crowded = columns > 0.7 * dof
        # The more of the noise that the columns can soak up, the more sigma is tied to tau.
        if columns <= 0.05 * dof:
            tau_every = 4
        elif small or crowded:
            tau_every = 1
        else:
            tau_every = 2
        if small:
            exchange_every = 4
        elif columns <= 120:
            exchange_every = 2
        else:
            exchange_every = 1
        factorisation = 4e-9 * columns**2 + 1.5e-11 * columns**3
        return cls(
            wide=False,
            seconds=scale_moves + (1 + 1 / tau_every) * factorisation,
            tau_every=tau_every,
            exchange_every=exchange_every,
            refreshes=1 if small else 2,
        )


def _blocks_pay(likelihood: ReducedRegression, whole: Plan, seconds: float) -> bool:
    """Say whether sweeps by blocks save more time than they lose by mixing more slowly."""
    rows, columns = likelihood.dof, likelihood.root.shape[1]
    if min(rows, columns) < _FEWEST_FOR_BLOCKS:
        return False
    # Among independent columns, a wide sweep finds most of them quiet, and is as cheap.
    if whole.wide and likelihood.strength < _CORRELATED * (rows**0.5 + columns**0.5) ** 2:
        return False
    return slowness(likelihood) * seconds < 2 * whole.seconds
