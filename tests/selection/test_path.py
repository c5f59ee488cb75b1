"""The garrotte path against its optimality conditions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groupshrink.selection.path import garrotte_path


def check_optimal(Z, sizes, remainder=None, signed=False):
    kappas, knots = garrotte_path(Z, sizes, remainder, signed)
    target = Z.sum(axis=1) + (0 if remainder is None else remainder)
    assert not knots[0].any()
    assert kappas[-1] == 0
    assert np.all(np.diff(kappas) < 0)
    slack = 1e-9 * np.linalg.norm(Z, axis=0) * np.linalg.norm(Z) / sizes + 1e-300
    # Midpoints are optimal too only if no knot was skipped.
    middles = (kappas[1:] + kappas[:-1]) / 2, (knots[1:] + knots[:-1]) / 2
    for kappa, d in zip([*kappas, *middles[0]], [*knots, *middles[1]], strict=True):
        pull = (target - Z @ d) @ Z / sizes
        assert signed or d.min() >= 0
        assert np.all((np.abs(pull) if signed else pull) <= kappa + slack)
        assert np.all((np.abs(pull - kappa * np.sign(d)) <= slack)[d != 0])
    return knots


@settings(max_examples=400)
@given(
    st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 25),
    st.sampled_from(["plain", "correlated", "integers", "copies", "zeros", "scales"]),
    st.booleans(), st.booleans(),
)  # fmt: skip
def test_random_problems(seed, rows, count, kind, signed, with_remainder):
    rng = np.random.default_rng(seed)
    Z, sizes = rng.normal(size=(rows, count)), rng.integers(1, 4, count)
    if kind == "correlated":
        Z += 3 * np.outer(rng.normal(size=rows), rng.normal(size=count))
    elif kind == "integers":  # full of exact ties
        Z, sizes = rng.integers(-1, 2, Z.shape).astype(float), np.ones(count)
    elif kind == "copies":
        Z = Z[:, rng.integers(0, max(1, count // 2), count)]
    elif kind == "zeros":
        Z *= rng.random(count) < 0.5
    elif kind == "scales":
        Z *= 10.0 ** rng.integers(-8, 3, count)
    check_optimal(Z, sizes, Z[:, 0] - Z[::-1, -1] if with_remainder else None, signed)


def test_groups_can_leave():
    rng, leaves = np.random.default_rng(0), 0
    for _ in range(30):
        Z = rng.normal(size=(10, 8)) + 2 * np.outer(rng.normal(size=10), rng.normal(size=8))
        knots = check_optimal(Z, np.ones(8))
        leaves += np.any((knots[:-1] > 0) & (knots[1:] == 0))
        np.testing.assert_allclose(knots[-1], 1)
    assert leaves


def test_orthogonal_groups_have_a_closed_form_and_ties_enter_together():
    lengths, sizes = np.array([2.0, 2, 3, 0, 1e-12]), np.array([1, 1, 3, 1, 1])
    kappas, knots = garrotte_path(np.diag(lengths), sizes)
    assert kappas == pytest.approx([4, 3, 1e-24, 0], rel=1e-9, abs=0)
    np.testing.assert_allclose(
        knots, [[0] * 5, [0.25, 0.25, 0, 0, 0], [1, 1, 1, 0, 0], [1, 1, 1, 0, 1]]
    )


def test_no_groups():
    kappas, knots = garrotte_path(np.empty((3, 0)), np.empty(0))
    assert kappas.tolist() == [0]
    assert knots.shape == (1, 0)
