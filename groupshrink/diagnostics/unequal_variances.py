"""Finds factors between whose levels the noise of a linear model clearly differs."""

import numpy as np
from scipy.special import fdtrc

from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import whole_listing
from groupshrink.support.notices import Notice

_BY_CHANCE, _LEAST_RATIO = 0.001, 3.0
_FEWEST_ROWS, _MOST_COLUMNS = 10, 30


def unequal_variances(fit: Fit) -> list[Notice]:
    """Warn by Levene's test, if the variances also differ by enough to matter."""
    model = fit.model
    if not model.is_normal or model.robust or 2 * len(model.layout.names) > fit.posterior.nobs:
        return []
    sample, found = model.training("Checking the fit"), {}
    sizes = np.abs(sample.y - fit.posterior.linear.mean(sample.block())) * np.sqrt(
        sample.precisions
    )
    terms = [term for term in model.layout.terms if 0 < len(term.columns) <= _MOST_COLUMNS]
    for term in terms:
        if (codes := _levels(sample.X[:, term.columns])) is not None:
            pvalue, ratio = _levene(sizes, codes, sample.counts)
            if pvalue * len(terms) < _BY_CHANCE and ratio > _LEAST_RATIO:
                found[term.name] = ratio
    if not found:
        return []
    message = (
        f"The residual variance differs between the levels of {whole_listing(found)}, by up to "
        f"{max(found.values()):.0f} times. The model takes it to be constant, so intervals and "
        "p-values may be wrong, most of all for those terms. Pass robust=True."
    )
    return [Notice("unequal_variances", message, tuple(found))]


def _levels(columns: Array) -> Array | None:
    """Number the distinct rows of a term, if it has one more of them than it has columns."""
    mixture = np.sqrt(np.arange(columns.shape[1]) + np.pi)  # any generic one tells levels apart
    if len(np.unique(columns[:200] @ mixture)) > columns.shape[1] + 1:
        return None
    distinct, codes = np.unique(columns @ mixture, return_inverse=True)
    return codes if len(distinct) <= columns.shape[1] + 1 else None


def _levene(sizes: Array, codes: Array, counts: Array) -> tuple[float, float]:
    """Return the p-value, and the largest ratio of variances, among the common levels."""
    rows = np.bincount(codes, counts)
    if (levels := int(np.sum(kept := rows >= _FEWEST_ROWS))) < 2:
        return 1.0, 1.0
    means, counts = np.bincount(codes, counts * sizes) / rows, counts * kept[codes]
    between = counts @ (means[codes] - np.average(sizes, weights=counts)) ** 2 / (levels - 1)
    within = counts @ (sizes - means[codes]) ** 2 / (counts.sum() - levels)
    pvalue = fdtrc(levels - 1, counts.sum() - levels, between / max(within, 1e-300))
    return float(pvalue), float(
        (means[kept].max() / max(means[kept].min(), 1e-6 * means.max())) ** 2
    )
