"""Summaries of the rows that tables need, and that a fit saved without its rows still has."""

from groupshrink.fit.absorption import find_absorbed
from groupshrink.fit.records import Fit, kept_without_rows


@kept_without_rows
def event_count(fit: Fit) -> int | None:
    """Return the number of events, in a family that has them."""
    return fit.model.family.events(fit.model.training("Counting events"))


@kept_without_rows
def absorbed_variables(fit: Fit) -> dict[str, str]:
    """Return the variables whose own effects a baseline hazard, or matching, has absorbed.

    Each has how it is absorbed: `STRATA`, `TIME` or `PARTLY`.
    """
    return find_absorbed(fit.model)


@kept_without_rows
def missing_counts(fit: Fit) -> dict[str, int]:
    """Return how many values were imputed, in each variable that had any."""
    missing = fit.model.missing
    return {name: len(rows) for name, rows in missing.rows.items()} if missing else {}


@kept_without_rows
def incomplete_row_count(fit: Fit) -> int:
    """Return how many rows had any value imputed."""
    return len(fit.model.missing.incomplete_rows) if fit.model.missing else 0
