"""The partial likelihood, against its definition."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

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
    sets = RiskSets(y, counts, strata)
    codes = sets.linked_rows()
    information = sets.information(rng.normal(size=rows), np.ones(1), np.eye(rows))
    ignored = np.column_stack(
        [codes[:, None] == np.arange(codes.max() + 1), np.eye(rows)[:, codes < 0]]
    )
    assert np.allclose(information @ ignored, 0)
    assert np.linalg.matrix_rank(information, 1e-9) == rows - ignored.shape[1]
