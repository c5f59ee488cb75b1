"""Finds unpenalised terms whose average effect is shrunk all the same, through an interaction."""

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.significance.hypotheses import Hypothesis, hypotheses
from groupshrink.significance.wald import Estimator
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import Notice
from groupshrink.support.numerics import evenly_spaced

# A shift is worth a warning if it is large, in standard errors. Where random slopes make the
# interaction much of the average's variance, so is a small share of the effect.
_LARGE, _SMALL, _OF_EFFECT, _MUCH_VARIANCE = 0.5, 0.1, 0.04, 0.25
_DRAWS = 24


def shrunk_through_interactions(fit: Fit) -> list[Notice]:
    """Return a warning for each such term."""
    penalized, terms = fit.posterior.penalized, fit.model.layout.terms
    free = [term for term in terms if len(term.columns) and not penalized[term.columns].any()]
    warnings = []
    for term, null in zip(free, hypotheses(fit, [each.columns for each in free]), strict=True):
        shrunk = null.above[penalized[null.above]]
        names = [
            each.name
            for each in terms
            if len(each.variables) > len(term.variables) and np.isin(each.columns, shrunk).any()
        ]
        if names and null.directions.size and (shift := _largest_shift(fit, null)):
            warnings.append(
                Notice(
                    "indirect_shrinkage",
                    f"{term.name} is unpenalised, but its average effect depends on "
                    f"{listing(names)}, whose shrinking moves it by {shift:.1f} standard errors. "
                    f"For the estimate with no shrinkage, add {listing(names)} to unpenalized=.",
                    (term.name, *names),
                )
            )
    return warnings


def _estimate(
    root: Array, variances: Array, penalized: Array, null: Hypothesis
) -> tuple[Array, Array]:
    """Return the average effects that a test estimates, and their errors over sigma."""
    (found,) = Estimator(root, penalized, [null])([root] * len(variances), variances)
    return found.means.mean(axis=0), np.sqrt(np.abs(found.covariances.mean(axis=0).diagonal()))


def _largest_shift(fit: Fit, null: Hypothesis) -> float:
    """Return, in standard errors, how far shrinkage moves the average; 0 if that is slight."""
    posterior, working = fit.posterior, fit.working
    root = working.integrated.roots[0] if working.integrated else working.with_target
    variances = posterior.variances[evenly_spaced(len(posterior.variances), _DRAWS)]
    penalized, shrunk_null = posterior.penalized, null._replace(directions=null.directions[:, :0])
    unshrunk, errors = _estimate(root, variances, penalized, null)
    shifts = np.abs(_estimate(root, variances, penalized, shrunk_null)[0] - unshrunk)
    variances[:, np.isin(np.flatnonzero(penalized), null.above)] = 0
    shares = 1 - (_estimate(root, variances, penalized, shrunk_null)[1] / errors) ** 2

    in_errors = shifts / (errors * np.sqrt(posterior.sigma2_mean))
    noticeable = (in_errors > _SMALL) & (shifts > _OF_EFFECT * np.abs(unshrunk))
    matters = noticeable & (in_errors > _LARGE)
    if posterior.random:
        matters |= noticeable & (shares > _MUCH_VARIANCE)
    return float(np.max(in_errors, initial=0, where=matters))
