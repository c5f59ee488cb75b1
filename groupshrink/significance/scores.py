"""Two tests of a group's scores, which need no rows to spare.

Under no effect the scores h are normal about zero, with covariance sigma^2 P.

- The *variance component* is Q = h'h, which is sigma^2 sum lambda_i chi2(1) over the eigenvalues
  of P (Goeman and others, 2004; Wu and others, 2011). It suits many small effects.
- The *single columns* are each h_j^2 / P_jj, joined by the Cauchy rule. They suit one large effect.

If sigma is unknown, both are taken as shares of a total sum of squares on m degrees of freedom,
of which they are a part. The p-value of r = Q / total is then P(sum (lambda_i - r) chi2(1) > 0).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from groupshrink.significance.tail_areas import cauchy_combination, chi_squared_mixture
from groupshrink.support.aliases import Array

_AS_IF_INFINITE = 1e12  # degrees of freedom
_ROUNDING = 1e-9


class Scores(NamedTuple):
    """The scores of one group's standardised columns, under some draws of the others' prior."""

    values: Array  #: h, as (draw, imputation, column)
    roots: Array  #: (draw, imputation, row, column), whose Gram matrix is P
    totals: Array | None  #: (draw, imputation); None if sigma is 1
    df: float  #: of the total; or, with none, of an estimated dispersion


class ScoreTests(NamedTuple):
    """Each has a value for each draw."""

    variance_component: Array
    single_columns: Array
    missing_information: Array
    rank: Array


def score_tests(scores: Scores) -> ScoreTests:
    """Make both tests. Imputations add their scores' variance to P, by Rubin's rules."""
    draws, count, columns = scores.values.shape
    mean, df = scores.values.mean(axis=1), min(scores.df, _AS_IF_INFINITE)
    total = None if scores.totals is None else scores.totals.mean(axis=1)
    root = scores.roots.reshape(draws, -1, columns) / np.sqrt(count)
    within = np.maximum(np.einsum("dij,dij->dj", root, root), 1e-300)
    between = np.zeros(within.shape)
    if count > 1:
        spread = (scores.values - mean[:, None]) * np.sqrt((1 + 1 / count) / (count - 1))
        if total is not None:
            spread /= np.sqrt(total / df)[:, None, None]
        root, between = np.concatenate([root, spread], axis=1), np.sum(spread**2, axis=1)
    variances = within + between

    ratios, own_df = mean**2 / variances, df
    if total is not None:
        shares, own_df = np.minimum(ratios / total[:, None], 1 - 1e-15), df - 1
        ratios = own_df * shares / (1 - shares)
    column_df = 1 / (1 / own_df + (between / variances) ** 2 / max(count - 1, 1))
    pvalues, fractions = fdtrc(1, column_df, ratios), between.sum(axis=1) / variances.sum(axis=1)
    if columns == 1:
        return ScoreTests(pvalues[:, 0], pvalues[:, 0], fractions, np.ones(draws))

    gram = root @ root.mT if root.shape[1] < columns else root.mT @ root
    eigenvalues = np.maximum(np.linalg.eigvalsh(gram)[:, ::-1], 0)
    rank = np.minimum(np.sum(eigenvalues > _ROUNDING * eigenvalues[:, :1], axis=1), df)
    together = _variance_component(np.sum(mean**2, axis=1), eigenvalues, total, df)
    return ScoreTests(together, cauchy_combination(pvalues), fractions, rank)


def _variance_component(
    squares: Array, eigenvalues: Array, total: Array | None, df: float
) -> Array:
    """Return the p-value of Q. The eigenvalues of P are in falling order."""
    count = eigenvalues.shape[1]
    if total is None and df == _AS_IF_INFINITE:
        return chi_squared_mixture(eigenvalues, np.ones(count), squares)
    if total is None:  # as in an F test, the dispersion is taken to be independent of Q
        weights, rest = np.column_stack([eigenvalues, -squares / df]), df
    else:
        if count > df:  # a sum of several covariances; its trace is kept
            count = int(df)
            eigenvalues = eigenvalues[:, :count] + eigenvalues[:, count:].sum(axis=1)[:, None] / df
        share, rest = (squares / total)[:, None], df - count
        weights = np.hstack([eigenvalues - share, -share * (rest > 0)])
    # With a column for each row, such as a factor's, Q is a fixed share of the total.
    is_fixed = np.abs(weights).max(axis=1) < 1e3 * _ROUNDING * eigenvalues[:, 0]
    weights[is_fixed] = 1
    found = chi_squared_mixture(weights, np.append(np.ones(count), rest), np.zeros(len(weights)))
    return np.where(is_fixed, np.nan, found)
