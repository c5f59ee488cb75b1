"""The people over whom survival is averaged, and the variables that may be set in them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from groupshrink.effects.comparisons import Held, read_held, read_values
from groupshrink.effects.grids import Grid
from groupshrink.effects.subgroups import Subgroups, by_columns, read_subgroups
from groupshrink.effects.variables import (
    NoEffectError,
    Variable,
    describe,
    strata_variables,
    terms_by_variable,
)
from groupshrink.families.follow_up import first_rows
from groupshrink.fit.absorption import TIME
from groupshrink.fit.records import Fit
from groupshrink.fit.row_summaries import absorbed_variables
from groupshrink.fit.variables.summaries import Profile
from groupshrink.formula.functions.levels import level_label
from groupshrink.support.messages import check_flag, listing
from groupshrink.support.notices import warn
from groupshrink.survival.periods import absorbed_in_terms, period_variables


def _people(fit: Fit, rows: Subgroups) -> Subgroups:
    """Give no weight to the rows that continue someone's follow-up."""
    sample = fit.model.training("Adjusted survival")
    first, in_doubt = first_rows(sample.follow_up, sample.counts, sample.people)
    if in_doubt:
        warn(
            "unknown_people",
            "Some rows enter late, and many start just as another is censored, so people's first "
            "rows cannot be told from their later ones. Each row counts as a person in the "
            "average. If people have several, name them with id=.",
        )
    repeats = np.where(rows.repeats > 0, first, 0)
    totals = np.bincount(rows.codes, repeats)
    if empty := [label for label, total in zip(rows.labels, totals, strict=True) if not total]:
        raise NoEffectError(
            f"Nobody's follow-up begins in the subgroup {listing(empty)}, so it has no survival "
            "curve. Give by= a variable that is known at the start."
        )
    return replace(rows, repeats=repeats)


def _stratifier(fit: Fit, name: str) -> Variable:
    """Describe a variable whose own effect lies in the strata's baseline hazards."""
    if name in terms_by_variable(fit):
        return describe(fit, name, held=True)
    if (place := strata_variables(fit)[name]) is None:
        return Variable(name, [], None, None, [], 0, False, True, [])
    levels = list(dict.fromkeys(each[place] for each in fit.model.layout.strata))
    labels = list(map(level_label, levels))
    return Variable(name, [], Profile(True, levels), None, labels, 0, False, True, [])


def _check_settable(fit: Fit, names: list[str], by: list[str]) -> None:
    """Refuse to set what the baseline hazard holds, unless strata() names it."""
    strata, absorbed = strata_variables(fit), absorbed_variables(fit)
    for name in (*names, *by):
        if absorbed.get(name) == TIME:
            raise NoEffectError(
                f"{name!r} marks periods of follow-up, and each curve passes through them all. "
                "Choose times= instead."
            )
    tied = [name for name in names if name in absorbed and name not in strata]
    if any(name in strata for name in names):
        tied += set(absorbed_in_terms(fit)) - {*strata, *period_variables(fit)}
    if tied:
        raise NoEffectError(
            f"The baseline hazard holds the effect of {tied[0]!r}, so it cannot be set apart from "
            f"the strata. Use by={tied[0]!r}, or name it in strata()."
        )


def _held_in_strata(fit: Fit, held: list[Held], name: str, given: Any) -> list[Held]:
    """Cross some held settings with the values of a variable in strata()."""
    values, labels, _ = read_values(fit, _stratifier(fit, name), given, "at", 1)
    return [
        Held({**each.setting, name: value}, f"{each.label}, {name} = {label}".removeprefix(", "))
        for each in held
        for value, label in zip(values, labels, strict=True)
    ]


def read_cohort(fit: Fit, name: Any, by: Any, at: Any, population: Any) -> Grid:
    """Read the arguments as `read_grid` does, but let the strata be set, and count people once."""
    fit.model.training("Adjusted survival", "Use predict_survival() on rows of your own.")
    check_flag("population", population, may_be_none=True)
    if isinstance(name, str):
        _check_settable(fit, [name], [])
    strata, columns = strata_variables(fit), by_columns(fit, by)
    is_stratifier = isinstance(name, str) and name in strata
    variable = _stratifier(fit, name) if is_stratifier else describe(fit, name)
    by_names = [each for each in columns if isinstance(each, str)]
    taken, in_strata = [variable.name, *by_names], {}
    if isinstance(at, Mapping):
        in_strata = {
            key: at[key] for key in at if key in strata and key not in terms_by_variable(fit)
        }
        at = {key: value for key, value in at.items() if key not in in_strata}
    held = read_held(fit, at, taken)
    for key, given in in_strata.items():
        if key in taken:
            raise ValueError(f"at has {key!r}, which the variable or by= already names.")
        held = _held_in_strata(fit, held, key, given)
    _check_settable(fit, [variable.name, *held[0].setting], by_names)
    rows = read_subgroups(fit, columns)
    assert rows is not None
    return Grid(variable, held, columns, _people(fit, rows))
