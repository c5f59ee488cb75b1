"""A quadratic in the linear predictor that stands in for the log likelihood.

For noise that is normal, given its weights, it is the log likelihood times sigma^2.
"""

from typing import NamedTuple

import numpy as np

from groupshrink.sampler.general.problem import Design, Part
from groupshrink.sampler.general.roots import Narrow, Wide
from groupshrink.support.aliases import Array


class Quadratic(NamedTuple):
    """score' d - d' diag(weights) d / 2, where d is the linear predictor less `center`."""

    center: Array
    score: Array
    weights: Array  #: (chain, row), with one entry on the first axis if the chains share it


class Expansion:
    """A `Quadratic` as a function of one part's parameters."""

    def __init__(self, part: Part, quadratic: Quadratic) -> None:
        self.part, self.quadratic = part, quadratic
        self.information = (Wide if part.design.is_wide else Narrow)(part, quadratic.weights)

    def _row_score(self, linear: Array) -> Array:
        center, score, weights = self.quadratic
        return score - weights * (linear - center)

    def value(self, values: Array, linear: Array) -> Array:
        """Return the quadratic, given the parameters and their linear predictor."""
        center, score, _ = self.quadratic
        return np.vecdot(linear - center, score + self._row_score(linear)) / 2

    def gradient(self, values: Array, linear: Array) -> Array:
        """Return its gradient."""
        return self.part.gather(self._row_score(linear))

    def excess(self, score: Array, values: Array, linear: Array) -> Array:
        """Return the gradient of the log likelihood less the quadratic, from the former's score."""
        return self.part.gather(score - self._row_score(linear))


class ReducedExpansion(Expansion):
    """The same with the rows reduced to a Gram matrix, so that it needs no linear predictor.

    It serves a narrow design with at most one factor. With none, the information need not be
    diagonal; `weighted` is it times the design.
    """

    def __init__(self, part: Part, quadratic: Quadratic, weighted: Array) -> None:
        self.part, self.quadratic, design = part, quadratic, part.design
        gram = design.X.T @ weighted
        self._gram = (gram + gram.T) / 2
        self._slope = quadratic.score @ design.X + (quadratic.center - design.offset) @ weighted
        self.information = information = Narrow(part, quadratic.weights, self._gram[None])
        if part.factor:
            self._slope = np.append(self._slope, part.factor.gather(self._row_score(design.offset)))
            #: Each level's information about its own effects.
            self.within = information.within[0]
            self._cross = information.cross.reshape(-1, len(gram))

    def _times_information(self, values: Array) -> Array:
        if not self.part.factor:
            return values @ self._gram
        fixed, effects = np.split(values, [len(self._gram)], axis=1)
        by_level = effects.reshape(len(values), len(self.within), -1)
        own = np.einsum("ljk,clk->clj", self.within, by_level).reshape(effects.shape)
        return np.hstack([fixed @ self._gram + effects @ self._cross, fixed @ self._cross.T + own])

    def value(self, values: Array, linear: Array) -> Array:
        return np.vecdot(values, self._slope - self._times_information(values) / 2)

    def gradient(self, values: Array, linear: Array) -> Array:
        return self._slope - self._times_information(values)

    def excess(self, score: Array, values: Array, linear: Array) -> Array:
        return self.part.gather(score) - self._slope + self._times_information(values)


class OrthogonalAugmentation:
    """Orthogonal data augmentation: rows that fill the shrunk columns up to an orthogonal design.

    Given them, and all else, each coefficient has a likelihood of its own (Ghosh and Clyde, 2011).
    """

    def __init__(self, design: Design, weights: Array, gram: Array | None) -> None:
        """`gram` is the information of all the columns, if it is at hand."""
        self._X, self._slab, self._weights = design.X[:, design.free :], design.slab, weights
        if gram is None:
            rows = self._X * np.sqrt(weights)[:, None]
            diagonal = np.maximum(np.sum(rows**2, axis=0), 1e-12)
            _, sizes, axes = np.linalg.svd(rows / np.sqrt(diagonal), full_matrices=False)
            sizes = sizes**2
        else:
            gram = gram[design.free :, design.free :]
            diagonal = np.maximum(gram.diagonal(), 1e-12)
            sizes, axes = np.linalg.eigh(gram / np.sqrt(np.outer(diagonal, diagonal)))
            axes = axes.T
        largest = max(sizes.max(), 1)
        self._strength, self._axes = largest * diagonal, axes
        self._damped = (1 - np.sqrt(1 - sizes / largest))[:, None] * axes

    def draw(
        self, scaled: Array, gradient: Array, weights: Array | None, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return z ~ N(sqrt(strength) b, 1) and strength, from b and the quadratic's gradient.

        Both are given over sigma. `weights` are each chain's, if they are not the first ones.
        """
        noise = rng.standard_normal(scaled.shape)
        noise = (noise - noise @ self._axes.T @ self._damped) * np.sqrt(self._strength)
        top = np.ones((len(scaled), 1))
        if weights is not None:
            top *= np.max(weights / self._weights, axis=1, keepdims=True)
            slack = np.sqrt(np.maximum(top * self._weights - weights, 0))
            noise = (
                np.sqrt(top) * noise
                + (slack * rng.standard_normal((len(top), slack.shape[1]))) @ self._X
            )
        strength = top * self._strength
        total = strength + self._slab
        return (strength * scaled + gradient + noise) / np.sqrt(total), total
