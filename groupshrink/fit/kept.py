"""What stands in for the rows, in a fit that was saved without them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from groupshrink.design.frames import Column
from groupshrink.support.aliases import Array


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
class BaselineShift:
    """How the baseline hazard of one sparse model differs from the full model's."""

    slopes: Array
    shifts: Array  #: of the log hazard, in each run of event times


class Periods(NamedTuple):
    """The periods into which follow-up was split."""

    settings: list[dict[str, Column]]  #: the one value that each variable has in each period
    of_moments: Array | None  #: the period of each time with an event


#: The design's columns that are tested together, in order.
ColumnSet = tuple[int, ...]


class GroupTest(NamedTuple):
    """The test of one set of columns."""

    df: int
    pvalue: float  #: NaN if it cannot be tested
    method: str
    missing_information: float = 0.0


@dataclass(frozen=True)
class KnownTests:
    """Tests that were made beforehand, by the sets of columns that were tested in one call."""

    batches: dict[tuple[ColumnSet, ...], list[GroupTest]] = field(default_factory=dict)

    def find(self, sets: tuple[ColumnSet, ...]) -> Sequence[GroupTest | None]:
        """Return each set's test, or None where it has none."""
        if sets in self.batches:
            return self.batches[sets]
        singles: dict[ColumnSet, GroupTest] = {}
        for batch, tests in reversed(self.batches.items()):
            singles.update(zip(batch, tests, strict=True))
        return [singles.get(each) for each in sets]


@dataclass(frozen=True)
class Kept:
    """Summaries of the rows. Those that a function finds are named after it."""

    event_count: int | None = None
    absorbed_variables: dict[str, str] = field(default_factory=dict)
    nested_factors: dict[str, str] = field(default_factory=dict)
    terms_with_empty_cells: list[str] = field(default_factory=list)
    missing_counts: dict[str, int] = field(default_factory=dict)
    incomplete_row_count: int = 0
    people_count: int | None = None
    merged_strata: Array | None = None
    periods: Periods | None = None
    baseline: Baseline | None = None
    baseline_shifts: list[BaselineShift] = field(default_factory=list)
    #: Whether some clusters' own means were left out, so that their effects ignore a selection.
    hides_clusters: bool = False
    refits: list[Refit] = field(default_factory=list)  #: of each criterion's selection
