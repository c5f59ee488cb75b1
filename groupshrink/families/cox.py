"""Times to an event, under proportional hazards."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from groupshrink.design.records import Layout, Sample
from groupshrink.families.family import Family
from groupshrink.families.follow_up import has_recurrences
from groupshrink.families.likelihood import Contributions, Likelihood
from groupshrink.families.links import LOG
from groupshrink.families.proportionality import score_tests
from groupshrink.families.reading import either_event, refuse_rows
from groupshrink.families.responses import Response
from groupshrink.families.risksets import RiskSets
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing, plain
from groupshrink.support.notices import Notice, warn
from groupshrink.support.rounding import merge_ties, nearly_whole

_MATCHING_STEPS = 8
_MOST_EVENT_CODES = 10
# The chances of a false alarm about proportional hazards: for any term, and for all together.
_CLEARLY, _CLEARLY_OVERALL = 0.02, 0.005
_EVENTS_TO_WARN = 10  # for each degree of freedom


@dataclass(frozen=True)
class Cox(Family):
    """y has the columns start, stop and event. The mean is the hazard against an average row."""

    name = "cox"
    link = LOG
    response = Response.SURVIVAL
    has_intercept = False
    is_partial = True
    title = "Cox proportional hazards regression"
    description = "The likelihood was Cox's partial likelihood, with Efron's treatment of ties."
    linear_name = "log hazard"
    mean_name = "relative hazard"
    ratio_name = "hazard ratio"
    latent_variance = np.pi**2 / 6  # of a log time, as in Kent and O'Quigley (1988)

    def read(self, sample: Sample, layout: Layout, weighted: bool) -> Sample:
        self.check_unweighted(weighted)
        outcome = layout.outcome
        if outcome.form == "cbind" or len(outcome.parts) not in (1, 2, 3):
            raise ValueError(
                f"family='cox' needs the response Surv(time, event) or Surv(start, stop, event), "
                f"not {layout.response}. Without a formula, give endog those columns."
            )
        names, columns = list(outcome.parts), list(sample.y.T)
        event = np.ones(len(sample.y))
        if len(names) > 1:
            event = _read_event(columns.pop(), names.pop(), sample, outcome.levels)
        if len(columns) == 2:
            start, stop = merge_ties(np.column_stack(columns)).T
            rule = f"{names[1]} must be later than {names[0]}"
            refuse_rows(stop <= start, columns[1], sample, rule)
        else:
            start, stop = np.full(len(event), -np.inf), merge_ties(np.append(columns[0], 0))
            rule = f"{names[0]} must be a time of 0 or more"
            refuse_rows(stop[:-1] < stop[-1], columns[0], sample, rule)
            stop = np.maximum(stop[:-1], 0)
        sample = replace(sample, y=np.column_stack([start, stop, event]))
        self.check_informative(sample, layout)
        return sample

    def check_informative(self, sample: Sample, layout: Layout) -> None:
        if not sample.follow_up.event.any():
            raise ValueError(
                f"There are no events: {layout.outcome.parts[-1]} is censored from its first row, "
                f"{plain(sample.index[0])!r}, to its last. Check its coding, and any subset."
            )

    def describe_response(self, layout: Layout) -> str:
        *times, event = layout.outcome.parts
        if not times:
            return f"Every time in {event} is taken as an event; none is censored."
        entry = f"from {times[0]} " if len(times) > 1 else ""
        return f"Each row is at risk {entry}until {times[-1]}, and {event} marks the events."

    def is_possible(self, y: Array) -> bool:
        if y.shape[1:] != (3,):
            return False
        start, stop, event = y.T  # a row that is at risk from the first starts at minus infinity
        return bool(np.all(np.isfinite(stop) & (start <= stop) & np.isin(event, (0, 1))))

    def events(self, sample: Sample) -> int:
        return self.size(sample)

    def repeats(self, sample: Sample) -> Array:
        return sample.counts * sample.weights

    def size(self, sample: Sample) -> int:
        return round(float(sample.counts @ sample.follow_up.event))

    def likelihood(self, sample: Sample) -> RiskSets:
        return RiskSets(sample.follow_up, sample.counts, sample.strata, sample.sampling_weights)

    def contributions(
        self, sample: Sample, X: Array, linear: Array, ancillary: Array
    ) -> Contributions:
        sets, counts = self.likelihood(sample), sample.counts[:, None]
        alike = np.arange(len(X))
        if sample.sampling and sample.sampling.clusters is not None:
            # A cluster's leverage must not depend on where its follow-up was split.
            strata = [] if sample.strata is None else [sample.strata]
            keys = np.column_stack([sample.sampling.clusters, *strata, sample.X])
            alike = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        scores, roots = sets.score_residuals(linear, X, alike)
        information = X.T @ sets.information(linear, ancillary, X)
        return Contributions(
            np.arange(len(X)), scores / counts, roots / np.sqrt(counts), information
        )

    def absorbed_blocks(self, sample: Sample) -> Array:
        return self.likelihood(sample).linked_rows()

    def averaged_information(
        self, sample: Sample, linear: Array, weights: Array, ancillary: Array
    ) -> Callable[[Array], Array]:
        sets = self.likelihood(sample)
        return partial(sets.information, matching_predictor(sets, linear, weights), ancillary)

    def start(self, sample: Sample) -> Array:
        return sample.offset

    def log_density(self, y: Array, linear: Array, weights: Array, ancillary: Array) -> NoReturn:
        raise ValueError(
            "A Cox model's partial likelihood has no term for each row, so leave-one-out "
            "estimates have no meaning. Use model.cross_validate()."
        )

    def simulate(
        self, rng: np.random.Generator, linear: Array, weights: Array, ancillary: Array
    ) -> NoReturn:
        raise ValueError(
            "A Cox model leaves the baseline hazard open, so it cannot draw new times. Use "
            "predict_survival()."
        )

    def rsquared(self, sample: Sample, linear: Array, ancillary: Array) -> Array:
        """Only differences between rows that are compared count as signal."""
        codes = self.absorbed_blocks(sample)
        compared = codes >= 0
        linear, counts, codes = linear[:, compared], self.repeats(sample)[compared], codes[compared]
        sizes = np.bincount(codes, counts)
        means = np.array([np.bincount(codes, each * counts) for each in linear]) / sizes
        signal = (
            (linear - means[:, codes]) ** 2
            @ counts
            / max(np.sum(np.maximum(sizes - 1, sizes / 2)), 1)
        )
        return signal / (signal + self.latent_variance)

    def losses(self, sample: Sample, mean: Array, ancillary: Array) -> tuple[Array, Array]:
        sets, losses = self.likelihood(sample), np.zeros(len(mean))
        events = sample.counts * sample.follow_up.event
        if events.any():
            # In units of an average event's weight, the scale of sampling weights does not matter.
            unit = np.average(sample.sampling_weights, weights=events)
            losses[sets.failed] = -2 * (sets.log_shares(self.link(mean)) + np.log(unit))
        return losses, events

    def advice(
        self, sample: Sample, layout: Layout, linear: Array, residual_df: float
    ) -> list[Notice]:
        advice = self._nonproportional(sample, layout, linear)
        if not layout.random and has_recurrences(sample.follow_up, sample.counts, sample.people):
            advice.append(
                Notice(
                    "recurrent_events",
                    "Follow-up goes on after some events, so people seem to have several. Their "
                    "rows are taken as independent, which makes the intervals too narrow if some "
                    "people are more prone than others. Add cluster(person) to the formula for "
                    "robust errors, or (1 | person) for a frailty. For the chance of staying free "
                    "of events, fit each person's rows up to the first.",
                )
            )
        return advice

    def _nonproportional(self, sample: Sample, layout: Layout, linear: Array) -> list[Notice]:
        events = self.size(sample)
        terms = [term for term in layout.terms if len(term.columns)]
        if not terms or len(np.unique(sample.follow_up.event_times)) < 2:
            return []
        *tests, overall = score_tests(sample, linear, [term.columns for term in terms])
        # The tails of the others' statistics are too far from chi-squared to raise an alarm.
        pvalues = {
            term.name: test.pvalue
            for term, test in zip(terms, tests, strict=True)
            if test.df and not term.curve and _EVENTS_TO_WARN * test.df <= events
        }
        names = [name for name, pvalue in pvalues.items() if pvalue * len(pvalues) < _CLEARLY]
        names.sort(key=pvalues.__getitem__)
        found = [f"{name} (p = {max(pvalues[name], 1e-16):.1g})" for name in names]
        is_reliable = len(pvalues) == len(terms) and _EVENTS_TO_WARN * overall.df <= events
        if not found and is_reliable and overall.pvalue < _CLEARLY_OVERALL:
            found = [f"the terms together (p = {max(overall.pvalue, 1e-16):.1g})"]
        if not found:
            return []
        return [
            Notice(
                "nonproportional_hazards",
                f"The hazards are clearly not proportional for {', '.join(found)}, so one hazard "
                "ratio is only an average over time. If you need no ratio for it, move a factor "
                "into strata(). Otherwise split every row's follow-up at the same times, as "
                "Surv(start, stop, event), and write x * period for such a term x. Then "
                "effect('x', by='period', kind='ratio') gives each period's hazard ratio. "
                "proportional_hazards() has every term's test.",
                tuple(names),
            )
        ]


def matching_predictor(sets: Likelihood, linear: Array, expected: Array) -> Array:
    """Find where each row expects its average number of events, by iterative proportional fitting.

    The information there stands for the average information.
    """
    linear = linear.copy()
    for _ in range(_MATCHING_STEPS):
        found = sets.weights(linear, np.ones(1))
        at_risk = (found > 0) & (expected > 0)
        linear[at_risk] += np.log(expected[at_risk] / found[at_risk])
    return linear


def _read_event(event: Array, name: str, sample: Sample, levels: list[object] | None) -> Array:
    """Read 0/1, booleans, or R's 1/2, in which 2 is the event."""
    if levels not in (None, [False, True]):
        raise ValueError(
            f"The event {name} holds {listing(levels or [])}. In Surv(), say which is the event: "
            f"{either_event(name, levels or [])}."
        )
    # The rows left out count too, or a subset with only 1s would turn censoring into events.
    event, everywhere = nearly_whole(event), pd.Series(sample.variables.get(name, event))
    everywhere = nearly_whole(pd.to_numeric(everywhere, errors="coerce").to_numpy(float))
    censored = int(np.any(everywhere == 2) and not np.any(event == 0))
    shown, event = event, event - censored
    if (bad := ~np.isin(event, (0, 1))).any():
        codes = [int(each) if each % 1 == 0 else each for each in np.unique(shown)]
        rule = f"The event {name} must be 0 and 1, or 1 and 2"
        remedy = f"Say which is the event: {either_event(name, codes)}. The rest are censored."
        if len(codes) > _MOST_EVENT_CODES:
            remedy += " If it is a time, mind the order: Surv(time, event)."
        refuse_rows(bad, shown, sample, rule, remedy)
    if censored:
        warn(
            "event_coding",
            f"The event is {name} = 2, and {name} = 1 is censoring, as in R.",
            [name],
        )
    return event
