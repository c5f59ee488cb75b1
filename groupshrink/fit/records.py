"""A model's fit, as the plain record that every later stage reads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.variables.summaries import Profile, profile_variables
from groupshrink.fit.working.linearisation import working_model
from groupshrink.fit.working.model import WorkingModel
from groupshrink.support.aliases import Array
from groupshrink.support.version import VERSION

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Refit:
    """How the unpenalised coefficients of one sparse model move, when refitted to the rows."""

    sparse: Array  #: the penalised coefficients
    change: Array
    cluster_shift: float = 0.0  #: added to the random intercept of every known cluster
    thresholds: Array | None = None  #: the change in any, as `Thresholds.moved` takes it


@dataclass(frozen=True)
class Baseline:
    """The hazard of a row whose linear predictor is zero, at each time with an event."""

    strata: Array
    times: Array
    log_hazards: Array
    ends: Array  #: of each stratum's follow-up


@dataclass(frozen=True)
class Fit:
    """A model and its posterior."""

    model: Model
    posterior: Posterior
    warmup: int
    seed: int
    #: None in an older file whose own is outdated, and can be found afresh from its rows.
    saved_working: WorkingModel | None
    saved_profiles: dict[str, Profile] | None = None
    notes: list[str] = field(default_factory=list)  #: the warnings that fitting gave
    #: These stand in for the rows, in a fit that was saved without them.
    saved_refits: list[Refit] = field(default_factory=list)
    saved_baseline: Baseline | None = None
    saved_events: int | None = None
    saved_absorbed: dict[str, str] = field(default_factory=dict)
    saved_pvalues: dict[str, Array] = field(default_factory=dict)
    #: The working model of each completed data set, whose chains lie in turn in the posterior.
    imputed: list[WorkingModel] = field(default_factory=list)
    release: str = VERSION  #: of the package that drew the posterior
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def events(self) -> int | None:
        """The number of events, in a family that has them."""
        sample = self.model.sample
        return self.saved_events if sample is None else self.model.family.events(sample)

    @cached_property
    def working(self) -> WorkingModel:
        """The linear model that tests and selection work on."""
        return self.saved_working or working_model(self.model, self.posterior)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """Each variable's levels or percentiles."""
        saved = self.saved_profiles
        if saved is not None and (
            self.model.sample is None or all(each.totals is not None for each in saved.values())
        ):
            return saved
        return profile_variables(self.model)


def remembered(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compute a function of a fit, and of hashable arguments after it, only once."""

    @wraps(function)
    def recall(fit: Fit, *arguments: Any) -> _Result:
        key = (function.__module__, function.__name__, *arguments)
        if key not in fit.memo:
            fit.memo[key] = function(fit, *arguments)
        return fit.memo[key]

    return recall
