"""Thresholds, hinges, dates, filled gaps, and variables that a baseline absorbs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from effects.test_effects import TRIAL, predicted_difference, reloaded
from helpers import model, quick
from report.test_table import assert_shows, cells

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")

DAYS = np.arange(len(TRIAL))
DATES = pd.Series(pd.date_range("2021-01-01", periods=len(TRIAL)))
DATA = TRIAL.assign(
    age=20 + DAYS % 60,
    day=DATES,
    text=DATES.dt.strftime("%d/%m/%Y"),
    zoned=DATES.dt.tz_localize("Europe/London"),
    stay=pd.to_timedelta(DAYS, unit="D"),
    grade=TRIAL.stage.mask(DAYS < 40),
    flag=TRIAL.sick.mask(DAYS < 40),
).assign(y=lambda d: d.noise + 2 * (d.age > 72) + DAYS / 200)
FILLED = "ifelse(is.na(grade), 'none', as.character(grade))"


@pytest.mark.parametrize(
    ("terms", "name", "label", "low", "high"),
    [
        ("ifelse(age > 72, 1, 0)", "age", "73 to 79 vs 20 to 72", 30, 75),
        ("I(1 * (age < 25))", "age", "20 to 24 vs 25 to 79", 30, 21),
        ("I(age > 72) + I(age > 30)", "age", "73 to 79 vs 20 to 30", 20, 75),
        ("as.numeric(stage == 'b')", "stage", "b vs a, c", "c", "b"),
        ("pmax(age - 75, 0)", "age", "79 vs 20", 20, 79),
        ("arm * pmin(age, 22)", "age", "79 vs 20", 20, 79),
        ("ifelse(age > 75, time, 0)", "age", "79 vs 20", 20, 79),
        ("s(as.numeric(day))", "day", "2021-10-27 vs 2021-04-11", DATES[100], DATES[299]),
        ("as.numeric(as.Date(text, format='%d/%m/%Y'))", "text", "04-11", *DATA.text[[100, 299]]),
        ("arm * as.numeric(zoned)", "zoned", "2021-10-27 vs", *DATA.zoned[[100, 299]]),
        ("as.numeric(stay)", "stay", "299 days vs 100 days", *DATA.stay[[100, 299]]),
        (f"arm * {FILLED}", "grade", "grade: none vs a", "a", None),
        ("ifelse(is.na(flag), 0, flag) + is.na(flag)", "flag", "missing vs 0", 0, np.nan),
    ],
)
@pytest.mark.long
def test_default_effects_match_predictions(terms, name, label, low, high, tmp_path):
    res = quick(model(f"y ~ {terms}", DATA))
    expected = predicted_difference(res, DATA, name, low, high).mean()
    fits = [res, reloaded(res, tmp_path, remove_data=False)]
    if "arm" not in terms and "time" not in terms:
        fits.append(reloaded(res, tmp_path))
    for each in fits:
        row = each.effect(name).filter(like=label, axis=0)
        assert row["mean"].item() == pytest.approx(expected) and row["sd"].item() > 0
        assert "No estimate" not in each.table().as_text()
        assert each.plot_effects(name).axes[0].has_data()
    assert res.effect(name, [low, high] if name != "text" else DATES[[100, 299]])[
        "mean"
    ].item() == pytest.approx(expected)


def test_the_table_shows_bands_hinges_and_days():
    terms = "ifelse(base > 160, 1, 0) + age + pmax(age - 72, 0) + pmin(time, 2) + as.numeric(day)"
    res = quick(model(f"y ~ {terms} + {FILLED}", DATA))
    rows = cells(res.table())
    assert rows["N"].iloc[2] == str(np.sum(DATA.base > 160)) and rows.loc["none", "N"] == "40"
    for label, name in {
        "pmax(age - 72, 0), per unit": "pmax(age - 72, 0)",
        "pmin(time, 2), per unit": "pmin(time, 2)",
        "day, per day": "as.numeric(day)",
    }.items():
        assert_shows(rows.loc[label, "Difference"], res.params[name])
    assert "no change in pmax(age - 72, 0)" in res.effect("age").index[0]
    with pytest.warns(UserWarning, match="alike at 3 and at 3.5"):
        res.effect("time", [3, 3.5])
    with pytest.raises(ValueError, match="times like '2021-01-01'"):
        res.effect("day", [1, 2])
    assert "| day <= 2021-04-11" in res.effect("age", by="day").index[0]


def test_an_effect_says_whose_risk_it_is():
    data = TRIAL.assign(status=np.where(TRIAL.sick, "case", "control"))
    res = quick(model("status ~ arm * base", data, family="binomial"))
    for frame in res.effect("arm"), res.effect("arm", kind="odds_ratio"), res.means("arm"):
        assert "status = 'control'" in frame.index.name
    assert "marginal" in res.effect("arm", kind="ratio").index.name
    assert "control" in res.plot_effects("base").axes[0].get_ylabel()
    assert 'The event is "control", against "case".' in res.table().extra_txt


@pytest.mark.filterwarnings("ignore:There is no estimate of base")
def test_nothing_rests_on_an_absorbed_period(tmp_path):
    early = TRIAL.assign(start=0, stop=TRIAL.wait.clip(upper=1), sick=TRIAL.wait <= 1, period="a")
    late = TRIAL.query("wait > 1").assign(start=1, stop=TRIAL.wait, sick=True, period="b")
    data = pd.concat([early, late], ignore_index=True)
    with warnings.catch_warnings(action="ignore"):
        res = quick(model("Surv(start, stop, sick) ~ base + base:period", data))
    for each in res, res.select(), reloaded(res, tmp_path):
        with pytest.raises(ValueError, match="constant within every risk set"):
            each.effect("period", kind="ratio")
        assert "b" not in cells(each.table()).index
    slopes = res.effect("base", [140, 141], by="period")["mean"]
    np.testing.assert_allclose(slopes, res.params.cumsum())
    curves = [e for e in res.plot_effects("base:period").axes[0].lines if len(e.get_xdata()) > 2]
    at_median = [np.interp(TRIAL.base.median(), *each.get_data()) for each in curves]
    np.testing.assert_allclose(at_median, [1, 1], atol=1e-3)


def test_matched_sets_are_described_as_such(tmp_path):
    x = np.ravel([(1, 0)] * 30 + [(0, 1)] * 10)
    data = pd.DataFrame({"pair": np.repeat(np.arange(40), 2), "case": [1, 0] * 40, "x": x})
    res = quick(model("case ~ x + strata(pair)", data, family="binomial", unpenalized="x"))
    for kind in "odds_ratio", "ratio":
        effect = res.effect("x", kind=kind)
        assert effect.index.name.startswith("odds ratio for case = 1")
        assert effect["mean"].item() == pytest.approx(np.exp(res.params["x"]))
    with pytest.raises(ValueError, match="no risks"):
        res.means("x")
    res.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "40 matched sets" in page and "hazard" not in page and "Person-time" not in page


def test_nested_factors_give_no_silent_effect():
    data = TRIAL.assign(clinic=TRIAL.arm + TRIAL.stage)
    with pytest.warns(UserWarning, match="Left out"):
        res = quick(model("y ~ arm + clinic + base", data, unpenalized=["arm", "clinic", "base"]))
    for name in "arm", "clinic":
        with pytest.warns(UserWarning, match="in part arbitrary"):
            res.effect(name)
    with pytest.warns(UserWarning, match="in part arbitrary|Left out"):
        assert "In part arbitrary" in res.table().as_csv()
    res.effect("base")  # which has no part in it, and so no warning


def test_absorbed_partners_draw_no_warning_and_get_no_ratio():
    with warnings.catch_warnings(action="ignore"):
        res = quick(model("Surv(wait, sick) ~ arm + arm:stage + strata(stage)", TRIAL))
    assert res.effect("arm", by="stage")["sd"].min() > 0
    pairs = TRIAL.assign(pair=DAYS // 2, case=DAYS % 2, age=20 + DAYS // 8)
    with warnings.catch_warnings(action="ignore"):
        res = quick(model("case ~ arm * age + strata(pair)", pairs, family="binomial"))
    assert not any(label.startswith("age") for label in cells(res.table()).index)
    with pytest.raises(ValueError, match="constant within every matched set"):
        res.effect("age")
