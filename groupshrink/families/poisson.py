"""Counts, with the log link."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, pdtr

from groupshrink.design.records import Layout, Sample
from groupshrink.families.discrete import Discrete
from groupshrink.families.family import Family
from groupshrink.families.links import LOG
from groupshrink.families.reading import check_log_offset, refuse_rows
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.support.messages import counted, plain
from groupshrink.support.notices import Notice
from groupshrink.support.rounding import nearly_whole

_LARGEST_MEAN = 1e18  # NumPy draws no larger counts


@dataclass(frozen=True)
class Poisson(Discrete):
    """y ~ Poisson(exp(linear predictor))."""

    name = "poisson"
    link = LOG
    response = Response.COUNT
    title = "Poisson regression"
    description = "The likelihood was Poisson, with the log link."
    linear_name = "log rate"
    mean_name = "expected count"
    ratio_name = "rate ratio"

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        self.check_single(layout)
        self.check_numeric(layout, "a count")
        self.check_unweighted(weighted)
        sample = replace(sample, y=nearly_whole(sample.y))
        name, y = layout.response, sample.y
        remedy = "For a rate, model the count, and add offset(log(exposure))."
        refuse_rows(y < 0, y, sample, f"The response {name} must be a count of 0 or more")
        refuse_rows(y % 1 != 0, y, sample, f"The response {name} must be a whole number", remedy)
        check_log_offset(sample)
        self.check_informative(sample, layout)
        return sample

    def for_robust_errors(self, sample: Sample) -> Family:
        is_binary = sample.y.ndim == 1 and np.isin(sample.y, (0, 1)).all()
        # With an exposure, even a count of 0 or 1 is a rate.
        return RiskRatio() if is_binary and self == Poisson() and not sample.offset.any() else self

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        if not sample.y.any():
            raise ValueError(
                f"The response {layout.response} has no events: it is 0 from its first row, "
                f"{plain(sample.index[0])!r}, to its last. Check its coding, and any subset."
            )

    def is_possible(self, y: Array) -> bool:
        return super().is_possible(y) and y.min() >= 0

    def events(self, sample: Sample) -> int:
        return round(float(sample.counts @ sample.y))

    def start(self, sample: Sample) -> Array:
        exposure = np.exp(sample.offset)
        return np.log(
            (sample.y + exposure * (sample.counts @ sample.y) / (sample.counts @ exposure)) / 2
        )

    def kernel(
        self, y: Array, linear: Array, weights: Array, ancillary: Array
    ) -> tuple[Array, Array]:
        mean = self.link.inverse(linear)
        return y * linear - mean, y - mean

    def fisher(self, linear: Array, weights: Array, ancillary: Array) -> Array:
        return self.link.inverse(linear)

    def constant(self, y: Array, weights: Array, ancillary: Array) -> Array:
        return -gammaln(y + 1)

    def variance(self, mean: Array, weights: Array, ancillary: Array) -> Array:
        return mean

    def cdf(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> Array:
        return np.where(y < 0, 0, pdtr(np.maximum(y, 0), self.link.inverse(linear)))

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> Array:
        return rng.poisson(np.minimum(self.link.inverse(linear), _LARGEST_MEAN)).astype(float)

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        # Dean and Lawless's (1989) score test, which tiny means do not upset.
        mean, y, counts = self.link.inverse(linear), sample.y, sample.counts
        squares = (y - mean) ** 2 * counts.sum() / residual_df
        score = counts @ (squares - y) / np.sqrt(2 * counts @ mean**2)
        ratio = counts @ (squares / np.maximum(mean, 1e-3)) / counts.sum()
        if score < 3.5 or ratio < 1.25:
            return []
        return [
            Notice(
                "overdispersion",
                f"The counts vary {ratio:.1f} times as much as Poisson counts would "
                "(overdispersion), so the intervals are too narrow and the p-values too small. "
                "Pass robust=True, which is like quasi-Poisson, or use family='negativebinomial'.",
            )
        ]


@dataclass(frozen=True)
class RiskRatio(Poisson):
    """A response of 0 or 1, whose log risk is linear. Only robust errors are right for it."""

    title = "modified Poisson regression"
    description = "A Poisson working likelihood with the log link gave risk ratios (Zou, 2004)."
    linear_name = "log risk"
    mean_name = "risk"
    ratio_name = "risk ratio"

    def check_numeric(self, layout: Layout, kind: str) -> None:
        """Two labels will do, as they do for the binomial family."""

    def describe_response(self, layout: Layout) -> str:
        event = 1 if layout.outcome.levels is None else layout.outcome.levels[-1]
        return f"The event is {layout.response} = {event!r}."

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        if not (count := round(float(sample.counts @ (linear > 0)))):
            return []
        message = (
            f"The fitted risk is over 1 in {counted(count, 'row')}, and up to "
            f"{np.exp(linear.max()):.2f}, so the risk ratios cannot hold for those most at risk. "
            "For risks, use family='binomial', whose effect(kind='ratio') gives a risk ratio too."
        )
        return [Notice("risks_over_one", message)]
