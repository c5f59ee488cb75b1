"""The coefficient draw for designs with many more columns than rows.

Most columns of such a design are shrunk so hard that the data barely touch them. These
*quiet* ones are drawn given z (see `augmentation_noise`), at no cost in matrix products.
Only the *loud* ones are integrated out, while each quiet b / (sigma sqrt(v)) is held fixed.
The split depends on the scales alone, so it affects the speed and not the posterior.
"""

from functools import partial

import numpy as np
from scipy.special import log_ndtr

from groupshrink.sampler.gaussian.likelihood import ReducedRegression
from groupshrink.sampler.gaussian.marginal import Marginal, ThinMarginal, integrate_out
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array

# The strength v below which a column is quiet: a draw given z then soon forgets the last.
_QUIET_SIGNAL = 2.0
_BLUR = 1.5
# Enough rows that a matrix product is limited by arithmetic, not by reading X.
_NOISE_BLOCK = 20


class _Split:
    """The loud columns: all of them, unless most are quiet.

    The line is blurred by a log-normal factor. A move of tau can then keep the split, and
    pay in its Metropolis ratio for making that split less likely.
    """

    def __init__(self, signal: Array, rng: np.random.Generator, allowed: bool) -> None:
        middle = np.partition(signal, len(signal) // 2)[len(signal) // 2]
        self._blur = rng.normal(0, _BLUR)
        self._least_blur = np.log(middle / _QUIET_SIGNAL) if allowed else np.inf
        self.sparse = bool(self._blur > self._least_blur)
        threshold = _QUIET_SIGNAL * np.exp(self._blur) if self.sparse else 0.0
        self.loud = np.flatnonzero(signal >= threshold)

    def log_odds(self, factor: float) -> float:
        """Return how much likelier the split would be if the precisions were times `factor`."""
        shift = np.log(factor)
        if self.sparse:
            return (self._blur**2 - (self._blur - shift) ** 2) / (2 * _BLUR**2)
        return log_ndtr((self._least_blur - shift) / _BLUR) - log_ndtr(self._least_blur / _BLUR)


class _Evidence:
    """What y says of sigma and tau, given the quiet columns' part of X b / sigma.

    With chi = sqrt(squares) / sigma, the density is that of a chi variable times exp(tilt chi).
    """

    def __init__(
        self, likelihood: ReducedRegression, marginal: Marginal | ThinMarginal, quiet_part: Array
    ) -> None:
        self.marginal = marginal
        self.white = marginal.whiten(likelihood.target)
        self.quiet_white = marginal.whiten(quiet_part * marginal.shrink)
        self.squares = float(self.white @ self.white)
        likelihood.check_noise(self.squares)
        self.tilt = self.white @ self.quiet_white / np.sqrt(self.squares)
        self._log_height = (
            -marginal.half_log_determinant
            - likelihood.dof / 2 * np.log(self.squares)
            - self.quiet_white @ self.quiet_white / 2
        )

    def log_density(self, chi: float) -> float:
        """Return the terms that change with tau."""
        return self._log_height + self.tilt * chi


class WideRegression:
    """A partially collapsed Gibbs step: sigma with the loud b integrated out, then those b."""

    def __init__(self, likelihood: ReducedRegression, rng: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._rng = rng
        self._columns = likelihood.root.T
        self._gain = np.sqrt(likelihood.strength)
        noise = partial(likelihood.augmentation_noise, rng)
        self._augmentation = stream(noise, len(self._columns), least=_NOISE_BLOCK)

    def condition(self, precision: Array, augmented: Array | None, sigma: float) -> None:
        """Take the prior precisions 1 / v, and draw the quiet coefficients given the last z."""
        strength = self._likelihood.strength
        rng = self._rng
        self.split = _Split(strength / precision, rng, augmented is not None)
        self._scaled = np.zeros(len(precision))
        if augmented is not None:
            total = strength + precision
            noise = np.sqrt(total) * rng.standard_normal(len(total))
            self._scaled = (self._gain * augmented + noise) / total
            self._scaled[self.split.loud] = 0
        self._quiet_part = self._scaled @ self._columns
        self._integrate(precision, self._columns[self.split.loud], sigma)

    def recondition(self, precision: Array, scaled: Array, misfit: Array, sigma: float) -> None:
        """Like `condition`, but keep the quiet coefficients, and so read only the loud columns."""
        self.split = _Split(self._likelihood.strength / precision, self._rng, True)
        self._scaled = scaled
        columns = self._columns[self.split.loud]
        loud_part = scaled[self.split.loud] @ columns
        self._quiet_part = self._likelihood.target / sigma - loud_part - misfit
        self._integrate(precision, columns, sigma)

    def _integrate(self, precision: Array, columns: Array, sigma: float) -> None:
        self._deviation = 1 / np.sqrt(precision[self.split.loud])
        columns *= self._deviation[:, None]
        self._current = _Evidence(self._likelihood, integrate_out(columns), self._quiet_part)
        self._chi = np.sqrt(self._current.squares) / sigma

    def propose(self, factor: Array) -> Array:
        """Return the gain in log density if the precisions given were times `factor`."""
        marginal = self._current.marginal.rescaled(factor.item())
        self._proposed = _Evidence(self._likelihood, marginal, self._quiet_part)
        gain = self._proposed.log_density(self._chi) - self._current.log_density(self._chi)
        return np.array([gain + self.split.log_odds(factor.item())])

    def accept(self, accepted: Array) -> None:
        """Move to the last proposal, if it was accepted."""
        if accepted.item():
            self._current = self._proposed

    def draw(self) -> tuple[float, Array, Array, float]:
        """Return sigma, b / sigma, (y - X b) / sigma and an estimate of sigma^2 (dof - 2)."""
        evidence = self._current
        marginal = self._current.marginal
        rng = self._rng
        loud = self.split.loud
        chi = self._likelihood.overrelaxed_chi(self._chi, rng.standard_normal())
        if evidence.tilt * (self._chi - chi) > rng.standard_exponential():
            chi = self._chi
        sigma = np.sqrt(evidence.squares) / chi
        # This has the right mean by integration by parts.
        squares = evidence.squares * (1 - evidence.tilt / chi)

        prior = rng.standard_normal(len(loud))
        noise = rng.standard_normal(len(self._quiet_part))
        white = evidence.white / sigma - evidence.quiet_white
        white -= marginal.whiten(prior @ marginal.root * marginal.shrink + noise)
        self._scaled[loud] = self._deviation * (prior + marginal.explain(white))
        self._scaled *= marginal.shrink
        return sigma, self._scaled, noise + marginal.leave(white), squares

    def augment(self, scaled: Array, pull: Array) -> Array:
        """Draw the augmented data z, given b / sigma and X'(y - X b) / sigma."""
        return self._gain * scaled + pull / self._gain + next(self._augmentation)
