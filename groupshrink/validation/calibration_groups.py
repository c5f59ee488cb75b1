"""Observed against predicted responses, in groups of rows with like predictions."""

from typing import NamedTuple

import numpy as np

from groupshrink.design.records import Sample
from groupshrink.families.family import Family
from groupshrink.families.responses import Response
from groupshrink.support.aliases import Array
from groupshrink.validation.scores import (
    Predicted,
    expected_response,
    is_binary,
    risk_by,
    with_interval,
)
from groupshrink.validation.statistics import mean_score

_FEWEST_GROUPS, _MOST_GROUPS = 3, 10
_ROWS_IN_GROUP, _EVENTS_IN_GROUP = 20, 10


class Panel(NamedTuple):
    """One calibration curve."""

    subject: str  #: what is predicted
    predicted: Array  #: (group,)
    observed: Array  #: (group, estimate and the ends of its interval)


def _panel(
    subject: str,
    sample: Sample,
    predicted: Array,
    count: float,
    scale: str,
    time: float | None = None,
) -> Panel:
    """Cut at quantiles of the predictions, so that equal predictions share a group."""
    order = np.argsort(predicted)
    shares = np.cumsum(sample.multipliers[order]) / sample.multipliers.sum()
    count = int(np.clip(count, _FEWEST_GROUPS, _MOST_GROUPS))
    cuts = predicted[order][np.searchsorted(shares, np.arange(1, count) / count - 1e-9)]
    groups, means, observed = np.searchsorted(cuts, predicted), [], []
    for group in np.unique(groups):
        own = sample.take(groups == group)
        found = mean_score(own.y, own.multipliers) if time is None else risk_by(own, time)
        means.append(np.average(predicted[groups == group], weights=own.multipliers))
        observed.append(with_interval(found, own, scale)[:3])
        if scale == "logit" and found.estimate in (0, 1):  # the exact binomial bound
            bound = 0.025 ** (1 / own.counts.sum())
            observed[-1] = (1, bound, 1) if found.estimate else (0, 0, 1 - bound)
    return Panel(subject, np.array(means), np.array(observed))


def calibration_panels(family: Family, found: Predicted, response: str) -> list[Panel]:
    """Return the curve of the response, or of a Cox model's risk by each time."""
    sample = found.sample
    if family.response is Response.MATCHED:
        raise ValueError(
            "Matched sets give no risks, so they have no calibration plot. Read "
            "calibration_slope in errors."
        )
    if is_binary(family):
        sample, rows = sample.single_trials()
        rarer = min(sample.counts @ sample.y, sample.counts @ (1 - sample.y))
        return [_panel("risk", sample, found.mean[rows], rarer / _EVENTS_IN_GROUP, "logit")]
    if not family.is_partial:
        subject = "mean grade (0 is the lowest)" if family.outcomes else f"mean {response}"
        mean, count = expected_response(family, found.mean), sample.counts.sum() / _ROWS_IN_GROUP
        return [_panel(subject, sample, mean, count, "" if family.noise else "log")]
    if not len(found.times):
        raise ValueError(
            "A Cox model's calibration is that of its risks by some time. Give times= to "
            "validate() or cross_validate(), and plot that result."
        )
    (_, stop, event), panels = sample.follow_up, []
    for time, risks in zip(found.times, found.risks.T, strict=True):
        count = sample.counts @ (event * (stop <= time)) / _EVENTS_IN_GROUP
        panels.append(_panel(f"risk by time {time:.10g}", sample, risks, count, "logit", time))
    return panels
