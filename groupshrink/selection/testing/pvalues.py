"""A test for each group, in which all the other groups keep their prior.

The p-value is the mean, over draws of the prior variances, of a statistic's tail probability.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc, fdtrc, ndtri

from groupshrink.fit.records import Fit, remembered
from groupshrink.fit.working.linearisation import working_model
from groupshrink.selection.testing.hypotheses import Hypothesis, hypotheses
from groupshrink.selection.testing.likelihood_ratio import LikelihoodRatio
from groupshrink.selection.testing.older_fits import (
    why_doubtful,
    why_untestable,
    without_absorbed_columns,
)
from groupshrink.selection.testing.rubin import Pooled, pooled_tests
from groupshrink.selection.testing.wald import Wald, wald_statistics
from groupshrink.support.aliases import Array
from groupshrink.support.messages import warn
from groupshrink.support.numerics import evenly_spaced
from groupshrink.support.resources import one_blas_thread

# Few columns afford more draws, which steady the p-values from seed to seed.
_DRAWS, _MORE_DRAWS, _FEW_COLUMNS = 40, 160, 30
# A likelihood ratio is costly, so it refines only the p-values that could matter.
_SMALL_PVALUE, _RATIO_DRAWS, _MOST_RATIOS = 0.2, 8, 120
_NO_SHIFT = 0.03  # in the root of a statistic


class Tests(NamedTuple):
    """For each group; NaN where a group leaves no rows to judge it by."""

    df: Array
    pvalues: Array
    qvalues: Array


class _Draws(NamedTuple):
    """The draws that a test averages over."""

    roots: list[Array]  #: of the working model, with the response as the last column
    variances: Array
    probabilities: Array
    numbers: Array  #: of the draws of any random covariance


def benjamini_hochberg(pvalues: Array) -> Array:
    """Return the least false discovery rate at which each p-value would be a discovery."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    rates, qvalues = pvalues[order] * len(order) / np.arange(1, len(order) + 1), pvalues.copy()
    qvalues[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return qvalues


def group_tests(fit: Fit, level: str) -> Tests:
    """Test each group of a level."""
    _check_testable(fit)
    return _level_tests(fit, level)


def joint_tests(fit: Fit, column_sets: Sequence[Array]) -> Tests:
    """Test each of some sets of columns as a whole."""
    _check_testable(fit)
    sets = tuple(tuple(np.unique(columns).tolist()) for columns in column_sets)
    df, pvalues = map(np.copy, _set_tests(fit, sets))
    for number, columns in enumerate(sets):
        if (saved := _saved_pvalue(fit, columns)) is not None:
            pvalues[number] = saved
        elif (
            uses_likelihood_ratio(fit)
            and fit.model.sample is None
            and pvalues[number] < _SMALL_PVALUE
        ):
            warn(
                "This fit was saved without its data, so a new joint test is a Wald test, which "
                "can be far off with few events. For the likelihood ratio, keep the data."
            )
    return Tests(df, pvalues, benjamini_hochberg(pvalues))


def uses_likelihood_ratio(fit: Fit) -> bool:
    """Say whether small p-values come from a likelihood ratio."""
    if fit.imputed:
        return False
    if fit.model.family.thresholds and fit.posterior.random:
        return False  # thresholds cannot be profiled out of a smoothed likelihood
    return not fit.posterior.has_sigma and not fit.working.outdated


def pvalues_to_save(fit: Fit) -> dict[str, Array]:
    """Return `Fit.saved_pvalues`: those of each level, and of each variable's own terms."""
    if not uses_likelihood_ratio(fit):
        return {}
    levels, terms = (*fit.model.grouping.levels, "term", "coef"), fit.model.layout.terms
    saved = {f"level {level}": group_tests(fit, level).pvalues for level in levels}
    own_terms = defaultdict(list)
    for term in terms:
        if len(term.variables) == 1 and len(term.columns):
            own_terms[term.variables].append(term.columns)
    for columns in (np.concatenate(each) for each in own_terms.values() if len(each) > 1):
        saved[_set_name(columns.tolist())] = joint_tests(fit, [columns]).pvalues
    return saved


def _set_name(columns: Sequence[int]) -> str:
    return f"columns {' '.join(map(str, columns))}"


def _saved_pvalue(fit: Fit, columns: tuple[int, ...]) -> float | None:
    if _set_name(columns) in fit.saved_pvalues:
        return float(fit.saved_pvalues[_set_name(columns)][0])
    for level in (*fit.model.grouping.levels, "term", "coef"):
        if f"level {level}" in fit.saved_pvalues:
            groups = fit.model.grouping.groups(level, fit.model.layout)
            for group, pvalue in zip(groups, fit.saved_pvalues[f"level {level}"], strict=True):
                if tuple(np.sort(group.columns)) == columns:
                    return float(pvalue)
    return None


def _check_testable(fit: Fit) -> None:
    if reason := why_untestable(fit):
        raise ValueError(reason)
    if reason := why_doubtful(fit):
        warn(reason)


def missing_fractions(fit: Fit, level: str) -> Array:
    """Return the fraction of each group's information that is missing, in a pooled fit."""
    return _pooled_level(fit, level).missing_information


@remembered
@one_blas_thread()
def _pooled_level(fit: Fit, level: str) -> Pooled:
    groups = fit.model.grouping.groups(level, fit.model.layout)
    return pooled_tests(fit, hypotheses(fit, [each.columns for each in groups]))


@remembered
def _level_tests(fit: Fit, level: str) -> Tests:
    groups = fit.model.grouping.groups(level, fit.model.layout)
    if fit.imputed:
        df, pvalues, _ = _pooled_level(fit, level)
    else:
        df, pvalues = _test(fit, [each.columns for each in groups])
    pvalues = fit.saved_pvalues.get(f"level {level}", pvalues)
    return Tests(df, pvalues, benjamini_hochberg(pvalues))


@remembered
def _set_tests(fit: Fit, sets: tuple[tuple[int, ...], ...]) -> tuple[Array, Array]:
    return _test(fit, [np.array(columns) for columns in sets])


@one_blas_thread()
def _test(fit: Fit, column_sets: Sequence[Array]) -> tuple[Array, Array]:
    """Return the degrees of freedom and the p-values."""
    if fit.imputed:
        return pooled_tests(fit, hypotheses(fit, column_sets))[:2]
    if fit.working.outdated and fit.model.sample is not None:
        return _test_estimable_columns(fit, column_sets)
    draws, nulls = _choose_draws(fit), hypotheses(fit, column_sets)
    wald = wald_statistics(draws.roots, draws.variances, fit.posterior.penalized, nulls)
    pvalues = draws.probabilities @ _tail_probabilities(fit, wald)
    if uses_likelihood_ratio(fit) and fit.model.sample is not None:
        wald = wald._replace(statistics=_refined(fit, nulls, draws, wald, pvalues))
        pvalues = draws.probabilities @ _tail_probabilities(fit, wald)
    return wald.df, np.minimum(pvalues, 1)


def _test_estimable_columns(fit: Fit, column_sets: Sequence[Array]) -> tuple[Array, Array]:
    restated, kept = without_absorbed_columns(fit)
    sets = [(kept.cumsum() - 1)[columns[kept[columns]]] for columns in column_sets]
    estimable = np.array([len(each) > 0 for each in sets])
    df, pvalues = np.zeros(len(sets), dtype=int), np.full(len(sets), np.nan)
    df[estimable], pvalues[estimable] = _test(restated, [each for each in sets if len(each)])
    return df, pvalues


def _choose_draws(fit: Fit) -> _Draws:
    variances, working = fit.posterior.variances, fit.working
    wanted = _MORE_DRAWS if len(fit.posterior.mean) <= _FEW_COLUMNS else _DRAWS
    if not variances.shape[1]:
        wanted = 1
    if working.outdated and working.integrated:  # as 0.2 paired them
        chosen, drawn = evenly_spaced(len(variances), wanted), working.integrated.roots[1:]
        roots = [drawn[turn * len(drawn) // len(chosen)] for turn in range(len(chosen))]
        return _Draws(roots, variances[chosen], np.full(len(chosen), 1 / len(chosen)), chosen)
    if integrated := working.integrated:
        each = min(max(1, wanted // len(integrated.positions)), len(variances))
        firsts = np.round(integrated.positions * len(variances) - each / 2).astype(int)
        chosen = np.add.outer(firsts.clip(0, len(variances) - each), np.arange(each)).ravel()
        roots = [root for root in integrated.roots[1:] for _ in range(each)]
        probabilities = np.repeat(integrated.probabilities / each, each)
        return _Draws(roots, variances[chosen], probabilities, np.repeat(integrated.draws, each))
    if working.target is None:  # format 1 did not keep it
        working = working_model(fit.model, fit.posterior)
    chosen = evenly_spaced(len(variances), wanted)
    root = working.with_target
    count = len(chosen)
    return _Draws([root] * count, variances[chosen], np.full(count, 1 / count), chosen)


def _tail_probabilities(fit: Fit, wald: Wald) -> Array:
    df = np.where(wald.df > 0, wald.df, np.nan)
    if fit.posterior.has_sigma:
        left = fit.posterior.nobs - fit.posterior.free_count - wald.flat_df
        share = wald.residuals / (wald.residuals + wald.statistics)
        return betainc(np.where(left > 0, left, np.nan) / 2, df / 2, share)
    if np.isfinite(fit.working.dispersion_df):
        return fdtrc(df, fit.working.dispersion_df, wald.statistics / df)
    return chdtrc(df, wald.statistics)


def _refined(
    fit: Fit, nulls: Sequence[Hypothesis], draws: _Draws, wald: Wald, pvalues: Array
) -> Array:
    """Return the statistics, with those that could matter moved to the likelihood ratio's."""
    unpenalized = [not fit.posterior.penalized[each.columns].any() for each in nulls]
    wanted = np.flatnonzero((pvalues < _SMALL_PVALUE) | (np.array(unpenalized) & (wald.df > 0)))
    # If there are too many, those nearest the usual thresholds come first.
    distances = np.abs(-ndtri(pvalues[wanted] / 2) - 3)
    wanted = wanted[np.argsort(distances)[:_MOST_RATIOS]]
    statistics = wald.statistics.copy()
    if len(wanted):
        ratio, count = LikelihoodRatio(fit), min(_RATIO_DRAWS, _MOST_RATIOS // len(wanted))
        for j in wanted.tolist():
            statistics[:, j] = _shifted(ratio, nulls[j], draws, statistics[:, j], count)
    return statistics


def _shifted(
    ratio: LikelihoodRatio, null: Hypothesis, draws: _Draws, statistics: Array, count: int
) -> Array:
    """Sort the draws into `count` strata; shift each as far as the ratio shifts its middle one."""
    roots = np.sqrt(statistics)
    for number, stratum in enumerate(np.array_split(np.argsort(roots), min(count, len(roots)))):
        middle = stratum[len(stratum) // 2]
        found = ratio(null, draws.roots[middle], draws.variances[middle], draws.numbers[middle])
        shift = np.nan_to_num(np.sqrt(found) - roots[middle])
        # The smallest statistics decide the p-value. If they hold, the likelihood is quadratic.
        if number == 0 and abs(shift) < _NO_SHIFT:
            return np.maximum(roots + shift, 0) ** 2
        roots[stratum] += shift
    return np.maximum(roots, 0) ** 2
