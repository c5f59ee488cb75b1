"""The partial likelihood, against its definition."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from groupshrink.design.records import FollowUp
from groupshrink.families.risksets import RiskSets


def follow_up(seed, rows, most_repeats=3):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 8, rows)
    y = np.column_stack([start, start + rng.integers(1, 4, rows), rng.random(rows) < 0.6])
    y[0, 2] = 1
    counts = rng.integers(1, most_repeats + 1, rows)
    return rng, y.astype(float), counts.astype(float), rng.integers(0, 2, rows)


@given(st.integers(0, 10**6), st.integers(1, 14))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_blocks_are_all_that_the_likelihood_ignores(seed, rows):
    rng, y, counts, strata = follow_up(seed, rows)
    sets = RiskSets(FollowUp(*y.T), counts, strata)
    codes = sets.linked_rows()
    information = sets.information(rng.normal(size=rows), np.ones(1), np.eye(rows))
    ignored = np.column_stack(
        [codes[:, None] == np.arange(codes.max() + 1), np.eye(rows)[:, codes < 0]]
    )
    assert np.allclose(information @ ignored, 0)
    assert np.linalg.matrix_rank(information, 1e-9) == rows - ignored.shape[1]


def by_definition(y, counts, strata, linear):
    """Efron's log likelihood, score and information, with one turn for each event."""
    risks, events = counts * np.exp(linear), counts * y[:, 2]
    value, score, information = linear @ events, events.copy(), 0
    for stratum, time in {(s, t) for s, t, e in zip(strata, y[:, 1], events, strict=True) if e}:
        at_risk = (strata == stratum) & (y[:, 0] < time) & (time <= y[:, 1])
        tied = at_risk & (y[:, 1] == time) & (events > 0)
        deaths = events[tied].sum()
        left = risks * (at_risk - np.outer(np.arange(deaths) / deaths, tied))
        shares = left / left.sum(axis=1, keepdims=True)
        value -= np.log(left.sum(axis=1)).sum()
        score -= shares.sum(axis=0)
        information = information + np.diag(shares.sum(axis=0)) - shares.T @ shares
    return value, score, information


@given(st.integers(0, 10**6), st.sampled_from([1, 9, 40, 3000]), st.sampled_from([0.1, 2, 25]))
@settings(max_examples=80, derandomize=True, deadline=None)
def test_repeats_keep_efrons_likelihood(seed, most_repeats, spread):
    rng, y, counts, strata = follow_up(seed, 12, most_repeats)
    sets, linear, one = (
        RiskSets(FollowUp(*y.T), counts, strata),
        rng.normal(0, spread, 12),
        np.ones(1),
    )
    found = *sets.evaluate(linear, one), sets.information(linear, one, np.eye(12))
    for ours, right in zip(found, by_definition(y, counts, strata, linear), strict=True):
        np.testing.assert_allclose(ours, right, rtol=1e-10, atol=1e-11 * counts.sum())


def test_repeats_take_no_memory():
    # Among very many, a share q of events at one time has the cumulative hazard -log(1 - q).
    sets = RiskSets(
        FollowUp(np.zeros(2), np.ones(2), np.array([1.0, 0])), np.array([1e14, 3e14]), None
    )
    np.testing.assert_allclose(np.exp(sets.log_hazards(np.zeros(2))), -np.log(0.75), rtol=1e-12)


def test_blocks_may_lie_far_apart():
    rng, y, counts, strata = follow_up(0, 30)
    sets, linear, one = RiskSets(FollowUp(*y.T), counts, strata), rng.normal(size=30), np.ones(1)
    moved = linear + 5000 * strata
    for near, far in zip(sets.evaluate(linear, one), sets.evaluate(moved, one), strict=True):
        np.testing.assert_allclose(near, far, atol=1e-8)
    np.testing.assert_allclose(
        sets.log_hazards(moved) + 5000 * sets.strata, sets.log_hazards(linear), atol=1e-8
    )


def test_draws_of_the_baseline_do_not_follow_rounding_error():
    rng = np.random.default_rng(0)
    times = FollowUp(np.zeros(50), rng.exponential(size=50), np.ones(50))
    sets, linear = RiskSets(times, np.ones(50), None), rng.normal(size=(20, 50))
    first, second = (
        sets.draw_log_hazards(np.random.default_rng(1), linear * each) for each in (1, 1 + 1e-14)
    )
    np.testing.assert_allclose(first, second, atol=1e-10)
