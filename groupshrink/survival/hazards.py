"""Draws of a Cox model's baseline hazard, and of the survival that follows from it.

Each array has the point estimate in its first row, and the draws in the others.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import lambertw

from groupshrink.design.records import Block
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_parts
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks, check_memory
from groupshrink.support.rounding import snap_times
from groupshrink.survival.baseline import follow_up_ends, log_hazards, risk_sets
from groupshrink.survival.cautions import check_same_variance
from groupshrink.survival.replicates import Replicates

MOST_DRAWS, _LEAST_DRAWS = 4000, 500
_WORK = 10**8  # draws times values, beyond which the draws are thinned
_HELD = 2 * 10**7  # the same, for the values that are held in memory
_RISK_SET_COST = 2  # of a training row, in values of a curve
_CLUSTER_COST = 10  # of a value that may be averaged over clusters
_STREAM = 1972  # keeps the baseline's random numbers apart from the chains'
_LARGEST_LOG = 300.0


def thin_for_curves(fit: Fit, linear: LinearDraws, rows: int, times: int) -> LinearDraws:
    """Keep as many draws as suit the number of values asked for."""
    sample = fit.model.training("A survival curve's interval")
    if linear.random:
        rows *= _CLUSTER_COST
    work = rows * times + _RISK_SET_COST * len(sample.y)
    held = min(max(1, len(fit.model.layout.strata)) * times, len(sample.y))
    most = int(np.clip(min(_WORK / work, _HELD / held), _LEAST_DRAWS, MOST_DRAWS))
    shares = max(1, len(fit.imputed))  # each imputation keeps as many
    return linear.thinned(shares * math.ceil(most / shares))


def snap_to_follow_up(fit: Fit, times: Array) -> Array:
    """Move times onto those of events, and the ends of follow-up, that they miss by rounding."""
    sample, ends = fit.model.training("A survival curve's interval"), follow_up_ends(fit)
    known = np.append(sample.follow_up.event_times, ends[np.isfinite(ends)])
    return snap_times(times.astype(float), known)


def distinct_steps(fit: Fit, times: Array) -> tuple[Array, Array]:
    """Return one of the times for each step that they reach, and the step of each time."""
    events = np.unique(fit.model.training("A survival curve's interval").follow_up.event_times)
    reached = np.searchsorted(events, times, side="right")
    _, first, steps = np.unique(reached, return_index=True, return_inverse=True)
    return times[first], steps


@dataclass(frozen=True)
class Hazards:
    """Cumulative baseline hazards at some readings, on each track: one stratum in one period.

    Only the readings at which a track's hazard has grown are held, so many strata cost little.
    """

    strata: int
    readings: int
    keys: Array  #: in order, track * readings + reading for each column of `values` but the last
    values: Array  #: (point and draws, key), in units; the last column is zero
    tracks: Array  #: those that have events
    log_units: Array  #: (point and draws, each of those)

    def cumulative(self, predictors: Sequence[Array], strata: Array, readings: Array) -> Array:
        """Return rows' cumulative hazards as (point and draws, row, reading).

        There is a linear predictor for each period. `readings` is (row or 1, reading).
        """
        if np.all(strata == strata[0]):
            strata = strata[:1]
        total = self._in_period(0, predictors[0], strata, readings)
        for period in range(1, len(predictors)):
            total += self._in_period(period, predictors[period], strata, readings)
        return total

    def _in_period(self, period: int, predictor: Array, strata: Array, readings: Array) -> Array:
        tracks = period * self.strata + strata
        first = self.readings * tracks[:, None]
        places = np.searchsorted(self.keys, first + readings, side="right") - 1
        places[places < np.searchsorted(self.keys, first)] = -1
        units = self.log_units.take(np.searchsorted(self.tracks, tracks), axis=1, mode="clip")
        risks = np.exp(np.minimum(predictor + units, _LARGEST_LOG))
        return risks[:, :, None] * self.values.take(places, axis=1)


def _log_steps(fit: Fit, linear: LinearDraws, sets: RiskSets) -> Iterator[Array]:
    """Yield the log of each moment's hazard: the point estimate, and then a few draws at a time."""
    yield log_hazards(fit, linear, sets)[None]
    rng = np.random.default_rng([fit.seed, _STREAM])
    for completed, own in completed_parts(fit, linear):
        block = completed.model.training("A survival curve's interval").block()
        numbers = np.arange(len(own.slope_draws))
        replicates = Replicates(completed, own) if fit.model.robust else None
        for part in blocks(len(numbers), len(block.X)):
            predictors = own.subset(numbers[part]).draws(block)
            if replicates:
                yield sets.reweighted_log_hazards(predictors, replicates(rng, numbers[part]))
            else:
                yield sets.draw_log_hazards(rng, predictors)


