"""A Cox model's baseline hazard at a point estimate."""

from dataclasses import replace

import numpy as np

from groupshrink.design.records import Block
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.kept import Baseline, BaselineShift, Kept
from groupshrink.fit.model import NoRowsError
from groupshrink.fit.period_strata import find_period_strata
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.providers import kept_without_rows, or_without_rows
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_models
from groupshrink.support.aliases import Array

_FEWEST_IN_BIN, _MOST_BINS = 10, 20


def log_hazards(fit: Fit, linear: LinearDraws, sets: RiskSets) -> Array:
    """Return the log of each moment's hazard at a point estimate, averaged over imputations."""
    samples = (each.training("The baseline hazard") for each in completed_models(fit))
    return np.mean([sets.log_hazards(linear.mean(each.block())) for each in samples], axis=0)


def _kept_baseline(kept: Kept, fit: Fit, linear: LinearDraws) -> Baseline:
    baseline = kept.baseline
    assert baseline is not None
    if not linear.plug_in:
        return baseline
    for each in kept.baseline_shifts:
        if np.allclose(each.slopes, linear.slopes, rtol=1e-6, atol=0):
            shifts = each.shifts[event_bins(baseline)]
            return replace(baseline, log_hazards=baseline.log_hazards + shifts)
    raise NoRowsError.of("This selection's baseline hazard", "Each criterion's own was kept.")


@or_without_rows(_kept_baseline)
def find_baseline(fit: Fit, linear: LinearDraws) -> Baseline:
    """Estimate the baseline hazard under a point estimate, with Efron's treatment of ties."""
    sets = risk_sets(fit)
    return Baseline(sets.strata, sets.times, log_hazards(fit, linear, sets), follow_up_ends(fit))


def event_bins(baseline: Baseline) -> Array:
    """Number the runs of successive event times. Strata with too few for a run share bin 0."""
    sizes = np.bincount(baseline.strata)
    counts = np.minimum(sizes // _FEWEST_IN_BIN, _MOST_BINS)
    ranks = np.arange(len(baseline.strata)) - (sizes.cumsum() - sizes)[baseline.strata]
    within = ranks * counts[baseline.strata] // sizes[baseline.strata]
    first = (1 + counts.cumsum() - counts)[baseline.strata]
    return np.where(counts[baseline.strata] > 0, first + within, 0)


def baseline_shift(fit: Fit, full: Baseline, linear: LinearDraws) -> BaselineShift:
    """Summarise how a selection's baseline hazard differs from the full model's.

    Step by step, the difference would tell the dropped variables of whoever left the risk set.
    """
    bins, totals = event_bins(full), []
    for each in (find_baseline(fit, linear), full):
        totals.append(np.full(bins.max() + 1, -1e300))
        np.logaddexp.at(totals[-1], bins, each.log_hazards)
    return BaselineShift(linear.slopes, totals[0] - totals[1])


@kept_without_rows
def merged_strata(fit: Fit) -> Array | None:
    """Return the stratum that stands for each in a curve; None unless some only mark periods."""
    periods = find_period_strata(fit.model)
    return periods.merged if periods.variables else None


def strata_of(fit: Fit, block: Block) -> Array:
    """Return the stratum of each row's curve, which is 0 in a model without strata."""
    if block.strata is None:
        return np.zeros(len(block.X), dtype=int)
    merged = merged_strata(fit)
    return block.strata if merged is None else merged[block.strata]


def risk_sets(fit: Fit) -> RiskSets:
    """Return the risk sets, in the strata of the curves."""
    sample = fit.model.training("The baseline hazard")
    strata = strata_of(fit, sample.block())
    return RiskSets(sample.follow_up, sample.counts, strata, sample.sampling_weights)


def follow_up_ends(fit: Fit) -> Array:
    """Return the last time of each stratum."""
    sample = fit.model.training("Finding the end of follow-up")
    ends = np.full(max(1, len(fit.model.layout.strata)), -np.inf)
    np.maximum.at(ends, strata_of(fit, sample.block()), sample.follow_up.stop)
    return ends
