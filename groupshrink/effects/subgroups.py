"""Divides the training rows into the subgroups that an effect is averaged over."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from groupshrink.design.frames import Column, is_numeric
from groupshrink.effects.variables import describe, number_labels, row_positions, variable_factors
from groupshrink.fit.people import observations_within
from groupshrink.fit.providers import skipped_without_rows
from groupshrink.fit.records import Fit
from groupshrink.fit.variables.days import day_label, origin_of, to_days
from groupshrink.fit.variables.summaries import repeated_quantiles
from groupshrink.formula.functions.levels import Declared, find_levels, level_codes, level_label
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted
from groupshrink.support.notices import warn

_MOST_VALUES = 10


@dataclass(frozen=True)
class Subgroups:
    """A partition of the training rows."""

    labels: list[str]
    codes: Array  #: each row's subgroup
    repeats: Array  #: the observations that each row stands for
    weights: Array  #: the sampling weights

    @cached_property
    def shares(self) -> Any:
        """A sparse matrix, as (subgroup, row), that takes each subgroup's average."""
        shares = self.repeats * self.weights
        shares /= np.bincount(self.codes, shares)[self.codes]
        return sparse.csc_array((shares, (self.codes, np.arange(len(shares)))))


def partition(fit: Fit, labels: list[str], codes: Array) -> Subgroups:
    """Gather the rows by their codes, leaving out the labels that no row has."""
    present, codes = np.unique(codes, return_inverse=True)
    repeats, sample = observations_within(fit.model, codes), fit.model.training("An average")
    return Subgroups([labels[j] for j in present], codes, repeats, sample.sampling_weights)


@skipped_without_rows
def everyone(fit: Fit) -> Subgroups:
    """Return the one subgroup of all the rows; None if the fit was saved without them."""
    return partition(fit, [""], np.zeros(len(fit.model.training("An average").y), dtype=int))


def _quarters(name: str, column: Column, repeats: Array) -> tuple[list[str], Array]:
    values = column.to_numpy(float) if is_numeric(column) else to_days(column)
    cuts = np.unique(repeated_quantiles(values, repeats, [0.25, 0.5, 0.75]))
    if cuts[0] == np.nanmax(values):
        cuts = np.array([values[values < cuts[0]].max()])
    ends = number_labels(cuts)
    if not is_numeric(column):
        ends = [day_label(each, origin_of(column)) for each in cuts]
    middle = [f"{low} < {name} <= {high}" for low, high in pairwise(ends)]
    codes = np.where(np.isnan(values), -1, np.searchsorted(cuts, values))
    return [f"{name} <= {ends[0]}", *middle, f"{name} > {ends[-1]}"], codes


def _is_measurement(fit: Fit, name: str, column: Column) -> bool:
    """Say whether numbers are too many to be levels, and are not labels in the model."""
    if not (is_numeric(column) or column.dtype.kind in "mM") or column.nunique() <= _MOST_VALUES:
        return False
    clusters = {part for each in fit.model.layout.random for part in each.name.split(":")}
    return name not in clusters and name not in fit.model.encoder.levels()


def by_columns(fit: Fit, by: Any) -> list[Any]:
    """Split `by=` into its columns, each a name or a label for every row."""
    if by is None:
        return []
    if isinstance(by, pd.DataFrame):
        return [column for _, column in by.items()]
    if not isinstance(by, (list, tuple)) or len(by) >= len(fit.model.training("by").y):
        return [by]
    if not all(isinstance(each, (str, pd.Series, np.ndarray, list)) for each in by):
        return [by]
    names = [each for each in by if isinstance(each, str)]
    if not by or len(set(names)) < len(names):
        raise ValueError(
            "by needs a label for each row, or one or more different columns, as in "
            "by=['sex', 'stage']."
        )
    return list(by)


def column_name(by: Any) -> str:
    """Name one column of `by=`."""
    return by if isinstance(by, str) else str(getattr(by, "name", None) or "group")


def _is_banded(fit: Fit, name: str) -> bool:
    """Say whether the model sees a variable only through levels that the formula makes of it."""
    if name not in fit.profiles:
        return False
    factor = variable_factors(fit).get(name)
    return bool(fit.profiles[name].bands) or (factor is not None and factor.node.kind != "column")


def _divide(fit: Fit, by: Any) -> tuple[list[str], Array]:
    """Label the subgroups of one column. A number or a date with many values is cut in four."""
    model, column, name = fit.model, fit.model.per_row(by, "by"), column_name(by)
    if column.ndim > 1:
        raise ValueError("by must hold single columns. For two, write by=['sex', 'stage'].")
    if isinstance(by, str) and _is_banded(fit, by):
        variable = describe(fit, by, held=True)
        labels = [f"{variable.subject} = {each}" for each in variable.labels]
        codes = row_positions(fit, variable)
    elif _is_measurement(fit, name, column):
        labels, codes = _quarters(name, column, model.family.repeats(model.training("by")))
    else:
        levels = find_levels(Declared(column))
        labels = [f"{name} = {level_label(each)}" for each in levels]
        codes = level_codes(column, levels)
    return [*labels, f"{name} missing"], np.where(codes < 0, len(labels), codes)


def _imputed_rows(fit: Fit, name: str) -> Array:
    model, missing = fit.model, fit.model.missing
    if missing and name in missing.rows:
        rows = missing.rows[name]
    else:
        rows = model.source.differing(name, model.training("by"))
    if len(rows) and (missing is None or missing.are_given):
        warn(
            "imputed_subgroups",
            f"The completed frames differ in {name!r}, so its subgroups leave out the "
            f"{counted(len(rows), 'row')} in which they do. Rows in which imputed values happen to "
            "agree are kept. To average over all the rows, put it in the formula and use at=.",
            [name],
        )
    return rows


def read_subgroups(fit: Fit, columns: list[Any]) -> Subgroups | None:
    """Divide the rows by every combination that occurs of some `by_columns`."""
    if not columns:
        return everyone(fit)
    labels, codes = zip(*(_divide(fit, each) for each in columns), strict=True)
    # A row whose subgroup was imputed is in none, as it would be in different ones in turn.
    known = np.ones(len(codes[0]), dtype=bool)
    for name in columns:
        if isinstance(name, str):
            known[_imputed_rows(fit, name)] = False
    combinations = np.column_stack(codes)
    combinations[~known] = combinations[known.argmax()]
    cells, places = np.unique(combinations, axis=0, return_inverse=True)
    joined = [", ".join(each[j] for each, j in zip(labels, cell, strict=True)) for cell in cells]
    found = partition(fit, joined, places.ravel())
    return replace(found, repeats=np.where(known, found.repeats, 0))
