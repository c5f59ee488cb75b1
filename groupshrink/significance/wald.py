"""Wald statistics in the working model, for each of some draws of the prior variances v.

With M the inverse of the covariance that the noise and the other groups give y, a group's
statistic is h' P^-1 h, where h = X_g' M y and P = X_g' M X_g. Every group's follows from the one
factor of the covariance with all groups in.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import column_lengths, triangular_root
from groupshrink.support.resources import blocks

# Beyond this, adding the identity to X V X' loses too many digits.
_LARGEST_KERNEL = 1e9
_DEPENDENT = 1e-8


class Wald(NamedTuple):
    """The statistics of some hypotheses, in units of sigma^2."""

    df: Array
    flat_df: Array  #: how many penalised directions each test gives a flat prior
    statistics: Array  #: (draw, hypothesis)
    residuals: Array  #: (draw, hypothesis): the sum of squares that is left to measure sigma by


class _Batch(NamedTuple):
    """Penalised groups of one size and rank, which are tested in the same array operations."""

    numbers: Array
    places: Array  #: (group, column), among the penalised columns
    to_basis: Array  #: (group, column, rank): takes the columns to an orthonormal basis
    from_basis: Array  #: (group, rank, column)


class _Contrast(NamedTuple):
    """Any other hypothesis, as weights on the unpenalised columns and on a few penalised ones."""

    places: Array  #: among the penalised columns
    on_free: Array
    on_penalized: Array
    flat: Array  #: (place, direction)


class _Factored(NamedTuple):
    """What the contrasts need of some draws, which are on the first axis of each array."""

    variances: Array
    white: Array  #: the penalised columns and the response, whitened
    top: Array  #: the same columns, in the rows of the unpenalised ones
    inverse: Array  #: of the unpenalised columns' triangle
    shared: Array  #: the covariance of those rows with the whitened ones
    own: Array  #: the covariance of those rows


def wald_statistics(
    roots: Sequence[Array], variances: Array, penalized: Array, hypotheses: Sequence[Hypothesis]
) -> Wald:
    """Compute the statistics. Each draw of v has a root, with the response as its last column."""
    free, place = int(np.sum(~penalized)), penalized.cumsum() - 1
    with_response, bottom = np.append(penalized, True), roots[0][free:, :-1]
    simple, contrasts = {}, {}
    for number, each in enumerate(hypotheses):
        if each.stands_alone and penalized[each.columns].all():
            simple[number] = place[each.columns]
        else:
            contrasts[number] = _contrast(each, bottom, penalized)
    batches = _batches(bottom[:, penalized], simple)

    df, flat_df = np.zeros((2, len(hypotheses)), dtype=int)
    for batch in batches:
        df[batch.numbers] = flat_df[batch.numbers] = batch.to_basis.shape[2]
    for number, contrast in contrasts.items():
        df[number], flat_df[number] = len(contrast.on_free), contrast.flat.shape[1]
    statistics, residuals = np.zeros((2, len(roots), len(hypotheses)))
    # The contrasts are many and small, so each takes as many draws at once as memory allows.
    for part in blocks(len(roots), roots[0].size // 10):
        whites = []
        for draw in range(part.start, part.stop):
            white = whitened(roots[draw][free:, with_response], variances[draw])
            residuals[draw] = white[:, -1] @ white[:, -1]
            for batch in batches:
                beyond, within = _batch_statistics(white, variances[draw], batch)
                statistics[draw, batch.numbers] = beyond + within
                residuals[draw, batch.numbers] -= beyond
            if contrasts:
                whites.append(white)
        if contrasts:
            tops = np.array([each[:free] for each in roots[part]])
            factored = _factored(tops, np.array(whites), variances[part], penalized)
        for number, contrast in contrasts.items():
            statistics[part, number], explained = _contrast_statistic(factored, contrast)
            residuals[part, number] -= explained
    return Wald(df, flat_df, np.abs(statistics), np.maximum(residuals, 1e-300))


class Estimates(NamedTuple):
    """What the test of one hypothesis estimates under each draw, in units of sigma."""

    means: Array  #: (draw, contrast)
    covariances: Array
    residuals: Array
    flat_df: int


class Estimator:
    """Gives the estimates behind the statistics, in coordinates that all roots share."""

    def __init__(self, root: Array, penalized: Array, hypotheses: Sequence[Hypothesis]) -> None:
        self._penalized, self._free = penalized, int(np.sum(~penalized))
        self._contrasts = [
            _contrast(each, root[self._free :, :-1], penalized) for each in hypotheses
        ]
        self.df = np.array([len(each.on_free) for each in self._contrasts], dtype=int)

    def __call__(self, roots: Sequence[Array], variances: Array) -> Iterator[Estimates]:
        """Yield each hypothesis's estimates. Each draw of v has a root."""
        free, columns = self._free, np.append(self._penalized, True)
        pairs = zip(roots, variances, strict=True)
        whites = np.array([whitened(root[free:, columns], each) for root, each in pairs])
        tops = np.array([each[:free] for each in roots])
        factored = _factored(tops, whites, variances, self._penalized)
        totals = np.sum(whites[:, :, -1] ** 2, axis=1)
        for contrast in self._contrasts:
            mean, covariance, explained = _kriging(factored, contrast)
            left = np.maximum(totals - explained, 1e-300)
            yield Estimates(mean[:, :, 0], covariance, left, contrast.flat.shape[1])


