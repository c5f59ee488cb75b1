"""What a term learned stays learned: in new rows, in folds, and after the caller's data change."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, new_design, quick

import groupshrink as gs

SHORT = {"draws": 40, "warmup": 20, "chains": 2, "seed": 0}


@pytest.fixture
def gappy(frame):
    return frame.assign(x=frame.x.mask(frame.index.isin([4, 16, 32])))


@pytest.mark.parametrize(
    ("summary", "value"),
    [
        ("median(x)", np.nanmedian),
        ("max(x, na.rm=TRUE)", np.nanmax),
        ("quantile(x, 0.25)", lambda x: np.nanquantile(x, 0.25)),
        ("np.median(x)", np.nanmedian),
        ("x.mean()", np.nanmean),
    ],
)
def test_gaps_are_filled_with_the_training_summary(gappy, summary, value):
    fitted = model(f"y ~ ifelse(is.na(x), {summary}, x)", gappy)
    right = gappy.x.fillna(value(gappy.x))
    np.testing.assert_allclose(fitted.exog[:, 1], right)
    np.testing.assert_allclose(new_design(fitted, gappy.loc[[4, 5]])[:, 1], right[[4, 5]])


@pytest.mark.parametrize(
    "term",
    [
        "x.fillna(x.groupby(g).transform('mean'))",
        "x.ffill()",
        "x.interpolate()",
        "I(z - z.groupby(h).transform('median'))",
        "winsorise(z)",
    ],
)
def test_terms_that_would_relearn_do_not_predict(gappy, term):
    def winsorise(values):
        return values.clip(upper=values.quantile(0.98))

    res = quick(model(f"y ~ {term}", gappy))
    with pytest.raises(ValueError, match="depends on all the rows together"):
        res.predict(gappy.loc[[1, 4, 7]])


@pytest.mark.parametrize(
    "term",
    [
        "cut(x, quantile(x, c(0, 0.5, 1)), include.lowest=TRUE)",
        "cut(x, breaks=quantile(x), labels=FALSE, include.lowest=TRUE)",
        "cut(x, seq(min(x), max(x), length.out=4), c('a', 'b', 'c'), include.lowest=TRUE)",
        "pd.cut(x, np.quantile(x, [0, 0.3, 0.6, 1]), include_lowest=True)",
    ],
)
def test_learned_breaks_cover_every_fold(frame, term):
    predictions = model(f"y ~ {term}", frame).cross_validate(3, **SHORT).predictions
    assert np.isfinite(predictions.select_dtypes("number")).all(axis=None)


def test_breaks_are_learned_from_the_rows_that_are_used(frame):
    term = "relevel(cut(x, quantile(x, 0:2 / 2), include.lowest=TRUE), 2)"
    used = frame.x[frame.x > 2]
    fitted = model(f"y ~ {term}", frame, subset="x > 2")
    np.testing.assert_array_equal(fitted.exog[:, 1], used <= used.median())


@pytest.mark.parametrize("right", ["x + z", "log(x) + I(z > 0)", None])
def test_nothing_shares_the_callers_arrays(frame, right):
    values, weights = np.array(frame[["y", "x", "z"]]), np.array(frame.k, float)
    data = pd.DataFrame(values, columns=["y", "x", "z"], copy=False)
    new = data if right else values[:, 1:]
    if right:
        fitted = model(f"y ~ {right}", data, weights=weights)
    else:
        fitted = gs.GroupShrink(values[:, 0], new, weights=weights)
    res = quick(fitted)
    prediction, twin = [res.get_prediction(new, weights=weights) for _ in range(2)]
    before, errors = twin.summary_frame(), fitted.cross_validate(2, **SHORT).errors
    values[:], weights[:] = values[::-1] + 1, 1
    assert prediction.summary_frame().equals(before)
    assert fitted.cross_validate(2, **SHORT).errors.equals(errors)


def test_positions_that_r_would_read_otherwise(frame):
    with pytest.raises(ValueError, match=r"quantile\(x\)\[2\] counts from 0"):
        model("y ~ I(x > quantile(x)[2])", frame)
    with pytest.warns(UserWarning, match=r"x\[1\] counts from 0"):
        np.testing.assert_allclose(model("y ~ I(x / x[1])", frame).exog[:, 1], frame.x / frame.x[1])
