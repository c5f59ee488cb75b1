"""Adds the clusters' means of the other predictors to the regression of one predictor.

Two predictors may be related one way within clusters, and another way between them. A random
intercept alone would blend the two slopes, and so bias the imputed values (Mundlak, 1978). With
the means as further regressors, each relation has a slope of its own.
"""

import numpy as np
from scipy.sparse import csr_array

from groupshrink.imputation.drawing.regression import Regressors
from groupshrink.support.aliases import Array

_CONSTANT = 1e-6  # a variance within clusters, of a standardised column


class ClusterMeans:
    """The means of those straight columns that differ between clusters by more than chance."""

    def __init__(self, regressors: Regressors, is_curved: Array, clusterings: list[Array]) -> None:
        """`is_curved` has a value for each regressor but the column of ones."""
        self._parts: list[tuple[Array, csr_array, Array]] = []
        for codes in clusterings:
            sizes, columns = np.bincount(codes), regressors.columns[1:][~is_curved]
            if not 1 < len(sizes) < len(codes):
                continue
            averaging = csr_array((1 / sizes[codes], (codes, np.arange(len(codes)))))
            values = regressors.matrix[:, columns]
            means = averaging @ values
            between = sizes @ (means - values.mean(axis=0)) ** 2 / (len(sizes) - 1)
            within = np.sum((values - means[codes]) ** 2, axis=0) / (len(codes) - len(sizes))
            # With no clustering, their ratio is about 1 with this standard deviation.
            chance = np.sqrt(2 / (len(sizes) - 1) + 2 / (len(codes) - len(sizes)))
            differs = (between > (1 + 2 * chance) * within) & (within > _CONSTANT)
            if differs.any():
                self._parts.append((codes, averaging, columns[differs]))
        self.count = sum(len(columns) for _, _, columns in self._parts)

    def added_to(self, regressors: Regressors) -> Regressors:
        """Return the regressors, followed by the means of their present values."""
        if not self.count:
            return regressors
        matrix, columns, fitted, gram = regressors
        means = np.hstack([(a @ matrix[:, own])[codes] for codes, a, own in self._parts])
        joined = np.hstack([matrix[:, columns], means], dtype=matrix.dtype)
        means = joined[:, len(columns) :] * fitted[:, None].astype(float)
        cross = joined.T @ means
        gram = np.hstack([np.vstack([gram, cross[: len(columns)].T]), cross])
        return Regressors(joined, np.arange(len(gram)), fitted, gram)
