"""Counts the people behind rows of (start, stop, event).

Cutting a row in two changes no partial likelihood, so nothing here depends on such a cut. Unless
the people are named, a row continues one that is alike and was censored just as it starts.
"""

from collections import defaultdict

import numpy as np

from groupshrink.design.records import FollowUp, People
from groupshrink.support.aliases import Array

_MOSTLY_CHANCE = 0.25  # the share of late starts that may meet a censored row's stop by chance
_MANY_RECURRENCES = 0.1  # as a share of the events


def _continued(follow_up: FollowUp, counts: Array, codes: Array) -> tuple[Array, Array]:
    """Return how many of each row continue one with its code, and how many are so continued."""
    times, ranks = np.unique(np.append(follow_up.start, follow_up.stop), return_inverse=True)
    keys, places = np.unique(np.tile(codes, 2) * len(times) + ranks, return_inverse=True)
    starts, stops = np.split(places, 2)
    censored = counts * (1 - follow_up.event)
    starting = np.bincount(starts, counts, len(keys))
    stopping = np.bincount(stops, censored, len(keys))
    linked = np.minimum(starting, stopping)
    return (
        counts * linked[starts] / starting[starts],
        censored * linked[stops] / np.maximum(stopping[stops], 1),
    )


def linked_people(follow_up: FollowUp, codes: Array) -> Array:
    """Number the people, taking a row to continue one with its code that was censored just then."""
    people = np.arange(len(codes))
    waiting: dict[tuple[int, float], list[int]] = defaultdict(list)
    start, stop, event = follow_up
    for row in np.argsort(start, kind="stable"):
        if earlier := waiting[codes[row], start[row]]:
            people[row] = earlier.pop()
        if not event[row]:
            waiting[codes[row], stop[row]].append(people[row])
    return people


def entering(follow_up: FollowUp, counts: Array, people: People) -> Array:
    """Return how many people's follow-up begins with each row."""
    if people.ids is None:
        return counts - _continued(follow_up, counts, people.alike)[0]
    order = np.argsort(follow_up.start, kind="stable")
    first = order[np.unique(people.ids[order], return_index=True)[1]]
    result = np.zeros(len(counts))
    result[first] = counts[first]
    return result


def person_shares(follow_up: FollowUp, counts: Array, people: People) -> Array:
    """Divide each person among their rows, in proportion to the time at risk."""
    if np.isinf(follow_up.start).any():  # nobody has a second row
        return np.ones(len(counts))
    lengths, heads = follow_up.stop - follow_up.start, entering(follow_up, counts, people)
    # People who are alike are pooled last, so that naming them changes no average.
    for codes in (people.alike,) if people.ids is None else (people.ids, people.alike):
        times = counts * lengths
        heads = times * np.bincount(codes, heads)[codes] / np.bincount(codes, times)[codes]
    return heads / counts


def _at(times: Array, moments: Array, counts: Array) -> Array:
    """Sum the counts of the moments that fall on each of some ordered times."""
    found = np.isin(moments, times)
    return np.bincount(np.searchsorted(times, moments[found]), counts[found], len(times))


def first_rows(follow_up: FollowUp, counts: Array, people: People | None) -> tuple[Array, bool]:
    """Return how many people begin with each row, and whether some of those may yet be later rows.

    Unless the people are named, a row with new values is taken to continue another only in two
    clear cases: every later row has one to continue, or all follow-up was cut at its start.
    """
    if people and people.ids is not None:
        return entering(follow_up, counts, people), False
    start, stop, event = follow_up
    continuing, continued = np.zeros((2, len(counts)))
    if people:
        continuing, continued = _continued(follow_up, counts, people.alike)
    new, is_late = counts - continuing, start > start.min()
    times = np.unique(start[is_late])
    starting, ending = _at(times, start, new), _at(times, stop, counts - continued)
    if np.all(starting <= ending + 1e-6):
        return np.where(is_late, 0, new), False
    spanning = np.searchsorted(np.sort(start), times) - np.searchsorted(
        np.sort(stop), times, "right"
    )
    is_cut = (spanning == 0) & (_at(times, start, continuing) == 0) & (ending > 0)
    matched = np.minimum(starting, _at(times, stop, counts * (1 - event) - continued))
    in_doubt = matched[~is_cut].sum() > _MOSTLY_CHANCE * starting[~is_cut].sum() + 1e-6
    return np.where(np.isin(start, times[is_cut]), 0, new), bool(in_doubt)


def has_recurrences(follow_up: FollowUp, counts: Array, people: People | None) -> bool:
    """Say whether many rows go on after their person's event."""
    start, stop, event = follow_up
    if people and (ids := people.ids) is not None:
        last = np.full(ids.max() + 1, -np.inf)
        np.maximum.at(last, ids, stop)
        after_events = counts @ (event * (stop < last[ids]))
    else:  # every late row must then have one to continue
        times = np.unique(start[start > start.min()])
        starting = _at(times, start, counts)
        if np.any(starting > _at(times, stop, counts)):
            return False
        after_events = np.maximum(starting - _at(times, stop, counts * (1 - event)), 0).sum()
    return bool(after_events >= max(3, _MANY_RECURRENCES * (counts @ event)))
