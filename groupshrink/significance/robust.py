"""Wald tests with the jackknife's covariance, referred to an F on its degrees of freedom."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import fdtrc

from groupshrink.fit.kept import GroupTest
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.robust.expansion import RobustExpansion, expand
from groupshrink.fit.robust.sparse_cells import FEWEST_EVENTS, shared_axes
from groupshrink.fit.robust.updating import Solution
from groupshrink.imputation.parts import completed_fits
from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.significance.methods import ROBUST, ROBUST_POOLED
from groupshrink.significance.rubin import d1
from groupshrink.significance.scores import Scores
from groupshrink.support.aliases import Array
from groupshrink.support.newton import ascend, maximum

# The draws of the prior's variances matter little where rows are many, and cost much.
_MOST_DRAWS, _WORK = 12, 5 * 10**8
_INFORMED = 0.01  # the least share of a direction's precision that must come from the data
_IDENTICAL, _FAINT = 1e-10, 1e-5  # of a column's information
_HELD_AT_ZERO = 1e5  # a prior precision, over the information
#: One step from near the null is a score test, whose variance should be that under the null. The
#: jackknife's is that of the events seen, which is too small if by chance they are few.
_FEWEST_EVENTS_FOR_SCORES = 25.0
_FAR, _NEWTON_STEPS = 2.0, 15  # the first is on the scale of the linear predictor


class _Plan(NamedTuple):
    """How one hypothesis is tested, in every imputation and under every draw."""

    places: Array  #: of the parameters that it reads or frees of their prior
    freed: Array  #: the latter
    weights: Array  #: (contrast, place), in the user's units
    size: int  #: the contrasts that the data inform, with any that rest on one unit
    at_null: bool  #: whether the likelihood is expanded with its columns at zero
    fewest_events: float


class _Estimate(NamedTuple):
    mean: Array
    covariance: Array
    df: float


def _flattened(expansion: RobustExpansion, freed: Array, precision: Array) -> Array:
    """Take the shrinkage off some parameters."""
    precision, information = precision.copy(), expansion.units.information[np.ix_(freed, freed)]
    precision[freed], lengths = expansion.flat[freed], np.sqrt(information.diagonal() + 1e-300)
    # Between identical columns, a prior as flat as that would leave only rounding error.
    if np.linalg.eigvalsh(information / np.outer(lengths, lengths))[0] < _IDENTICAL:
        precision[freed] += _FAINT * lengths**2
    return precision


def _plan(fit: Fit, solution: Solution, null: Hypothesis, at_null: bool = False) -> _Plan:
    """Find the contrasts that the data can estimate, and that no unit alone decides."""
    expansion, count = solution.expansion, len(fit.posterior.mean)
    first = len(expansion.scales) - count
    # The prior comes off the tested columns, and off any that could hide their effect.
    places = first + np.concatenate([null.columns, null.margins, null.above])
    freed = places if null.directions.size else places[: len(places) - len(null.above)]
    found = solution.changed(places, _flattened(expansion, freed, solution.precision))
    standard = null.weights(count)[:, places - first] / expansion.scales[places]
    standard /= np.linalg.norm(standard, axis=1, keepdims=True)
    by_score, inverse = standard @ found.inverse, found.inverse[:, places]
    from_data = by_score @ expansion.units.information @ by_score.T
    shares, axes = eigh(from_data, standard @ inverse @ standard.T)

    # The estimate of a level with no events runs far away, to where the likelihood is flat.
    own, is_shrunk = first + null.columns, fit.posterior.penalized[null.columns].any()
    if not at_null and np.abs(expansion.mean[own]) @ expansion.spans[own] > _FAR:
        events = expansion.pooled.event_carriers(expansion.units.roots @ (by_score.T @ axes))
        if events.min() < 1:
            near = _at_null(fit, expansion, own)
            return _plan(fit, Solution(near, near.precisions[0]), null, True)
    weights = axes[:, shares > _INFORMED].T @ standard
    size = len(weights)
    if size:
        shared = shared_axes(weights @ found.loss @ weights.T, weights @ inverse @ weights.T)[0]
        weights = shared.T @ weights
    fewest = _FEWEST_EVENTS_FOR_SCORES if at_null or is_shrunk else FEWEST_EVENTS
    return _Plan(places, freed, weights * expansion.scales[places], size, at_null, fewest)


def _at_null(fit: Fit, expansion: RobustExpansion, places: Array) -> RobustExpansion:
    """Expand the likelihood afresh where some parameters are zero, and the others best."""
    first, start = len(expansion.scales) - len(fit.posterior.mean), expansion.mean.copy()
    start[places], draws = 0, len(expansion.precisions)

    def is_allowed(point: Array) -> float:
        """A step is halved only to keep any thresholds in order."""
        return 0 if np.all(np.diff(point[:first]) > 0) else -np.inf

    def direction(point: Array) -> tuple[Array, Array]:
        nonlocal expansion
        expansion = expand(fit.model, fit.posterior, fit.working.tempered_by, draws, point)
        held = _held(expansion, places, expansion.precisions[0])
        step = expansion.mode(expansion.inverse(held)) - point
        return expansion.units.information @ step, step

    def reach(step: Array) -> float:
        return float(np.abs(step * np.maximum(expansion.spans, 1)).max() / _FAR)

    # Other levels with no events would never settle, but they gain nothing.
    maximum(ascend(is_allowed, direction, start, _NEWTON_STEPS, reach), 0.01)
    return expansion


def _held(expansion: RobustExpansion, places: Array, precision: Array) -> Array:
    held = precision.copy()
    held[places] = _HELD_AT_ZERO * expansion.units.information.diagonal()[places].max()
    return held


def _estimate(solution: Solution, plan: _Plan) -> _Estimate:
    expansion = solution.expansion
    precision = _flattened(expansion, plan.freed, solution.precision)
    found = solution.changed(plan.places, precision)
    weights = plan.weights / expansion.scales[plan.places]
    by_score = weights @ found.inverse
    by_part, inverse = expansion.units.roots @ by_score.T, by_score[:, plan.places] @ weights.T
    covariance = expansion.units.covariance(found.changes @ weights.T)
    covariance = expansion.pooled.guarded(covariance, inverse, by_part, plan.fewest_events)
    covariance += by_score * precision @ by_score.T  # for the bias of shrinking the others
    return _Estimate(weights @ found.mode, covariance, expansion.units.degrees_of_freedom(by_part))


def _combined(found: Sequence[_Estimate]) -> tuple[float, float]:
    """Return a p-value and a fraction of missing information, from each imputation's estimate."""
    means, covariances, dfs = (np.array(each) for each in zip(*found, strict=True))
    size, df = means.shape[1], dfs.mean()
    if (left := df - size + 1) <= 0:
        return np.nan, 0.0
    covariances = covariances * df / left
    if len(found) > 1:
        pvalue, fraction = d1(means, covariances, left)
        return float(pvalue), float(fraction)
    statistic = means[0] @ np.linalg.lstsq(covariances[0], means[0])[0] / size
    return float(fdtrc(size, left, statistic)), 0.0


