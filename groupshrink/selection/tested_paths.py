"""The paths that start from the tests. Their estimates are projections of the posterior mean."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from groupshrink.fit.records import Fit
from groupshrink.selection.dss import Path
from groupshrink.selection.heredity import with_margins
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import column_lengths

_STEPS_BEYOND = 30
_DEPENDENT = 1e-10


def _new_axes(basis: Array, columns: Array) -> Array:
    """Return an orthonormal basis of what some columns add to another."""
    new = columns / column_lengths(columns)
    for _ in range(2):  # the second pass removes the first one's rounding error
        new -= basis @ (basis.T @ new)
    axes, sizes, _ = np.linalg.svd(new, full_matrices=False)
    return axes[:, sizes > _DEPENDENT]


class RankedPath(Path):
    """The groups in order of their q-values."""

    def __init__(self, fit: Fit, groups: Sequence[Array], qvalues: Array, q: float) -> None:
        """The path goes a little way beyond the last step whose q-value is at most `q`."""
        super().__init__(fit, groups)
        levels = np.unique(qvalues[~np.isnan(qvalues)])
        self.step = int(np.sum(levels <= q))
        self.kappa = np.append(-1.0, levels[: self.step + _STEPS_BEYOND])
        self.d = with_margins((qvalues <= self.kappa[:, None]).astype(float), groups, fit.posterior)
        self.kappa[0] = 0

    @cached_property
    def lost_fit(self) -> Array:  # type: ignore[override]
        left, result = self._root @ self.posterior.mean, []
        basis, done = np.empty((len(left), 0)), np.zeros(len(self.posterior.mean), dtype=bool)
        for step in range(len(self.d)):
            used = self.used(step)
            axes, done = _new_axes(basis, self._root[:, used & ~done]), used
            basis, left = np.hstack([basis, axes]), left - axes @ (left @ axes)
            result.append(left)
        return np.array(result)


class _ForwardFit:
    """A least-squares fit of the posterior mean by some groups' own fitted values.

    A column that several groups hold counts in the first of them to come in.
    """

    def __init__(self, root: Array, mean: Array, parts: csr_array) -> None:
        """`parts` has a row for each group, with its columns' part of the `mean`."""
        self._root, self._parts, self._basis = root, parts, np.empty((len(root), 0))
        self._is_free = np.ones(len(mean))
        self.left, self.inside = root @ mean, np.zeros(parts.shape[0], dtype=bool)
        self._columns = self._fitted_values(parts)
        self._residuals = self._columns.copy()

    def _fitted_values(self, parts: csr_array) -> Array:
        values = (parts.multiply(self._is_free) @ self._root.T).T
        return values / column_lengths(values)

    def _axes(self, wanted: Array) -> Array:
        return _new_axes(self._basis, self._columns[:, wanted & ~self.inside])

    def include(self, wanted: Array) -> None:
        for group in np.flatnonzero(wanted & ~self.inside):
            axes = _new_axes(self._basis, self._columns[:, [group]])
            self._basis, self.inside[group] = np.hstack([self._basis, axes]), True
            self._residuals -= axes @ (axes.T @ self._residuals)
            self.left = self.left - axes @ (self.left @ axes)
            self._withdraw(self._parts[[group]].indices)

    def _withdraw(self, columns: Array) -> None:
        """Take some columns out of the groups that are still outside."""
        self._is_free[columns] = 0
        sharing = np.flatnonzero((np.diff(self._parts[:, columns].indptr) > 0) & ~self.inside)
        if len(sharing):
            self._columns[:, sharing] = values = self._fitted_values(self._parts[sharing])
            self._residuals[:, sharing] = values - self._basis @ (self._basis.T @ values)

    def single_gains(self) -> Array:
        """Return how much each group alone would take from the sum of squares that is left."""
        squares = np.einsum("ij,ij->j", self._residuals, self._residuals)
        return (self.left @ self._residuals) ** 2 / np.where(squares > _DEPENDENT, squares, np.inf)

    def gain(self, wanted: Array) -> float:
        """Return how much some groups together would take from it."""
        return float(np.sum((self.left @ self._axes(wanted)) ** 2))


class CombinedPath(RankedPath):
    """The groups that the tests find, and then the others by forward selection.

    Each further step adds the group that most reduces the misfit for each of its degrees of
    freedom, with every group's factor refitted by least squares. The message length says where to
    stop. The misfit is not that of the projection, which would favour large groups that are
    heavily shrunk, and so have few degrees of freedom.
    """

    def __init__(
        self, fit: Fit, groups: Sequence[Array], qvalues: Array, q: float, is_redundant: Array
    ) -> None:
        """A redundant discovery, for which overlapping ones account, enters only by its fit."""
        super().__init__(fit, groups, np.where(is_redundant, np.nan, qvalues), q)
        self.last_tested = self.step
        forward = _ForwardFit(self._root, self.posterior.mean, self._parts)
        d, kappa, lost = list(self.d[: self.step + 1]), list(self.kappa[: self.step + 1]), []
        for step in d:
            forward.include(step != 0)
            lost.append(forward.left)
        needs = None
        if fit.posterior.margins:
            needs = with_margins(np.eye(len(groups)), groups, fit.posterior) != 0
        best = self._message_length(forward)
        while not forward.inside.all() and len(d) <= self.step + _STEPS_BEYOND:
            group = self._best_addition(forward, needs)
            forward.include(np.arange(len(groups)) == group if needs is None else needs[group])
            d.append(forward.inside.astype(float))
            kappa.append(qvalues[group])
            lost.append(forward.left)
            if (length := self._message_length(forward)) < best:
                self.step, best = len(d) - 1, length
        self.d, self.kappa, self.lost_fit = np.array(d), np.array(kappa), np.array(lost)

    @cached_property
    def group_df(self) -> Array:
        """Refitting a group's factor takes a whole degree of freedom, however shrunk the group."""
        return np.maximum(super().group_df, 1)

    def _message_length(self, forward: _ForwardFit) -> float:
        misfit, df = forward.left @ forward.left, forward.inside @ self.group_df
        return float(self._score("mmlu", np.array([misfit]), np.array([df]))[0])

    def _best_addition(self, forward: _ForwardFit, needs: Array | None) -> int:
        """`needs` marks, for each group, itself and the margins that must come with it."""
        gains, df = forward.single_gains(), self.group_df
        if needs is not None:
            new = needs & ~forward.inside
            df = new @ df
            for group in np.flatnonzero(new.sum(axis=1) > 1):
                gains[group] = forward.gain(new[group])
        return int(np.argmax(np.where(forward.inside, -1, gains / np.maximum(df, 1))))
