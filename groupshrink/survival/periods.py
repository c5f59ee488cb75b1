"""Moves rows through the periods into which follow-up was split."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from groupshrink.design.frames import Table, take
from groupshrink.design.records import Rows
from groupshrink.effects.variables import strata_variables
from groupshrink.fit.absorption import TIME, leaders
from groupshrink.fit.kept import Periods
from groupshrink.fit.providers import kept_without_rows, skipped_without_rows
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import absorbed_variables
from groupshrink.prediction.rows import read_rows, rows_holding
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import warn
from groupshrink.survival.baseline import risk_sets


def absorbed_in_terms(fit: Fit) -> dict[str, str]:
    """Return the absorbed variables that some term still reads, with how each is absorbed."""
    terms = fit.model.layout.terms
    used = {name for term in terms if len(term.columns) for name in term.variables}
    return {name: kind for name, kind in absorbed_variables(fit).items() if name in used}


def period_variables(fit: Fit) -> list[str]:
    """Name the variables of the terms and the strata that only mark periods of follow-up."""
    used = {*absorbed_in_terms(fit), *strata_variables(fit)}
    return [name for name, kind in absorbed_variables(fit).items() if kind == TIME and name in used]


@kept_without_rows
def periods(fit: Fit) -> Periods | None:
    """Return the values that the `period_variables` take over time; None if there are none."""
    if not (names := period_variables(fit)):
        return None
    sample, sets = fit.model.training("Finding periods"), risk_sets(fit)
    rows = np.empty(len(sets.times), dtype=int)
    rows[sets.moment_of] = leaders(sets.linked_rows())[sets.failed]
    values = {name: take(fit.model.encoder.variable(sample, name), rows) for name in names}
    frame = pd.concat([pd.DataFrame(each) for each in values.values()], axis=1, ignore_index=True)
    codes = frame.groupby(list(frame), observed=True, dropna=False).ngroup().to_numpy()
    _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    settings = [{name: take(e, np.array([row])) for name, e in values.items()} for row in first]
    return Periods(settings, codes)


def find_periods(fit: Fit) -> Periods:
    """Return the periods through which a curve passes, which may be none."""
    if (found := periods(fit)) is None and (names := period_variables(fit)):
        fit.model.training(f"A survival curve that follows {listing(names)} through time")
    return found or Periods([], None)


@skipped_without_rows
def _check_strata(fit: Fit, exog: Any, rows: Rows, absorbed: list[str]) -> None:
    """Warn of rows that give a stratum a value whose effect only another's baseline holds."""
    if exog is None or not absorbed:
        return
    encoder, sample = fit.model.encoder, fit.model.training("Checking strata")
    if sample.strata is None:
        return
    table = Table(exog, "The new data")
    strata = [
        np.where(np.isnan(block.offset), -1, np.asarray(block.strata)) for block in rows.blocks()
    ]
    for name in absorbed:
        values = encoder.variable(sample, name)
        if name not in table or values.ndim > 1 or not strata:
            continue
        known = set(zip(sample.strata, values, strict=True))
        if name not in encoder.levels() and len(known) > len(fit.model.layout.strata):
            continue  # a measurement, whose new values are no surprise
        pairs = zip(np.concatenate(strata), table.column(name), strict=True)
        if strange := [pair[1] for pair in pairs if pair[0] >= 0 and pair not in known]:
            warn(
                "not_identified",
                f"{name} is never {listing(strange[:1])} in that row's stratum, whose baseline "
                f"hazard holds the effect of its own {name}. So the curve is arbitrary. Give each "
                "row a value that its stratum has.",
                [name],
            )


def rows_by_period(
    fit: Fit, exog: Any, offset: Any, population: bool, columns: Array | None
) -> tuple[Iterable[Rows], Array | None]:
    """Return a version of the rows for each period, and the period of each moment if there are any.

    A variable that only marks periods of follow-up moves on with the time. Held at one period, it
    would meet the baseline hazard of another, and the curve would depend on the columns' origins.
    """
    model, timed = fit.model, period_variables(fit)
    if not timed:
        rows = read_rows(model, exog, offset, population, columns, strata=True)
        _check_strata(fit, exog, rows, list(absorbed_in_terms(fit)))
        return [rows], None
    settings, codes = find_periods(fit)
    if exog is not None and (given := [name for name in timed if name in Table(exog)]):
        warn(
            "ignored_argument",
            f"The new rows' values of {listing(given)} were not used, as they only mark periods of "
            "follow-up. Each curve passes through the periods in turn, with each one's own hazard "
            "ratios. Leave such columns out to avoid this warning.",
            given,
        )
    return (rows_holding(model, exog, offset, population, columns, e) for e in settings), codes
