"""Paths of sparse candidates for one set of groups, and how the criteria score them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.selection.criteria import (
    HEURISTICS,
    INFORMATION,
    Band,
    Candidates,
    heuristic_bands,
)
from groupshrink.selection.degrees import posterior_df, yuan_lin_df
from groupshrink.selection.heredity import membership, with_margins
from groupshrink.selection.path import garrotte_path
from groupshrink.selection.projection import pseudo_inverse
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


class Path:
    """Candidate models made of some groups of penalised columns, from the smallest up."""

    #: For each step: what orders it, each group's factor, and X (posterior mean - candidate).
    kappa: Array
    d: Array
    lost_fit: Array

    def __init__(self, fit: Fit, groups: Sequence[Array]) -> None:
        self.posterior = posterior = fit.posterior.on_residuals
        self.groups, self._total_squares = groups, fit.working.total_squares
        self.sizes = np.array([len(group) for group in groups], dtype=int)
        self._root = fit.working.marginal_root[posterior.free_count :]
        # Unpenalised columns use up rows. The paper's criteria do not count the intercept.
        self._rows = max(2, posterior.nobs - posterior.free_count + int(posterior.intercept))

    @property
    def counts(self) -> Array:
        return np.count_nonzero(self.d, axis=1)

    def coefficients(self, step: int) -> Array:
        """Return a candidate's penalised coefficients, on the residual columns."""
        raise NotImplementedError

    @cached_property
    def group_df(self) -> Array:
        """Each group's posterior degrees of freedom."""
        place, variances = np.cumsum(self.posterior.penalized) - 1, self.posterior.variances
        return np.array(
            [posterior_df(self._root[:, g], variances[:, place[g]]) for g in self.groups]
        )

    def df(self, estimator: str) -> Array:
        """Return each candidate's degrees of freedom."""
        if estimator == "yuan-lin":
            return yuan_lin_df(self.d, self.sizes)
        return (self.d != 0) @ self.group_df

    def scores(self, criterion: str, estimator: str) -> Array:
        """Return an information criterion for each candidate."""
        misfit, posterior = np.sum(self.lost_fit**2, axis=1), self.posterior
        return INFORMATION[criterion](
            Candidates(
                misfit,
                self.df(estimator),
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
        return heuristic_bands(self._root @ mean, scatter, self.lost_fit, sigma, self._rows)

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

    Columns in no group stay out.
    """

    def __init__(self, fit: Fit, groups: Sequence[Array], signed: bool = False) -> None:
        super().__init__(fit, groups)
        mean = self.posterior.mean
        # A column that several groups hold is split equally between them.
        self._parts = membership(groups, len(mean))
        holders = np.bincount(self._parts.indices, minlength=len(mean))
        self._parts.data = mean[self._parts.indices] / holders[self._parts.indices]
        Z = (self._parts @ self._root.T).T
        remainder = self._root @ np.where(holders == 0, mean, 0)
        self.kappa, d = garrotte_path(Z, self.sizes, remainder, signed)
        self.d = with_margins(d, groups, fit.posterior)
        self.lost_fit = (1 - self.d) @ Z.T + remainder

    def coefficients(self, step: int) -> Array:
        return self._parts.T @ self.d[step]


class RankedPath(Path):
    """The groups in order of their q-values, with the posterior mean projected on them."""

    def __init__(self, fit: Fit, groups: Sequence[Array], qvalues: Array, q: float) -> None:
        """The path goes a little way beyond the last step whose q-value is at most `q`."""
        super().__init__(fit, groups)
        levels = np.unique(qvalues[~np.isnan(qvalues)])
        self.step = int(np.sum(levels <= q))
        self.kappa = np.append(-1.0, levels[: self.step + 30])
        self.d = with_margins((qvalues <= self.kappa[:, None]).astype(float), groups, fit.posterior)
        self.kappa[0], self._holds = 0, membership(groups, len(fit.posterior.mean))

    def _used(self, step: int) -> Array:
        return self._holds.T @ self.d[step] > 0

    def coefficients(self, step: int) -> Array:
        used, mean = self._used(step), self.posterior.mean
        missing = self._root @ np.where(used, 0, mean)
        result = np.where(used, mean, 0)
        result[used] += pseudo_inverse(self._root[:, used]) @ missing
        return result

    @cached_property
    def lost_fit(self) -> Array:  # type: ignore[override]
        gap, result = self._root @ self.posterior.mean, []
        basis, done = np.empty((len(gap), 0)), np.zeros(len(self.posterior.mean), dtype=bool)
        for step in range(len(self.d)):
            used = self._used(step)
            new = self._root[:, used & ~done] / np.linalg.norm(self._root[:, used & ~done], axis=0)
            for _ in range(2):  # the second pass removes the first one's rounding error
                new -= basis @ (basis.T @ new)
            axes, sizes, _ = np.linalg.svd(new, full_matrices=False)
            axes, done = axes[:, sizes > 1e-10], used
            basis, gap = np.hstack([basis, axes]), gap - axes @ (gap @ axes)
            result.append(gap)
        return np.array(result)
