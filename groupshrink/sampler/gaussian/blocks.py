"""The coefficients drawn in blocks of neighbouring columns, each given all the others.

A sweep then costs two passes over the design, in place of a factorisation of all of it. That
suits SNPs, whose correlations are mostly between neighbours.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from groupshrink.sampler.gaussian.likelihood import FRESH_SHARE, OVERRELAXATION, ReducedRegression
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced

SIZE = 64
_PROBED = 16  # blocks
# This share of a column's sum of squares is below its rounding error, and keeps a pivot positive.
_JITTER = 1e-13


class Block(NamedTuple):
    """Some columns, with their Gram matrix."""

    places: slice | Array
    rows: int  #: beyond which the columns are zero, as the root is triangular
    gram: Array

    @classmethod
    def of(cls, columns: Array, places: slice | Array) -> "Block":
        """`columns` has a row for each column of the design."""
        own = columns[places]
        gram = own @ own.T
        gram.flat[:: len(gram) + 1] *= 1 + _JITTER
        return cls(places, int(np.flatnonzero(own.any(axis=0))[-1]) + 1, gram)


def _cuts(count: int, first: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *range(first, count, SIZE), count])]


def partitions(root: Array) -> list[list[Block]]:
    """Cut the columns in two ways, half a block apart, so that no two neighbours stay divided."""
    cuts = (_cuts(root.shape[1], first) for first in (SIZE, SIZE // 2))
    return [[Block.of(root.T, places) for places in each] for each in cuts]


def slowness(likelihood: ReducedRegression) -> float:
    """Estimate how many sweeps by blocks are worth one draw of all the coefficients together.

    It is the mean factor by which a coefficient's variance exceeds its variance given the other
    blocks, under the ridge prior that suits the data best. With A = X'X + I / v, that is the mean
    diagonal of A_bb (A^-1)_bb over the blocks b.
    """
    root, variance = likelihood.root, likelihood.ridge_variance
    lower = np.linalg.cholesky(np.eye(len(root)) + variance * (root @ root.T))
    cuts, factors = _cuts(root.shape[1], SIZE), []
    for number in evenly_spaced(len(cuts), _PROBED):
        columns = root[:, cuts[number]] * np.sqrt(variance)
        white, identity = solve_triangular(lower, columns, lower=True), np.eye(columns.shape[1])
        products = (identity + columns.T @ columns) * (identity - white.T @ white)
        factors.append(products.sum() / len(identity))
    return float(np.mean(factors))


def draw_blocks(
    blocks: list[Block],
    columns: Array,
    precision: Array,
    scaled: Array,
    misfit: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw each block of `scaled` = b / sigma in turn, and update `misfit` = (y - X b) / sigma.

    Returns each block's conditional mean, and its X' misfit before its draw; zeros elsewhere.
    """
    mean, pull = np.zeros((2, len(scaled)))
    for places, rows, gram in blocks:
        own, part, old = columns[places, :rows], misfit[:rows], scaled[places]
        lower = gram.copy()
        lower.flat[:: len(gram) + 1] += precision[places]
        lower = dpotrf(lower.T, 1, 0, 1)[0]
        pull[places] = gradient = own @ part
        white = dtrsv(lower, gradient - precision[places] * old, 1, 0, 1, 0, 0, 1)
        noise = FRESH_SHARE * rng.standard_normal(len(white))
        change = dtrsv(lower, (1 - OVERRELAXATION) * white + noise, 1, 0, 1, 1, 0, 1)
        mean[places] = old + dtrsv(lower, white, 1, 0, 1, 1, 0, 1)
        scaled[places] = old + change
        part -= change @ own
    return mean, pull
