"""Finds the strata that only mark periods of follow-up, as in strata(period)."""

from typing import Any, NamedTuple

import numpy as np

from groupshrink.fit.model import Model
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.aliases import Array


class PeriodStrata(NamedTuple):
    """Such strata share no risk set, so a curve can pass through them in turn."""

    variables: list[str]
    merged: Array  #: for each stratum, the first of those that differ from it only in period


def find_period_strata(model: Model) -> PeriodStrata:
    """Return the variables in strata() whose levels follow one another in time."""
    sample, labels = model.training("Finding periods"), model.layout.strata
    merged, names = np.arange(max(1, len(labels))), list[str]()
    if sample.strata is None or not isinstance(model.encoder, FormulaEncoder):
        return PeriodStrata(names, merged)
    starts, ends = np.full(len(labels), np.inf), np.full(len(labels), -np.inf)
    np.minimum.at(starts, sample.strata, sample.follow_up.start)
    np.maximum.at(ends, sample.strata, sample.follow_up.stop)
    formula = model.encoder.formula
    for number, place in enumerate(formula.strata):
        firsts: dict[tuple[Any, ...], int] = {}
        others = (each[:number] + each[number + 1 :] for each in labels)
        groups = np.array([firsts.setdefault(each, j) for j, each in enumerate(others)])
        order = np.lexsort([starts, groups])
        is_next = np.diff(groups[order]) == 0
        pauses = starts[order[1:]][is_next] - ends[order[:-1]][is_next]
        if len(pauses) and pauses.min() == 0:
            return PeriodStrata(list(formula.factors[place].node.columns()), groups)
    return PeriodStrata(names, merged)
