"""A continuous response with heavy-tailed noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from groupshrink.design.records import Sample
from groupshrink.families.family import Family
from groupshrink.families.gaussian import Gaussian
from groupshrink.families.likelihood import Contributions
from groupshrink.families.parameters import NoiseVariance, Parameter
from groupshrink.support.aliases import Array


@dataclass(frozen=True)
class Student(Gaussian):
    """y = linear predictor + t(df) sigma / sqrt(weight)."""

    df: float = 5.0

    name = "student"
    title = "robust linear regression"
    description = (
        "The noise had a t distribution with {df:g} degrees of freedom, and its squared scale a "
        "prior proportional to its inverse."
    )
    default_criterion = "aicc"
    loss_name = "deviance"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        note = "Sigma is the scale of the t noise, and less than its standard deviation."
        return (NoiseVariance(note=note, df=self.df),)

    @property
    def label(self) -> str:
        return f"{self.name}, {self.df:g} df"

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        residual, width = y - linear, self.df * ancillary**2 / weights
        score = (self.df + 1) * residual / (width + residual**2)
        return -(self.df + 1) / 2 * np.log1p(residual**2 / width), score

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        return (self.df + 1) / (self.df + 3) * weights / ancillary**2

    def contributions(
        self, sample: Sample, X: Array, linear: Array, ancillary: Array
    ) -> Contributions:
        """The information is the observed one, as the expected one assumes the t distribution."""
        parts = super().contributions(sample, X, linear, ancillary)
        squares, width = (sample.y - linear) ** 2, self.df * ancillary**2 / sample.precisions
        curvature = (self.df + 1) * (width - squares) / (width + squares) ** 2
        information = X.T @ ((sample.multipliers * curvature)[:, None] * X)
        sizes = np.linalg.eigvalsh(information)
        if sizes[0] < -1e-9 * sizes[-1]:  # as when a level has only two distant rows
            return parts
        roots = np.sqrt(sample.sampling_weights * np.maximum(curvature, 0))[:, None] * X
        return parts._replace(roots=roots, information=information)

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        return np.log(weights / self.df) / 2 - np.log(ancillary) - betaln(self.df / 2, 0.5)

    def variance(self, mean: Array, weights: Array, ancillary: Array) -> Array:
        return ancillary**2 / weights * (self.df / (self.df - 2) if self.df > 2 else np.nan)

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        return stdtr(self.df, (y - linear) * np.sqrt(weights) / ancillary)

    def noise_quantiles(self, probabilities: Array) -> Array:
        return stdtrit(self.df, probabilities)

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        return linear + ancillary * weights**-0.5 * rng.standard_t(self.df, linear.shape)

    def losses(self, sample: Sample, mean: Array, ancillary: Array) -> tuple[Array, Array]:
        return Family.losses(self, sample, mean, ancillary)
