"""An awkward fold neither stops a cross-validation nor spoils its errors."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import model
from scipy import stats

SHORT = {"draws": 30, "warmup": 30, "chains": 1, "seed": 0, "n_jobs": 1}
NO_FIT = ["sick ~ x", "I(1 * sick) ~ x", "only_first ~ x"]


@pytest.fixture
def data(frame):
    first = frame.index < 20
    return frame.assign(
        fold=frame.index // 20,
        only_first=first * frame.z,
        rare=np.where(frame.index == 3, "rare", frame.h),
        twin=frame.x + first * frame.z,
        sick=first & (frame.z > 0),
        event=~first & (frame.z > -1),
        place=np.where(first, "here", "there"),
        few=np.where(first, frame.x, frame.k % 2),
    )


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + only_first", {"unpenalized": "only_first"}),
        ("y ~ x + twin", {"unpenalized": ["x", "twin"]}),
        ("y ~ x * rare", {"unpenalized": "rare"}),
        ("y ~ x + place", {}),
        ("only_first ~ x", {"family": "student"}),
        ("y ~ poly(few, 3)", {}),
        ("y ~ s(few)", {}),
        ("y ~ scale(only_first)", {}),
        ("y ~ cut(x, quantile(x), include.lowest=TRUE)", {}),
        ("y ~ x + (1 | place)", {}),
        ("y ~ x + (only_first | g)", {}),
        ("sick ~ x", {"family": "binomial"}),
        ("I(1 * sick) ~ x", {"family": "negativebinomial"}),
        ("Surv(x, event) ~ z", {}),
        ("Surv(x, z > -1) ~ y + strata(place)", {}),
        ("Surv(x, z > -1) ~ only_first", {}),
    ],
)
@pytest.mark.long
def test_an_awkward_fold(data, formula, options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = model(formula, data, **options).cross_validate("fold", **SHORT)
    assert np.isfinite(result.errors.iloc[:, :4]).all(axis=None)
    assert np.isfinite(result.frequency).all(axis=None)
    skipped = any("could not be fitted" in str(each.message) for each in caught)
    assert np.isfinite(result.predictions).all(axis=None)
    assert skipped == (formula in NO_FIT)
    assert all(issubclass(each.category, UserWarning) for each in caught)


def test_folds_in_any_form(data):
    data.loc[5, "x"] = np.nan
    fitted = model("y ~ x", data)
    expected = fitted.cross_validate("fold", **SHORT).errors
    for folds in data.fold[::-1], data.fold.to_numpy(), pl.Series(data.fold), data.fold.astype(str):
        pd.testing.assert_frame_equal(fitted.cross_validate(folds, **SHORT).errors, expected)
    with pytest.raises(ValueError, match="clinic"):
        fitted.cross_validate("clinic")


def test_deviance_and_auc_by_hand(data):
    data["sick"] = data.y > data.y.median() + 3 * data.z
    result = model("sick ~ x", data, family="binomial").cross_validate("fold", **SHORT)
    risk, errors = result.predictions["aicc"], result.errors.loc["aicc"]
    assert errors["deviance"] == pytest.approx(-2 * stats.bernoulli.logpmf(data.sick, risk).mean())
    sick, well = risk[data.sick], risk[~data.sick]
    ordered = stats.mannwhitneyu(sick, well).statistic
    assert errors["auc"] == pytest.approx(ordered / len(sick) / len(well))


@pytest.mark.parametrize("size", [1, 1000])
def test_a_table_of_counts_is_validated_as_its_people_would_be(size):
    table = {"arm": [0, 0, 1, 1], "sick": [0, 1, 0, 1], "n": size * np.array([300, 100, 100, 300])}
    result = model("sick ~ arm", table, family="binomial", freq_weights="n").cross_validate(
        3, **SHORT
    )
    errors = result.errors.loc["posterior mean"]
    assert errors["auc"] == pytest.approx(0.75, abs=0.01)
    assert errors["deviance"] == pytest.approx(2 * stats.bernoulli(0.25).entropy(), abs=0.03)
