"""A Cox model's baseline hazard at a point estimate."""

import numpy as np

from groupshrink.design.records import Block
from groupshrink.families.risksets import RiskSets
from groupshrink.fit.kept import Baseline
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_models
from groupshrink.support.aliases import Array


def log_hazards(fit: Fit, linear: LinearDraws, sets: RiskSets) -> Array:
    """Return the log of each moment's hazard at a point estimate, averaged over imputations."""
    samples = (each.training("The baseline hazard") for each in completed_models(fit))
    return np.mean([sets.log_hazards(linear.mean(each.block())) for each in samples], axis=0)


def find_baseline(fit: Fit, linear: LinearDraws) -> Baseline:
    """Estimate the baseline hazard under a point estimate, with Efron's treatment of ties."""
    if fit.kept and fit.kept.baseline and not linear.plug_in:
        return fit.kept.baseline
    sample = fit.model.training("A selection's baseline hazard")
    sets = RiskSets(sample.follow_up, sample.counts, sample.strata)
    return Baseline(sets.strata, sets.times, log_hazards(fit, linear, sets), follow_up_ends(fit))


def strata_of(block: Block) -> Array:
    """Return each row's stratum, which is 0 in a model without strata."""
    return np.zeros(len(block.X), dtype=int) if block.strata is None else block.strata


def follow_up_ends(fit: Fit) -> Array:
    """Return the last time of each stratum."""
    sample = fit.model.training("Finding the end of follow-up")
    ends = np.full(max(1, len(fit.model.layout.strata)), -np.inf)
    np.maximum.at(ends, strata_of(sample.block()), sample.follow_up.stop)
    return ends
