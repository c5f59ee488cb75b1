"""The coefficient draw for designs with many more columns than rows.

Most columns of such a design are shrunk so hard that the data barely touch them. These
*quiet* ones are drawn given z (see `Regression.isolate`), at no cost in matrix products.
Only the *loud* ones are integrated out, while each quiet b / (sigma sqrt(v)) is held fixed.
The split depends on the scales alone, so it affects the speed and not the posterior.
"""

from functools import partial

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf
from scipy.special import log_ndtr

from groupshrink.sampler.gaussian.likelihood import SMALLEST_PIVOT, Draw, Likelihood
from groupshrink.sampler.gaussian.marginal import Marginal
from groupshrink.sampler.streams import stream
from groupshrink.support.aliases import Array

# The strength v below which a column is quiet: a draw given z then soon forgets the last.
_QUIET_SIGNAL = 2.0
_BLUR = 1.5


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
        self.loud = np.flatnonzero(signal >= self.sparse * _QUIET_SIGNAL * np.exp(self._blur))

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

    def __init__(self, likelihood: Likelihood, marginal: Marginal, quiet_part: Array) -> None:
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


class _Chain:
    """One chain's sigma and b. Its methods are those of `Regression`."""

    def __init__(self, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self._likelihood, self._rng = likelihood, rng
        self._columns = likelihood.root.T
        self._gain = np.sqrt(likelihood.strength)
        self._isolated: Array | None = None
        self._sigma = 1.0

    def condition(self, precision: Array) -> None:
        strength, rng = self._likelihood.strength, self._rng
        self._deviation, self._scaled = 1 / np.sqrt(precision), np.zeros(len(precision))
        self.split = _Split(strength / precision, rng, self._isolated is not None)
        loud = self.split.loud
        if self._isolated is not None:
            total = strength + precision
            noise = np.sqrt(total) * rng.standard_normal(len(total))
            self._scaled = (self._gain * self._isolated + noise) / total
            self._scaled[loud] = 0
        self._quiet_part = self._scaled @ self._columns
        spread = self._columns[loud]
        spread *= self._deviation[loud, None]
        marginal = Marginal(spread, spread.T @ spread, 1.0)
        self._current = _Evidence(self._likelihood, marginal, self._quiet_part)
        self._chi = np.sqrt(self._current.squares) / self._sigma

    def propose(self, factor: float) -> float:
        old = self._current.marginal
        marginal = Marginal(old.spread, old.kernel, factor)
        self._proposed = _Evidence(self._likelihood, marginal, self._quiet_part)
        gain = self._proposed.log_density(self._chi) - self._current.log_density(self._chi)
        return gain + self.split.log_odds(factor)

    def accept(self) -> None:
        self._current = self._proposed

    def draw(self) -> tuple[float, Array, Array, float]:
        evidence, marginal = self._current, self._current.marginal
        rng, loud = self._rng, self.split.loud
        chi = np.sqrt(rng.chisquare(self._likelihood.dof))
        if evidence.tilt * (self._chi - chi) > rng.standard_exponential():
            chi = self._chi
        self._sigma = np.sqrt(evidence.squares) / chi
        white = evidence.white / self._sigma - evidence.quiet_white
        deviation = self._deviation * marginal.shrink

        # These have the means of b and of sigma^2 (dof - 2), by integration by parts.
        mean = deviation**2 * (self._columns @ marginal.leave(white))
        mean[loud] = deviation[loud] * marginal.explain(white)
        squares = evidence.squares * (1 - evidence.tilt / chi)

        prior, noise = rng.standard_normal(len(loud)), rng.standard_normal(len(white))
        white -= marginal.whiten(prior @ marginal.spread * marginal.shrink + noise)
        self._scaled *= marginal.shrink
        self._scaled[loud] = deviation[loud] * (prior + marginal.explain(white))
        self._misfit = noise + marginal.leave(white)  # (y - X b) / sigma
        return self._sigma, self._scaled, mean * self._sigma, squares

    def redraw(self, precision: Array) -> Array:
        count = 1 + len(self._misfit) // 3
        chosen = np.argpartition(precision, count)[:count]
        columns, prior = self._columns[chosen], precision[chosen]
        gram = columns @ columns.T
        floor = SMALLEST_PIVOT * gram.diagonal().max()
        gram.flat[:: count + 1] += prior
        lower, failed = dpotrf(gram.T, 1, 0, 1)
        # Whether to skip the step depends on the scales alone, so skipping it is exact.
        if not failed and lower.diagonal().min() ** 2 > floor:
            white = dtrsv(lower, columns @ self._misfit - prior * self._scaled[chosen], lower=1)
            change = dtrsv(lower, white + self._rng.standard_normal(count), lower=1, trans=1)
            self._scaled[chosen] += change
            self._misfit -= change @ columns
        return self._scaled

    def isolate(self, noise: Array) -> Array:
        pull = self._columns @ (self._misfit / self._gain)
        self._isolated = self._gain * self._scaled + pull + noise
        return self._isolated


class WideRegression:
    """A `Regression` that takes its chains one by one."""

    def __init__(self, likelihood: Likelihood, chains: int, rng: np.random.Generator) -> None:
        self._chains = [_Chain(likelihood, rng) for _ in range(chains)]
        columns = likelihood.root.shape[1]
        self._isolation = stream(partial(likelihood.isolation_noise, rng), chains, columns)

    @property
    def sparse(self) -> bool:
        """Whether most columns were quiet in the last draw, which made it cheap."""
        return all(chain.split.sparse for chain in self._chains)

    def condition(self, precision: Array) -> None:
        for chain, each in zip(self._chains, precision, strict=True):
            chain.condition(each)

    def propose(self, factor: Array) -> Array:
        return np.array(list(map(_Chain.propose, self._chains, factor)))

    def accept(self, accepted: Array) -> None:
        for number in accepted.nonzero()[0]:
            self._chains[number].accept()

    def draw(self) -> Draw:
        return Draw(*map(np.array, zip(*map(_Chain.draw, self._chains), strict=True)))

    def redraw(self, precision: Array) -> Array:
        """Draw the least shrunk coefficients again, given the rest; return all b / sigma.

        A column that has caught some noise lets go only when its b is drawn near zero, and
        this offers that chance at a small part of a full draw's cost.
        """
        return np.array(list(map(_Chain.redraw, self._chains, precision)))

    def isolate(self) -> Array:
        return np.array(list(map(_Chain.isolate, self._chains, next(self._isolation))))
