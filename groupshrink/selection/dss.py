"""Applies DSS to a posterior: the path of sparse candidates for one set of groups."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from groupshrink.fit.posterior import Posterior
from groupshrink.selection.criteria import (
    HEURISTICS,
    INFORMATION,
    Band,
    Candidates,
    heuristic_bands,
)
from groupshrink.selection.degrees import posterior_df, yuan_lin_df
from groupshrink.selection.path import garrotte_path
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks


class Path:
    """The candidates for some groups of penalised columns. Columns in no group stay out."""

    def __init__(self, posterior: Posterior, groups: Sequence[Array], signed: bool = False) -> None:
        self.posterior, self.groups = posterior, groups
        self.sizes = np.array([len(group) for group in groups], dtype=int)
        self._root = posterior.root[posterior.free_count :]
        # Unpenalised columns use up rows. The paper's criteria do not count the intercept.
        self._rows = posterior.nobs - posterior.free_count + posterior.intercept

        # A column that several groups hold is split equally between them.
        columns = np.concatenate([np.empty(0, dtype=int), *groups])
        holders = np.bincount(columns, minlength=len(posterior.mean))
        self._parts = csr_array(
            (
                posterior.mean[columns] / holders[columns],
                columns,
                np.append(0, self.sizes.cumsum()),
            ),
            shape=(len(groups), len(holders)),
        )
        Z = (self._parts @ self._root.T).T
        remainder = self._root @ (posterior.mean * (holders == 0))
        self.kappa, self.d = garrotte_path(Z, self.sizes, remainder, signed)
        self.counts = np.count_nonzero(self.d, axis=1)
        self._gaps = (1 - self.d) @ Z.T + remainder

    def coefficients(self, step: int) -> Array:
        """Return a candidate's penalised coefficients, with zeros in the other places."""
        return self._parts.T @ self.d[step]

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
        misfit, posterior = np.sum(self._gaps**2, axis=1), self.posterior
        return INFORMATION[criterion](
            Candidates(
                misfit,
                self.df(estimator),
                self._rows,
                posterior.sigma2_mean,
                posterior.total_squares,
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
        return heuristic_bands(self._root @ mean, scatter, self._gaps, sigma, self._rows)

    def choose(self, criterion: str, estimator: str) -> int:
        """Return the step that a criterion prefers."""
        if criterion in HEURISTICS:
            return self.bands[criterion].first_to_hold_reference(self.counts)
        return int(np.nanargmin(self.scores(criterion, estimator)))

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
