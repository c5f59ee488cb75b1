"""Tail areas that the tests of large groups need, as plain functions of arrays."""

import numpy as np
from scipy.special import ndtr

from groupshrink.support.aliases import Array

_HALVINGS = 60
_AT_THE_MEAN = 1e-3  # in standard deviations
_TINY = 1e-300


def chi_squared_mixture(weights: Array, df: Array, threshold: Array) -> Array:
    """Return P(sum of weights[i] chi2(df[i]) > threshold), with the terms on the last axis.

    This is Kuonen's (1999) saddlepoint. With the cumulant generating function
    K(t) = -sum df log(1 - 2 t weights) / 2, and t solving K'(t) = threshold, the area is
    Phi(-w - log(u / w) / w), where w^2 = 2 (t threshold - K(t)) and u = t sqrt(K''(t)).
    Weights may be negative, and the threshold may not.
    """
    deviation = np.sqrt(2 * np.sum(df * weights**2, axis=-1))
    weights, threshold = weights / deviation[..., None], threshold / deviation
    # K is finite between the poles of the most negative weight and of the most positive.
    low = 0.5 / np.minimum(weights.min(axis=-1), -1e-9)
    high = 0.5 / np.maximum(weights.max(axis=-1), 1e-9)
    low, high = np.arcsinh(low), np.arcsinh(high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        t = np.sinh(middle) * (1 - 1e-12)
        tilted = weights / (1 - 2 * t[..., None] * weights)
        is_beyond = np.sum(df * tilted, axis=-1) > threshold
        low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
    cumulant = -np.sum(df * np.log1p(-2 * t[..., None] * weights), axis=-1) / 2
    w = np.sign(t) * np.sqrt(2 * np.maximum(t * threshold - cumulant, _TINY))
    u = t * np.sqrt(2 * np.sum(df * tilted**2, axis=-1))
    # At the mean the correction is 0 / 0, and tends to a sixth of the skewness.
    correction = 8 * np.sum(df * weights**3, axis=-1) / 6
    is_away = np.abs(t) > _AT_THE_MEAN
    correction[is_away] = np.log(u[is_away] / w[is_away]) / w[is_away]
    return ndtr(-w - correction)


def cauchy_combination(pvalues: Array) -> Array:
    """Join the p-values on the last axis, however they are correlated (Liu and Xie, 2020).

    The mean of tan((1/2 - p) pi) is referred to a Cauchy distribution. Missing values are left
    out. A p-value near 1 would outweigh any evidence, so of k, none counts as over 1 - 0.01 / k.
    """
    is_known = ~np.isnan(pvalues)
    count = is_known.sum(axis=-1)
    bounded = np.clip(pvalues, _TINY, 1 - 0.01 / np.maximum(count, 1)[..., None])
    total = np.sum(1 / np.tan(np.pi * bounded), axis=-1, where=is_known)
    return np.where(count > 0, np.arctan2(count, total) / np.pi, np.nan)
