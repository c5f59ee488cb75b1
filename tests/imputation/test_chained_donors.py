"""What holds of the donors whatever the data."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from groupshrink.imputation.chained import IncompleteData, Variable, draw_donors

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
