"""Finds where a survival curve, or its interval, would mislead."""

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import warn

_FEW_EVENTS = 10
# A risk set is thin if it is so small, and a later one so much larger.
_FEW_AT_RISK, _GROWTH = 10, 5


def check_events(sample: Sample, rows: Array, times: Array, start: float = -np.inf) -> None:
    """Warn if the marked rows had too few events, from a start to each time, for an interval.

    A whole curve must begin with few, so a fifth of the times may have them.
    """
    failed = rows & (sample.y[:, 2] > 0) & (sample.y[:, 1] > start)
    order = np.argsort(sample.y[failed, 1])
    running = np.append(0, np.cumsum(sample.counts[failed][order]))
    times = np.sort(times[times > max(start, 0)])
    events = running[np.searchsorted(sample.y[failed, 1][order], times, side="right")]
    if (few := int(np.sum(events < _FEW_EVENTS))) > len(times) / 5:
        warn(
            f"The baseline hazard up to time {times[few - 1]:g} rests on fewer than {_FEW_EVENTS} "
            "events, so intervals there are too narrow, and survival may be lower than they allow. "
            "Choose later times, or merge small strata."
        )


def check_entry(sample: Sample, seen: Array, first: float, last: float) -> None:
    """Warn of events in the strata `seen` that came before most people had entered."""
    if np.all(sample.y[:, 0] == sample.y[0, 0]):
        return
    sets = RiskSets(sample.y, sample.counts, sample.strata)
    sizes = sets.sizes()
    strata = np.split(sizes, np.flatnonzero(np.diff(sets.strata)) + 1)
    to_come = np.concatenate([np.maximum.accumulate(each[::-1])[::-1] for each in strata])
    thin = (sizes < _FEW_AT_RISK) & (_GROWTH * sizes < to_come) & seen[sets.strata]
    if len(moments := np.flatnonzero(thin & (first < sets.times) & (sets.times <= last))):
        warn(
            f"With late entry, an event came with only {sizes[moments].min():.0f} at risk, and "
            "such steps lower the whole curve after them. Start after time "
            f"{sets.times[moments].max():g}: pass given= to get_prediction, or leave the earlier "
            "follow-up out of the fit."
        )


def check_free_columns(fit: Fit) -> None:
    """Warn if unshrunk coefficients are so uncertain that their draws flatten the average curve.

    In simulations, the bias in standard errors is about half of columns / sqrt(events).
    """
    columns, events = fit.posterior.free_count, fit.posterior.nobs
    if columns**2 > max(events, 25):
        warn(
            f"With {columns} unpenalised columns and {events:,} events, adjusted survival is too "
            "high at late times, by half a standard error or more. Leave only the exposure and its "
            "main confounders unpenalised."
        )
