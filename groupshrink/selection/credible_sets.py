"""Credible sets: a few correlated columns, of which at least one has an effect.

The idea is that of Wang and others (2020). The horseshoe has no exact zeros, so a column is
*active* in a draw if |z| > 1, where z = b sqrt(information) / sigma is its coefficient in the
standard errors that it would have alone.
"""

import numbers
from typing import Any, NamedTuple

import numpy as np

from groupshrink.fit.records import Fit, remembered
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import column_lengths
from groupshrink.support.resources import blocks, one_blas_thread

COVERAGE, MIN_CORRELATION = 0.95, 0.5
_IDENTICAL = 1 - 1e-9  # a correlation
_MOST_FAILURES = 100  # of seeds in a row


class CredibleSet(NamedTuple):
    """Its columns are in order of their probabilities."""

    columns: Array
    probabilities: Array  #: that each is active, in the direction of the set's effect
    coverage: float  #: the probability that some column is
    purity: float  #: the least size of a correlation between two of them


class CredibleSets(NamedTuple):
    """The sets of a fit, and the columns that they were chosen from."""

    sets: list[CredibleSet]
    columns: Array
    probabilities: Array  #: that each of those is active, in either direction


def _grown(aligned: Array, correlations: Array, coverage: float, least: float) -> Array | None:
    """Add to the first candidate the one that covers most further draws, until that is enough.

    `aligned` is z as (draw, candidate), with the signs under which the effect is positive. Returns
    the members, or None if the coverage cannot be reached.
    """
    inside, allowed = (
        np.zeros(len(correlations), dtype=bool),
        np.ones(len(correlations), dtype=bool),
    )
    left, total, best = aligned > 1, np.zeros(len(aligned)), 0
    while True:
        # Nothing but chance could put one of two identical columns in, and leave the other out.
        new = ~inside & (correlations[best] > _IDENTICAL)
        inside, allowed = inside | new, allowed & (correlations[best] >= least)
        left, total = left[~left[:, new].any(axis=1)], total + aligned[:, new].sum(axis=1)
        # Among many small effects some member is always active, while together they cancel.
        if min(1 - len(left) / len(aligned), np.mean(total > 1)) >= coverage:
            return np.flatnonzero(inside)
        gains = np.where(allowed, left.sum(axis=0), 0)
        if not gains.any():
            return None
        best = int(gains.argmax())


def _from_seed(z: Array, unit: Array, coverage: float, least: float) -> CredibleSet | None:
    """Grow a set among some candidates, of which the first is the seed."""
    correlations = unit.T @ unit
    direction = 1 if np.mean(z[:, 0] > 1) >= np.mean(z[:, 0] < -1) else -1
    aligned = z * (direction * np.sign(correlations[0]))
    active, sizes = aligned > 1, np.abs(correlations)
    if (members := _grown(aligned, sizes, coverage, least)) is None:
        return None
    probabilities = active[:, members].mean(axis=0)
    order = np.argsort(-probabilities, kind="stable")
    return CredibleSet(
        members[order],
        probabilities[order],
        float(active[:, members].any(axis=1).mean()),
        min(float(sizes[np.ix_(members, members)].min()), 1.0),
    )


@remembered
@one_blas_thread()
def _find(fit: Fit, coverage: float, least: float) -> CredibleSets:
    posterior, is_candidate = fit.posterior.on_residuals, fit.posterior.penalized.copy()
    for term in fit.model.layout.terms:
        is_candidate[term.columns] &= not term.curve
    columns = np.flatnonzero(is_candidate)
    unit = fit.working.tempered_root[posterior.free_count :, columns]
    lengths = column_lengths(unit)
    unit, sigma = unit / lengths, np.sqrt(posterior.sigma2).reshape(-1, 1)

    def z(places: Any) -> Array:
        return posterior.flat[:, columns[places]] * lengths[places] / sigma

    probabilities = np.empty(len(columns))
    for part in blocks(len(columns), len(sigma)):
        probabilities[part] = np.mean(np.abs(z(part)) > 1, axis=0)
    sets, is_unused, failures = [], np.ones(len(columns), dtype=bool), 0
    for seed in np.argsort(-probabilities, kind="stable"):
        if failures == _MOST_FAILURES:
            break
        if not is_unused[seed]:
            continue
        is_near = is_unused & (np.abs(unit[:, seed] @ unit) >= min(least, _IDENTICAL))
        is_near[seed] = False
        near, found = np.append(seed, np.flatnonzero(is_near)), None
        if probabilities[near].sum() >= coverage:
            found = _from_seed(z(near), unit[:, near], coverage, min(least, _IDENTICAL))
        failures = 0 if found else failures + 1
        if found:
            is_unused[near[found.columns]] = False
            sets.append(found._replace(columns=columns[near[found.columns]]))
    return CredibleSets(sets, columns, probabilities)


def credible_sets(
    fit: Fit, coverage: Any = COVERAGE, min_correlation: Any = MIN_CORRELATION
) -> CredibleSets:
    """Find the sets among the penalised columns, leaving out those of curves."""
    if not isinstance(coverage, numbers.Real) or not 0 < float(coverage) < 1:
        raise ValueError(f"coverage must lie between 0 and 1, as 0.95 does, not {coverage!r}.")
    if not isinstance(min_correlation, numbers.Real) or not 0 < float(min_correlation) <= 1:
        raise ValueError(
            f"min_correlation must be over 0 and at most 1, as 0.5 is, not {min_correlation!r}."
        )
    return _find(fit, float(coverage), float(min_correlation))
