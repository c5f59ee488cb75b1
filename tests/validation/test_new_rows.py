"""validate() reads new rows as the fit read its own, and says when they are not new."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from scipy.special import expit

import groupshrink as gs


def people(seed, count=300):
    rng = np.random.default_rng(seed)
    x, person = rng.normal(size=count), np.arange(count)
    return pd.DataFrame(
        {
            "x": x,
            "y": x + rng.normal(size=count),
            "ill": 1 * (rng.random(count) < expit(x)),
            "time": rng.exponential(np.exp(-x)),
            "w": rng.uniform(20, 80, count),
            "repeats": rng.integers(1, 4, count),
            "person": person,
            "clinic": person // 10,
        }
    )


OLD, NEW = people(0), people(1)
ARGUMENTS = {
    "sampling_weights": "w",
    "freq_weights": "repeats",
    "cluster": "clinic",
    "id": "person",
}


@pytest.mark.parametrize(("argument", "column"), ARGUMENTS.items())
@pytest.mark.long
def test_a_column_and_its_values_give_the_same_scores(argument, column):
    new = pd.concat([NEW, NEW], ignore_index=True) if argument == "id" else NEW
    by_name, by_values = (
        quick(model("Surv(time, ill) ~ x", OLD, **{argument: each}))
        for each in (column, OLD[column])
    )
    expected = by_name.validate(new).errors
    pd.testing.assert_frame_equal(
        by_values.validate(new, **{argument: new[column]}).errors, expected
    )
    pd.testing.assert_frame_equal(by_values.validate(new, **{argument: column}).errors, expected)
    for res, rows in (by_values, new), (by_name, new.drop(columns=column)):
        with pytest.warns(gs.DataWarning, match=f"fitted with {argument}=.*to validate"):
            assert not res.validate(rows).errors.equals(expected)


def test_copies_of_a_person_add_nothing(tmp_path):
    quick(model("Surv(time, ill) ~ x", OLD, id="person")).save(tmp_path / "fit.gsfit")
    res = gs.load(tmp_path / "fit.gsfit")
    once, repeated = (
        res.validate(e).errors.loc["concordance"] for e in (NEW, pd.concat([NEW] * 9))
    )
    assert repeated.upper - repeated.lower == pytest.approx(once.upper - once.lower, rel=0.01)


def test_sampling_weights_have_no_scale():
    res = quick(model("y ~ x", OLD, sampling_weights=OLD.w))
    exact = np.average((NEW.y - res.predict(NEW)) ** 2, weights=NEW.w)
    for given in {"weights": NEW.w}, {"sampling_weights": 1000 * NEW.w}:
        assert res.validate(NEW, **given).errors.estimate["mse"] == pytest.approx(exact)


def test_a_column_with_no_name_is_no_weight():
    res = quick(model("y ~ x", OLD, robust=True))
    assert res.validate(NEW.assign(**{"": NEW.repeats})).errors.equals(res.validate(NEW).errors)


def test_matched_sets_and_strata_may_be_new():
    old, new = (
        e.assign(set=e.person // 3 + k, case=1 * (e.person % 3 == 0))
        for k, e in ((0, OLD), (500, NEW))
    )
    old, new = (each.assign(x=each.x + each.case) for each in (old, new))
    res = quick(model("case ~ x + strata(set)", old, family="binomial"))
    by_set = new.x.to_numpy().reshape(-1, 3)
    exact = np.mean(by_set[:, :1] > by_set[:, 1:])
    assert res.validate(new).errors.estimate["concordance"] == pytest.approx(exact)

    res, moved = (
        quick(model("Surv(time, ill) ~ x + strata(clinic)", OLD)),
        NEW.assign(clinic=NEW.clinic + 99),
    )
    pd.testing.assert_frame_equal(res.validate(moved).errors, res.validate(NEW).errors)
    with pytest.raises(ValueError, match="no baseline hazard"):
        res.validate(moved, times=0.5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_calibration_does_not_depend_on_units(unit):
    old, new = OLD.assign(y=OLD.y * unit), NEW.assign(y=(NEW.y - NEW.x / 2) * unit)
    res = quick(model("y ~ x", old))
    found, predicted = res.validate(new).errors.estimate, res.predict(new)
    assert found["calibration_slope"] == pytest.approx(np.polyfit(predicted, new.y, 1)[0])
    assert found["calibration_intercept"] / unit == pytest.approx(np.mean(new.y - predicted) / unit)


@pytest.mark.parametrize("formula", ["y ~ x", "Surv(time, ill) ~ x"])
def test_training_rows_are_not_called_new(formula):
    res = quick(model(formula, OLD))
    cases = {"300 training rows": OLD[::-1], "100 were training rows": pd.concat([OLD[:100], NEW])}
    for words, rows in cases.items():
        with pytest.warns(gs.InterpretationWarning, match="optimistic"):
            assert words in str(res.select(size=1).validate(rows))


def test_rows_that_are_alike_by_chance_are_new():
    res = quick(model("ill ~ C(repeats)", OLD, family="binomial"))
    assert "300 new rows" in str(res.validate(NEW))
    with pytest.warns(gs.InterpretationWarning, match="optimistic"):
        res.validate(OLD)


def test_twins_among_a_few_coarse_columns_are_new():
    births = gs.datasets.load_birthwt()
    res = quick(model("bwt ~ race + ui", births[::2]))
    assert "94 new rows" in str(res.validate(births[1::2]))
