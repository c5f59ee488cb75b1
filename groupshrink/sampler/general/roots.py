"""Square roots F of the covariance of a `Part`, given the information and the prior.

`push` multiplies by F and `pull` by its transpose. The chains are on the first axis; the
information has one entry there if the chains share it.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dtrtri

from groupshrink.sampler.gaussian.likelihood import NoNoiseError
from groupshrink.sampler.general.covariance import inverse
from groupshrink.sampler.general.problem import Part
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

# This share of each column's information is below its rounding error, and keeps a pivot positive.
_JITTER = 1e-13
# Up to this size, one product with the inverses is quicker than a solve for each chain.
_INVERTED = 40


class Root(Protocol):
    """F, for each chain."""

    #: Half the log determinant of the precision, less that of the effects' prior precision.
    half_log_determinant: Array
    #: Everything that differs between chains.
    arrays: list[Array]

    def push(self, white: Array) -> Array: ...

    def pull(self, gradient: Array) -> Array: ...


def _factorise(matrices: Array) -> Array:
    """Overwrite symmetric matrices with their upper Cholesky factors; sum the log pivots."""
    if any(dpotrf(each.T, 1, 1, 1)[1] for each in matrices):
        raise NoNoiseError
    return np.log(matrices.diagonal(0, 1, 2)).sum(axis=1)


def _solve(upper: Array, sides: Array, transposed: bool = False) -> Array:
    """Solve with each chain's upper triangle, or with its transpose."""
    sides, trans = np.array(sides, order="C"), int(not transposed)
    for matrix, side in zip(upper, sides, strict=True):
        dtrsv(matrix.T, side, 1, 0, 1, trans, 0, 1)
    return sides


def _multiply(upper: Array, sides: Array, transposed: bool = False) -> Array:
    """Do what `_solve` does, given the triangles' inverses."""
    if transposed:
        return (sides[:, None] @ upper)[:, 0]
    return (upper @ sides[:, :, None])[:, :, 0]


def _times(matrices: Array, vectors: Array) -> Array:
    if matrices.shape[-2:] == (1, 1):
        return matrices[..., 0] * vectors
    return (matrices @ vectors[..., None])[..., 0]


def _times_transposed(matrices: Array, vectors: Array) -> Array:
    return _times(matrices.swapaxes(-1, -2), vectors)


def _weighted_gram(X: Array, weights: Array) -> Array:
    gram = np.zeros((X.shape[1],) * 2)
    for part in blocks(len(X), min(4 * X.shape[1], 250)):
        rows = X[part] * np.sqrt(weights[part])[:, None]
        gram += rows.T @ rows
    return gram


class Narrow:
    """The information as a p x p matrix, and a block for each level of the part's factor."""

    def __init__(self, part: Part, weights: Array, gram: Array | None = None) -> None:
        X, factor = part.design.X, part.factor
        if gram is None:
            gram = np.array([_weighted_gram(X, each) for each in weights])
        self.gram, self.factor = gram, factor
        if factor:
            shape = len(weights), factor.levels, factor.width, -1
            sums = [factor.transposed.multiply(each).tocsr() for each in weights]
            self.within = np.reshape([each @ factor.values for each in sums], shape)
            self.cross = np.reshape([each @ X for each in sums], shape)

    def root(self, precision: Array, prior_root: Array | None) -> Root:
        """`prior_root` is the root of the effects' prior covariance."""
        return _NarrowRoot(self, precision, prior_root)


