"""Chooses the draws of the prior variances that a test averages over."""

from typing import NamedTuple

import numpy as np

from groupshrink.fit.records import Fit
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced

# Few columns afford more draws, which steady the p-values from seed to seed.
_DRAWS, _MORE_DRAWS, _FEW_COLUMNS = 40, 160, 30
_IMPUTED_DRAWS = 16


class Draws(NamedTuple):
    """The draws that a test averages over."""

    roots: list[Array]  #: of the working model, with the response as the last column
    variances: Array
    probabilities: Array
    numbers: Array  #: of the draws of any random covariance


def draws_wanted(fit: Fit) -> int:
    """Return how many draws of the prior variances a test averages over."""
    if not fit.posterior.penalized.any():
        return 1
    return _MORE_DRAWS if len(fit.posterior.mean) <= _FEW_COLUMNS else _DRAWS


def choose_draws(fit: Fit) -> Draws:
    """Return those of one data set."""
    variances, working = fit.posterior.variances, fit.working
    wanted = draws_wanted(fit)
    if (integrated := working.integrated) and len(integrated.positions):
        each = min(max(1, wanted // len(integrated.positions)), len(variances))
        firsts = np.round(integrated.positions * len(variances) - each / 2).astype(int)
        chosen = np.add.outer(firsts.clip(0, len(variances) - each), np.arange(each)).ravel()
        roots = [root for root in integrated.roots[1:] for _ in range(each)]
        probabilities = np.repeat(integrated.probabilities / each, each)
        return Draws(roots, variances[chosen], probabilities, np.repeat(integrated.draws, each))
    chosen = evenly_spaced(len(variances), wanted)
    root = working.integrated.roots[0] if working.integrated else working.with_target
    count = len(chosen)
    return Draws([root] * count, variances[chosen], np.full(count, 1 / count), chosen)


def imputed_draws(fit: Fit) -> tuple[list[list[Array]], Array, Array]:
    """Return draws of v, with each one's root in every imputation, and their probabilities."""
    variances, first = fit.posterior.variances, fit.imputed[0].integrated
    if first is None:
        chosen = evenly_spaced(len(variances), _IMPUTED_DRAWS if variances.shape[1] else 1)
        roots = [each.with_target for each in fit.imputed]
        return [roots for _ in chosen], variances[chosen], np.full(len(chosen), 1 / len(chosen))
    # Each imputation's own draws of the covariance are paired by their order.
    every = [each.integrated for each in fit.imputed if each.integrated]
    paired = [[each.roots[1 + j] for each in every] for j in range(len(first.positions))]
    positions = np.mean([each.positions for each in every], axis=0)
    probabilities = np.mean([each.probabilities for each in every], axis=0)
    return paired, variances[(positions * len(variances)).astype(int)], probabilities
