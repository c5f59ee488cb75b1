"""What it means for a group to have no effect, when terms lie above or beneath it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from groupshrink.fit.margins import Margins
from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array

_NONE = np.empty(0, dtype=int)
#: A correlation, or a bias in standard errors, that is too small to change a test.
_NEGLIGIBLE = 0.01


class Hypothesis(NamedTuple):
    """That b[columns] + slopes @ b[above] is zero, for the residual columns' coefficients.

    While it is tested, the prior is flat on `columns`, on `margins`, and along `directions`, so
    that the shrinking of one term of an interaction cannot hide another.
    """

    columns: Array
    margins: Array = _NONE
    above: Array = _NONE
    slopes: Array = np.empty((0, 0))
    directions: Array = np.empty((0, 0))  #: (column of `above`, direction)

    @property
    def stands_alone(self) -> bool:
        return not len(self.margins) and not len(self.above)

    def weights(self, count: int) -> Array:
        """Return the contrasts that it says are zero, as weights on all `count` coefficients."""
        weights = np.zeros((len(self.columns), count))
        weights[np.arange(len(weights)), self.columns] = 1
        if len(self.above):
            weights[:, self.above] = self.slopes
        return weights


def hypotheses(fit: Fit, column_sets: Sequence[Array]) -> list[Hypothesis]:
    """Return the hypothesis that each set of columns has no effect, on average over the rows."""
    margins = fit.posterior.margins
    if margins is None:
        return [Hypothesis(columns) for columns in column_sets]
    root = fit.working.marginal_root
    lengths = np.linalg.norm(root[int(fit.posterior.intercept) :], axis=0)
    result = []
    for columns in column_sets:
        hypothesis = Hypothesis(columns, _overlapping_margins(fit, margins, columns, lengths))
        result.append(_averaged(fit, hypothesis, lengths))
    return result


def _overlapping_margins(fit: Fit, margins: Margins, columns: Array, lengths: Array) -> Array:
    """Return the penalised margins, unless the columns are orthogonal to them already."""
    lower = np.setdiff1d(margins.lower[np.isin(margins.upper, columns)], columns)
    lower = lower[fit.posterior.penalized[lower]]
    root = fit.working.marginal_root[int(fit.posterior.intercept) :]
    products = np.abs(root[:, lower].T @ root[:, columns])
    if np.any(products > _NEGLIGIBLE * np.outer(lengths[lower], lengths[columns])):
        return lower
    return _NONE


def _averaged(fit: Fit, hypothesis: Hypothesis, lengths: Array) -> Hypothesis:
    """Bring in the terms above the columns, unless they are orthogonal and add nothing."""
    columns, margins, averaging = hypothesis.columns, fit.posterior.margins, fit.working.averaging
    assert margins is not None
    above = np.setdiff1d(margins.upper[np.isin(margins.lower, columns)], columns)
    if not len(above):
        return hypothesis
    slopes = np.zeros((len(columns), len(above)))
    if averaging is not None:
        slopes = averaging.matrix[columns][:, above].toarray()

    # Shrinking a coefficient above would bias the average by this much for each unit lost.
    bias = slopes - _omitted_variable_slopes(fit, hypothesis, above)
    bias[:, ~fit.posterior.penalized[above]] = 0
    in_errors = lengths[columns, None] / np.maximum(lengths[above], np.finfo(float).tiny)
    count = np.sum(np.linalg.svd(bias * in_errors, compute_uv=False) > _NEGLIGIBLE)
    if not count and np.abs(slopes * in_errors).max() < 1e-9:
        return hypothesis
    # Flat in these few directions alone, a sparse interaction of many columns stays shrunk.
    scales = fit.working.column_scales[above]
    axes = np.linalg.svd(lengths[columns, None] * bias / scales, full_matrices=False)[2][:count]
    directions = axes.T / scales[:, None]
    directions[~fit.posterior.penalized[above]] = 0
    return hypothesis._replace(above=above, slopes=slopes, directions=directions)


def _omitted_variable_slopes(fit: Fit, hypothesis: Hypothesis, omitted: Array) -> Array:
    """Regress some columns on all that have a flat prior; return the tested ones' slopes."""
    root, penalized = fit.working.marginal_root, fit.posterior.penalized
    top, bottom = np.split(root, [fit.posterior.free_count])
    flat = np.append(hypothesis.margins, hypothesis.columns[penalized[hypothesis.columns]])
    scales = fit.working.column_scales[flat]
    slopes = np.zeros((len(penalized), len(omitted)))
    if len(flat):
        found = np.linalg.lstsq(bottom[:, flat] / scales, bottom[:, omitted], rcond=1e-8)[0]
        slopes[flat] = found / scales[:, None]
    if not penalized[hypothesis.columns].all():
        left = top[:, omitted] - top[:, flat] @ slopes[flat]
        slopes[~penalized] = solve_triangular(top[:, ~penalized], left)
    return slopes[hypothesis.columns]
