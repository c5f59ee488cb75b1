"""Reads the times at which a Cox model's risks are judged."""

from typing import Any

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.families.family import Family
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.survival.arguments import read_times

MOST_TIMES = 9


def read_horizons(family: Family, sample: Sample, times: Any) -> Array:
    """Return the distinct times, at each of which some rows' fate is known."""
    if times is None:
        return np.empty(0)
    if family.response is not Response.SURVIVAL:
        raise ValueError(
            f"times= is for a Cox model, and this one is {family.label}. Leave it out."
        )
    horizons, (start, stop, event) = np.unique(read_times(times)).astype(float), sample.follow_up
    if len(horizons) > MOST_TIMES:
        raise ValueError(f"times has {len(horizons):,} values. Choose at most {MOST_TIMES}.")
    if np.any(start > 0):
        raise ValueError(
            "times= judges risks from time 0, so it needs one row for each person, followed from "
            "the start. These rows have late entry or split follow-up. Leave times= out for the "
            "concordance and the calibration slope."
        )
    if horizons[-1] > stop.max():
        raise ValueError(
            f"times has {horizons[-1]:g}, but nobody to be scored was followed beyond "
            f"{stop.max():g}. Choose earlier times, in the units of the response."
        )
    if not event[stop <= horizons[0]].any():
        raise ValueError(
            f"times has {horizons[0]:g}, but the first event among the rows to be scored is at "
            f"{stop[event > 0].min():g}. Choose later times, in the units of the response."
        )
    return horizons
