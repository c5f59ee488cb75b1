"""Summaries of draws that follow Rubin's rules, however few the imputations.

The draws of m imputations lie in turn along the first axis. Let W be their mean variance within an
imputation, and B the variance of their means. Their mixture has the variance W + (1 - 1/m) B, but
so few imputations leave T = W + (1 + 1/m) B, with the tails of a t distribution on
(m - 1) / (1 - W/T)^2 degrees of freedom (Rubin, 1987). So each quantile is moved from its place in
a mixture of normals to the same place in that t, which keeps any skewness.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from groupshrink.families.links import IDENTITY, Link
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import deviations, quantiles

_TINY = 1e-300


class _Rubin(NamedTuple):
    means: Array  #: (imputation, quantity)
    within: Array
    total: Array
    df: Array

    def mixture_below(self, values: Array) -> Array:
        distances = values[..., None, :] - self.means
        return ndtr(distances / np.sqrt(np.maximum(self.within, _TINY))).mean(axis=-2)


def _rubin(draws: Array, imputations: int) -> _Rubin:
    parts = np.array_split(draws, imputations)
    means = np.array([each.mean(axis=0) for each in parts])
    within = np.mean([deviations(each) ** 2 for each in parts], axis=0)
    between = (1 + 1 / imputations) * means.var(axis=0, ddof=1)
    share = between / np.maximum(within + between, _TINY)
    return _Rubin(means, within, within + between, (imputations - 1) / np.maximum(share, 1e-4) ** 2)


def _are_pooled(draws: Array, imputations: int) -> bool:
    return 1 < imputations <= len(draws) // 2


def interval(
    draws: Array, bounds: Sequence[float], imputations: int, link: Link = IDENTITY
) -> Array:
    """Return quantiles as (bound, quantity). The rules apply on the scale of the `link`."""
    ends = quantiles(draws, bounds)
    if not _are_pooled(draws, imputations):
        return ends
    found = _rubin(link(draws), imputations)
    places, wanted = found.mixture_below(link(ends)), np.reshape(bounds, (-1, 1))
    # Where the draws' tails are far from normal, a t's would magnify the difference.
    least = np.minimum(wanted, 1 - wanted) / 3
    near = np.clip(places, least, 1 - least)
    moved = found.means.mean(axis=0) + np.sqrt(found.total) * stdtrit(found.df, near)
    beyond = np.where(wanted < 0.5, np.minimum(moved, link(ends)), np.maximum(moved, link(ends)))
    moved = np.where(near == places, moved, beyond)
    return np.where(found.within > 0, link.inverse(moved), ends)


def standard_errors(draws: Array, imputations: int) -> Array:
    """Return each quantity's standard deviation, which under imputation is the root of T."""
    if not _are_pooled(draws, imputations):
        return deviations(draws)
    return np.sqrt(_rubin(draws, imputations).total)


def covariance(draws: Array, imputations: int) -> Array:
    """Return the matrix whose diagonal is the square of `standard_errors`."""
    if not _are_pooled(draws, imputations):
        return np.atleast_2d(np.cov(draws, rowvar=False))
    parts = np.array_split(draws, imputations)
    within = sum(np.cov(each, rowvar=False) for each in parts) / imputations
    between = np.cov([each.mean(axis=0) for each in parts], rowvar=False)
    return np.atleast_2d(within + (1 + 1 / imputations) * between)


def chance_positive(draws: Array, imputations: int) -> Array:
    """Return the probability that each quantity is above zero."""
    share = np.count_nonzero(draws > 0, axis=0) / len(draws)
    if not _are_pooled(draws, imputations):
        return share
    found = _rubin(draws, imputations)
    by_rules = stdtr(found.df, found.means.mean(axis=0) / np.sqrt(np.maximum(found.total, _TINY)))
    by_mixture = 1 - found.mixture_below(np.zeros(draws.shape[1]))
    return np.clip(share + by_rules - by_mixture, 0, 1)


def with_interval(
    draws: Array, bounds: Sequence[float], imputations: int, link: Link = IDENTITY
) -> Array:
    """Return the point and its interval as (3, ...), from the point and then its draws."""
    flat = draws.reshape(len(draws), -1)
    ends = interval(flat[1:], bounds, imputations, link)
    return np.vstack([flat[0], ends]).reshape(-1, *draws.shape[1:])
