"""A model and its fit, as the plain records that every later stage reads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

from groupshrink.design.groups import Grouping
from groupshrink.design.records import Encoder, Layout, Sample
from groupshrink.families.gaussian import Gaussian
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.profiles import Profile, profile_variables
from groupshrink.fit.settings import Prior
from groupshrink.formula.encoder import FormulaEncoder

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Model:
    """A design, a likelihood and a prior."""

    encoder: Encoder
    sample: Sample | None  #: None in a fit that was saved without its data
    family: Gaussian
    prior: Prior
    grouping: Grouping
    dropped: int  #: rows with a missing value or no weight
    weighted: bool
    weights_column: str | None
    offset_given: bool  #: as numbers, so that new rows need it too

    @property
    def layout(self) -> Layout:
        return self.encoder.layout

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a model made from arrays."""
        return self.encoder.formula.text if isinstance(self.encoder, FormulaEncoder) else None

    def training(self, purpose: str) -> Sample:
        """Return the training rows, or say that `purpose` cannot do without them."""
        if self.sample is None:
            raise ValueError(
                f"{purpose} needs the training rows, but this fit was saved with remove_data=True."
            )
        return self.sample


@dataclass(frozen=True)
class Fit:
    """A model and its posterior."""

    model: Model
    posterior: Posterior
    warmup: int
    seed: int
    saved_profiles: dict[str, Profile] | None = None
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """Each variable's levels or percentiles."""
        if self.saved_profiles is not None:
            return self.saved_profiles
        return profile_variables(self.model.encoder, self.model.training("Profiling"))


def remembered(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compute a function of a fit, and of hashable arguments after it, only once."""

    @wraps(function)
    def recall(fit: Fit, *arguments: Any) -> _Result:
        key = (function.__module__, function.__name__, *arguments)
        if key not in fit.memo:
            fit.memo[key] = function(fit, *arguments)
        return fit.memo[key]

    return recall
