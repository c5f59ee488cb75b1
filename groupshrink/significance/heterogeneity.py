"""Tests whether one variable's effect differs with another, however the formula is written.

In g / arm, the term g:arm holds the main effect of arm too. That part is left out of the test.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from groupshrink.fit.records import Fit
from groupshrink.formula.averaging import TermAverager
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.significance.computation import hypothesis_tests
from groupshrink.significance.hypotheses import Hypothesis, hypotheses
from groupshrink.significance.methods import choose_method
from groupshrink.significance.pvalues import Tests, joint_tests
from groupshrink.support.aliases import Array
from groupshrink.support.notices import quietly
from groupshrink.support.numerics import triangular_root
from groupshrink.support.resources import one_blas_thread

_ADDITIVE = 1e-7


@one_blas_thread()
def interaction_test(
    fit: Fit, numbers: Sequence[int], first: str, second: str
) -> tuple[Tests, bool]:
    """Test the numbered terms. Also say whether the test had to include a main effect."""
    terms = fit.model.layout.terms
    columns = np.concatenate([terms[number].columns for number in numbers])
    additive = _additive_directions(fit, numbers, first, second)
    if not additive.shape[1] or not fit.has_tests:
        return joint_tests(fit, [columns]), False
    (whole,) = hypotheses(fit, [columns])
    if len(whole.above) or additive.shape[1] == len(columns):
        return joint_tests(fit, [columns]), True
    # Some columns carry the main effects, and the others are tested for following them.
    pivots = qr(additive.T, pivoting=True, mode="r")[1]
    carrying, tested = np.split(pivots, [additive.shape[1]])
    slopes = -np.linalg.solve(additive[carrying].T, additive[tested].T).T
    above, scales = columns[carrying], fit.working.column_scales
    directions = np.diag(1 / scales[above])[:, fit.posterior.penalized[above]]
    null = Hypothesis(columns[tested], whole.margins, above, slopes, directions)
    return Tests.gather(hypothesis_tests(fit, [null], choose_method(fit))), False


@quietly()
def _additive_directions(fit: Fit, numbers: Sequence[int], first: str, second: str) -> Array:
    """Return, as columns, the coefficients under which the two variables' effects merely add."""
    encoder, sample = fit.model.encoder, fit.model.training("Testing an interaction")
    assert isinstance(encoder, FormulaEncoder)
    repeats = fit.model.family.repeats(sample)
    averager, parts = TermAverager(encoder, sample, repeats / repeats.sum()), []
    for number in numbers:
        term = encoder.layout.terms[number]
        without = [set(term.variables) - each for each in ({first}, {second}, {first, second})]
        one, other, both = (averager.columns(number, each) for each in without)
        parts.append(sample.X[:, term.columns] - one - other + both)
    places = np.concatenate([encoder.layout.terms[number].columns for number in numbers])
    lengths = np.linalg.norm(sample.X[:, places] - sample.X[:, places].mean(axis=0), axis=0)
    _, sizes, axes = np.linalg.svd(triangular_root(np.hstack(parts) / lengths))
    return np.asarray(axes[np.sum(sizes > _ADDITIVE) :].T / lengths[:, None])
