"""The settings and subgroups in which a variable's effects or means are asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from groupshrink.effects.averages import RowFunction, Setting, average
from groupshrink.effects.comparisons import Held, read_held
from groupshrink.effects.subgroups import Subgroups, by_columns, read_subgroups
from groupshrink.effects.variables import NoEffectError, Variable, describe
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_flag
from groupshrink.support.resources import check_memory


@dataclass(frozen=True)
class Grid:
    """A variable, with `at=` and `by=`. A cell is one held setting in one subgroup."""

    variable: Variable
    held: list[Held]
    by: list[Any]  #: each a column's name, or a label for every row
    subgroups: Subgroups | None  #: None if the fit was saved without its rows

    @property
    def by_names(self) -> list[str]:
        return [each for each in self.by if isinstance(each, str)]

    @property
    def cells(self) -> list[str]:
        """The label of each cell, with subgroups changing fastest."""
        groups = self.subgroups.labels if self.subgroups else [""]
        return [", ".join(filter(None, [a.label, b])) for a in self.held for b in groups]

    @property
    def is_divided(self) -> bool:
        """Whether there are subgroups, or other variables are held."""
        return bool(self.by or self.held[0].setting)

    def divides_by(self, grouping: str) -> bool:
        """Say whether each subgroup lies in one cluster of a grouping factor."""
        return set(grouping.split(":")) <= set(self.by_names)

    def rows(self, reason: str) -> Subgroups:
        """Return the subgroups, or refuse for a `reason` if there are no rows to divide."""
        if self.subgroups is None:
            raise NoEffectError(
                f"{reason}, so its average needs the training rows, but this fit was saved with "
                "remove_data=True. Use predict() on rows of your own."
            )
        return self.subgroups

    def check_size(self, linear: LinearDraws, quantities: int) -> None:
        """Refuse to hold more draws of some quantities in each cell than memory allows."""
        count = quantities * len(self.held) * (len(self.subgroups.labels) if self.subgroups else 1)
        size = 48 * count * len(linear.intercept_draws)
        check_memory(size, f"Finding {count:,} averages", "Ask for fewer values or subgroups.")


def read_grid(fit: Fit, name: str, by: Any, at: Any, population: Any) -> Grid:
    """Check the arguments that `effect` and `means` share."""
    check_flag("population", population, may_be_none=True)
    variable, columns = describe(fit, name), by_columns(fit, by)
    held = read_held(fit, at, [variable.name, *(e for e in columns if isinstance(e, str))])
    return Grid(variable, held, columns, read_subgroups(fit, columns))


def average_values(
    fit: Fit,
    linear: LinearDraws,
    name: str,
    values: list[Any],
    held: Setting,
    subgroups: Subgroups,
    population: bool,
    function: RowFunction | None,
) -> Array:
    """Average at each value of a variable, as (point and draws, value, subgroup).

    If the expected response is several probabilities, each subgroup has them in turn.
    """
    outcomes = fit.model.family.outcomes if function else ()
    shape = (len(outcomes),) if outcomes else ()
    means = [
        average(fit, linear, {name: value, **held}, subgroups, population, function, shape)
        for value in values
    ]
    return np.stack([each.reshape(len(each), -1) for each in means], axis=1)


def with_outcomes(fit: Fit, cells: list[str]) -> list[str]:
    """Give each cell a label for each grade, if the response has grades."""
    name, outcomes = fit.model.layout.response, fit.model.family.outcomes
    if not outcomes:
        return cells
    return [", ".join(filter(None, [a, f"{name} = {b}"])) for a in cells for b in outcomes]


def row_label(subject: str, cell: str, remarks: list[str]) -> str:
    """Write a row's label, as in "arm: drug vs control | sex = f (not selected)"."""
    label = f"{subject} | {cell}" if cell else subject
    return f"{label} ({'; '.join(remarks)})" if remarks else label