class _NarrowRoot:
    """Eliminates the effects level by level, and factors what that leaves of the coefficients."""

    def __init__(self, information: Narrow, precision: Array, prior_root: Array | None) -> None:
        chains, columns = precision.shape
        self._upper = np.empty((chains, columns, columns))
        self._upper[:] = information.gram
        diagonal = self._upper.reshape(chains, -1)[:, :: columns + 1]
        diagonal += precision + _JITTER * diagonal
        self._own: Array | None = None
        self.half_log_determinant, self.arrays = np.zeros(chains), [self._upper]
        if prior_root is not None:
            prior_root, width = prior_root[:, None], prior_root.shape[-1]
            if width == 1:
                lower = np.sqrt(1 + prior_root**2 * information.within)
                self._own = prior_root / lower
                coupling = self._own * information.cross
            else:
                signal = prior_root.swapaxes(2, 3) @ information.within @ prior_root
                lower = np.linalg.cholesky(signal + np.eye(width))
                self._own = prior_root @ inverse(lower).swapaxes(2, 3)
                coupling = self._own.swapaxes(2, 3) @ information.cross
            self._coupling = coupling.reshape(chains, -1, columns)
            for matrix, each in zip(self._upper, self._coupling, strict=True):
                matrix -= each.T @ each
            self.half_log_determinant += np.log(lower.diagonal(0, 2, 3)).sum(axis=(1, 2))
            self.arrays += [self._own, self._coupling]
        self.half_log_determinant += _factorise(self._upper)
        self._solve = _solve
        if columns <= _INVERTED:
            for each in self._upper:
                dtrtri(each.T, 1, 0, 1)
            self._solve = _multiply

    def push(self, white: Array) -> Array:
        if self._own is None:
            return self._solve(self._upper, white)
        columns = self._upper.shape[1]
        fixed = self._solve(self._upper, white[:, :columns])
        left = white[:, columns:] - _times(self._coupling, fixed)
        effects = _times(self._own, left.reshape(self._own.shape[:3]))
        return np.hstack([fixed, effects.reshape(left.shape)])

    def pull(self, gradient: Array) -> Array:
        if self._own is None:
            return self._solve(self._upper, gradient, transposed=True)
        columns = self._upper.shape[1]
        effects = _times_transposed(self._own, gradient[:, columns:].reshape(self._own.shape[:3]))
        effects = effects.reshape(len(gradient), -1)
        left = gradient[:, :columns] - _times_transposed(self._coupling, effects)
        return np.hstack([self._solve(self._upper, left, transposed=True), effects])


class Wide:
    """The information as weighted rows, with the flat columns projected out."""

    def __init__(self, part: Part, weights: Array) -> None:
        X, flat = part.design.X, part.design.flat
        if part.factor:
            X = np.hstack([X, part.factor.matrix.toarray()])
        rows = np.sqrt(weights)[:, :, None] * X
        basis, triangle = np.linalg.qr(rows[:, :, :flat])
        inside = basis.swapaxes(1, 2) @ rows[:, :, flat:]
        self.flat_root = np.linalg.inv(triangle)
        self.rows, self.carried = rows[:, :, flat:] - basis @ inside, self.flat_root @ inside

    def root(self, precision: Array, prior_root: Array | None) -> Root:
        """`prior_root` is the root of the effects' prior covariance."""
        return _WideRoot(self, precision, prior_root)


class _WideRoot:
    """Andrews' (1968) root of (I + S'S)^-1, which needs only the n x n factor of I + SS'.

    With L L' = I + S S', it is I - S' L'^-1 (L + I)^-1 S.
    """

    def __init__(self, information: Wide, precision: Array, prior_root: Array | None) -> None:
        self._information, self._flat = information, information.flat_root.shape[1]
        self._deviation = precision[:, self._flat :] ** -0.5
        self._covariance_root = None if prior_root is None else prior_root.copy()
        self._rows = self._scale(information.rows, transposed=True)
        self._upper = np.array([each @ each.T for each in self._rows])
        identity = np.eye(self._upper.shape[1])
        self._upper += identity
        self.half_log_determinant = _factorise(self._upper) - np.log(self._deviation).sum(axis=1)
        self._shifted = self._upper + identity
        self.arrays = [self._deviation, self._rows, self._upper, self._shifted]
        self.arrays += [] if self._covariance_root is None else [self._covariance_root]

    def _scale(self, rows: Array, transposed: bool = False) -> Array:
        """Multiply each of (chain, row, parameter) by the root of the prior covariance."""
        columns = self._deviation.shape[1]
        fixed = rows[:, :, :columns] * self._deviation[:, None]
        if self._covariance_root is None:
            return fixed
        effects = rows[:, :, columns:].reshape(len(rows), -1, self._covariance_root.shape[1])
        effects = effects @ (
            self._covariance_root if transposed else self._covariance_root.swapaxes(1, 2)
        )
        return np.concatenate([fixed, effects.reshape(*fixed.shape[:2], -1)], axis=2)

    def push(self, white: Array) -> Array:
        own, rest = white[:, : self._flat], white[:, self._flat :]
        inner = _solve(self._upper, _solve(self._shifted, _times(self._rows, rest), True))
        rest = self._scale((rest - _times_transposed(self._rows, inner))[:, None])[:, 0]
        own = _times(self._information.flat_root, own) - _times(self._information.carried, rest)
        return np.hstack([own, rest])

    def pull(self, gradient: Array) -> Array:
        own, rest = gradient[:, : self._flat], gradient[:, self._flat :]
        rest = rest - _times_transposed(self._information.carried, own)
        rest = self._scale(rest[:, None], transposed=True)[:, 0]
        inner = _solve(self._shifted, _solve(self._upper, _times(self._rows, rest), True))
        own = _times_transposed(self._information.flat_root, own)
        return np.hstack([own, rest - _times_transposed(self._rows, inner)])
