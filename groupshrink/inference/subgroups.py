"""Divides the training rows into the subgroups that an effect is averaged over."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from groupshrink.design.frames import Column, is_numeric
from groupshrink.fit.profiles import repeated_quantiles
from groupshrink.fit.records import Fit
from groupshrink.formula.levels import Declared, find_levels, level_codes, level_label
from groupshrink.inference.variables import describe, number_labels, row_levels, variable_factors
from groupshrink.support.aliases import Array

_MOST_VALUES = 10


@dataclass(frozen=True)
class Subgroups:
    """A partition of the training rows."""

    labels: list[str]
    codes: Array  #: each row's subgroup
    repeats: Array  #: the observations that each row stands for

    @cached_property
    def shares(self) -> Any:
        """A sparse matrix, as (subgroup, row), that takes each subgroup's average."""
        shares = self.repeats / np.bincount(self.codes, self.repeats)[self.codes]
        return sparse.csc_array((shares, (self.codes, np.arange(len(shares)))))


def partition(fit: Fit, labels: list[str], codes: Array) -> Subgroups:
    """Gather the rows by their codes, leaving out the labels that no row has."""
    present, codes = np.unique(codes, return_inverse=True)
    repeats = fit.model.family.repeats(fit.model.training("An average"))
    return Subgroups([labels[j] for j in present], codes, repeats)


def everyone(fit: Fit) -> Subgroups | None:
    """Return the one subgroup of all the rows; None if the fit was saved without them."""
    if (sample := fit.model.sample) is None:
        return None
    return partition(fit, [""], np.zeros(len(sample.y), dtype=int))


def _quarters(name: str, values: Array, repeats: Array) -> tuple[list[str], Array]:
    cuts = np.unique(repeated_quantiles(values, repeats, [0.25, 0.5, 0.75]))
    if cuts[0] == np.nanmax(values):
        cuts = np.array([values[values < cuts[0]].max()])
    ends = number_labels(cuts)
    middle = [f"{low} < {name} <= {high}" for low, high in pairwise(ends)]
    codes = np.where(np.isnan(values), -1, np.searchsorted(cuts, values))
    return [f"{name} <= {ends[0]}", *middle, f"{name} > {ends[-1]}"], codes


def _is_measurement(fit: Fit, name: str, column: Column) -> bool:
    """Say whether numbers are too many to be levels, and are not labels in the model."""
    if not is_numeric(column) or column.nunique() <= _MOST_VALUES:
        return False
    clusters = {part for each in fit.model.layout.random for part in each.name.split(":")}
    return name not in clusters and name not in fit.model.encoder.levels()


def read_subgroups(fit: Fit, by: Any) -> Subgroups | None:
    """Read `by=`. A number with many values is cut at its quartiles."""
    if by is None:
        return everyone(fit)
    model, column = fit.model, fit.model.per_row(by, "by")
    if column.ndim > 1:
        raise ValueError("by must be one column. For two, join their values into one label.")
    name = by if isinstance(by, str) else str(getattr(by, "name", None) or "group")
    banded = isinstance(by, str) and by in variable_factors(fit) and by in fit.profiles
    if banded and variable_factors(fit)[by].node.kind != "column":
        variable = describe(fit, by)
        labels, codes = (
            [f"{variable.subject} = {each}" for each in variable.labels],
            row_levels(fit, variable),
        )
    elif _is_measurement(fit, name, column):
        repeats = model.family.repeats(model.training("by"))
        labels, codes = _quarters(name, pd.Series(column).to_numpy(float), repeats)
    else:
        levels = find_levels(Declared(column))
        labels = [f"{name} = {level_label(each)}" for each in levels]
        codes = level_codes(column, levels)
    return partition(fit, [*labels, f"{name} missing"], np.where(codes < 0, len(labels), codes))
