"""What an error tells people to write gives the model that they were after."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, same_span


def advice(formula, data):
    with pytest.raises(ValueError) as caught:
        model(formula, data)
    return str(caught.value)


def test_combinations_of_numbered_levels(frame):
    frame = frame.assign(a=np.arange(60) % 3, b=np.arange(60) % 2)
    assert "factor(a):factor(b)" in advice("y ~ interaction(a, b)", frame)
    cells = pd.get_dummies(np.arange(60) % 6).to_numpy(float)
    assert same_span(model("y ~ factor(a):factor(b)", frame).exog, cells)


def test_intervals_cover_every_row(frame):
    breaks, term = [2, 3], "cut(x, c(-Inf, breaks, Inf), right=FALSE"
    assert term in advice("y ~ findInterval(x, breaks)", frame)
    found = model(f"y ~ {term}, labels=FALSE)", frame).exog[:, 1]
    np.testing.assert_array_equal(found - 1, np.searchsorted(breaks, frame.x, side="right"))


def test_a_weighted_mean_skips_gaps_in_both_sums(frame):
    frame, mean = frame.assign(w=frame.k, x=frame.x.mask(frame.k == 1)), "sum(w * !is.na(x))"
    assert mean in advice("y ~ I(z - weighted.mean(x, w))", frame)
    found, known = model(f"y ~ I(z - sum(w * x) / {mean})", frame).exog[:, 1], frame.dropna()
    np.testing.assert_allclose(frame.z - found, np.average(known.x, weights=known.w))


def test_a_cyclic_spline_keeps_january_apart_from_december(frame):
    frame, term = (
        frame.assign(x=np.arange(60) % 12 + 1),
        "cc(x, df=6, lower_bound=0, upper_bound=12)",
    )
    assert term in advice("y ~ s(x, bs='cc')", frame)
    columns = model(f"y ~ {term}", frame).exog
    assert len(np.unique(columns.round(9), axis=0)) == 12


@pytest.mark.parametrize("cell", ["−1.5", "(1.5)", "1.5-", "<0.1"])
def test_extreme_values_are_not_to_be_made_missing(frame, cell):
    said = advice("y ~ v", frame.assign(v=[cell, *map(str, frame.x[1:])]))
    assert "bias" in said and "na_values" not in said
