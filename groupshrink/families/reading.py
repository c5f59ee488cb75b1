"""The part of a family that reads the user's response. It needs `read` and `check_informative`."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from groupshrink.design.records import Layout, Outcome, Sample
from groupshrink.families.responses import Response
from groupshrink.families.traits import Traits
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, plain
from groupshrink.support.notices import warn


@dataclass(frozen=True)
class Reading(Traits):
    """Checks a response, and puts it in the form that the likelihood takes."""

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        """Check the response, and return the sample in the form that the other methods take."""
        raise NotImplementedError

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        """Refuse a response, already read, that leaves nothing to explain."""
        raise NotImplementedError

    def recode(self, sample: Sample, layout: Layout) -> tuple[Array, Outcome]:
        """Return the response and its levels, where the family has a say in what those are."""
        return sample.y, layout.outcome

    def is_possible(self, y: Array) -> bool:
        """Say whether `read` could have given this response."""
        return y.ndim == 1 and bool(np.isfinite(y).all())

    def check_terms(self, sample: Sample, layout: Layout, penalized: Array) -> None:
        """Warn of terms that would bias this family's estimates."""

    def check_single(self, layout: Layout) -> None:
        """Refuse the forms of response, and strata, that belong to other families."""
        name, form = layout.response, layout.outcome.form
        if layout.outcome.parts:
            remedy = {"Surv": "Use family='cox'.", "cbind": "Use family='binomial'."}.get(
                form, "Fit one at a time, or use family='binomial' or 'cox'."
            )
            raise ValueError(
                f"The response {name} has {len(layout.outcome.parts)} columns, and "
                f"family={self.name!r} takes one. {remedy}"
            )
        if layout.strata:
            raise ValueError(
                "strata() is for a Surv() response, or for matched sets under family='binomial'. "
                f"Under family={self.name!r}, write the factor alone and list it in unpenalized=."
            )

    def check_numeric(self, layout: Layout, kind: str) -> None:
        """Refuse a response of labels."""
        if (levels := layout.outcome.levels) is not None:
            raise ValueError(
                f"The response {layout.response} must be {kind} for family={self.name!r}, but it "
                f"holds {listing(levels, 4)}. For two outcomes, use family='binomial', and for "
                "grades, family='ordinal'. If these are numbers, convert them with pd.to_numeric."
            )

    def check_unweighted(self, weighted: bool) -> None:
        """Refuse `weights=`, where it has no meaning."""
        if not weighted:
            return
        rates = ""
        if self.response is Response.COUNT:
            rates = " For a rate, model the count, and add offset(log(exposure))."
        raise ValueError(
            f"family={self.name!r} takes no weights=.{rates} For rows that were observed several "
            "times, use freq_weights=. For survey or propensity weights, use sampling_weights=."
        )


def check_log_offset(sample: Sample) -> None:
    """Refuse, or warn of, an exposure that was given in place of its log."""
    offset, remedy = sample.offset, "Write offset(log(exposure))."
    refuse_rows(np.abs(offset) > 50, offset, sample, "The offset must be a log", remedy)
    if 0 < offset.min() < offset.max() and np.all(offset % 1 == 0):
        warn(
            "offset_scale",
            f"The offset holds only whole numbers, so it is probably not a log. {remedy}",
        )


def either_event(name: str, values: Iterable[object]) -> str:
    """Offer each value as the event, since only the user knows which it is."""
    choices = [f"{name} == {plain(each)!r}" for each in values]
    if len(choices) > 4:
        return f"{name} == value"
    return " or ".join(choices)


def refuse_rows(bad: Array, values: Array, sample: Sample, rule: str, remedy: str = "") -> None:
    """Raise an error that names the first row to break a rule."""
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(
            f"{rule}, but row {plain(sample.index[first])!r} has {values[first]:.10g} "
            f"({counted(int(bad.sum()), 'such row')} in all). {remedy or 'Correct or drop them.'}"
        )
