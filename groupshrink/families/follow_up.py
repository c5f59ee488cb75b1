"""Infers from rows of (start, stop, event) which of them continue someone's follow-up."""

import numpy as np

from groupshrink.design.records import FollowUp
from groupshrink.support.aliases import Array

_MOSTLY_CHANCE = 0.25  # the share of late starts that may meet a censored row's stop by chance
_MANY_RECURRENCES = 0.1  # as a share of the events


def _ending_at(times: Array, stops: Array, counts: Array) -> Array:
    """Count the rows that stop at each of some ordered times."""
    found = np.isin(stops, times)
    return np.bincount(np.searchsorted(times, stops[found]), counts[found], len(times))


def _late_starts(start: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
    """Mark the earliest rows. Give the others' times, each one's place among them, and counts."""
    first = start == start.min()
    times, places = np.unique(start[~first], return_inverse=True)
    return first, times, places, np.bincount(places, counts[~first], len(times))


def first_rows(follow_up: FollowUp, counts: Array) -> tuple[Array, bool]:
    """Mark the rows that begin someone's follow-up, and say whether some may yet continue one.

    No column names the people, so a row is taken to continue another only in two clear cases:
    every later row has one to continue, or all follow-up was cut at its start.
    """
    start, stop, event = follow_up
    first, times, places, starting = _late_starts(start, counts)
    ending = _ending_at(times, stop, counts)
    if np.all(starting <= ending):
        return first, False
    spanning = np.searchsorted(np.sort(start), times) - np.searchsorted(
        np.sort(stop), times, "right"
    )
    is_cut = (spanning == 0) & (ending > 0)
    first[~first] = ~is_cut[places]
    matched = np.minimum(starting, _ending_at(times, stop, counts * (1 - event)))
    return first, bool(matched[~is_cut].sum() > _MOSTLY_CHANCE * starting[~is_cut].sum())


def has_recurrences(follow_up: FollowUp, counts: Array) -> bool:
    """Say whether every late row can continue another, and many must then follow an event."""
    start, stop, event = follow_up
    _, times, _, starting = _late_starts(start, counts)
    if np.any(starting > _ending_at(times, stop, counts)):
        return False
    after_events = np.maximum(starting - _ending_at(times, stop, counts * (1 - event)), 0)
    return bool(after_events.sum() >= max(3, _MANY_RECURRENCES * (counts @ event)))
