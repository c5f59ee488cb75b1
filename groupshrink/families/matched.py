"""Matched sets of one case and its controls, by conditional logistic regression."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from groupshrink.design.records import Layout, Sample
from groupshrink.families.cox import Cox
from groupshrink.families.family import Family
from groupshrink.families.reading import refuse_rows
from groupshrink.families.responses import Response
from groupshrink.families.risksets import RiskSets
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, listing, plain
from groupshrink.support.notices import Notice, warn


@dataclass(frozen=True)
class Matched(Cox):
    """Given that a set has one case, its likelihood is that of one risk set with one event.

    So y has Cox's columns, with one time for all rows, and the mean is the relative odds.
    """

    name = "binomial"
    response = Response.MATCHED
    title = "conditional logistic regression"
    description = "The likelihood was conditional on there being one case in each matched set."
    linear_name = "log odds"
    mean_name = "relative odds"
    ratio_name = "odds ratio"
    latent_variance = np.pi**2 / 3  # logistic, as in McKelvey and Zavoina's R-squared

    unmatched: Family  #: the binomial family, which reads the response

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        sample = self.unmatched.read(sample, replace(layout, strata=[]), weighted)
        refuse_rows(
            sample.weights != 1,
            sample.weights,
            sample,
            "Matched sets need one trial in each row",
            "Give each case and each control a row, with a label for each set.",
        )
        rows = len(sample.y)
        y = np.column_stack([np.full(rows, -np.inf), np.ones(rows), sample.y])
        sample = replace(sample, y=y)
        cases, controls = _set_sizes(sample)
        if len(several := np.flatnonzero((cases > 1) & (controls > 0))):
            names = [":".join(str(plain(each)) for each in layout.strata[j]) for j in several]
            raise ValueError(
                f"strata() under family='binomial' needs one case in each matched set, but "
                f"{counted(len(several), 'set')} of the {len(cases):,} had more: {listing(names)}. "
                + self._remedy(sample, layout, several)
            )
        self.check_informative(sample, layout)
        if silent := int(np.sum((cases == 0) | (controls == 0))):
            warn(
                "uninformative_sets",
                f"Of the {len(cases):,} matched sets, {silent:,} had no case or no control, and "
                "so added nothing.",
            )
        return sample

    def _remedy(self, sample: Sample, layout: Layout, several: Array) -> str:
        """Say what to do about the sets that have several cases."""
        assert sample.strata is not None
        if np.all(np.bincount(sample.strata, sample.follow_up.event)[several] == 1):
            return (
                "freq_weights= repeats a row within its set. If it counts sets that are alike, "
                "repeat their rows instead, with a label for each set."
            )
        if np.all(_set_sizes(sample)[1][several] == 1):
            other = (layout.outcome.levels or [0])[0]
            return (
                f"{self.unmatched.describe_response(layout)} Those sets have one other row each. "
                f"If that is the case, write I({layout.response} == {other!r}) as the response."
            )
        return (
            "If each case had controls of its own, label those sets apart. If the strata are "
            "large, with dozens of rows each, write the factor without strata(), and list it in "
            "unpenalized=. That would exaggerate the odds ratios of small sets, which need an "
            "exact likelihood, as in R's clogit()."
        )

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        if not self.size(sample):
            raise ValueError(
                f"No matched set has both a case and a control, as {layout.response} never varies "
                "within one. Check that strata() names the sets, and any subset."
            )

    def describe_response(self, layout: Layout) -> str:
        event = self.unmatched.describe_response(layout)
        return f"{event} Each case is compared with the controls of its own set."

    def size(self, sample: Sample) -> int:
        cases, controls = _set_sizes(sample)
        return round(float(cases[controls > 0].sum()))

    def likelihood(self, sample: Sample) -> RiskSets:
        has_control = _set_sizes(sample)[1][sample.strata] > 0  # other cases say nothing
        follow_up = sample.follow_up._replace(event=sample.follow_up.event * has_control)
        return RiskSets(follow_up, sample.counts, sample.strata, sample.sampling_weights)

    def log_density(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> NoReturn:
        raise ValueError(
            "The conditional likelihood of matched sets has no term for each row, so leave-one-out "
            "estimates have no meaning. Use model.cross_validate()."
        )

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> NoReturn:
        raise ValueError(
            "Matched sets give odds ratios but no risks, so new responses cannot be drawn."
        )

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        return []


def _set_sizes(sample: Sample) -> tuple[Array, Array]:
    """Count the cases and the controls of each set."""
    assert sample.strata is not None
    cases = sample.counts * sample.follow_up.event
    return np.bincount(sample.strata, cases), np.bincount(sample.strata, sample.counts - cases)
