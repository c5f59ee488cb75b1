"""Checks the family and the times that a survival curve is asked for with."""

import reprlib
from typing import Any

import numpy as np

from groupshrink.families.responses import Response
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import has_imputed_responses
from groupshrink.support.aliases import Array

MOST_TIMES = 100_000


def check_family(fit: Fit, what: str) -> None:
    """Refuse `what` for a model that has no survival curves."""
    family = fit.model.family
    if family.response is Response.MATCHED:
        raise ValueError(
            "Matched sets have no follow-up, so they give no survival curves. For odds ratios, use "
            "table() or effect(kind='ratio')."
        )
    if family.response is not Response.SURVIVAL:
        raise ValueError(
            f"{what} is for family='cox', and this fit is {family.name!r}. Use predict() or "
            "means(), with no times."
        )
    if has_imputed_responses(fit):
        raise ValueError(
            f"{what} needs the follow-up to be the same in all the completed frames. Drop the rows "
            "with no time or event before you impute."
        )


def read_times(times: Any) -> Array:
    """Check `times=`."""
    count = len(times) if isinstance(times, (range, list, tuple)) else np.size(times)
    if count > MOST_TIMES:
        raise ValueError(
            f"times has {count:,} values, and the limit is {MOST_TIMES:,}. The curves change only "
            "at events, so ask for fewer."
        )
    values = np.atleast_1d(np.asarray(times))
    rule = "times must be one or more numbers, in the response's units"
    if values.ndim > 1:
        raise ValueError(f"{rule}, not a table of shape {values.shape}.")
    if not len(values) or values.dtype.kind not in "fiu":
        raise ValueError(f"{rule}, not {reprlib.repr(times)}.")
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"{rule}, but position {finite.argmin()} has {values[finite.argmin()]}.")
    return values
