"""A test for each group, in which all the other groups keep their prior.

For one draw of v, with M the inverse of the covariance that the noise and the other groups
give y, the statistic is h' P^-1 h, where h = X_g' M y and P = X_g' M X_g. The p-value is the
mean of its tail probability over draws. Every group's statistic follows from the one factor of
the covariance with all groups in.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import betainc, chdtrc

from groupshrink.design.groups import Group
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.standardising import folded_response
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced, triangular_root
from groupshrink.support.resources import one_blas_thread

# Few columns afford more draws, which steady the p-values from seed to seed.
_DRAWS, _MORE_DRAWS, _FEW_COLUMNS = 40, 160, 30
# Beyond this, adding the identity to X V X' loses too many digits.
_LARGEST_KERNEL = 1e9


class Tests(NamedTuple):
    """For each group; NaN where a group leaves no rows to judge it by."""

    df: Array
    pvalues: Array
    qvalues: Array


class _Batch(NamedTuple):
    """Groups of one size and rank, which are tested in the same array operations."""

    numbers: Array
    places: Array  #: (group, column), among the penalised columns
    to_basis: Array  #: (group, column, rank): takes the columns to an orthonormal basis
    from_basis: Array  #: (group, rank, column)


def benjamini_hochberg(pvalues: Array) -> Array:
    """Return the least false discovery rate at which each p-value would be a discovery."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    rates, qvalues = pvalues[order] * len(order) / np.arange(1, len(order) + 1), pvalues.copy()
    qvalues[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return qvalues


def _batches(columns: Array, groups: dict[int, Array]) -> list[_Batch]:
    by_size, batches = defaultdict(list), []
    for number, places in groups.items():
        by_size[len(places)].append(number)
    for same in by_size.values():
        numbers, places = np.array(same), np.array([groups[each] for each in same])
        stack = columns.T[places].swapaxes(1, 2)
        lengths = np.linalg.norm(stack, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(stack / lengths, full_matrices=False)
        ranks = np.sum(sizes > 1e-8 * sizes[:, :1], axis=1)
        for rank in np.unique(ranks):
            some = ranks == rank
            kept, size = axes[some, :rank], sizes[some, :rank, None]
            to_basis = (kept / size / lengths[some]).swapaxes(1, 2)
            batches.append(
                _Batch(numbers[some], places[some], to_basis, kept * size * lengths[some])
            )
    return batches


def _whitened(rows: Array, variances: Array) -> Array:
    """Multiply [X y] by the inverse of a root of I + X V X'."""
    spread = rows[:, :-1] * np.sqrt(variances)
    kernel, identity = spread @ spread.T, np.eye(len(rows))
    if kernel.diagonal().max(initial=0) < _LARGEST_KERNEL:
        lower = np.linalg.cholesky(kernel + identity)
    else:
        lower = triangular_root(np.vstack([spread.T, identity])).T
    return solve_triangular(lower, rows, lower=True, check_finite=False)


def _penalised(white: Array, variances: Array, batch: _Batch) -> tuple[Array, Array]:
    """Return what each group explains beyond its own prior, and what that prior had explained."""
    basis, triangle = np.linalg.qr(white.T[batch.places].swapaxes(1, 2) @ batch.to_basis)
    inside = white[:, -1] @ basis
    spread = triangle @ batch.from_basis * np.sqrt(variances[batch.places])[:, None]
    shares, axes = np.linalg.eigh(spread @ spread.swapaxes(1, 2))
    odds = np.maximum(shares, 0) / np.maximum(1 - shares, 1e-15)
    return np.sum(inside**2, axis=1), np.sum(odds * (inside[:, None] @ axes)[:, 0] ** 2, axis=1)


def _unpenalised(
    top: Array, penalized: Array, white: Array, variances: Array
) -> tuple[Array, Array]:
    """Return the mean and covariance of the unpenalised coefficients, given v."""
    own, others = top[:, :-1][:, ~penalized], top[:, :-1][:, penalized]
    known = (others * variances) @ white[:, :-1].T
    covariance = np.eye(len(top)) + (others * variances) @ others.T - known @ known.T
    inverse = solve_triangular(own / np.linalg.norm(own, axis=0), np.eye(len(top)))
    return inverse @ (top[:, -1] - known @ white[:, -1]), inverse @ covariance @ inverse.T


def _test(posterior: Posterior, roots: Sequence[Array], groups: Sequence[Group]) -> Tests:
    """Test groups of a `working` posterior. `roots` have the response as their last column."""
    penalized, free = posterior.penalized, posterior.free_count
    with_response = np.append(penalized, True)
    place = np.where(penalized, penalized.cumsum(), (~penalized).cumsum()) - 1
    shrunk = {j: place[each.columns] for j, each in enumerate(groups) if each.penalized}
    kept = {j: place[each.columns] for j, each in enumerate(groups) if not each.penalized}
    batches = _batches(roots[0][free:, with_response], shrunk)
    df = np.array([len(each.columns) for each in groups], dtype=int)
    left = np.full(len(groups), float(posterior.nobs - free))
    for batch in batches:
        df[batch.numbers] = batch.to_basis.shape[2]
        left[batch.numbers] -= df[batch.numbers]

    wanted = _MORE_DRAWS if len(penalized) <= _FEW_COLUMNS else _DRAWS
    chosen, total = evenly_spaced(len(posterior.variances), wanted), np.zeros(len(groups))
    for turn, variances in enumerate(posterior.variances[chosen]):
        root = roots[turn * len(roots) // len(chosen)]
        white = _whitened(root[free:, with_response], variances)
        statistic, residual = (
            np.empty(len(groups)),
            np.full(len(groups), white[:, -1] @ white[:, -1]),
        )
        for batch in batches:
            beyond, within = _penalised(white, variances, batch)
            statistic[batch.numbers] = beyond + within
            residual[batch.numbers] -= beyond
        if kept:
            mean, covariance = _unpenalised(root[:free], penalized, white, variances)
            for j, each in kept.items():
                statistic[j] = mean[each] @ np.linalg.solve(
                    covariance[np.ix_(each, each)], mean[each]
                )
        statistic, residual = np.abs(statistic), np.maximum(residual, 1e-300)
        if posterior.has_sigma:
            total += betainc(
                np.where(left > 0, left, np.nan) / 2, df / 2, residual / (residual + statistic)
            )
        else:
            total += chdtrc(df, statistic)
    return Tests(df, total / len(chosen), benjamini_hochberg(total / len(chosen)))


def why_untestable(fit: Fit) -> str:
    """Say why a fit from format 1 cannot be tested; nothing if it can."""
    if fit.posterior.target is not None:
        return ""
    if any(fit.model.encoder.margins()):
        return (
            "This fit was saved by groupshrink 0.1, whose prior for interactions would make tests "
            "of groups mislead. Fit the model again."
        )
    return (
        "This fit was saved by groupshrink 0.1 with remove_data=True, so its file lacks the "
        "response's cross-products, which tests of groups need. Fit the model again."
    ) * (fit.model.sample is None)


@remembered
@one_blas_thread()
def group_tests(fit: Fit, level: str) -> Tests:
    """Test each group of a level."""
    if reason := why_untestable(fit):
        raise ValueError(reason)
    posterior = fit.posterior.working
    if posterior.integrated:
        roots = list(posterior.integrated.roots[1:])
    elif posterior.target is None:
        roots = [folded_response(fit.model)]
    else:
        roots = [np.column_stack([posterior.root, posterior.target])]
    return _test(posterior, roots, fit.model.grouping.groups(level, fit.model.layout))
