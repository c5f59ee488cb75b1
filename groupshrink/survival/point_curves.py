"""Survival curves for new rows, at a Cox model's point estimate."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from groupshrink.design.records import Block, Rows
from groupshrink.fit.kept import Baseline
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks, check_memory
from groupshrink.support.rounding import snap_times
from groupshrink.survival.arguments import check_family, read_times
from groupshrink.survival.baseline import find_baseline, strata_of
from groupshrink.survival.cautions import check_follow_up, check_same_variance
from groupshrink.survival.periods import rows_by_period

_NODES = np.linspace(-5, 5, 41)


def predict_survival(
    fit: Fit,
    linear: LinearDraws,
    exog: Any,
    times: Any,
    offset: Any,
    population: bool,
    columns: Array | None = None,
) -> pd.DataFrame:
    """Return each row's chance of having no event by each time."""
    check_family(fit, "predict_survival()")
    times, baseline = read_times(times), find_baseline(fit, linear)
    versions, codes = rows_by_period(fit, exog, offset, population, columns)
    if codes is None:
        codes = np.zeros(len(baseline.times), dtype=int)
    pieces = ((rows, codes == number) for number, rows in enumerate(versions))
    return _curves(fit, linear, baseline, pieces, times)


def survival_of(fit: Fit, linear: LinearDraws, block: Block, times: Array) -> Array:
    """Return the survival of rows that are already encoded, in a model without periods."""
    count, baseline = len(block.X), find_baseline(fit, linear)
    rows = Rows(pd.RangeIndex(count), lambda: iter([block._replace(rows=slice(0, count))]))
    pieces = [(rows, np.ones(len(baseline.times), dtype=bool))]
    return _curves(fit, linear, baseline, pieces, times).to_numpy()


def _add_hazards(
    total: Array, linear: Array, strata: Array, baseline: Baseline, moments: Array, times: Array
) -> None:
    """Add to each row the hazard that it meets at the marked moments, up to each time."""
    for stratum in np.unique(strata):
        own = slice(*np.searchsorted(baseline.strata, [stratum, stratum + 1]))
        steps = np.where(moments[own], baseline.log_hazards[own], -np.inf)
        running = np.logaddexp.accumulate(np.append(-np.inf, steps))
        curve = running[np.searchsorted(baseline.times[own], times, side="right")]
        rows = np.flatnonzero(strata == stratum)
        for part in blocks(len(rows), len(times)):
            total[rows[part]] += np.exp(np.minimum(curve + linear[rows[part], None], 50))


def _curves(
    fit: Fit,
    linear: LinearDraws,
    baseline: Baseline,
    pieces: Iterable[tuple[Rows, Array]],
    times: Array,
) -> pd.DataFrame:
    """Sum the hazards of each version of the rows over the moments at which it holds."""
    known = np.append(baseline.times, baseline.ends[np.isfinite(baseline.ends)])
    exact, seen = snap_times(times.astype(float), known), np.zeros(len(baseline.ends), dtype=bool)
    for number, (rows, moments) in enumerate(pieces):
        if number == 0:
            what = f"Survival of {len(rows.labels):,} rows at {len(times):,} times"
            check_memory(8 * len(rows.labels) * len(times), what, "Ask for fewer rows or times.")
            result, variances = np.zeros((len(rows.labels), len(times))), np.zeros(len(rows.labels))
        for block in rows.blocks():
            strata = strata_of(fit, block)
            means = linear.mean(block)
            seen[strata[~np.isnan(means)]] = True
            _add_hazards(result[block.rows], means, strata, baseline, moments, exact)
            if (variance := linear.unseen_variance(block, typical=True)) is None:
                continue
            if number:
                check_same_variance(variance, variances[block.rows])
            variances[block.rows] = variance
    for part in blocks(*result.shape):
        result[part] = _survival(result[part], np.sqrt(variances[part, None]))
    check_follow_up(fit, baseline.ends, seen, exact.max())
    return pd.DataFrame(result, rows.labels, pd.Index(times, name="time"), copy=False)


def _survival(hazards: Array, sds: Array) -> Array:
    """Turn cumulative hazards into survival, averaged over any normal effect on their logs."""
    if not sds.any():
        return np.exp(-hazards)
    total = np.zeros(hazards.shape)
    for node, weight in zip(_NODES, softmax(-(_NODES**2) / 2), strict=True):
        total += weight * np.exp(-hazards * np.exp(np.minimum(node * sds, 300)))
    return np.minimum(total, 1)
