"""Names the members that carry most of a group's effect."""

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.selection.overlap import column_effects
from groupshrink.support.aliases import Array

_MOST_OF_THE_EFFECT = 0.9


def leading_members(fit: Fit, columns: Array) -> tuple[str, ...]:
    """Return the fewest terms that carry 90% of the columns' sum of squares, the largest first."""
    layout = fit.model.layout
    numbers, places = np.unique(layout.term_numbers[columns], return_inverse=True)
    effects = np.bincount(places, column_effects(fit)[columns])
    order = np.argsort(-effects, kind="stable")
    count = np.searchsorted(effects[order].cumsum(), _MOST_OF_THE_EFFECT * effects.sum()) + 1
    return tuple(layout.terms[j].name for j in numbers[order[:count]])
