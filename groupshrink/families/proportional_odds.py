"""Checks that odds ratios are the same at every cut between grades."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit

from groupshrink.families.cumulative import Grades
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced

_MOST_CUTS, _FEWEST_ROWS = 6, 10


class Departures(NamedTuple):
    """How far some columns' log odds ratios, per standard deviation, are from the common ones."""

    cuts: Array  #: the numbers of the thresholds with enough rows on both sides
    changes: Array  #: (cut, column)
    covariance: Array  #: (cut, column, cut, column)

    @property
    def pvalue(self) -> float:
        """That of Brant's (1990) Wald test that the changes are the same at every cut."""
        cuts, columns = self.changes.shape
        contrasts = np.kron(np.diff(np.eye(cuts), axis=0), np.eye(columns))
        differences = contrasts @ self.changes.ravel()
        covariance = contrasts @ self.covariance.reshape(self.changes.size, -1) @ contrasts.T
        statistic = differences @ np.linalg.pinv(covariance, 1e-10) @ differences
        return float(chdtrc(len(differences), max(statistic, 0)))


def departures(grades: Grades, linear: Array, thresholds: Array, X: Array) -> Departures | None:
    """Take a scoring step in each cut's own logistic regression; None if under two cuts serve."""
    counts, below = grades.counts, grades.totals.cumsum()[:-1]
    enough = np.minimum(below, counts.sum() - below) >= _FEWEST_ROWS * X.shape[1]
    cuts = np.flatnonzero(enough)[evenly_spaced(int(enough.sum()), _MOST_CUTS)]
    if len(cuts) < 2:
        return None
    X = X - np.average(X, axis=0, weights=counts)
    X /= np.sqrt(np.average(X**2, axis=0, weights=counts))
    above = expit(linear - thresholds[cuts, None])
    influences = []
    for chances in above:
        weights = counts * chances * (1 - chances)
        centred = X - weights @ X / weights.sum()
        influences.append(centred @ np.linalg.pinv(centred.T @ (weights[:, None] * centred)))
    residuals = counts * ((grades.y > cuts[:, None]) - above)
    covariance = np.empty((len(cuts), X.shape[1], len(cuts), X.shape[1]))
    for j, k in np.ndindex(len(cuts), len(cuts)):
        shared = counts * above[max(j, k)] * (1 - above[min(j, k)])
        covariance[j, :, k] = influences[j].T @ (shared[:, None] * influences[k])
    changes = np.array([a @ b for a, b in zip(residuals, influences, strict=True)])
    return Departures(cuts, changes, covariance)
