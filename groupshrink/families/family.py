"""A family of responses: how it is read, how it is fitted, and how it is reported."""

from dataclasses import dataclass

from groupshrink.design.records import Layout, Sample
from groupshrink.families.reading import Reading
from groupshrink.families.reporting import Reporting


@dataclass(frozen=True)
class Family(Reading, Reporting):
    """Each part has the behaviour that most families share, and says what a new one must add."""

    def for_layout(self, layout: Layout) -> "Family":
        """Return the form of this family that a design calls for."""
        return self

    def for_robust_errors(self, sample: Sample) -> "Family":
        """Return the form of this family that a response calls for, when errors are robust."""
        return self
