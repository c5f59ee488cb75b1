"""A model's fit, as the plain record that every later stage reads."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

from groupshrink.fit.kept import Kept, KnownTests
from groupshrink.fit.model import Model
from groupshrink.fit.posterior import Posterior
from groupshrink.fit.variables.summaries import Profile, profile_variables
from groupshrink.fit.working.model import WorkingModel
from groupshrink.support.notices import Notice, with_code
from groupshrink.support.version import VERSION

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Procedure:
    """How a fit was made, as its methods paragraphs tell it. The defaults are today's."""

    #: Whether the scale of the random effects' prior was a mixture, in a model with a sigma.
    mixture_of_scales: bool = True
    #: Whether, beside random effects, interactions were made orthogonal by generalised least
    #: squares.
    generalised_margins: bool = True
    #: Whether the working model averaged over the draws, or was taken at the posterior mean.
    averaged_working_model: bool = True
    #: Whether missing values were drawn under the model itself, or by chained equations. With
    #: completed frames, the latter counted only the values on which they agree.
    imputed_under_model: bool = True
    #: Whether, for robust errors, they were drawn under a model with the variance that it lacks.
    imputed_with_variance: bool = True
    #: Whether intervals allow for the number of imputations, or are those of the mixed draws.
    follows_rubins_rules: bool = True


@dataclass(frozen=True)
class Fit:
    """A model and its posterior."""

    model: Model
    posterior: Posterior
    warmup: int
    seed: int
    working: WorkingModel  #: the linear model that tests and selection work on
    warnings: list[Notice] = field(default_factory=list)  #: those that fitting gave
    #: The working model of each completed data set, whose chains lie in turn in the posterior.
    #: Like the imputed values, these are left out with the rows.
    imputed: list[WorkingModel] = field(default_factory=list)
    release: str = VERSION  #: of the package that drew the posterior
    procedure: Procedure = Procedure()
    known_profiles: dict[str, Profile] | None = None
    #: The columns that separate the data, so that only the prior bounds their coefficients.
    separating: tuple[str, ...] = ()
    known_tests: KnownTests = field(default_factory=KnownTests)
    kept: Kept | None = None  #: None if the fit has its rows
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def imputations(self) -> int:
        """The number of completed data sets that were pooled; 1 if nothing was imputed."""
        return self.model.missing.count if self.model.missing else 1

    @property
    def pooled_count(self) -> int:
        """The number of imputations that intervals allow for."""
        return self.imputations if self.procedure.follows_rubins_rules else 1

    @property
    def has_tests(self) -> bool:
        """Whether its groups can be tested, as those of some fits of release 0.1 cannot."""
        return self.working.target is not None

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """Each variable's levels or percentiles."""
        if self.known_profiles is None:
            return profile_variables(self.model)
        return self.known_profiles


def remembered(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Compute a function of a fit, and of hashable arguments after it, only once."""

    @wraps(function)
    def recall(fit: Fit, *arguments: Any) -> _Result:
        key = (function.__module__, function.__name__, *arguments)
        if key not in fit.memo:
            fit.memo[key] = function(fit, *arguments)
        return fit.memo[key]

    return recall


def with_warnings(fit: Fit, warnings: list[Notice]) -> Fit:
    """Give a new or a loaded fit its warnings, and the facts that they report."""
    separating = tuple(name for each in with_code(warnings, "separation") for name in each.terms)
    return replace(fit, warnings=warnings, separating=separating)
