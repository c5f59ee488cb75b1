"""A sparse model chosen from a path: the record of a selection."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from groupshrink.design.groups import Group
from groupshrink.families.parameters import Thresholds
from groupshrink.fit.kept import Refit
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit, remembered
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.selection.criteria import COMBINED, CRITERIA, DEFAULT_FDR, FDR, INFORMATION, RULES
from groupshrink.selection.degrees import ESTIMATORS
from groupshrink.selection.dss import GarrottePath, Path
from groupshrink.selection.overlap import redundant_discoveries
from groupshrink.selection.projection import complete, project
from groupshrink.selection.refit import can_refit, full_refit, refit, refitted_effects
from groupshrink.selection.tested_paths import CombinedPath, RankedPath
from groupshrink.significance.pvalues import check_testable, group_tests
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice, check_count, listing
from groupshrink.support.notices import warn

_BY_TESTS = (FDR, COMBINED)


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
    q: float | None = None  #: the false discovery rate, if the tests had a say
    #: Whether the estimate is the posterior mean's projection. The garrotte's is shrunk further.
    is_projected: bool = False
    #: What the user calls some variables, terms, groups and coefficients, in a report.
    labels: Mapping[str, str] = field(default_factory=dict)

    def label(self, name: str) -> str:
        """Return a name as it is shown."""
        return self.labels.get(name, name)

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

    @cached_property
    def used(self) -> Array:
        """For each column, whether it is in the model."""
        return ~self.fit.posterior.penalized | self.path.used(self.step)

    @cached_property
    def projected(self) -> "Sparse":
        """The same groups, with the estimate that the intervals belong to."""
        return self if self.is_projected else replace(self, is_projected=True)

    @cached_property
    def completed(self) -> Array:
        """The estimate in the working linear model, on residual columns about their centre."""
        estimate = self.path.projected if self.is_projected else self.path.coefficients
        return complete(self.fit, estimate(self.step))

    @cached_property
    def refit(self) -> Refit:
        """What refitting on the response's scale adds to that."""
        if (
            self.is_projected
            and self.criterion in CRITERIA
            and not can_refit(self.fit, self.completed)
        ):
            return replace(self, is_projected=False).refit  # the nearest that the file has
        return refit(self.fit, self.completed)

    def _refitted(self, ancillary: Array) -> Array:
        change = self.refit.thresholds
        return ancillary if change is None else Thresholds.moved(ancillary, change)

    @cached_property
    def point(self) -> LinearDraws:
        """Serves point predictions without the cost of projecting the draws."""
        posterior, params = self.fit.posterior, self.completed + self.refit.change
        means = refitted_effects(self.fit, self.completed, self.refit.cluster_shift)
        if posterior.margins:
            params = posterior.margins.original_params(params)
        return replace(
            posterior.linear,
            intercept=params[0] if posterior.intercept else 0.0,
            slopes=params[posterior.linear.columns] + 0.0,
            random=[replace(a, mean=b) for a, b in zip(posterior.random, means, strict=True)],
            ancillary=self._refitted(posterior.linear.ancillary),
            plug_in=True,
        )

    @property
    def params(self) -> Array:
        """The sparse estimate of every coefficient."""
        point = self.point
        if not self.fit.posterior.intercept:
            return point.slopes.copy()
        return np.append(point.intercept - point.slopes @ point.center, point.slopes)

    @cached_property
    def projection(self) -> LinearDraws:
        """The posterior mean and the draws, projected on the selected columns."""
        if not self.is_projected:
            return self.projected.projection
        posterior, used, point = self.fit.posterior, self.used, self.point
        draws, ancillary, random = project(self.fit, used)
        # Refitting moves even the full model's intercept, as an estimate is no average of draws.
        draws += (self.refit.change - full_refit(self.fit).change)[used]
        if posterior.margins:
            whole = np.zeros(posterior.flat.shape)
            whole[:, used] = draws
            draws = posterior.margins.original_params(whole)[:, used]
        first, sloped = int(posterior.intercept), used[point.columns]
        return replace(
            point,
            columns=point.columns[sloped],
            center=point.center[sloped],
            slopes=point.slopes[sloped],
            intercept_draws=draws[:, 0] if first else np.zeros(len(draws)),
            slope_draws=draws[:, first:],
            ancillary=self._refitted(ancillary),
            random=[replace(a, mean=b.mean) for a, b in zip(random, point.random, strict=True)],
        )

    @cached_property
    def predictor(self) -> LinearDraws:
        """The projected draws, with the point estimate that predictions use."""
        point, draws = self.point, self.projection
        return replace(
            draws,
            intercept=point.intercept,
            slopes=point.slopes[self.used[point.columns]],
            ancillary=point.ancillary if self.fit.model.family.thresholds else draws.ancillary,
            random=[
                replace(a, mean=b.mean) for a, b in zip(draws.random, point.random, strict=True)
            ],
        )

    @cached_property
    def runner_up(self) -> tuple[list[str], float] | None:
        """The groups of the next best model, and how far behind it is."""
        if self.criterion is None or self.criterion not in INFORMATION:
            return None
        found = self.path.runner_up(self.step, self.criterion, self.df)
        if found is None:
            return None
        return self.groups_at(found[0]), found[1]

    @property
    def formula(self) -> str | None:
        """The formula of the selected terms, unless only part of one, or of its margins, is in."""
        encoder, terms, used = self.fit.model.encoder, self.fit.model.layout.terms, self.used
        partial = any(used[t.columns].any() and not used[t.columns].all() for t in terms)
        if partial or not isinstance(encoder, FormulaEncoder):
            return None
        wanted = [bool(used[term.columns].any()) for term in terms]
        # If a margin is not in, the formula may add its columns to the interaction.
        beneath = (terms[j] for each in compress(encoder.margins(), wanted) for j in each)
        if any(not used[term.columns].all() for term in beneath) and encoder.recodes(wanted):
            return None
        return encoder.reduced(wanted)


