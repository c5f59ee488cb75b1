"""No time unit or time zone changes a result."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, new_design, quick

import groupshrink as gs
from groupshrink.design.records import RowOptions
from groupshrink.formula.builder import design_from_formula

HOURS = 7 * np.arange(60)


@pytest.fixture
def timed(frame):
    entry = pd.Series(pd.Timestamp("2021-03-01") + pd.to_timedelta(HOURS, "h"))
    return frame.assign(t=entry, exit=entry + pd.to_timedelta(frame.k, "D"), died=frame.z > 0)


def in_unit(data, unit):
    return data.assign(t=data.t.dt.as_unit(unit), exit=data.exit.dt.as_unit(unit))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_times_are_days_in_any_unit(timed, unit):
    formula = "y ~ as.numeric(t) + as.numeric((exit - t) / 365.25) + difftime(exit, t, 'hours')"
    fitted = model(formula, in_unit(timed, unit))
    right = np.c_[18687 + HOURS / 24, timed.k / 365.25, 24 * timed.k]
    np.testing.assert_allclose(fitted.exog[:, 1:], right, 1e-8)
    np.testing.assert_allclose(new_design(fitted, in_unit(timed, "s"))[:, 1:], right, 1e-8)


def test_a_count_of_ticks_is_warned_of_and_keeps_its_unit(timed):
    with pytest.warns(UserWarning, match="as.numeric.. always counts days"):
        fitted = model("y ~ t.astype('int64')", in_unit(timed, "s"))
    seconds = 18687 * 86400 + 3600 * HOURS
    np.testing.assert_array_equal(new_design(fitted, in_unit(timed, "ns"))[:, 1], seconds)


def test_new_rows_are_read_in_the_training_zone(timed, tmp_path):
    local = timed.assign(t=timed.t.dt.tz_localize("Asia/Tokyo"))
    fitted = model("y ~ t.dt.hour + I(t >= '2021-03-02')", local)
    np.testing.assert_array_equal(fitted.exog[:, 1:], np.c_[HOURS % 24, HOURS >= 24])
    res = quick(fitted)
    res.save(tmp_path / "fit", remove_data=True)
    elsewhere = local.assign(t=local.t.dt.tz_convert("America/Lima").dt.as_unit("s"))
    np.testing.assert_allclose(gs.load(tmp_path / "fit").predict(elsewhere), res.fittedvalues)
    with pytest.raises(ValueError, match="'t' had the time zone Asia/Tokyo"):
        res.predict(timed)


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_duration_is_a_survival_time_in_days(timed, unit):
    data = in_unit(timed.assign(exit=timed.exit.mask(timed.index == 0)), unit)
    sample = design_from_formula("Surv(exit - t, died) ~ x", data, {}, RowOptions())[1]
    np.testing.assert_array_equal(sample.y, np.c_[timed.k, timed.died][1:])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(exit, died) ~ x", "exit in Surv.* holds dates. Subtract the start"),
        ("Surv(t, exit, died) ~ x", "For calendar time give both dates"),
        ("I(exit - t) ~ x", "not dates or durations"),
        ("y ~ s(t)", r"as.numeric\(t\)"),
        ("y ~ I(exit - t > 2)", "compares numbers with dates"),
        ("y ~ as.numeric(t + 30)", "dates and numbers"),
        ("y ~ as.numeric(as.Date(t.dt.strftime('%d/%m/%Y')))", "'01/03/2021'.*give format="),
        ("y ~ I(t > '01/03/2021')", "ambiguous"),
    ],
)
def test_times_of_uncertain_meaning_are_refused(timed, formula, message):
    with pytest.raises(ValueError, match=message):
        model(formula, timed)
