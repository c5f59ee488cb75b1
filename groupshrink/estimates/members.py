"""Names the terms that carry an effect: a group's leading members, and those of credible sets."""

import numpy as np
import pandas as pd

from groupshrink.fit.records import Fit
from groupshrink.selection.credible_sets import CredibleSet
from groupshrink.selection.overlap import column_effects, leading
from groupshrink.support.aliases import Array


def leading_members(fit: Fit, columns: Array) -> tuple[str, ...]:
    """Return the fewest terms that carry 90% of the columns' sum of squares, the largest first."""
    layout = fit.model.layout
    numbers, places = np.unique(layout.term_numbers[columns], return_inverse=True)
    effects = np.bincount(places, column_effects(fit)[columns])
    return tuple(layout.terms[j].name for j in numbers[leading(effects)])


def credible_set_frame(fit: Fit, sets: list[CredibleSet]) -> pd.DataFrame:
    """Tabulate each term of each set."""
    rows = [
        (number, fit.model.layout.names[j], probability, each.coverage, each.purity)
        for number, each in enumerate(sets, start=1)
        for j, probability in zip(each.columns, each.probabilities, strict=True)
    ]
    kinds = {"set": int, "term": str, "probability": float, "coverage": float, "purity": float}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