@remembered
def _draws_wanted(fit: Fit) -> int:
    work = fit.model.training("A new robust test").X.size * len(fit.posterior.mean) ** 2
    if not fit.posterior.penalized.any():
        return 1
    return int(np.clip(_WORK // (work * fit.imputations), 1, _MOST_DRAWS))


def _expansions(fit: Fit) -> Iterator[tuple[Fit, RobustExpansion]]:
    """Yield each completed data set and its expansion, all with the same draws of the prior."""
    for part in completed_fits(fit):
        part = replace(part, posterior=replace(part.posterior, variances=fit.posterior.variances))
        yield part, expand(part.model, part.posterior, fit.working.tempered_by, _draws_wanted(fit))


def robust_tests(fit: Fit, nulls: Sequence[Hypothesis]) -> list[GroupTest]:
    """Average each test over draws of the prior's variances, pooling any imputations under each."""
    plans: list[_Plan] = []
    estimates: list[list[list[_Estimate]]] = [
        [[] for _ in range(_draws_wanted(fit))] for _ in nulls
    ]
    for part, expansion in _expansions(fit):
        for draw, precision in enumerate(expansion.precisions):
            solution = Solution(expansion, precision)
            plans = plans or [_plan(part, solution, each) for each in nulls]
            for plan, found in zip(plans, estimates, strict=True):
                if len(plan.weights) and not plan.at_null:
                    found[draw].append(_estimate(solution, plan))
        for null, plan, found in zip(nulls, plans, estimates, strict=True):
            if len(plan.weights) and plan.at_null:
                near = _at_null(part, expansion, plan.places[: len(null.columns)])
                for precision, of_draw in zip(near.precisions, found, strict=False):
                    of_draw.append(_estimate(Solution(near, precision), plan))
    tests, method = [], ROBUST_POOLED if fit.imputed else ROBUST
    for plan, found in zip(plans, estimates, strict=True):
        results = [_combined(each) for each in found if each] or [(np.nan, 0.0)]
        pvalue, fraction = np.mean(results, axis=0).tolist()
        tests.append(GroupTest(len(plan.weights) or plan.size, pvalue, method, fraction))
    return tests


def _null_scores(solution: Solution, places: Array) -> tuple[Array, Array]:
    """Return some parameters' scores while they are held at zero, and a root of their covariance.

    Under a prior of very high precision, an estimate is its score over that precision. So the
    jackknife of the estimate is that of the score, and no cluster is spent on fitting the group.
    """
    expansion, others = solution.expansion, solution.precision.copy()
    held = _held(expansion, places, others)
    found, firmness = solution.changed(places, held), held[places[0]]
    others[places] = 0
    covariance = expansion.units.covariance(found.changes)
    by_part, variances = expansion.units.roots @ found.inverse.T, covariance.diagonal()
    covariance += np.diag(
        expansion.pooled.shortfalls(variances, by_part, _FEWEST_EVENTS_FOR_SCORES)
    )
    sizes, axes = np.linalg.eigh(covariance + found.inverse * others @ found.inverse.T)
    root = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T
    return firmness * found.mode, firmness * root


def robust_scores(fit: Fit, groups: Sequence[Array]) -> Iterator[tuple[int, Array, Scores]]:
    """Yield each group's number, the probabilities of the draws, and its scores under them.

    A score is a sum over the independent units, and its covariance the sum of their squares. So
    the units play the part that rows play under normal noise, with a total of one for each.
    """
    assert fit.model.robust
    found: list[list[tuple[Array, Array]]] = [[] for _ in groups]
    for _, expansion in _expansions(fit):
        first = len(expansion.scales) - len(fit.posterior.mean)
        for precision in expansion.precisions:
            solution = Solution(expansion, precision)
            for columns, own in zip(groups, found, strict=True):
                own.append(_null_scores(solution, first + columns))
    units = fit.model.robust.units
    for number, own in enumerate(found):
        values, roots = (
            np.reshape(each, (fit.imputations, -1, *each[0].shape)).swapaxes(0, 1)
            for each in zip(*own, strict=True)
        )
        totals = np.full(values.shape[:2], units - 1.0)
        yield number, np.full(len(values), 1 / len(values)), Scores(values, roots, totals, units)