def _increments(
    times: Array, tracks: Array, lows: Array, highs: Array
) -> tuple[Array, sparse.csr_array]:
    """Return `Hazards.keys`, and the share of each moment's step that each of them adds."""
    moments = np.flatnonzero(times <= highs[-1])
    readings = np.searchsorted(highs, times[moments])
    shares, inside = np.ones(len(moments)), times[moments] > lows[readings]
    shares[inside] = (highs[readings] - times[moments])[inside] / (highs - lows)[readings[inside]]
    # A step within a stretch counts for part of that stretch, and wholly from the next.
    moments, readings = np.tile(moments, 2), np.append(readings, readings + 1)
    shares = np.append(shares, 1 - shares)
    kept = (shares > 0) & (readings < len(highs))
    keys, places = np.unique((len(highs) * tracks[moments] + readings)[kept], return_inverse=True)
    return keys, sparse.csr_array(
        (shares[kept], (places, moments[kept])), (len(keys) + 1, len(times))
    )


def draw_hazards(
    fit: Fit, linear: LinearDraws, lows: Array, highs: Array, periods: Array | None
) -> Hazards:
    """Draw the baseline given each draw of the predictor, and read it over successive stretches.

    A reading is the mean of the cumulative hazard from a low time to a high one, which may be the
    same. `periods` has the period of each moment, if there are any.
    """
    sets = risk_sets(fit)
    strata, count = max(1, len(fit.model.layout.strata)), 1 + len(linear.slope_draws)
    on_track = sets.strata if periods is None else periods * strata + sets.strata
    keys, adding = _increments(sets.times, on_track, lows, highs)
    order = np.argsort(on_track, kind="stable")
    tracks, firsts = np.unique(on_track[order], return_index=True)
    check_memory(8 * count * (len(keys) + len(tracks)), "The baseline", "Ask for fewer times.")
    values, units, done = np.empty((count, len(keys) + 1)), np.empty((count, len(tracks))), 0
    own_track = np.searchsorted(tracks, on_track)
    for steps in _log_steps(fit, linear, sets):
        part = slice(done, done + len(steps))
        units[part] = np.maximum.reduceat(steps[:, order], firsts, axis=1)
        values[part] = (adding @ np.exp(steps - units[part][:, own_track]).T).T
        done = part.stop
    for each in np.split(values[:, :-1], np.flatnonzero(np.diff(keys // len(highs))) + 1, axis=1):
        np.cumsum(each, axis=1, out=each)
    return Hazards(strata, len(highs), keys, values, tracks, units)


def predictor_draws(linear: LinearDraws, block: Block) -> Array:
    """Return the linear predictor as (point and draws, row)."""
    return np.vstack([linear.mean(block), linear.draws(block)])


def unseen_sds(linear: LinearDraws, versions: Sequence[Block]) -> Array | None:
    """Return the SD that unseen clusters add, as (point and draws, row, 1); None if none do."""
    if (typical := linear.unseen_variance(versions[0], typical=True)) is None:
        return None
    for block in versions[1:]:
        check_same_variance(np.asarray(linear.unseen_variance(block, typical=True)), typical)
    variances = np.vstack([typical, np.asarray(linear.unseen_variance(versions[0]))])
    return np.sqrt(variances)[:, :, None]


def survivors_effects(sds: Array, endured: Array | float) -> tuple[Array, Array]:
    """Return the mode and SD of a normal effect on the log hazard, given survival of a hazard.

    Those who have survived come more often from the clusters of low risk.
    """
    if not np.any(endured):
        return np.zeros(sds.shape), sds
    shift = lambertw(sds**2 * endured).real
    return -shift, sds / np.sqrt(1 + shift)


def survival(hazards: Array, sds: Array | None, endured: Array | float = 0.0) -> Array:
    """Turn cumulative hazards, which may be overwritten, into survival.

    It is averaged over any normal effect on their logs, among those who `endured` an earlier
    hazard. The trapezoid rule that does so is good to about 1e-4.
    """
    if sds is None:
        return np.exp(np.negative(hazards, out=hazards), out=hazards)
    modes = survivors_effects(sds, endured)[0]
    steepness = np.clip(np.quantile(sds, 0.9) * np.sqrt(1 - modes.min()), 1, 5)
    nodes = np.linspace(-4.5, 4.5, 1 + int(np.ceil(10 * steepness)))
    total, mass, centre = np.zeros(hazards.shape), 0.0, modes / np.where(sds > 0, sds, 1)
    peak = -(centre**2) / 2 - endured * np.exp(modes)
    term = np.empty(hazards.shape)
    for node in nodes:
        risks = np.exp(np.minimum(modes + node * sds, _LARGEST_LOG))
        weights = np.exp(np.minimum(-((centre + node) ** 2) / 2 - endured * risks - peak, 0))
        np.exp(np.multiply(hazards, -risks, out=term), out=term)
        total += np.multiply(term, weights, out=term)
        mass += weights
    return total / mass
