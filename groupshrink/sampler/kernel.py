"""What a Markov chain must offer, for `chains` to run it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from groupshrink.support.aliases import Array

#: Below this cost per sweep, sharing NumPy calls between chains gains more than workers do.
#: From it upwards, a batch holds one chain.
SHARED_BATCH_SECONDS = 6e-4


class Segment(NamedTuple):
    """Consecutive sweeps of a batch of chains; arrays have the sweep first and the chain second."""

    coefficients: Array
    traces: dict[str, Array]  #: the other parameters
    variances: Array  #: v, at every `thin`th sweep
    #: Sums over sweeps and chains, of estimates that have a posterior mean and little noise.
    sums: dict[str, Any]


class Kernel(Protocol):
    """One posterior's Markov chain. It is sent to workers, so it holds only plain data."""

    @property
    def seconds(self) -> float:
        """The rough cost of one sweep of one chain, from the problem's shape alone."""

    @property
    def most_chains(self) -> int | None:
        """The most chains that a batch should hold, if there is a limit."""

    def start(self, chains: int, rng: np.random.Generator, alike: int = 1) -> Any:
        """Return a batch's state, with its generator. Each `alike` chains in turn share a start."""

    def advance(self, batch: Any, sweeps: range, thin: int) -> tuple[Any, Segment]:
        """Run the numbered sweeps, of which the negative ones are warm-up."""
