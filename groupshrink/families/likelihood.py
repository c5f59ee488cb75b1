"""The part of a family that the sampler and the tests use. It needs `kernel` and `fisher`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.families.traits import Traits
from groupshrink.support.aliases import Array


class Likelihood(Protocol):
    """The log likelihood of some rows, as a function of their linear predictor.

    `linear` has the rows on its last axis, and `ancillary` has the family's own parameters there.
    """

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        """Return the log likelihood, less terms without `linear`, and its gradient."""

    def value(self, linear: Array, ancillary: Array) -> Array:
        """Return that log likelihood alone, as quickly as can be for (chain, many rows)."""
        return self.evaluate(linear, ancillary)[0]

    def weights(self, linear: Array, ancillary: Array) -> Array:
        """Return a diagonal that equals the Fisher information or, failing that, bounds it."""

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        """Multiply a matrix by the Fisher information at one linear predictor."""


class Regression(NamedTuple):
    """A likelihood restated so that the family's thresholds are coefficients."""

    rows: Array  #: the sample's row for each of its first rows; the rest have no predictors
    columns: Array  #: those of the thresholds
    start: Array  #: rough values of the thresholds
    likelihood: Likelihood


class Contributions(NamedTuple):
    """Each row's part in the score and the information, from which robust errors are made.

    A row of the sample may have several parts. Any thresholds come before the columns.
    """

    owners: Array  #: the sample's row of each part
    scores: Array  #: (part, column), for one repeat of that row
    roots: Array  #: (part, column): times its transpose, the part's information, or nearly
    information: Array | None = None  #: of all the rows, if their parts do not add up to it


@dataclass(frozen=True)
class Fitting(Traits):
    """Unless a family says otherwise, each row depends on its own linear predictor alone.

    `weights` are precisions or numbers of trials. `ancillary` has the values of the family's
    `parameters` on its last axis, with sigma for sigma^2; if there are none, it has a 1.
    """

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        """Return each log density, less terms without `linear`, and its derivative."""
        raise NotImplementedError

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        """Return each row's Fisher information about its linear predictor."""
        raise NotImplementedError

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        """Return the terms of the log density that `kernel` leaves out."""
        raise NotImplementedError

    def log_density(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        """Return the log density of each response."""
        return self.kernel(y, linear, weights, ancillary)[0] + self.constant(y, weights, ancillary)

    def start(self, sample: Sample) -> Array:
        """Return a linear predictor that is near each response."""
        return sample.y

    def likelihood(self, sample: Sample) -> Likelihood:
        return Pointwise(self, sample.y, sample.weights, sample.multipliers)

    def contributions(
        self, sample: Sample, X: Array, linear: Array, ancillary: Array
    ) -> Contributions:
        """Return those of some columns, with the sampling weights, at one linear predictor."""
        score = self.kernel(sample.y, linear, sample.weights, ancillary)[1]
        information = sample.sampling_weights * self.fisher(linear, sample.weights, ancillary)
        scores, roots = (sample.sampling_weights * score)[:, None], np.sqrt(information)[:, None]
        return Contributions(np.arange(len(X)), scores * X, roots * X)

    def profile_likelihood(self, sample: Sample) -> Likelihood:
        """Return the likelihood at the best values of any `thresholds`."""
        return self.likelihood(sample)

    def best_thresholds(self, sample: Sample, linear: Array) -> Array:
        """Return those values. Only a family with `thresholds` has this and the next."""
        raise NotImplementedError

    def as_regression(self, sample: Sample) -> Regression:
        """Restate the likelihood for the sampler."""
        raise NotImplementedError

    def absorbed_blocks(self, sample: Sample) -> Array | None:
        """Number the blocks of rows within which a partial likelihood ignores any constant.

        A row that is compared with no other has -1. An ordinary likelihood has no blocks.
        """
        return None

    def averaged_information(
        self, sample: Sample, linear: Array, weights: Array, ancillary: Array
    ) -> Callable[[Array], Array] | None:
        """Return what multiplies by the mean information, from the mean predictor and `weights`.

        It is None if those weights are the whole of it.
        """
        return None


@dataclass(frozen=True)
class Pointwise(Likelihood):
    """The `Likelihood` of independent rows."""

    family: Fitting
    y: Array
    row_weights: Array
    counts: Array

    def evaluate(self, linear: Array, ancillary: Array) -> tuple[Array, Array]:
        values, score = self.family.kernel(self.y, linear, self.row_weights, ancillary)
        score *= self.counts
        return values @ self.counts, score

    def by_row(self, linear: Array, ancillary: Array) -> Array:
        """Return each row's part of the `value`."""
        return self.counts * self.family.kernel(self.y, linear, self.row_weights, ancillary)[0]

    def value(self, linear: Array, ancillary: Array) -> Array:
        # One chain at a time stays in the cache.
        return np.array([self.by_row(*each).sum() for each in zip(linear, ancillary, strict=True)])

    def weights(self, linear: Array, ancillary: Array) -> Array:
        return self.counts * self.family.fisher(linear, self.row_weights, ancillary)

    def information(self, linear: Array, ancillary: Array, matrix: Array) -> Array:
        return self.weights(linear, ancillary)[:, None] * matrix

    @cached_property
    def _tallies(self) -> tuple[Array, Array]:
        pairs, places = np.unique([self.y, self.row_weights], axis=1, return_inverse=True)
        return pairs, np.bincount(places.ravel(), self.counts)

    def constant(self, ancillary: Array) -> Array:
        """Return the terms of the log likelihood that `evaluate` leaves out."""
        (y, weights), tallies = self._tallies
        return self.family.constant(y, weights, ancillary) @ tallies
