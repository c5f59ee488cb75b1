"""The choice of donors, given what a regression predicts."""

import numpy as np

from groupshrink.support.aliases import Array

_DONORS = 5


def match_means(observed: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """For each wanted mean, return the place of one of the five nearest observed means."""
    # Rounding keeps equal rows tied, whichever way their sums were taken.
    observed = observed.round(10)
    order = observed.argsort()
    means = observed[order]
    # Of very few rows, the nearest five would be much the same for every missing value.
    count = min(_DONORS, max(1, len(means) // 3))
    first = np.searchsorted((means[:-count] + means[count:]) / 2, wanted)
    chosen = first + rng.integers(count, size=len(wanted))
    if (means[1:] == means[:-1]).any():
        # NumPy's fast sort orders ties differently on different processors.
        order = observed.argsort(kind="stable")
        chosen = _among_ties(means, means[chosen], rng)
    return order[chosen]


def match_levels(observed: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """For each wanted level, return the place of a row that has it."""
    order = observed.argsort(kind="stable")
    return order[_among_ties(observed[order], wanted, rng)]


def _among_ties(ordered: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """Draw from all the places that hold each wanted value, by the Bayesian bootstrap.

    With discrete predictors, a drawn regression often leads to the same tied donors as the
    estimated one. The random weights then carry the doubt about their distribution.
    """
    edges = np.concatenate([[0.0], rng.standard_exponential(len(ordered)).cumsum()])
    start = np.searchsorted(ordered, wanted, side="left")
    stop = np.searchsorted(ordered, wanted, side="right")
    points = edges[start] + rng.random(len(wanted)) * (edges[stop] - edges[start])
    return np.clip(np.searchsorted(edges, points) - 1, start, stop - 1)
