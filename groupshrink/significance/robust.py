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
from groupshrink.imputation.parts import completed_fits
from groupshrink.significance.hypotheses import Hypothesis
from groupshrink.significance.methods import ROBUST, ROBUST_POOLED
from groupshrink.significance.rubin import d1
from groupshrink.significance.scores import Scores
from groupshrink.support.aliases import Array

# The draws of the prior's variances matter little where rows are many, and cost much.
_MOST_DRAWS, _WORK = 12, 5 * 10**8
_INFORMED = 0.01  # the least share of a direction's precision that must come from the data
_IDENTICAL, _FAINT = 1e-10, 1e-5  # of a column's information
_HELD_AT_ZERO = 1e5  # a prior precision, over the information


class _Estimate(NamedTuple):
    mean: Array
    covariance: Array
    df: float


def _flattened(expansion: RobustExpansion, null: Hypothesis, precision: Array, first: int) -> Array:
    """Take the shrinkage off the tested columns, and off any that could hide their effect."""
    columns = [null.columns, null.margins, null.above if null.directions.size else null.above[:0]]
    places, precision = first + np.concatenate(columns), precision.copy()
    information = expansion.units.information[np.ix_(places, places)]
    precision[places], lengths = expansion.flat[places], np.sqrt(information.diagonal() + 1e-300)
    # Between identical columns, a prior as flat as that would leave only rounding error.
    if np.linalg.eigvalsh(information / np.outer(lengths, lengths))[0] < _IDENTICAL:
        precision[places] += _FAINT * lengths**2
    return precision


def _contrasts(expansion: RobustExpansion, null: Hypothesis, count: int) -> Array:
    """Return those of a hypothesis that the data can estimate, as weights in the user's units."""
    first = len(expansion.scales) - count
    weights = np.pad(null.weights(count), [(0, 0), (first, 0)])
    precision = _flattened(expansion, null, expansion.precisions[0], first)
    inverse, standard = expansion.inverse(precision), weights / expansion.scales
    lengths = np.linalg.norm(standard, axis=1, keepdims=True)
    by_score = standard / lengths @ inverse
    from_data = by_score @ expansion.units.information @ by_score.T
    shares, axes = eigh(from_data, by_score @ (standard / lengths).T)
    return axes[:, shares > _INFORMED].T @ (weights / lengths)


def _estimate(
    expansion: RobustExpansion, null: Hypothesis, contrasts: Array, precision: Array, count: int
) -> _Estimate:
    precision = _flattened(expansion, null, precision, len(expansion.scales) - count)
    inverse, weights = expansion.inverse(precision), contrasts / expansion.scales
    step, by_score = expansion.step(inverse, precision), weights @ inverse
    covariance = weights @ expansion.units.covariance(inverse, step) @ weights.T
    covariance += by_score * precision @ by_score.T  # for the bias of shrinking the others
    df = expansion.units.degrees_of_freedom(by_score.T)
    return _Estimate(weights @ (expansion.mean + step), covariance, df)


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


def _expansions(fit: Fit) -> Iterator[RobustExpansion]:
    """Yield that of each completed data set, all with the same draws of the prior."""
    for part in completed_fits(fit):
        posterior = replace(part.posterior, variances=fit.posterior.variances)
        yield expand(part.model, posterior, fit.working.tempered_by, _draws_wanted(fit))


def robust_tests(fit: Fit, nulls: Sequence[Hypothesis]) -> list[GroupTest]:
    """Average each test over draws of the prior's variances, pooling any imputations under each."""
    count, draws, contrasts = len(fit.posterior.mean), _draws_wanted(fit), list[Array]()
    estimates: list[list[list[_Estimate]]] = [[[] for _ in range(draws)] for _ in nulls]
    for expansion in _expansions(fit):
        contrasts = contrasts or [_contrasts(expansion, each, count) for each in nulls]
        for null, own, found in zip(nulls, contrasts, estimates, strict=True):
            for precision, of_draw in zip(expansion.precisions, found, strict=False):
                if len(own):
                    of_draw.append(_estimate(expansion, null, own, precision, count))
    tests, method = [], ROBUST_POOLED if fit.imputed else ROBUST
    for own, found in zip(contrasts, estimates, strict=True):
        results = [_combined(each) for each in found if each] or [(np.nan, 0.0)]
        pvalue, fraction = np.mean(results, axis=0).tolist()
        tests.append(GroupTest(len(own), pvalue, method, fraction))
    return tests


def _null_scores(
    expansion: RobustExpansion, places: Array, precision: Array
) -> tuple[Array, Array]:
    """Return some parameters' scores while they are held at zero, and a root of their covariance.

    Under a prior of very high precision, an estimate is its score over that precision. So the
    jackknife of the estimate is that of the score, and no cluster is spent on fitting the group.
    """
    others, held = precision.copy(), precision.copy()
    firmness = _HELD_AT_ZERO * expansion.units.information.diagonal()[places].max()
    others[places], held[places] = 0, firmness
    inverse = expansion.inverse(held)
    step, by_score = expansion.step(inverse, held), inverse[places]
    covariance = expansion.units.covariance(inverse, step)[np.ix_(places, places)]
    sizes, axes = np.linalg.eigh(covariance + by_score * others @ by_score.T)
    root = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T
    return firmness * (expansion.mean + step)[places], firmness * root


def robust_scores(fit: Fit, groups: Sequence[Array]) -> Iterator[tuple[int, Array, Scores]]:
    """Yield each group's number, the probabilities of the draws, and its scores under them.

    A score is a sum over the independent units, and its covariance the sum of their squares. So
    the units play the part that rows play under normal noise, with a total of one for each.
    """
    assert fit.model.robust
    found: list[list[list[tuple[Array, Array]]]] = [[] for _ in groups]
    for expansion in _expansions(fit):
        first = len(expansion.scales) - len(fit.posterior.mean)
        for columns, own in zip(groups, found, strict=True):
            own.append([_null_scores(expansion, first + columns, e) for e in expansion.precisions])
    units = fit.model.robust.units
    for number, own in enumerate(found):
        values, roots = (np.array([[e[k] for e in row] for row in own]) for k in range(2))
        draws = values.shape[1]
        totals = np.full((draws, len(own)), units - 1.0)
        scores = Scores(values.swapaxes(0, 1), roots.swapaxes(0, 1), totals, units)
        yield number, np.full(draws, 1 / draws), scores
