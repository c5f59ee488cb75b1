"""Draws candidates for a variable's missing values, from the other predictors alone."""

import numpy as np
from scipy.linalg import helmert
from scipy.special import ndtr, ndtri

from groupshrink.imputation.drawing.coding import Coding, Levels, Numbers
from groupshrink.imputation.drawing.regression import Regression, Regressors
from groupshrink.support.aliases import Array
from groupshrink.support.resources import blocks

_SMOOTHING = 0.4  # of the resampled residuals, in their standard deviations
_FEWEST_NEIGHBOURS, _SHARE_OF_NEIGHBOURS = 30, 0.05
_MOST_LEVELS = 200
_FIRST_STEPS, _LATER_STEPS = 15, 2


class ResampledResiduals:
    """A number is its regression's mean, plus the residual of another row."""

    def __init__(self, coding: Numbers, is_curved: Array, clusterings: list[Array]) -> None:
        self._coding = coding
        self._regression = Regression(is_curved, 1, clusterings, has_sigma=True)

    def draw(
        self,
        regressors: Regressors,
        values: Array,
        wanted: Array,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Return `count` candidates for each of the `wanted` rows, as (candidate, row)."""
        coding, pool = self._coding, np.flatnonzero(regressors.fitted)
        modelled = np.nan_to_num(coding.modelled(values))
        means = self._regression.draw(regressors, modelled.clip(-8, 8)[:, None], rng)[:, 0]
        residuals, shape = (modelled - means)[pool], (count, len(wanted))
        residuals -= residuals.mean()  # or they would undo the draw of the intercept
        if len(coding.common):
            donors = _neighbours(means[pool], means[wanted], count, rng)
        else:
            donors = rng.integers(len(pool), size=shape)
        sd = np.sqrt(residuals @ residuals / len(pool))
        width = _SMOOTHING * min(sd, 1.25 * np.mean(np.abs(residuals)))
        noise = residuals[donors] + width * rng.standard_normal(shape)
        # Smoothing must add no variance, and the variance itself is uncertain.
        noise *= (
            np.sqrt(len(pool) / rng.chisquare(len(pool))) * sd / max(np.hypot(sd, width), 1e-300)
        )
        candidates = coding.restored(means[wanted] + noise)
        if not len(coding.common):
            return candidates
        theirs = values[pool[donors]]
        return np.where(np.isin(theirs, coding.common), theirs, candidates)


def _neighbours(means: Array, targets: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw rows whose means are near each target, with ties broken at random."""
    means = means + 1e-6 * rng.standard_normal(len(means))
    order = np.argsort(means)
    width = min(len(means), max(_FEWEST_NEIGHBOURS, int(_SHARE_OF_NEIGHBOURS * len(means))))
    places = np.searchsorted(means[order], targets + 1e-6 * rng.standard_normal(len(targets)))
    starts = (places - width // 2).clip(0, len(means) - width)
    return order[starts + rng.integers(width, size=(count, len(targets)))]


class Probit:
    """A row has the level with the highest normal utility (Albert and Chib, 1993)."""

    def __init__(self, coding: Levels, is_curved: Array, clusterings: list[Array]) -> None:
        self._contrasts, self._start = helmert(len(coding.shares)), np.log(coding.shares) / 2
        self._regression = Regression(is_curved, len(self._contrasts), clusterings, has_sigma=False)
        self._means = self._utilities = np.empty(0)

    def draw(
        self,
        regressors: Regressors,
        values: Array,
        wanted: Array,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Return `count` candidates for each of the `wanted` rows, as (candidate, row)."""
        codes, steps = np.nan_to_num(values).astype(int), _LATER_STEPS
        if not self._means.size:
            self._means = np.tile(self._start - self._start.mean(), (len(codes), 1))
            self._utilities, steps = (
                self._means + rng.standard_normal(self._means.shape),
                _FIRST_STEPS,
            )
        for _ in range(steps):
            self._draw_utilities(codes, rng)
            targets = self._utilities @ self._contrasts.T
            self._means = self._regression.draw(regressors, targets, rng) @ self._contrasts
        candidates, means = np.empty((count, len(wanted))), self._means[wanted]
        for part in blocks(count, means.size):
            noise = rng.standard_normal((part.stop - part.start, *means.shape))
            candidates[part] = np.argmax(means + noise, axis=2)
        return candidates

    def _draw_utilities(self, codes: Array, rng: np.random.Generator) -> None:
        """Draw each row's other utilities below that of its own level, and then that above them."""
        rows, means = np.arange(len(codes)), self._means
        highest = self._utilities.max(axis=1, keepdims=True)
        utilities = means + _normal_below(highest - means, rng)
        utilities[rows, codes] = -np.inf
        own = means[rows, codes]
        utilities[rows, codes] = own - _normal_below(own - utilities.max(axis=1), rng)
        self._utilities = utilities


def _normal_below(bounds: Array, rng: np.random.Generator) -> Array:
    chances = (1 - rng.random(bounds.shape)) * ndtr(np.maximum(bounds, -30))
    return np.minimum(ndtri(chances), bounds)


class AnyRow:
    """A factor with too many levels for a regression takes the level of another row."""

    def draw(
        self,
        regressors: Regressors,
        values: Array,
        wanted: Array,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Return `count` candidates for each of the `wanted` rows, as (candidate, row)."""
        return rng.choice(values[regressors.fitted], (count, len(wanted)))


Proposal = ResampledResiduals | Probit | AnyRow


def choose_proposal(coding: Coding, is_curved: Array, clusterings: list[Array]) -> Proposal:
    """Return the model that suits a variable. `is_curved` has a value for each regressor."""
    if isinstance(coding, Numbers):
        return ResampledResiduals(coding, is_curved, clusterings)
    if 1 < len(coding.shares) <= _MOST_LEVELS:
        return Probit(coding, is_curved, clusterings)
    return AnyRow()
