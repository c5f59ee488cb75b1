"""What stands in for the jackknife where too few units or events carry an estimate.

A sandwich measures an estimate's variance from its own residuals. In a level with no events or one
unit they are all near zero, so it would report near certainty. There the variance is instead
pooled: it is the family's own, with the dispersion, the weights and the correlation within
clusters that the whole sample shows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from groupshrink.design.records import Sample
from groupshrink.fit.robust.jackknife import Units
from groupshrink.support.aliases import Array

#: The residuals must be worth so many units, and so many events, to be trusted.
_FEWEST_UNITS, FEWEST_EVENTS = 2.0, 3.0
#: Where leaving out a unit multiplies a variance by so much, that unit alone informs it.
_LONE = 50.0
_TINY = 1e-300


@dataclass(frozen=True)
class Pooled:
    """The variance of the units' scores under one dispersion and one correlation."""

    units: Units
    dispersion: float
    correlation: float
    weights: Array  #: the sampling weight of each part
    counts: Array  #: how many observations each part's root holds
    events: Array | None  #: the family's information in each part's row; None for a measurement

    def covariance(self, by_part: Array) -> Array:
        """Return that of some estimates, given as for `Units.carriers`."""
        units, weighted = self.units, by_part * np.sqrt(self.weights)[:, None]
        total = (1 - self.correlation) * weighted.T @ (units.repeats[units.codes, None] * weighted)
        if self.correlation:
            sums = units.summing @ (weighted * np.sqrt(self.counts)[:, None])
            total += self.correlation * sums.T @ sums
        return self.dispersion * total

    def event_carriers(self, by_part: Array) -> Array:
        """Return the effective number of events that are expected behind each estimate."""
        if self.events is None:
            return np.full(by_part.shape[1], np.inf)
        shares = (self.units.repeats[self.units.codes] * self.weights)[:, None] * by_part**2
        shares /= np.maximum(shares.sum(axis=0), _TINY)
        return 1 / np.maximum(1 / np.maximum(self.events, 1e-100) @ shares**2, _TINY)

    def _are_sparse(self, ratios: Array, by_part: Array, fewest: float) -> Array:
        """The residuals of an estimate are worth its carriers, times a ratio of the variances."""
        has_few_units = ratios * self.units.carriers(by_part) < _FEWEST_UNITS
        if self.events is None:
            return has_few_units
        return has_few_units | (ratios * self.event_carriers(by_part) < fewest)

    def shortfalls(self, variances: Array, by_part: Array, fewest: float) -> Array:
        """Return what `guarded` would add to the variance of each estimate on its own."""
        pooled = np.array([self.covariance(each[:, None]).item() for each in by_part.T])
        is_sparse = self._are_sparse(variances / np.maximum(pooled, _TINY), by_part, fewest)
        return np.maximum(pooled - variances, 0) * is_sparse

    def guarded(self, covariance: Array, inverse: Array, by_part: Array, fewest: float) -> Array:
        """Raise the jackknife's covariance to the pooled one, along axes with too few residuals.

        `inverse` is the estimates' posterior covariance, and `fewest` the events that are wanted.
        """
        sds = np.sqrt(inverse.diagonal())
        scales = np.outer(sds, sds)
        pooled = self.covariance(by_part) / scales
        pooled += 1e-12 * (pooled.diagonal().max() + 1e-100) * np.eye(len(sds))
        ratios, axes = eigh(covariance / scales, pooled)
        ratios, axes = np.maximum(ratios[ratios < 1], 0), axes[:, ratios < 1]
        is_sparse = self._are_sparse(ratios, by_part / sds @ axes, fewest)
        raised = pooled @ axes[:, is_sparse] * np.sqrt(1 - ratios[is_sparse])
        return covariance + raised @ raised.T * scales


def pool(
    units: Units, sample: Sample, owners: Array, residuals: Array, variances: Array
) -> tuple[float, float]:
    """Return the dispersion and the correlation within clusters, as ratios of sums.

    `residuals` and `variances` are each row's score and information about its linear predictor,
    for one observation with no weight. In a ratio of sums, a level with no events has no say.
    """
    # Weights that depend on the response may fall on the small residuals, as in the sandwich.
    counts, weights = sample.counts, sample.sampling_weights
    residuals, variances = weights * residuals, weights**2 * variances
    squares, total = counts @ residuals**2, counts @ variances
    dispersion = max(float(squares / total), _TINY)
    if sample.sampling is None or sample.sampling.clusters is None:
        return dispersion, 0.0
    codes = np.empty(len(counts), dtype=int)
    codes[owners] = units.codes
    products = np.sum(np.bincount(codes, counts * residuals) ** 2) - squares
    most = np.sum(np.bincount(codes, counts * np.sqrt(variances)) ** 2) - total
    if most < 1e-9 * total:
        return dispersion, 0.0
    return dispersion, float(np.clip(products / most / dispersion, 0, 1))


def expected_events(sample: Sample, residuals: Array, variances: Array) -> Array:
    """Return what each row is worth in independent events. The arguments are those of `pool`."""
    in_sample, in_population = (
        max(float(each @ residuals**2 / (each @ variances)), _TINY)
        for each in (sample.counts, sample.multipliers)
    )
    # A case-control sample has more events than the population's risks imply.
    events = sample.counts * variances * in_sample / in_population
    # Where risks near 1 make the dispersion small, it is the rows with no event that are few.
    return events * min(in_population, 1 / in_population)


def shared_axes(loss: Array, inverse: Array) -> tuple[Array, Array]:
    """Return the combinations of some estimates that no unit alone informs, and their duals.

    `loss` is their `Units.total_loss`. A row of estimates times the first, and then times the
    transpose of the second, has lost what single units say.
    """
    sds = np.sqrt(inverse.diagonal())
    scales = np.outer(sds, sds)
    correlations = inverse / scales + 1e-13 * np.eye(len(sds))
    growth, axes = eigh(loss / scales, correlations)
    kept = axes[:, growth < _LONE]
    return kept / sds[:, None], correlations @ kept * sds[:, None]
