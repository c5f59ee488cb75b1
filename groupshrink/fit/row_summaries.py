"""Summaries of the rows that tables need, and that a fit saved without its rows still has."""

import numpy as np

from groupshrink.families.follow_up import first_rows
from groupshrink.families.responses import Response
from groupshrink.fit.absorption import find_absorbed
from groupshrink.fit.providers import kept_without_rows
from groupshrink.fit.records import Fit


@kept_without_rows
def event_count(fit: Fit) -> int | None:
    """Return the number of events, in a family that has them; on average, over completed frames."""
    numbers = range(fit.imputations if has_imputed_responses(fit) else 1)
    counts = [fit.model.family.events(fit.model.with_responses(each)) for each in numbers]
    return None if counts[0] is None else round(float(np.mean(np.array(counts))))


@kept_without_rows
def absorbed_variables(fit: Fit) -> dict[str, str]:
    """Return the variables whose own effects a baseline hazard, or matching, has absorbed.

    Each has how it is absorbed: `STRATA`, `TIME` or `PARTLY`.
    """
    return find_absorbed(fit.model)


@kept_without_rows
def missing_counts(fit: Fit) -> dict[str, int]:
    """Return how many values were imputed, in each variable that had any."""
    counts, sample = {}, fit.model.training("Counting missing values")
    for name, rows in fit.model.missing.rows.items() if fit.model.missing else ():
        counts[name] = len(rows)
        if sample.ids is not None:  # a person's value is missing once
            counts[name] = len(np.unique(sample.ids[rows]))
    return counts


@kept_without_rows
def incomplete_row_count(fit: Fit) -> int:
    """Return how many rows had any value imputed."""
    return len(fit.model.missing.incomplete_rows) if fit.model.missing else 0


@kept_without_rows
def people_count(fit: Fit) -> int | None:
    """Return the number of people in a Cox model; None if the rows do not tell it."""
    sample = fit.model.training("Counting people")
    if fit.model.family.response is not Response.SURVIVAL:
        return None
    count = round(fit.model.family.repeats(sample).sum())
    first, in_doubt = first_rows(sample.follow_up, sample.counts, sample.people)
    return None if in_doubt or round(first.sum()) != count else count


def has_imputed_responses(fit: Fit) -> bool:
    """Say whether completed frames differ in their responses, weights or offsets."""
    return fit.model.missing is not None and fit.model.missing.responses is not None
