"""Finds the estimates that only the prior keeps finite, as in a level with no events."""

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array

NOT_ESTIMABLE = "not estimable"
#: The log of the ratio of an interval's ends. For a level with one event it is about 5.
_VAST = np.log(500)


def are_unbounded(fit: Fit, columns: Array, lower: Array, upper: Array) -> Array:
    """Mark the estimates made from some columns, given their intervals on the link's scale.

    A level with no events may be the reference, and then all the columns separate the data. So it
    is the intervals that tell which comparisons involve it.
    """
    if set(fit.separating).isdisjoint(fit.model.layout.names[j] for j in columns):
        return np.zeros(np.shape(lower), dtype=bool)
    is_alone = len(columns) == 1 and not fit.posterior.penalized[columns].any()
    return (upper - lower > _VAST) | is_alone
