"""Holds a variable as numbers, and says how it enters the models of the other predictors."""

import numpy as np
import pandas as pd
from scipy.stats import skew

from groupshrink.design.frames import Column, is_numeric, take
from groupshrink.fit.variables.days import to_days
from groupshrink.support.aliases import Array

_FENCE = 5.0  # standard deviations, beyond which a value counts as if it lay there
_COMMON, _FEW_VALUES = 0.05, 10
_MOST_INDICATORS = 50


class Levels:
    """A factor, or any variable with two values. Its numbers are the codes of its levels."""

    def __init__(self, column: Column) -> None:
        codes = pd.factorize(column)[0]
        self.values = np.where(codes < 0, np.nan, codes)
        _, first, counts = np.unique(codes[codes >= 0], return_index=True, return_counts=True)
        self._levels = take(column, np.flatnonzero(codes >= 0)[first])
        self.shares = counts / counts.sum()
        # Every level has an indicator, so that none is a reference, and their order cannot matter.
        common = np.argsort(-counts, kind="stable")[:_MOST_INDICATORS]
        self._indicated = common if len(counts) > 2 else common[1:]
        self.is_curved = np.zeros(len(self._indicated), dtype=bool)

    def features(self, values: Array) -> Array:
        """Return standardised indicators, on a new last axis."""
        shares = self.shares[self._indicated]
        return ((values[..., None] == self._indicated) - shares) / np.sqrt(shares * (1 - shares))

    def column(self, values: Array) -> Column:
        """Return some values as the data hold them."""
        return take(self._levels, values.astype(int))


class Numbers:
    """A measurement, a count or a date. It is modelled on the log scale if that is less skewed."""

    def __init__(self, column: Column) -> None:
        self._dtype = column.dtype
        self.values = np.array(column if is_numeric(column) else to_days(column), dtype=float)
        seen = self.values[~np.isnan(self.values)]
        distinct, counts = np.unique(seen, return_counts=True)
        self.low, self.high = distinct[0], distinct[-1]
        self._is_whole = not np.any(distinct % 1)
        is_few = len(distinct) <= min(_FEW_VALUES, len(seen) / 3)
        #: The values that so many rows share that they are drawn as they are, such as a zero.
        self.common = distinct[is_few | (counts >= max(5, _COMMON * len(seen)))]

        self._size, self._shift = np.abs(distinct[[0, -1]]).max(), 0.0
        if self.low == 0:
            self._shift = distinct[1]
        has_log = self.low >= 0 and self.high > 2 * (self.low + self._shift)
        self._is_logged = has_log and abs(skew(self._log(seen))) < abs(skew(seen / self._size))
        self._has_both = has_log and self.low > 0
        self._center, self._scale = 0.0, 1.0
        self._center, self._scale = _robust_moments(self.modelled(seen))
        modelled = self.modelled(seen)
        self._ends = modelled.min(), modelled.max()
        self._knots = np.unique(np.quantile(modelled.clip(-_FENCE, _FENCE), [0.1, 0.5, 0.9]))
        raw = self._raw_features(seen)
        self._means = raw.mean(axis=0)
        self._whitening = _whitening(raw - self._means)
        self.is_curved = np.arange(self._whitening.shape[1]) > 0

    def _log(self, values: Array) -> Array:
        return np.log(values + self._shift)

    def modelled(self, values: Array) -> Array:
        """Put values on the standardised scale on which they are modelled."""
        plain = self._log(values) if self._is_logged else values / self._size
        return (plain - self._center) / self._scale

    def restored(self, modelled: Array) -> Array:
        """Take values off that scale. Those that the variable could not have become NaN."""
        low, high = self._ends
        plain = self._center + self._scale * modelled.clip(2 * low - high, 2 * high - low)
        values = np.exp(plain) - self._shift if self._is_logged else plain * self._size
        if self._is_whole:
            values = values.round()
        if self.low in self.common or self.low == 0:  # a floor, or a ceiling
            values = np.maximum(values, self.low)
        if self.high in self.common:
            values = np.minimum(values, self.high)
        is_wild = np.abs(2 * modelled - low - high) > 2 * (high - low)
        return np.where(is_wild | ((values <= 0) & (self.low > 0)), np.nan, values)

    def _raw_features(self, values: Array) -> Array:
        modelled = self.modelled(values).clip(-_FENCE, _FENCE)
        parts = [modelled]
        if self._has_both:
            inside = values.clip(self.low, self.high)
            parts.append(inside / self._size if self._is_logged else self._log(inside))
        if len(self._knots) == 3:  # the curve of a natural cubic spline
            first, middle, last = self._knots
            cubes = np.maximum(modelled[..., None] - self._knots, 0) ** 3
            parts.append(cubes @ [last - middle, first - last, middle - first])
        return np.stack(parts, axis=-1)

    def features(self, values: Array) -> Array:
        """Return a standardised line, and then any curves, on a new last axis."""
        return (self._raw_features(values) - self._means) @ self._whitening

    def column(self, values: Array) -> Column:
        """Return some values as the data hold them."""
        if self._dtype.kind not in "mM":
            return pd.Series(values if self._dtype.kind != "f" else values.astype(self._dtype))
        lengths = pd.Series(pd.to_timedelta((values * 86_400).round(), unit="s"))
        if self._dtype.kind == "m":
            return lengths.astype(self._dtype)
        times, zone = pd.Timestamp(0) + lengths, getattr(self._dtype, "tz", None)
        either = np.ones(len(times), dtype=bool)
        return times.dt.tz_localize(zone, either, "shift_forward").astype(self._dtype)


Coding = Levels | Numbers


def code_variable(column: Column, is_factor: bool) -> Coding:
    """Choose how to hold a variable, whose missing values are still missing."""
    has_axis = is_numeric(column) or column.dtype.kind in "mM"
    if is_factor or not has_axis or column.nunique() <= 2:
        return Levels(column)
    return Numbers(column)


def _robust_moments(values: Array) -> tuple[float, float]:
    """Return a mean and a standard deviation, with far outliers drawn in."""
    low, high = np.quantile(values, [0.05, 0.95])
    if low < high:
        values = values.clip(low - _FENCE * (high - low), high + _FENCE * (high - low))
    return float(values.mean()), float(values.std())


def _whitening(centred: Array) -> Array:
    """Return the matrix that standardises each column's residuals on those before it."""
    triangle = np.asarray(np.linalg.qr(centred / np.sqrt(len(centred)), mode="r"))
    kept = np.flatnonzero(np.abs(triangle.diagonal()) > 1e-4 * centred.std(axis=0)[: len(triangle)])
    result = np.zeros((centred.shape[1], len(kept)))
    triangle = np.asarray(np.linalg.qr(centred[:, kept] / np.sqrt(len(centred)), mode="r"))
    result[kept] = np.linalg.inv(triangle) * np.sign(triangle.diagonal())
    return result