def whitened(rows: Array, variances: Array) -> Array:
    """Multiply [X y] by the inverse of a root of I + X V X'."""
    if not len(rows):
        return rows
    scaled = rows[:, :-1] * np.sqrt(variances)
    kernel, identity = scaled @ scaled.T, np.eye(len(rows))
    if kernel.diagonal().max(initial=0) < _LARGEST_KERNEL:
        lower = np.linalg.cholesky(kernel + identity)
    else:
        lower = triangular_root(np.vstack([scaled.T, identity])).T
    return solve_triangular(lower, rows, lower=True, check_finite=False)


def _batches(columns: Array, groups: dict[int, Array]) -> list[_Batch]:
    by_size, batches = defaultdict(list), []
    for number, places in groups.items():
        by_size[len(places)].append(number)
    for same in by_size.values():
        numbers, places = np.array(same), np.array([groups[each] for each in same])
        stack = columns.T[places].swapaxes(1, 2)
        lengths = np.linalg.norm(stack, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(stack / lengths, full_matrices=False)
        ranks = np.sum(sizes > _DEPENDENT * sizes[:, :1], axis=1)
        for rank in np.unique(ranks):
            some = ranks == rank
            kept, size = axes[some, :rank], sizes[some, :rank, None]
            to_basis = (kept / size / lengths[some]).swapaxes(1, 2)
            batches.append(
                _Batch(numbers[some], places[some], to_basis, kept * size * lengths[some])
            )
    return batches


def _batch_statistics(white: Array, variances: Array, batch: _Batch) -> tuple[Array, Array]:
    """Return what each group explains beyond its own prior, and what that prior had explained.

    Let K = I + X V X' have every group in, and let Q R be the whitened columns K^(-1/2) X_g. Then
    M = (K - X_g V_g X_g')^-1, and by Woodbury's identity

        h' P^-1 h = u' (I - S)^-1 u = u'u + u' S (I - S)^-1 u,

    where u = Q' K^(-1/2) y and S = R V_g R'. Those are the two parts.
    """
    basis, triangle = np.linalg.qr(white.T[batch.places].swapaxes(1, 2) @ batch.to_basis)
    inside = white[:, -1] @ basis
    scaled = triangle @ batch.from_basis * np.sqrt(variances[batch.places])[:, None]
    shares, axes = np.linalg.eigh(scaled @ scaled.swapaxes(1, 2))
    odds = np.maximum(shares, 0) / np.maximum(1 - shares, 1e-15)
    return np.sum(inside**2, axis=1), np.sum(odds * (inside[:, None] @ axes)[:, 0] ** 2, axis=1)


def _contrast(hypothesis: Hypothesis, bottom: Array, penalized: Array) -> _Contrast:
    """Keep only what the data can estimate. `bottom` has the unpenalised columns projected out."""
    columns, margins, above = hypothesis.columns, hypothesis.margins, hypothesis.above
    shrunk, shrunk_above = penalized[columns], penalized[above]
    parts = [margins, columns[shrunk], above[shrunk_above]]
    directions = hypothesis.directions[shrunk_above]
    basis = np.empty((len(bottom), 0))
    basis, margin_axes, _ = _extend(basis, bottom[:, margins])
    basis, own_axes, estimable = _extend(basis, bottom[:, parts[1]])
    _, above_axes, _ = _extend(basis, bottom[:, parts[2]] @ directions)

    weights = hypothesis.weights(len(penalized))
    weights = np.vstack([weights[~shrunk], estimable @ weights[shrunk]])
    involved = np.concatenate(parts)
    return _Contrast(
        places=(penalized.cumsum() - 1)[involved],
        on_free=weights[:, ~penalized],
        on_penalized=weights[:, involved],
        flat=block_diag(margin_axes, own_axes, directions @ above_axes),
    )


def _extend(basis: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Add columns to an orthonormal basis.

    Also return the combinations of the columns that add something, and the combinations of their
    coefficients that can be estimated.
    """
    lengths = column_lengths(columns)
    left = (columns - basis @ (basis.T @ columns)) / lengths
    new, sizes, axes = np.linalg.svd(left, full_matrices=False)
    kept = sizes > _DEPENDENT
    return np.hstack([basis, new[:, kept]]), (axes[kept] / lengths).T, axes[kept] * lengths


def _factored(tops: Array, white: Array, variances: Array, penalized: Array) -> _Factored:
    top, triangle = tops[:, :, np.append(penalized, True)], tops[:, :, :-1][:, :, ~penalized]
    lengths = np.linalg.norm(triangle, axis=1, keepdims=True)
    inverse = np.linalg.inv(triangle / lengths) / lengths.mT
    weighted = top[:, :, :-1] * variances[:, None]
    own = np.eye(top.shape[1]) + weighted @ top[:, :, :-1].mT
    return _Factored(variances, white, top, inverse, weighted @ white[:, :, :-1].mT, own)


def _kriging(draws: _Factored, contrast: _Contrast) -> tuple[Array, Array, Array]:
    """Return a contrast's posterior mean and covariance, by the formulas of universal kriging.

    Without flat directions, a contrast c'b of penalised coefficients has the mean c'V X' K^-1 y and
    the variance c'V c - c'V X' K^-1 X V c, where K = I + X V X'. The unpenalised coefficients are
    linear in those and in the noise. Flat directions F, with Q R = K^(-1/2) X F, add d' R^-1 Q'
    K^(-1/2) y to the mean and d' (R'R)^-1 d to the variance. Here d' = (c' - c'V X' K^-1 X) F is
    what the estimate had missed of them. The third value is the sum of squares that they explain.
    """
    places, on_penalized, flat = contrast.places, contrast.on_penalized, contrast.flat
    white, top, response = draws.white[:, :, places], draws.top[:, :, places], draws.white[..., -1:]
    # The unpenalised coefficients are the inverse triangle times what the others leave of `top`.
    on_top = contrast.on_free @ draws.inverse
    weighted = on_penalized * draws.variances[:, None, places]
    known = weighted @ white.mT - on_top @ draws.shared
    cross = weighted @ top.mT @ on_top.mT
    mean = on_top @ draws.top[..., -1:] + known @ response
    covariance = weighted @ on_penalized.T - cross - cross.mT + on_top @ draws.own @ on_top.mT
    covariance -= known @ known.mT
    if not flat.shape[1]:
        return mean, covariance, np.zeros(len(mean))
    basis, triangle = np.linalg.qr(white @ flat)
    missed = (on_penalized - on_top @ top - known @ white) @ flat
    missed, inside = np.linalg.solve(triangle.mT, missed.mT).mT, basis.mT @ response
    return mean + missed @ inside, covariance + missed @ missed.mT, np.sum(inside**2, axis=(1, 2))


def _contrast_statistic(draws: _Factored, contrast: _Contrast) -> tuple[Array, Array]:
    """Return m' C^-1 m, for a contrast's mean m and covariance C. For one group it is h' P^-1 h."""
    mean, covariance, explained = _kriging(draws, contrast)
    errors = np.sqrt(np.abs(covariance.diagonal(0, 1, 2)))[:, :, None]
    z = mean / errors
    return np.sum(z * np.linalg.solve(covariance / errors / errors.mT, z), axis=(1, 2)), explained
