"""Each family's parts agree with SciPy, and with one another."""

import numpy as np
import pytest
from helpers import Z
from hypothesis import given
from hypothesis import strategies as st
from prior_oracle import partial_likelihood
from scipy import special, stats

from groupshrink.design.records import FollowUp
from groupshrink.families.registry import FAMILIES
from groupshrink.families.risksets import RiskSets

LINEAR, SPREAD = np.array([-2.0, 0.3, 1.5]), np.array([0.7])
WEIGHTS = np.array([1.0, 4.0, 9.0])
DISTRIBUTIONS = {
    "gaussian": (stats.norm(LINEAR, SPREAD / np.sqrt(WEIGHTS)), WEIGHTS, 1),
    "student": (stats.t(5, LINEAR, SPREAD / np.sqrt(WEIGHTS)), WEIGHTS, 1),
    "binomial": (stats.binom(WEIGHTS.astype(int), special.expit(LINEAR)), WEIGHTS, WEIGHTS),
    "poisson": (stats.poisson(np.exp(LINEAR)), np.ones(3), 1),
    "negativebinomial": (
        stats.nbinom(1 / SPREAD, 1 / (1 + SPREAD * np.exp(LINEAR))),
        np.ones(3),
        1,
    ),
    "gamma": (stats.gamma(1 / SPREAD, scale=SPREAD * np.exp(LINEAR)), np.ones(3), 1),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_against_scipy(name):
    family, (distribution, weights, trials) = FAMILIES[name](), DISTRIBUTIONS[name]
    counts = np.array([0.1 if name == "gamma" else 0, 2, 7])
    y, density = (
        counts / trials,
        distribution.logpmf if family.step(weights).any() else distribution.logpdf,
    )
    np.testing.assert_allclose(family.log_density(y, LINEAR, weights, SPREAD), density(counts))
    np.testing.assert_allclose(family.cdf(y, LINEAR, weights, SPREAD), distribution.cdf(counts))
    np.testing.assert_allclose(family.link.inverse(LINEAR), distribution.mean() / trials)
    above, below = (family.log_density(y, LINEAR + h, weights, SPREAD) for h in (1e-5, -1e-5))
    score = family.kernel(y, LINEAR, weights, SPREAD)[1]
    np.testing.assert_allclose(score, (above - below) / 2e-5, rtol=1e-6)

    many = np.tile(LINEAR, (40_000, 1))
    drawn = family.simulate(np.random.default_rng(0), many, weights, SPREAD)
    squares = family.kernel(drawn, many, weights, SPREAD)[1] ** 2
    for values, exact in (
        (drawn, distribution.mean() / trials),
        (squares, family.fisher(LINEAR, weights, SPREAD)),
    ):
        assert np.all(np.abs(values.mean(axis=0) - exact) < Z * stats.sem(values))
    ends = family.predictive_quantiles(many, weights, np.full((40_000, 1), SPREAD), [0.05, 0.9])
    np.testing.assert_allclose(
        ends, distribution.ppf([[0.05], [0.9]]) / trials, rtol=1e-3, atol=1e-3
    )


@pytest.mark.parametrize("name", ["binomial", "poisson"])
def test_the_mean_over_a_normal_effect(name):
    family = FAMILIES[name]()
    exact = [stats.norm(each, 2).expect(family.link.inverse, lb=-30, ub=30) for each in LINEAR]
    np.testing.assert_allclose(family.link.inverse(LINEAR, np.full(3, 4.0)), exact, rtol=1e-5)


@given(st.integers(0, 10**6), st.integers(2, 40), st.booleans(), st.sampled_from([1, 30]))
def test_risk_sets_follow_the_definition(seed, rows, late_entry, spread):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 5, rows) * 1.0 if late_entry else np.full(rows, -np.inf)
    stop, event = np.maximum(start, 0) + rng.integers(1, 6, rows), rng.random(rows) < 0.6
    event[0] = True
    strata, counts = rng.integers(0, 3, rows), rng.integers(1, 3, rows)
    linear = spread * rng.normal(size=(2, rows))
    sets = RiskSets(FollowUp(start, stop, event), counts * 1.0, strata)
    value, score = sets.evaluate(linear, np.ones(1))

    def exact(linear):
        each = np.repeat(np.arange(rows), counts)
        return partial_likelihood(
            linear[:, each], start[each], stop[each], event[each], strata[each]
        )

    np.testing.assert_allclose(value, exact(linear), atol=1e-8)
    nudge = 1e-5 * rng.normal(size=rows)
    slope = (exact(linear + nudge) - exact(linear - nudge)) / 2
    np.testing.assert_allclose(score @ nudge, slope, atol=1e-10)
