"""Finds where a survival curve, or its interval, would mislead."""

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.fit.providers import skipped_without_rows
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.notices import warn
from groupshrink.survival.baseline import risk_sets, strata_of

_FEW_EVENTS = 10
# A risk set is thin if it is so small, and a later one so much larger.
_FEW_AT_RISK, _GROWTH = 10, 5


def check_events(sample: Sample, rows: Array, times: Array, start: float = -np.inf) -> None:
    """Warn if the marked rows had too few events, from a start to each time, for an interval.

    A whole curve must begin with few, so a fifth of the times may have them.
    """
    failed = rows & (sample.follow_up.event > 0) & (sample.follow_up.stop > start)
    order = np.argsort(sample.follow_up.stop[failed])
    running = np.append(0, np.cumsum(sample.counts[failed][order]))
    times = np.sort(times[times > max(start, 0)])
    events = running[np.searchsorted(sample.follow_up.stop[failed][order], times, side="right")]
    if (few := int(np.sum(events < _FEW_EVENTS))) > len(times) / 5:
        warn(
            "few_events",
            f"The baseline hazard up to time {times[few - 1]:g} rests on fewer than {_FEW_EVENTS} "
            "events, so intervals there are too narrow, and survival may be lower than they allow. "
            "Choose later times, or merge small strata.",
        )


def check_entry(fit: Fit, seen: Array, first: float, last: float) -> None:
    """Warn of events in the strata `seen` that came before most people had entered."""
    sample = fit.model.training("Checking late entry")
    if np.all(sample.follow_up.start == sample.follow_up.start[0]):
        return
    sets = risk_sets(fit)
    sizes = sets.sizes()
    strata = np.split(sizes, np.flatnonzero(np.diff(sets.strata)) + 1)
    to_come = np.concatenate([np.maximum.accumulate(each[::-1])[::-1] for each in strata])
    thin = (sizes < _FEW_AT_RISK) & (_GROWTH * sizes < to_come) & seen[sets.strata]
    if len(moments := np.flatnonzero(thin & (first < sets.times) & (sets.times <= last))):
        warn(
            "small_risk_sets",
            f"With late entry, an event came with only {sizes[moments].min():.0f} at risk, and "
            "such steps lower the whole curve after them. Start after time "
            f"{sets.times[moments].max():g}: pass given= to get_prediction, or leave the earlier "
            "follow-up out of the fit.",
        )


def check_free_columns(fit: Fit) -> None:
    """Warn if unshrunk coefficients are so uncertain that their draws flatten the average curve.

    In simulations, the bias in standard errors is about half of columns / sqrt(events).
    """
    columns, events = fit.posterior.free_count, fit.posterior.nobs
    if columns**2 > max(events, 25):
        warn(
            "many_unpenalized",
            f"With {columns} unpenalised columns and {events:,} events, adjusted survival is too "
            "high at late times, by half a standard error or more. Leave only the exposure and its "
            "main confounders unpenalised.",
        )


def check_same_variance(variance: Array, earlier: Array) -> None:
    """Refuse unseen clusters whose effect would change between periods."""
    if not np.allclose(variance, earlier):
        raise ValueError(
            "A random slope differs by period, so only known clusters have survival curves."
        )


def check_follow_up(
    fit: Fit, ends: Array, seen: Array, last: float, first: float = -np.inf
) -> None:
    """Warn of curves from `first` to `last` that go beyond the follow-up of the strata `seen`."""
    end = ends[seen].min(initial=np.inf)
    if last > end:
        warn(
            "extrapolation",
            f"Follow-up ended at {end:g}, so the data say nothing of survival at {last:g}. "
            "The curve is held at its last value there, which overstates survival.",
        )
    if fit.model.layout.strata:
        _check_late_strata(fit, ends, seen, first)


@skipped_without_rows
def _check_late_strata(fit: Fit, ends: Array, seen: Array, first: float) -> None:
    sample, starts = fit.model.training("Checking late entry"), np.full(len(seen), np.inf)
    np.minimum.at(starts, strata_of(fit, sample.block()), sample.follow_up.start)
    start = starts[seen].max(initial=-np.inf)
    if start >= ends[np.isfinite(ends)].min() and start > first:
        warn(
            "late_entry",
            f"A stratum's follow-up began only at {start:g}, so its curve is for those who had no "
            "event until then.",
        )
