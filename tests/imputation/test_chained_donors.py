"""What holds of the donors whatever the data."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from imputation.chained_designs import clustered, completed, mixed, wide
from threadpoolctl import threadpool_limits

from groupshrink.imputation.chained.donors import draw_donors
from groupshrink.imputation.chained.records import IncompleteData, Variable

KINDS = ["number", "boolean", "nominal", "constant", "huge", "outlier", "copy", "cluster", "label"]


def awkward_data(seed, rows, kinds, clusterings, share):
    rng = np.random.default_rng(seed)
    clusters = [3 * rng.integers(rng.integers(1, rows), size=rows) for _ in range(clusterings)]
    codes = clusters[0] if clusters else np.arange(rows)
    shared = rng.normal(size=rows)
    variables = [Variable(rng.integers(3, size=rows).astype(float), is_nominal=True)]
    for kind in kinds:
        values = {
            "number": rng.normal(size=rows),
            "boolean": rng.integers(2, size=rows),
            "nominal": rng.integers(12, size=rows),
            "constant": np.full(rows, 7),
            "huge": 1e300 * rng.normal(size=rows),
            "outlier": np.append(rng.normal(size=rows - 1), 1e200),
            "copy": shared,
            "cluster": np.sin(codes),
            "label": codes % 4,
        }[kind].astype(float)
        values[1:][rng.random(rows - 1) < share] = np.nan
        within = (0,) if rng.random() < 0.3 else ()
        variables.append(Variable(values, kind in ("nominal", "label"), within))
    outcome = np.column_stack([shared, rng.integers(2, size=rows)])
    held_out = np.append(False, rng.random(rows - 1) < 0.3)
    auxiliary = rng.normal(size=(rows, rng.integers(2)))
    return IncompleteData(variables, outcome, auxiliary, clusters), held_out


CASES = st.builds(
    awkward_data,
    st.integers(0, 10**6),
    st.sampled_from([2, 3, 5, 12, 40, 150]),
    st.lists(st.sampled_from(KINDS), min_size=1, max_size=4),
    st.integers(0, 2),
    st.sampled_from([0.1, 0.5, 0.9]),
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(CASES)
def test_donors_are_observed_rows_and_the_data_are_unchanged(case):
    data, _ = case
    before = [each.values.copy() for each in data.variables]
    donors = draw_donors(data, np.random.default_rng(0))
    for variable, values, rows in zip(data.variables, before, donors, strict=True):
        np.testing.assert_array_equal(variable.values, values)
        assert len(rows) == np.isnan(values).sum()
        assert not np.isnan(values[rows]).any()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(CASES)
def test_held_out_rows_give_nothing(case):
    data, held_out = case
    donors = draw_donors(data, np.random.default_rng(0), held_out)
    hidden = replace(data, outcome=np.where(held_out[:, None], np.nan, data.outcome))
    again = draw_donors(hidden, np.random.default_rng(0), held_out)
    training = np.flatnonzero(~held_out)
    alone = draw_donors(data.take(training), np.random.default_rng(0))
    for variable, rows, same, own in zip(data.variables, donors, again, alone, strict=True):
        np.testing.assert_array_equal(rows, same)
        assert not held_out[rows].any()
        assert not np.isnan(variable.values[rows]).any()
        np.testing.assert_array_equal(rows[~held_out[np.isnan(variable.values)]], training[own])


def plain(columns, y, clusters=()):
    variables = [Variable(values) for values in columns]
    return IncompleteData(variables, y[:, None], np.empty((len(y), 0)), list(clusters))


@pytest.mark.parametrize("design", [mixed, clustered, wide])
def test_a_seed_repeats_it_with_any_number_of_threads(design):
    data = design(np.random.default_rng(0), 200, 0.2).data()
    results = []
    for seed, threads in [(1, 1), (1, 2), (2, 1)]:
        with threadpool_limits(threads):
            results.append(np.concatenate(draw_donors(data, np.random.default_rng(seed))))
    np.testing.assert_array_equal(results[0], results[1])
    assert (results[0] != results[2]).any()


def test_a_trait_of_clusters_has_one_value_in_each():
    rng = np.random.default_rng(0)
    codes = np.arange(240) // 4
    trait = rng.normal(size=60)[codes]
    gapped = np.where((codes < 15) | (np.arange(240) % 4 == 0), np.nan, trait)
    (filled,) = completed(plain([gapped], trait + rng.normal(size=240), [codes]), rng)
    np.testing.assert_array_equal(filled[60:], trait[60:])
    assert not np.ptp(filled.reshape(60, 4), axis=1).any()


def test_held_out_gaps_follow_the_other_predictors_and_not_each_other():
    rng = np.random.default_rng(0)
    z = rng.normal(size=600)
    x = z + 0.3 * rng.normal(size=600)
    held_out, gaps = np.arange(600) >= 400, np.arange(600) % 2 == 0
    y = x + rng.normal(size=600)
    # Were the held-out rows learned from, these values would spoil the equation.
    gapped = np.where(gaps, np.nan, np.where(held_out, -10 * x, x))
    filled, _ = completed(plain([gapped, z], y), rng, held_out)
    assert np.std((filled - x)[held_out & gaps]) == pytest.approx(0.3 * np.sqrt(2), rel=0.25)


def test_an_outlier_and_huge_units_hide_no_predictor():
    rng = np.random.default_rng(0)
    z, y = rng.normal(size=(2, 400))
    x = z + 0.3 * rng.normal(size=400)
    gaps = np.arange(400) % 2 == 0
    z[1] = 1e12
    filled = completed(plain([np.where(gaps, np.nan, x), 1e200 * z, np.ones(400)], y), rng)[0]
    assert np.corrcoef(filled[gaps], x[gaps])[0, 1] > 0.85


def test_tied_donors_are_all_used():
    rng = np.random.default_rng(0)
    y = np.arange(1000.0) % 2
    x = np.where(np.arange(1000) < 500, np.nan, y + rng.normal(size=1000))
    assert len(set(draw_donors(plain([x], y), rng)[0])) > 150


def test_a_variable_with_no_observed_value_is_refused():
    data = plain([np.arange(5.0), np.full(5, np.nan)], np.arange(5.0))
    with pytest.raises(ValueError, match="Variable 1 has no observed value"):
        draw_donors(data, np.random.default_rng(0))


def test_memory_is_under_two_copies_of_the_data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 20_000))
    x[rng.random(x.shape) < 0.08] = np.nan
    data = plain(x, rng.normal(size=20_000))
    tracemalloc.start()
    draw_donors(data, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * x.nbytes