@remembered
def _level_path(fit: Fit, level: str) -> tuple[list[Group], Path]:
    groups = fit.model.groups(level)
    columns = [each.columns for each in groups if each.penalized]
    return groups, GarrottePath(fit, columns, signed=level == "coef")


def _on_path(
    fit: Fit, groups: list[Group], path: Path, criterion: str, df: str, level: str, size: int | None
) -> Sparse:
    if size is None:
        return Sparse(fit, groups, path, criterion, df, level, path.choose(criterion, df))
    if (step := path.closest_with(check_count("size", size, 0))) is None:
        nearest = sorted(np.unique(path.counts), key=lambda each: abs(each - size))[:2]
        raise ValueError(
            f"No model on the path has size={size}. The nearest sizes are "
            f"{listing(sorted(nearest))}."
        )
    return Sparse(fit, groups, path, None, df, level, step, is_projected=True)


def _tested_path(
    fit: Fit, groups: list[Group], qvalues: Array, criterion: str, level: str, q: float
) -> RankedPath:
    penalized = np.array([each.penalized for each in groups], dtype=bool)
    columns = [each.columns for each in groups if each.penalized]
    if criterion == FDR:
        return RankedPath(fit, columns, qvalues[penalized], q)
    redundant = redundant_discoveries(fit, level, q).names
    marks = np.array([each.name in redundant for each in groups], dtype=bool)
    return CombinedPath(fit, columns, qvalues[penalized], q, marks[penalized])


@remembered
def _level_tested_path(
    fit: Fit, criterion: str, level: str, q: float
) -> tuple[list[Group], RankedPath]:
    groups = fit.model.groups(level)
    return groups, _tested_path(fit, groups, group_tests(fit, level).qvalues, criterion, level, q)


def _check(criterion: str, df: str, q: Any) -> float:
    check_choice("criterion", criterion, RULES)
    check_choice("df", df, ESTIMATORS)
    if q is not None and criterion not in _BY_TESTS:
        raise ValueError(
            "q is the false discovery rate of the criteria 'combined' and 'fdr'. Write "
            "select('fdr', q=...)."
        )
    if q is not None and not (isinstance(q, numbers.Real) and 0 < float(q) < 1):
        raise ValueError(f"q must lie between 0 and 1, as 0.1 does, not {q!r}.")
    return DEFAULT_FDR if q is None else float(q)


def select(
    fit: Fit,
    criterion: str | None = None,
    df: str = "posterior",
    level: str | None = None,
    size: int | None = None,
    q: float | None = None,
) -> Sparse:
    """Choose among the groups of a level."""
    criterion = fit.model.rule if criterion is None else criterion
    level, rate = fit.model.grouping.level_name(level), _check(criterion, df, q)
    if criterion not in _BY_TESTS or size is not None:
        return _on_path(fit, *_level_path(fit, level), criterion, df, level, size)
    check_testable(fit)
    groups, path = _level_tested_path(fit, criterion, level, rate)
    return Sparse(fit, groups, path, criterion, df, level, path.step, rate, is_projected=True)


def refine(sparse: Sparse, criterion: str | None, size: int | None) -> Sparse:
    """Choose single coefficients from within a selection."""
    fit, every = sparse.fit, sparse.fit.model.groups("coef")
    inside = np.array([sparse.used[each.columns[0]] for each in every], dtype=bool)
    groups = list(compress(every, inside))
    criterion = criterion or sparse.criterion or fit.model.rule
    rate = _check(criterion, sparse.df, sparse.q if criterion in _BY_TESTS else None)
    if criterion in _BY_TESTS and size is None:
        check_testable(fit)
        # The q-values count the coefficients left out too, since the same data left them out.
        qvalues = group_tests(fit, "coef").qvalues[inside]
        ranked = _tested_path(fit, groups, qvalues, criterion, "coef", rate)
        return Sparse(fit, groups, ranked, criterion, sparse.df, "coef", ranked.step, rate, True)
    path = GarrottePath(fit, [each.columns for each in groups if each.penalized], True)
    return _on_path(fit, groups, path, criterion, sparse.df, "coef", size)


@or_without_rows(lambda kept, fit: kept.hides_clusters)
def _hides_clusters(fit: Fit) -> bool:
    return False


def warn_of_hidden_clusters(sparse: Sparse, population: bool) -> None:
    """Warn if a known cluster's effect cannot make up for what the selection dropped."""
    if _hides_clusters(sparse.fit) and not population:
        warn(
            "approximate_without_rows",
            "This fit was saved without its data, and so without each cluster's own values. A "
            "known cluster keeps the effect that it had in the full model, so the selection "
            "predicts its rows only approximately. population=True is exact.",
        )
