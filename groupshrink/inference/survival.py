"""Survival curves from a Cox model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from groupshrink.design.records import Rows
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.linear import LinearDraws
from groupshrink.fit.records import Baseline, Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import warn

_NODES = np.linspace(-5, 5, 41)


def check_survival(fit: Fit) -> None:
    """Refuse a model that has no survival curves."""
    if fit.model.family.is_pointwise:
        raise ValueError(
            f"predict_survival() is for family='cox', and this fit is {fit.model.family.name!r}. "
            "Use predict()."
        )


def find_baseline(fit: Fit, linear: LinearDraws) -> Baseline:
    """Estimate the baseline hazard under a point estimate, with Efron's treatment of ties."""
    if fit.saved_baseline is not None and not linear.plug_in:
        return fit.saved_baseline
    sample = fit.model.training("A selection's baseline hazard")
    sets, ends = (
        RiskSets(sample.y, sample.counts, sample.strata),
        np.full(max(1, len(fit.model.layout.strata)), -np.inf),
    )
    np.maximum.at(
        ends,
        np.zeros(len(sample.y), int) if sample.strata is None else sample.strata,
        sample.y[:, 1],
    )
    return Baseline(sets.strata, sets.times, sets.log_hazards(linear.mean(sample.block())), ends)


def _read_times(times: Any) -> Array:
    values = np.atleast_1d(np.asarray(times))
    if (
        values.ndim > 1
        or not len(values)
        or values.dtype.kind not in "fiu"
        or not np.isfinite(values).all()
    ):
        raise ValueError(
            f"times must be one or more numbers, in the response's units, not {times!r}."
        )
    return values


def survival_frame(fit: Fit, linear: LinearDraws, rows: Rows, times: Any) -> pd.DataFrame:
    """Return each row's chance of having no event by each time."""
    times, baseline = _read_times(times), find_baseline(fit, linear)
    log_totals = np.empty((len(baseline.ends), len(times)))
    edges = np.searchsorted(baseline.strata, np.arange(len(baseline.ends) + 1))
    for total, start, stop in zip(log_totals, edges, edges[1:], strict=False):
        running = np.logaddexp.accumulate(np.append(-np.inf, baseline.log_hazards[start:stop]))
        total[:] = running[np.searchsorted(baseline.times[start:stop], times, side="right")]

    result, end = np.zeros((len(rows.labels), len(times))), np.inf
    for block in rows.blocks():
        strata = np.zeros(len(block.X), dtype=int) if block.strata is None else block.strata
        end = min(end, baseline.ends[strata].min())
        log_hazard = log_totals[strata] + linear.mean(block)[:, None]
        variance = linear.unseen_variance(block, typical=True)
        spread, nodes = (
            (0, np.zeros(1)) if variance is None else (np.sqrt(variance)[:, None], _NODES)
        )
        for node, weight in zip(nodes, softmax(-(nodes**2) / 2), strict=True):
            result[block.rows] += weight * np.exp(
                -np.exp(np.minimum(log_hazard + node * spread, 50))
            )
    if times.max() > end:
        warn(
            f"Follow-up ended at {end:g}, so the data say nothing of survival at {times.max():g}. "
            "The curve is held at its last value there, which overstates survival."
        )
    return pd.DataFrame(np.minimum(result, 1), rows.labels, pd.Index(times, name="time"))
