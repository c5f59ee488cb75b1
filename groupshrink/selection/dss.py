"""Paths of sparse candidates for one set of groups, and how the criteria score them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from groupshrink.fit.kept import ColumnSet
from groupshrink.fit.records import Fit, remembered
from groupshrink.selection.criteria import (
    HEURISTICS,
    INFORMATION,
    Band,
    Candidates,
    heuristic_bands,
)
from groupshrink.selection.degrees import groups_df, yuan_lin_df
from groupshrink.selection.heredity import membership, with_margins
from groupshrink.selection.path import garrotte_path
from groupshrink.selection.projection import pseudo_inverse
from groupshrink.significance.tested_sets import column_sets
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


@remembered
def _known_df(fit: Fit) -> dict[tuple[ColumnSet, ...], Array]:
    """Return the degrees of freedom found so far, which all the paths of a fit share."""
    return {}


class Path:
    """Candidate models made of some groups of penalised columns, from the smallest up."""

    #: For each step: what orders it, each group's factor, and X (posterior mean - candidate).
    kappa: Array
    d: Array
    lost_fit: Array

    def __init__(self, fit: Fit, groups: Sequence[Array]) -> None:
        self.posterior = posterior = fit.posterior.on_residuals
        self.groups, self._tempered_by = groups, fit.working.tempered_by
        self._known_df = _known_df(fit)
        self._total_squares = fit.working.total_squares / self._tempered_by
        self.sizes = np.array([len(group) for group in groups], dtype=int)
        self._holds = membership(groups, len(posterior.mean))
        self._root = fit.working.tempered_root[posterior.free_count :]
        # Unpenalised columns use up rows. The paper's criteria do not count the intercept.
        self._rows = max(2, posterior.nobs - posterior.free_count + int(posterior.intercept))

    @property
    def counts(self) -> Array:
        return np.count_nonzero(self.d, axis=1)

    def used(self, step: int) -> Array:
        """Mark a candidate's penalised columns."""
        return self._holds.T @ (self.d[step] != 0) > 0

    def projected(self, step: int) -> Array:
        """Return the posterior mean's projection on a candidate's penalised columns."""
        used, mean = self.used(step), self.posterior.mean
        missing = self._root @ np.where(used, 0, mean)
        result = np.where(used, mean, 0)
        result[used] += pseudo_inverse(self._root[:, used]) @ missing
        return result

    def coefficients(self, step: int) -> Array:
        """Return a candidate's penalised coefficients, on the residual columns."""
        return self.projected(step)

    @cached_property
    def _parts(self) -> csr_array:
        """Each group's coefficients in the posterior mean, as (group, column)."""
        parts = self._holds.copy()
        parts.data = self.posterior.mean[parts.indices]
        return parts

    @cached_property
    def group_df(self) -> Array:
        """Each group's posterior degrees of freedom."""
        key, penalized = column_sets(self.groups), self.posterior.penalized
        if key not in self._known_df:
            place = penalized.cumsum() - 1
            groups = [place[each] for each in self.groups]
            variances = self.posterior.variances
            self._known_df[key] = groups_df(self._root[:, penalized], variances, groups)
        return self._known_df[key]

    def df(self, estimator: str) -> Array:
        """Return each candidate's degrees of freedom."""
        if estimator == "yuan-lin":
            return yuan_lin_df(self.d, self.sizes)
        return (self.d != 0) @ self.group_df

    def scores(self, criterion: str, estimator: str) -> Array:
        """Return an information criterion for each candidate."""
        return self._score(criterion, np.sum(self.lost_fit**2, axis=1), self.df(estimator))

    def _score(self, criterion: str, misfit: Array, df: Array) -> Array:
        posterior = self.posterior
        return INFORMATION[criterion](
            Candidates(
                misfit,
                df,
                self._rows,
                posterior.sigma2_mean,
                self._total_squares,
                posterior.has_sigma,
            )
        )

    @cached_property
    def bands(self) -> dict[str, Band]:
        """Variance explained and excess error along the path."""
        flat, mean = self.posterior.flat, self.posterior.mean
        scatter = np.empty((len(flat), len(self._root)))
        for part in blocks(len(flat), len(mean)):
            scatter[part] = (flat[part] - mean) @ self._root.T
        sigma = np.sqrt(self.posterior.sigma2.ravel())
        rows = self._rows / self._tempered_by
        return heuristic_bands(self._root @ mean, scatter, self.lost_fit, sigma, rows)

    def choose(self, criterion: str, estimator: str) -> int:
        """Return the step that a criterion prefers."""
        if criterion in HEURISTICS:
            return self.bands[criterion].first_to_hold_reference(self.counts)
        scores = self.scores(criterion, estimator)
        return 0 if np.isnan(scores).all() else int(np.nanargmin(scores))

    def closest_with(self, count: int) -> int | None:
        """Return the step with `count` groups that is nearest the posterior mean, if any."""
        steps = np.flatnonzero(self.counts == count)
        return int(steps[-1]) if len(steps) else None  # the misfit only falls along the path

    def runner_up(self, step: int, criterion: str, estimator: str) -> tuple[int, float] | None:
        """Return the best step with other groups than `step` has, and how far behind it is."""
        scores = self.scores(criterion, estimator)
        differs = np.any((self.d != 0) != (self.d[step] != 0), axis=1)
        rivals = np.flatnonzero(differs & ~np.isnan(scores))
        if not len(rivals):
            return None
        best = int(rivals[np.argmin(scores[rivals])])
        return best, float(scores[best] - scores[step])


class GarrottePath(Path):
    """The path of DSS, on which each group keeps a share of its posterior mean.

    Columns in no group stay out. A shared column counts whole in each of its groups: if it were
    divided among them, a true group's neighbours would come in to supply the rest of its signal.
    """

    def __init__(self, fit: Fit, groups: Sequence[Array], signed: bool = False) -> None:
        super().__init__(fit, groups)
        Z, holders = (self._parts @ self._root.T).T, self._holds.sum(axis=0)
        remainder = self._root @ ((1 - holders) * self.posterior.mean)
        self.kappa, d = garrotte_path(Z, self.sizes, remainder, signed)
        self.d = with_margins(d, groups, fit.posterior)
        self.lost_fit, self._knots = (1 - self.d) @ Z.T + remainder, len(self.d)
        if holders.max(initial=0) > 1:
            self._go_on_to_the_mean(fit)

    def _go_on_to_the_mean(self, fit: Fit) -> None:
        """Add the groups that overlapping ones made spare. From here on, no estimate is shrunk."""
        effects = self.posterior.mean**2 * np.sum(self._root**2, axis=0)
        inside, steps = self.d[-1] != 0, list[Array]()
        while not steps or inside.sum() < min(len(inside), len(self._root)):
            if steps:
                gains = self._holds @ np.where(self._holds.T @ inside > 0, 0, effects)
                inside[np.argmax(np.where(inside, -1, gains))] = True
            steps.append(inside.astype(float))
        self.d = np.vstack([self.d, with_margins(np.array(steps), self.groups, fit.posterior)])
        self.kappa = np.append(self.kappa, np.zeros(len(steps)))
        lost = [self.posterior.mean - self.coefficients(j) for j in range(self._knots, len(self.d))]
        self.lost_fit = np.vstack([self.lost_fit, np.array(lost) @ self._root.T])

    def coefficients(self, step: int) -> Array:
        if step >= self._knots:
            return np.where(self.used(step), self.posterior.mean, 0)
        return self._parts.T @ self.d[step]
