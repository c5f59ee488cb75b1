"""The links between a mean and its linear predictor."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import logit, softmax

from groupshrink.support.aliases import Array

#: The largest linear predictor that is exponentiated, so that sums of the results stay finite.
LARGEST_LINEAR = 300.0
_NODES = np.linspace(-5, 5, 41)
_NODE_WEIGHTS = softmax(-(_NODES**2) / 2)
_EDGE = np.finfo(float).eps


@dataclass(frozen=True)
class Link(ABC):
    """A function from the mean to the linear predictor."""

    name: ClassVar[str]  #: as statsmodels has it, in lower case

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """Return the linear predictor of a mean."""

    @abstractmethod
    def inverse(self, linear: Array, variance: Array | None = None) -> Array:
        """Return the mean, averaged over any normal `variance` of the predictor."""


class _Identity(Link):
    name = "identity"

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, linear: Array, variance: Array | None = None) -> Array:
        return linear


class _Log(Link):
    name = "log"

    def __call__(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, np.finfo(float).tiny))

    def inverse(self, linear: Array, variance: Array | None = None) -> Array:
        if variance is not None:
            linear = linear + variance / 2
        return np.exp(np.minimum(linear, LARGEST_LINEAR))


@np.errstate(over="ignore")
def _logistic(values: Array) -> Array:
    """Return what scipy's expit does, several times sooner."""
    return 1 / (1 + np.exp(-values))


class _Logit(Link):
    name = "logit"

    def __call__(self, mean: Array) -> Array:
        return logit(np.clip(mean, _EDGE, 1 - _EDGE))

    def inverse(self, linear: Array, variance: Array | None = None) -> Array:
        if variance is None:
            return _logistic(linear)
        sd, nodes = np.sqrt(variance), zip(_NODES, _NODE_WEIGHTS, strict=True)
        return np.asarray(sum(weight * _logistic(linear + node * sd) for node, weight in nodes))


IDENTITY, LOG, LOGIT = _Identity(), _Log(), _Logit()
