"""What a family declares of itself, on which its other parts rest."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.families.links import Link
from groupshrink.families.parameters import NoiseVariance, Parameter, Thresholds
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class Traits:
    """Its link, its kind of response, and its own parameters."""

    name: ClassVar[str]
    link: ClassVar[Link]
    response: ClassVar[Response]
    #: If not, something of its own takes up the columns' means, such as a baseline hazard.
    has_intercept: ClassVar[bool] = True
    #: Whether rows are only compared with each other, so that none has a density or a mean.
    is_partial: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its own parameters, besides the coefficients."""
        return ()

    @property
    def noise(self) -> NoiseVariance | None:
        """sigma^2, if the response is the linear predictor plus noise of that scale."""
        return next((each for each in self.parameters if isinstance(each, NoiseVariance)), None)

    @property
    def has_normal_noise(self) -> bool:
        """Whether its log likelihood is exactly quadratic in the linear predictor."""
        return self.noise is not None and np.isinf(self.noise.df)

    @property
    def thresholds(self) -> Thresholds | None:
        """Its cut points, if it has them in place of an intercept."""
        return next((each for each in self.parameters if isinstance(each, Thresholds)), None)

    @property
    def outcomes(self) -> tuple[Any, ...]:
        """The labels of the last axis of `expected`, if it gives several probabilities."""
        return ()

    def repeats(self, sample: Sample) -> Array:
        """Return the number of observations that each row stands for."""
        return sample.counts

    def size(self, sample: Sample) -> int:
        """Return the n of the information criteria."""
        return round(self.repeats(sample).sum())
