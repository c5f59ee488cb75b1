"""Which moves to make, and how often."""

from typing import NamedTuple

from groupshrink.sampler.kernel import SHARED_BATCH_SECONDS


class Plan(NamedTuple):
    """How to sample a problem of a given shape. A wide sweep reads only the first two fields."""

    wide: bool
    seconds: float  #: rough cost of one sweep of one chain
    tau_every: int = 1  #: sweeps between Metropolis steps for tau, with b and sigma integrated out
    exchange_every: int = 1  #: sweeps between two turns of the same scale exchange
    refreshes: int = 1  #: rounds of proposals from the prior in each sweep
    interweave: bool = False  #: whether to redraw group scales with b / delta held fixed

    @classmethod
    def choose(cls, dof: int, columns: int) -> "Plan":
        """Choose from the shape alone, never from a clock, so that a seed fixes the draws.

        The thresholds trade a move's cost against its gain; none affects the posterior.
        """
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
            interweave=not (small or crowded),
        )
