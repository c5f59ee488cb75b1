"""Draws of a linear predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from groupshrink.design.records import Block, Clusters
from groupshrink.support.aliases import Array
from groupshrink.support.numerics import evenly_spaced
from groupshrink.support.resources import blocks

# With fewer, adding the intercept and offset would cost as much as the product, unless it does so.
_FEW_COLUMNS = 100


@dataclass(frozen=True)
class RandomDraws:
    """The posterior of one factor's random effects, in the user's units."""

    mean: Array  #: (level, column)
    effects: Array  #: (draw, level, column)
    roots: Array  #: (draw, column, column): times its transpose, the effects' covariance

    @property
    def covariances(self) -> Array:
        return self.roots @ self.roots.swapaxes(1, 2)

    @cached_property
    def typical_covariance(self) -> Array:
        """The covariance's mean shape at its median size, whatever the slopes' origins."""
        covariances = self.covariances
        sds = np.sqrt(covariances.mean(axis=0).diagonal())
        scaled = covariances / np.outer(sds, sds)
        sizes = np.trace(np.linalg.pinv(scaled.mean(axis=0)) @ scaled, axis1=1, axis2=2)
        return np.mean(covariances / sizes[:, None, None], axis=0) * np.median(sizes)

    def is_unseen(self, clusters: Clusters) -> Array:
        return clusters.codes >= len(self.mean)

    def contribution(self, effects: Array, clusters: Clusters) -> Array:
        """Return what `mean` or `effects` add to each row; nothing for an unseen level."""
        unseen = self.is_unseen(clusters)
        codes, values = (
            np.where(unseen, 0, clusters.codes),
            np.where(unseen[:, None], 0, clusters.values),
        )
        return np.einsum("...ij,ij->...i", effects[..., codes, :], values)


@dataclass(frozen=True)
class LinearDraws:
    """A point estimate and draws of intercept + (x - center) @ slopes + random effects + offset.

    Working about the centre keeps the digits of a column such as 1e13 plus small changes.
    """

    columns: Array  #: the design's columns that have slopes, so not the intercept
    center: Array
    intercept: float  #: the regression at `center`
    slopes: Array
    intercept_draws: Array
    slope_draws: Array
    ancillary: Array  #: (draw, value): the family's own parameters, as its methods take them
    random: Sequence[RandomDraws] = ()
    #: Whether the expected response is that of the point estimate, not an average over draws.
    plug_in: bool = False

    def mean(self, block: Block) -> Array:
        """Return the point estimate for each row."""
        result = np.empty(len(block.X))
        for part in blocks(len(result), 4 * len(self.columns)):
            result[part] = (block.X[part][:, self.columns] - self.center) @ self.slopes
        result = self.intercept + result + block.offset
        for each, clusters in zip(self.random, block.clusters, strict=True):
            result += each.contribution(each.mean, clusters)
        return result

    @cached_property
    def _stacked(self) -> Array:
        return np.vstack(
            [self.slope_draws.T, self.intercept_draws, np.ones(len(self.intercept_draws))]
        )

    def draws(self, block: Block) -> Array:
        """Return draws as (draw, row), in which an unseen level has no effect."""
        rows = [block.X[:, self.columns] - self.center, np.ones(len(block.X)), block.offset]
        if len(self.columns) < _FEW_COLUMNS:
            result = (np.column_stack(rows) @ self._stacked).T
        else:
            result = (rows[0] @ self.slope_draws.T + self.intercept_draws).T + block.offset
        for each, clusters in zip(self.random, block.clusters, strict=True):
            result += each.contribution(each.effects, clusters)
        return result

    def unseen_variance(self, block: Block, typical: bool = False) -> Array | None:
        """Return the variance that unseen levels add, as (draw, row); None if there are none.

        `typical` gives one value a row, from each covariance's posterior median. Among few
        clusters its tail is so long that the posterior mean of exp(variance) is infinite.
        """
        total = None
        for each, clusters in zip(self.random, block.clusters, strict=True):
            if (unseen := each.is_unseen(clusters)).any():
                covariances, values = (
                    each.covariances,
                    np.where(unseen[:, None], clusters.values, 0),
                )
                if typical:
                    covariances = each.typical_covariance
                products = (values[:, :, None] * values[:, None]).reshape(len(values), -1)
                variance = covariances.reshape(*covariances.shape[:-2], -1) @ products.T
                total = np.maximum(variance, 0) + (0 if total is None else total)
        return total

    def subset(self, chosen: Array) -> "LinearDraws":
        """Return some of the draws."""
        return replace(
            self,
            intercept_draws=self.intercept_draws[chosen],
            slope_draws=self.slope_draws[chosen],
            ancillary=self.ancillary[chosen],
            random=[RandomDraws(e.mean, e.effects[chosen], e.roots[chosen]) for e in self.random],
        )

    def thinned(self, most: int) -> "LinearDraws":
        """Return at most `most` draws, shifted so that their mean is that of all the draws."""
        if len(self.intercept_draws) <= most:
            return self
        chosen = evenly_spaced(len(self.intercept_draws), most)

        def some(draws: Array) -> Array:
            return draws[chosen] + (draws.mean(axis=0) - draws[chosen].mean(axis=0))

        return replace(
            self,
            intercept_draws=some(self.intercept_draws),
            slope_draws=some(self.slope_draws),
            ancillary=self.ancillary[chosen],
            random=[RandomDraws(e.mean, some(e.effects), e.roots[chosen]) for e in self.random],
        )
