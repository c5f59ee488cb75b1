"""A sparse model chosen from a path: the record of a selection."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from groupshrink.design.groups import Group
from groupshrink.fit.linear import LinearDraws
from groupshrink.fit.records import Fit, remembered
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.selection.criteria import CRITERIA, DEFAULT_CRITERION, INFORMATION
from groupshrink.selection.degrees import ESTIMATORS
from groupshrink.selection.dss import Path
from groupshrink.selection.projection import complete, project
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, check_count, listing


@dataclass(frozen=True)
class Sparse:
    """One step of a path, with the unpenalised columns refitted around it."""

    fit: Fit
    groups: list[Group]
    path: Path
    criterion: str | None  #: None if it was asked for by size
    df: str
    level: str
    step: int
    params: Array
    height: float  #: of the regression, at the centre of the design

    @cached_property
    def candidates(self) -> Array:
        """The names of the penalised groups, in the path's order."""
        return np.array([each.name for each in self.groups if each.penalized], dtype=object)

    def groups_at(self, step: int) -> list[str]:
        """Name the groups of a step, including any unpenalised ones."""
        chosen = set(self.candidates[self.path.d[step] != 0])
        return [each.name for each in self.groups if each.name in chosen or not each.penalized]

    @property
    def selected(self) -> list[str]:
        return self.groups_at(self.step)

    @property
    def used(self) -> Array:
        """For each column, whether it is in the model."""
        return (self.params != 0) | ~self.fit.posterior.penalized

    @cached_property
    def runner_up(self) -> tuple[list[str], float] | None:
        """The groups of the next best model, and how far behind it is."""
        if self.criterion is None or self.criterion not in INFORMATION:
            return None
        found = self.path.runner_up(self.step, self.criterion, self.df)
        return found and (self.groups_at(found[0]), found[1])

    @property
    def formula(self) -> str | None:
        """The formula that gives just the selected columns, if there is one."""
        encoder, terms, used = self.fit.model.encoder, self.fit.model.layout.terms, self.used
        partial = any(used[term.columns].any() > used[term.columns].all() for term in terms)
        if partial or not isinstance(encoder, FormulaEncoder):
            return None
        return encoder.reduced([bool(used[term.columns].any()) for term in terms])

    @cached_property
    def projection(self) -> LinearDraws:
        """The posterior draws, projected on the selected columns."""
        return project(self.fit.posterior, self.params, self.height)

    @property
    def point(self) -> LinearDraws:
        """Serves point predictions without the cost of projecting the draws."""
        linear = self.fit.posterior.linear
        return replace(linear, level=self.height, slopes=self.params[linear.columns])


@remembered
def _level_path(fit: Fit, level: str) -> tuple[list[Group], Path]:
    groups = fit.model.grouping.groups(level, fit.model.layout)
    columns = [each.columns for each in groups if each.penalized]
    return groups, Path(fit.posterior, columns, signed=level == "coef")


def _choose(
    fit: Fit, groups: list[Group], path: Path, criterion: str, df: str, level: str, size: int | None
) -> Sparse:
    check_choice("criterion", criterion, CRITERIA)
    check_choice("df", df, ESTIMATORS)
    if size is None:
        step = path.choose(criterion, df)
    elif (found := path.closest_with(check_count("size", size, 0))) is not None:
        step = found
    else:
        nearest = sorted(np.unique(path.counts), key=lambda each: abs(each - size))[:2]
        raise ValueError(
            f"No model on the path has size={size}. The nearest sizes are "
            f"{listing(sorted(nearest))}."
        )
    estimate = complete(fit.posterior, path.coefficients(step))
    return Sparse(
        fit, groups, path, criterion if size is None else None, df, level, step, *estimate
    )


def select(
    fit: Fit,
    criterion: str = DEFAULT_CRITERION,
    df: str = "posterior",
    level: str | None = None,
    size: int | None = None,
) -> Sparse:
    """Choose among the groups of a level."""
    level = fit.model.grouping.level_name(level)
    return _choose(fit, *_level_path(fit, level), criterion, df, level, size)


def refine(sparse: Sparse, criterion: str | None, size: int | None) -> Sparse:
    """Choose single coefficients from within a selection."""
    fit, used = sparse.fit, sparse.used
    groups = [g for g in fit.model.grouping.groups("coef", fit.model.layout) if used[g.columns[0]]]
    path = Path(fit.posterior, [each.columns for each in groups if each.penalized], signed=True)
    criterion = criterion or sparse.criterion or DEFAULT_CRITERION
    return _choose(fit, groups, path, criterion, sparse.df, "coef", size)
