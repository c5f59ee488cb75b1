"""Residuals and expected counts, by which a fit is checked against its own rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from groupshrink.design.records import Sample
from groupshrink.families.cumulative import Grades
from groupshrink.families.proportional_odds import departures
from groupshrink.fit.records import Fit
from groupshrink.fit.variables.summaries import repeated_quantiles
from groupshrink.support.aliases import Array

_MOST_BINS, _MOST_BARS, _MOST_COLUMNS = 10, 40, 50
_SMALLEST_TAIL = 1e-12


class Binned(NamedTuple):
    """Means over bins of about equal size, and the standard error that the model gives them."""

    x: Array
    mean: Array
    error: Array


def observations(sample: Sample, most: int, rng: np.random.Generator) -> Sample:
    """Return a row for each observation, or for a random `most` of them, counting any repeats."""
    ends = np.cumsum(sample.counts).astype(np.int64)
    chosen = np.sort(rng.choice(ends[-1], min(most, ends[-1]), replace=False))
    return replace(sample.take(np.searchsorted(ends, chosen, side="right")), frequencies=None)


def quantile_residuals(fit: Fit, sample: Sample, rng: np.random.Generator) -> Array:
    """Return Dunn and Smyth's (1996) residuals, which are standard normal if the model holds."""
    family, linear = fit.model.family, fit.posterior.linear.mean(sample.block())
    below, up_to = (
        family.cdf(y, linear, sample.weights, fit.posterior.ancillary)
        for y in (sample.y - family.step(sample.weights), sample.y)
    )
    shares = below + rng.random(len(linear)) * (up_to - below)
    return ndtri(np.clip(shares, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))


def binned(x: Array, values: Array, weights: Array, variances: Array) -> Binned:
    """Average `values` in bins of x. `variances` are those of a value of weight 1."""
    distinct, places = np.unique(x, return_inverse=True)
    sizes = np.bincount(places, weights)
    count = np.clip(sizes.sum() // 10, 2, _MOST_BINS)
    # Rows with one value of x share a bin, so that their order cannot matter.
    middles = np.floor(count * (sizes.cumsum() - sizes / 2) / sizes.sum())
    bins = places if len(distinct) <= count else np.unique(middles, return_inverse=True)[1][places]
    total = np.bincount(bins, weights)
    means = (np.bincount(bins, weights * each) / total for each in (x, values, variances))
    return Binned(next(means), next(means), np.sqrt(next(means) / total))


def leading_columns(fit: Fit) -> Array:
    """Return the columns with the largest standardised coefficients, besides those of curves."""
    posterior, terms = fit.posterior, fit.model.layout.terms
    columns = np.concatenate([np.empty(0, int), *(t.columns for t in terms if not t.curve)])
    lengths = np.linalg.norm(fit.working.root[int(posterior.intercept) :], axis=0)
    sizes = (np.abs(posterior.on_residuals.mean) * lengths)[columns]
    return columns[np.argsort(-sizes)[:_MOST_COLUMNS]]


def compared_predictor(fit: Fit, sample: Sample) -> Array:
    """Return the linear predictor, less any level that a partial likelihood ignores."""
    linear = fit.posterior.linear.mean(sample.block())
    if (blocks := fit.model.family.absorbed_blocks(sample)) is None:
        return linear
    totals, sizes = (np.bincount(blocks + 1, each * sample.counts) for each in (linear, 1))
    return linear - (totals / np.maximum(sizes, 1))[blocks + 1]


def leading_measurement(fit: Fit, sample: Sample) -> tuple[str, Array]:
    """Name the strongest column that has many values, or else the linear predictor."""
    layout = fit.model.layout
    simple = {j for term in layout.terms if len(term.variables) == 1 for j in term.columns[:1]}
    for j in leading_columns(fit):
        if j in simple and len(np.unique(sample.X[:, j])) > _MOST_BINS:
            return layout.labels[j], sample.X[:, j]
    return f"Fitted {fit.model.family.linear_name}", compared_predictor(fit, sample)


def count_frequencies(fit: Fit, sample: Sample) -> tuple[Array, Array, Array]:
    """Return the least count of each bin, and how many rows it has and is expected to have.

    The first bin also holds all smaller counts, and the last all larger ones.
    """
    family, linear = fit.model.family, fit.posterior.linear.mean(sample.block())
    lowest, highest = (
        sample.y.min(),
        np.ceil(repeated_quantiles(sample.y, sample.counts, [0.99])[0]),
    )
    width = max(1, np.ceil((highest - lowest) / _MOST_BARS))
    # The least count stands alone, so that an excess of zeros shows.
    starts = np.append(lowest, np.arange(lowest + 1, max(highest, lowest + 1) + 1, width))
    below = [
        family.cdf(np.full(len(linear), start - 1), linear, sample.weights, fit.posterior.ancillary)
        @ sample.counts
        for start in starts[1:]
    ]
    bins = np.searchsorted(starts, sample.y, side="right") - 1
    expected = np.maximum(np.diff([0, *below, sample.counts.sum()]), 0)
    return starts, np.bincount(bins, sample.counts, len(starts)), expected


class Cuts(NamedTuple):
    """The odds ratio at each cut between grades, of the column that looks least proportional."""

    label: str
    among: int  #: how many columns were looked at
    cuts: list[str]
    common: float  #: the log odds ratio per standard deviation
    estimates: Array
    errors: Array  #: of each estimate's distance from the others' average


def least_proportional_odds(fit: Fit, sample: Sample) -> Cuts | None:
    """Find that column; None if too few cuts have enough rows on both sides."""
    grades, linear = Grades(sample.y, sample.counts), fit.posterior.linear.mean(sample.block())
    thresholds, found = grades.best_thresholds(linear), {}
    for j in leading_columns(fit).tolist():
        if each := departures(grades, linear, thresholds, sample.X[:, [j]]):
            found[j] = each
    if not found or not fit.model.family.thresholds:
        return None
    j = min(found, key=lambda column: found[column].pvalue)
    changes, covariance = found[j].changes[:, 0], found[j].covariance[:, 0, :, 0]
    shares = 1 / covariance.diagonal() / np.sum(1 / covariance.diagonal())
    centring = np.eye(len(shares)) - shares
    common = fit.posterior.mean[j] * fit.posterior.column_sds[j]
    labels = [fit.model.family.thresholds.labels[cut] for cut in found[j].cuts]
    errors = np.sqrt((centring @ covariance @ centring.T).diagonal())
    label = fit.model.layout.labels[j]
    return Cuts(label, len(found), labels, common, common + centring @ changes, errors)
