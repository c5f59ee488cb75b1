"""Finds the scores of large groups, and averages their tests over draws of the prior variances."""

from collections.abc import Iterator, Sequence

import numpy as np

from groupshrink.fit.providers import or_without_rows
from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.residual_columns import centred_columns
from groupshrink.imputation.parts import completed_fits
from groupshrink.significance.draws import choose_draws, imputed_draws
from groupshrink.significance.robust import robust_scores
from groupshrink.significance.scores import Scores, ScoreTests, score_tests
from groupshrink.significance.wald import whitened
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import triangular_root
from groupshrink.support.resources import blocks

_CLEAR_EXCESS, _TRIMMED = 2.0, 0.1


def mean_score_tests(fit: Fit, groups: Sequence[Array], fractions: Array) -> ScoreTests:
    """Test groups of penalised columns. The result has a value for each group.

    `fractions` of missing information reduce the scores, where the imputations are not at hand.
    """
    tests, weights = [list[Array]() for _ in groups], [list[Array]() for _ in groups]
    found = robust_scores(fit, groups) if fit.model.robust else _working_scores(fit, groups)
    for number, probabilities, scores in found:
        scores = scores._replace(values=scores.values * np.sqrt(1 - fractions[number]))
        tests[number].append(np.array(score_tests(scores)))
        weights[number].append(probabilities)
    means = []
    for own, probabilities in zip(map(np.hstack, tests), map(np.hstack, weights), strict=True):
        pvalues = [_trimmed_mean(each, probabilities) for each in own[:2]]
        means.append([*pvalues, *own[2:] @ probabilities])
    return ScoreTests(*np.transpose(means))


def _trimmed_mean(pvalues: Array, probabilities: Array) -> float:
    """Average the p-values over the draws, but for the largest tenth.

    Among thousands of genes, a few draws always give a true set's effect to correlated genes. Those
    few would else decide the mean, however strong the evidence in all the others.
    """
    order = np.argsort(pvalues)
    kept = np.diff(np.minimum(probabilities[order].cumsum(), 1 - _TRIMMED), prepend=0)
    return float(np.average(pvalues[order], weights=kept))


def _working_scores(fit: Fit, groups: Sequence[Array]) -> Iterator[tuple[int, Array, Scores]]:
    """Yield a group's number, the probabilities of some draws, and its scores under them."""
    posterior, free = fit.posterior, fit.posterior.free_count
    if fit.imputed:
        roots, variances, probabilities = imputed_draws(fit)
    else:
        draws = choose_draws(fit)
        roots = [[each] for each in draws.roots]
        variances, probabilities = draws.variances, draws.probabilities
    kept, place = np.append(posterior.penalized, True), posterior.penalized.cumsum() - 1
    df = posterior.nobs - free if posterior.has_sigma else fit.working.dispersion_df
    excess = np.sqrt(_excess_variance(fit))
    for part in blocks(len(roots), len(roots[0]) * roots[0][0].size // 10):
        pairs = zip(roots[part], variances[part], strict=True)
        white = np.array([[whitened(root[free:, kept], v) for root in own] for own, v in pairs])
        for number, columns in enumerate(groups):
            places, scales = place[columns], fit.working.column_scales[columns]
            root, response, totals = _without_own_prior(
                white[..., places], white[..., -1], variances[part][:, None, places]
            )
            values = np.vecdot(root.mT, response[:, :, None]) / scales
            known = totals if posterior.has_sigma else None
            scores = Scores(values, root * (excess[columns] / scales), known, df)
            yield number, probabilities[part], scores


def _without_own_prior(
    columns: Array, response: Array, variances: Array
) -> tuple[Array, Array, Array]:
    """Whiten a group's columns and the response as if the group were not in the model.

    They come whitened by the covariance of all the groups. With W the columns, V their prior
    variances and B = I - W V W', the weights M of the test are then the inverse of B. Returns the
    columns and the response, in no more rows than there are columns, and y'My.
    """
    both, outside = np.concatenate([columns, response[..., None]], axis=-1), 0.0
    if columns.shape[-2] > columns.shape[-1]:
        both = triangular_root(both)
        both, outside = both[..., :-1, :], both[..., -1, -1] ** 2
    scaled = both[..., :-1] * np.sqrt(variances)[..., None, :]
    left = np.eye(both.shape[-2]) - scaled @ scaled.mT
    try:
        both = np.linalg.solve(np.linalg.cholesky(left), both)
    except np.linalg.LinAlgError:  # the group explains all but rounding error
        sizes, axes = np.linalg.eigh(left)
        both = axes.mT @ both / np.sqrt(np.maximum(sizes, 1e-15))[..., None]
    return both[..., :-1], both[..., -1], outside + np.sum(both[..., -1] ** 2, axis=-1)


def _excess_variance(fit: Fit) -> Array:
    """Return the factor by which each score's variance is raised.

    A score that rests on a few rows, as that of a rare allele does when events are rare, is far
    from normal. Where its rows vary clearly more than expected, their own variance is used.
    """
    ratios, overall = _variance_ratios(fit), overdispersion(fit)
    return np.where(ratios > _CLEAR_EXCESS * overall, ratios, overall)


def overdispersion(fit: Fit) -> float:
    """Return how many times the scores' variance exceeds the family's, if it does.

    Counts vary more than that wherever a true effect is left out, as it is in a marginal test, and
    the sum of a hundred squared scores would show even a little of it.
    """
    ratios = _variance_ratios(fit)[fit.posterior.penalized]
    return max(float(ratios.mean()), 1.0) if len(ratios) else 1.0


@remembered
@or_without_rows(lambda kept, fit: np.ones(len(fit.posterior.mean)))
def _variance_ratios(fit: Fit) -> Array:
    """Return each score's variance over the rows, divided by the variance that is expected."""
    count = len(fit.posterior.mean)
    if fit.posterior.has_sigma or fit.model.robust:
        return np.ones(count)
    observed, expected = np.zeros((2, count))
    for part in completed_fits(fit):
        model, posterior = part.model, part.posterior
        sample = model.training("A test")
        linear = posterior.linear.mean(sample.block())
        owners, scores, roots, _ = model.family.contributions(
            sample, centred_columns(model, posterior), linear, posterior.ancillary
        )
        observed += (sample.counts[owners] @ scores**2)[-count:]
        expected += (sample.counts[owners] @ roots**2)[-count:]
    return observed / np.maximum(expected, 1e-300)
