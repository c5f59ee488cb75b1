"""A model and its fit, as the plain records that every later stage reads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

from groupshrink.design.frames import Column
from groupshrink.design.groups import Grouping
from groupshrink.design.records import Encoder, Layout, Sample
from groupshrink.design.source import Source
from groupshrink.families.family import Family
from groupshrink.families.gaussian import Gaussian
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.profiles import Profile, profile_variables
from groupshrink.fit.settings import Prior
from groupshrink.fit.working_model import WorkingModel
from groupshrink.formula.encoder import FormulaEncoder
from groupshrink.support.aliases import Array
from groupshrink.support.version import VERSION

_Result = TypeVar("_Result")

#: Stands for an argument that came as values, and so has no name.
GIVEN = "(given)"


@dataclass(frozen=True)
class Model:
    """A design, a likelihood and a prior."""

    encoder: Encoder
    sample: Sample | None  #: None in a fit that was saved without its data
    family: Family
    prior: Prior
    grouping: Grouping
    dropped: int  #: rows with a missing value or no weight
    weighted: bool
    weights_column: str | None
    offset_given: bool  #: as numbers, so that new rows need it too
    notes: list[str] = field(default_factory=list)  #: what a reader should know of the data
    source: Source = field(default_factory=Source, compare=False)
    subset: str = ""  #: the condition that chose the rows, or `GIVEN` for a mask or labels
    freq_weights_name: str = ""  #: their column, or `GIVEN` for numbers

    @property
    def layout(self) -> Layout:
        return self.encoder.layout

    @property
    def formula(self) -> str | None:
        """The formula as it was typed, or None for a model made from arrays."""
        return self.encoder.formula.text if isinstance(self.encoder, FormulaEncoder) else None

    @property
    def is_centred(self) -> bool:
        """Whether an intercept, or a baseline hazard, takes up the columns' means."""
        return self.layout.intercept or not self.family.is_pointwise

    @property
    def is_normal(self) -> bool:
        """Whether it is a linear model with normal noise and no random effects."""
        return self.family == Gaussian() and not self.layout.random

    def per_row(self, values: Any, argument: str) -> Column:
        """Read a column's name, or a value for each row, as values for the rows used."""
        return self.source.per_row(values, argument, self.encoder, self.training(argument))

    def training(self, purpose: str) -> Sample:
        """Return the training rows, or say that `purpose` cannot do without them."""
        if self.sample is None:
            raise ValueError(
                f"{purpose} needs the training rows, but this fit was saved with remove_data=True."
            )
        return self.sample


@dataclass(frozen=True)
class Refit:
    """How the unpenalised coefficients of one sparse model move, when refitted to the rows."""

    sparse: Array  #: the penalised coefficients
    change: Array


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
    saved_profiles: dict[str, Profile] | None = None
    notes: list[str] = field(default_factory=list)  #: the warnings that fitting gave
    #: These stand in for the rows, in a fit that was saved without them.
    saved_refits: list[Refit] = field(default_factory=list)
    saved_baseline: Baseline | None = None
    saved_events: int | None = None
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
        posterior = self.posterior.on_residuals
        return WorkingModel(posterior.root, posterior.selection_root)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """Each variable's levels or percentiles."""
        saved = self.saved_profiles
        if saved is not None and (
            self.model.sample is None or all(each.totals is not None for each in saved.values())
        ):
            return saved
        model = self.model
        return profile_variables(model.encoder, model.training("Profiling"), model.family)


def remembered(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compute a function of a fit, and of hashable arguments after it, only once."""

    @wraps(function)
    def recall(fit: Fit, *arguments: Any) -> _Result:
        key = (function.__module__, function.__name__, *arguments)
        if key not in fit.memo:
            fit.memo[key] = function(fit, *arguments)
        return fit.memo[key]

    return recall
