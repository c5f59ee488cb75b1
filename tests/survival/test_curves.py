"""Survival curves with intervals, adjusted curves, and tests of proportional hazards."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick, read_json
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import groupshrink as gs
from groupshrink.design.records import FollowUp
from groupshrink.families.follow_up import first_rows
from groupshrink.survival.hazards import survival

R = read_json("survival_curves.json")
DATA = {name: pd.DataFrame(columns) for name, columns in R["data"].items()}
LUNG, TIMES = DATA["lung"], [180, 365, 540]
ENDS = ["mean_ci_lower", "mean_ci_upper"]

pytestmark = pytest.mark.filterwarnings("ignore:The hazards are clearly not")


def unshrunk(formula, data, draws=500, **options):
    terms = [each.name for each in model(formula, data, **options)._record.layout.terms]
    return model(formula, data, unpenalized=terms, **options).fit(draws, 100, 2, seed=0)


@cache
def fitted(name):
    case = R["cases"][name]
    return unshrunk(case["formula"], DATA[case["data"]]), case


def check_against_survfit(frame, theirs):
    """A posterior differs from R's normal approximation by a fraction of a standard error."""
    theirs = pd.DataFrame(theirs)
    errors = theirs.se.to_numpy()
    assert np.all(np.abs(frame["mean"].to_numpy() - theirs["mean"]) < 0.35 * errors)
    assert frame.mean_se.to_numpy() == pytest.approx(errors, rel=0.15)
    gaps = frame[ENDS].to_numpy() - theirs[["lower", "upper"]].to_numpy()
    assert np.all(np.abs(gaps) < 0.6 * errors[:, None])


@pytest.mark.parametrize("name", R["cases"])
@pytest.mark.long
def test_curves_are_those_of_survfit(name):
    res, case = fitted(name)
    new, times = DATA[case["data"]].iloc[[0, 6, 19]], case["times"]
    frame = res.get_prediction(new, times=times).summary_frame()
    assert list(frame.index) == [(row, time) for row in new.index for time in times]
    check_against_survfit(frame, case["curves"])
    later = res.get_prediction(new, times=times[1:], given=times[0] + 0.5)
    check_against_survfit(later.summary_frame(), case["given"])


@pytest.mark.parametrize("name", R["cases"])
@pytest.mark.long
def test_adjusted_curves_are_averages_of_survfit(name):
    res, case = fitted(name)
    means = res.means(case["variable"], times=case["times"])
    # R's curve is that of a point estimate, as a selection's is. The mean of the curves is flatter.
    point = res.select().means(case["variable"], times=case["times"])
    assert np.all(np.abs(point["mean"] - case["adjusted"]) < 0.2 * means.sd)
    assert np.all(np.abs(means["mean"] - point["mean"]) < 0.5 * means.sd)
    area = res.effect(case["variable"], times=case["times"], kind="restricted_mean")
    assert np.all(np.abs(area["mean"] - case["restricted"]) < 0.3 * area.sd)
    control, treated = means["mean"].to_numpy().reshape(2, -1)
    difference = res.effect(case["variable"], times=case["times"])
    assert difference["mean"].to_numpy() == pytest.approx(treated - control)
    ratio = res.effect(case["variable"], times=case["times"], kind="ratio")
    assert ratio["mean"].to_numpy() == pytest.approx(treated / control, rel=0.03)


@pytest.mark.parametrize("name", R["cases"])
def test_the_table_is_that_of_cox_zph_with_or_without_shrinkage(name):
    res, case = fitted(name)
    shrunk = quick(model(case["formula"], DATA[case["data"]]))
    for transform, theirs in case["tests"].items():
        for each in (res, shrunk):
            table = each.proportional_hazards(transform)
            assert list(table.index) == theirs["_row"]
            assert list(table.df) == theirs["df"]
            assert list(table.pvalue) == pytest.approx(theirs["p"], rel=2e-3)


def test_the_warning_quotes_the_table():
    case = R["cases"]["factor"]
    with pytest.warns(UserWarning, match="not proportional") as said:
        res = quick(model(case["formula"], DATA["veteran"]))
    pvalues, text = res.proportional_hazards().pvalue, " ".join(str(e.message) for e in said)
    assert all(f"{term} (p = {pvalues[term]:.1g})" in text for term in ("karno", "celltype"))
    assert "trt" not in text


def test_wide_models_are_tested_term_by_term():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 60))
    X[:, 0] = X[:, 0] > 0
    time = rng.weibull(np.where(X[:, 0], 3, 0.8))
    table = quick(
        gs.GroupShrink(np.column_stack([time, time > 0]), X, family="cox")
    ).proportional_hazards()
    assert table.pvalue.idxmin() == table.index[0]
    assert table.pvalue["GLOBAL"] == pytest.approx(60 * table.pvalue.min())
    assert stats.kstest(table.pvalue.iloc[1:-1], "uniform").pvalue > 1e-3


def test_many_columns_get_no_joint_test_that_would_reject_too_often():
    formula = "Surv(time, status) ~ female + ns(age, 15)"
    table = quick(model(formula, LUNG)).proportional_hazards()
    assert table.pvalue["GLOBAL"] == pytest.approx(2 * table.pvalue.iloc[:2].min())
    with pytest.warns(UserWarning, match="GLOBAL p-value is too small"):
        theirs = unshrunk(formula, LUNG, draws=50).proportional_hazards()
    assert theirs.pvalue["GLOBAL"] == pytest.approx(stats.chi2.sf(theirs.chisq["GLOBAL"], 16))


def test_curves_pass_through_the_periods():
    formula = "Surv(tstart, time, status) ~ age + female * period"
    res = unshrunk(formula, DATA["split"])
    frame = res.get_prediction({"age": [60, 60], "female": [0, 1]}, times=TIMES).summary_frame()
    check_against_survfit(frame, R["periods"])
    means = res.means("female", times=TIMES)
    people = pd.concat([LUNG[["age"]].assign(female=value) for value in (0, 1)])
    each = res.get_prediction(people, times=TIMES).predicted_mean.to_numpy()
    assert means["mean"].to_numpy() == pytest.approx(each.reshape(2, -1, 3).mean(axis=1).ravel())
    assert f"{len(LUNG)} people" in means.index.name
    for arguments in ({"by": "period"}, {"at": {"period": "late"}}):
        with pytest.raises(ValueError, match="marks periods"):
            res.means("female", times=TIMES, **arguments)


def test_a_curve_repeats_and_does_not_depend_on_what_else_is_asked(tmp_path):
    res, new = fitted("strata")[0], LUNG.iloc[:8].assign(age=[np.nan, *range(60, 67)])
    whole = res.get_prediction(new, times=[540, 0, 180, 365]).summary_frame()
    assert whole.loc[0].isna().all(axis=None)
    assert list(whole.loc[(1, 0)]) == [1, 0, 1, 1]
    res.save(tmp_path / "fit")
    one = gs.load(tmp_path / "fit").get_prediction(new.iloc[[6]], times=365).summary_frame()
    assert one.to_numpy() == pytest.approx(whole.loc[[(6, 365)]].to_numpy())
    own = res.get_prediction(new.iloc[1:3], times=[365, 540], given=[100, 400]).summary_frame()
    alone = res.get_prediction(new.iloc[[1]], times=[365, 540], given=100).summary_frame()
    assert own.loc[[1]].to_numpy() == pytest.approx(alone.to_numpy())
    assert own.loc[(2, 365), "mean"] == 1


def test_strata_can_be_held_or_divide_the_rows():
    res = fitted("strata")[0]
    held = res.means("ecog", values=[1], at={"female": [0, 1]}, times=365)
    reverse = res.means("female", at={"ecog": 1}, times=365)
    assert held.to_numpy() == pytest.approx(reverse.to_numpy())
    divided = res.means("ecog", values=[1], by="female", times=365)
    each = res.get_prediction(LUNG.assign(ecog=1), times=365).predicted_mean
    assert list(divided["mean"]) == pytest.approx(list(each.groupby(LUNG.female.values).mean()))


def test_frequencies_are_repeats():
    counted = LUNG.assign(n=1 + np.arange(len(LUNG)) % 3)
    formula = "Surv(months, status) ~ female + ecog"
    first = unshrunk(formula, counted, freq_weights="n")
    second = unshrunk(formula, counted.loc[counted.index.repeat(counted.n)])
    ours, theirs = (each.means("female", times=[6, 12]) for each in (first, second))
    assert np.all(np.abs(ours["mean"] - theirs["mean"]) < 0.25 * theirs.sd)
    assert list(ours.sd) == pytest.approx(list(theirs.sd), rel=0.15)
    for transform in ("km", "rank"):
        tables = [each.proportional_hazards(transform).to_numpy() for each in (first, second)]
        assert tables[0] == pytest.approx(tables[1], rel=1e-3)


def test_a_selection_gives_the_curves_of_its_estimate():
    chosen = quick(model("Surv(time, status) ~ female + age + ecog", LUNG)).select(size=2)
    assert chosen.selected_groups == ["female", "ecog"]
    new = LUNG[["female", "ecog"]]
    mean = chosen.get_prediction(new, times=TIMES).predicted_mean.to_numpy()
    assert mean == pytest.approx(chosen.predict_survival(new, TIMES).to_numpy().ravel())
    grid = np.arange(540)
    areas = [chosen.predict_survival(new.assign(female=e), grid).mean().sum() for e in (0, 1)]
    area = chosen.effect("female", times=540, kind="restricted_mean")
    assert area["mean"].item() == pytest.approx(areas[1] - areas[0], rel=1e-3)
    left_out = chosen.effect("age", times=365)
    assert not left_out.to_numpy().any() and "not selected" in left_out.index[0]
    assert list(chosen.proportional_hazards().index) == ["female", "ecog", "GLOBAL"]


def test_clusters():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": np.arange(400) % 20, "arm": np.arange(400) // 200})
    data["time"] = rng.exponential(np.exp(data.arm / 2 + rng.normal(size=20)[data.site]))
    res = quick(model("Surv(time) ~ arm + (1 | site)", data))
    new = pd.DataFrame({"arm": [0], "site": [99]})
    unseen = res.get_prediction(new, times=1, given=0.3).summary_frame()
    overall = res.get_prediction(new, times=1, given=0.3, population=True).summary_frame()
    assert unseen["mean"].item() == pytest.approx(overall["mean"].item())
    assert unseen.mean_se.item() > 3 * overall.mean_se.item()
    early, late = res.get_prediction(new, times=[0.3, 1], population=True).predicted_mean
    assert overall["mean"].item() == pytest.approx(late / early, abs=0.005)
    assert res.means("arm", times=1)["mean"].iloc[0] == pytest.approx(late, abs=1e-4)
    known = res.get_prediction(data.assign(arm=0), times=1).predicted_mean.mean()
    assert res.means("arm", times=1, population=False)["mean"].iloc[0] == pytest.approx(known)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0, 3), st.floats(0, 5), st.floats(0, 5))
def test_survival_is_averaged_over_the_survivors_clusters(sd, hazard, endured):
    def alive(total):
        return integrate.quad(lambda z: np.exp(-z * z / 2 - total * np.exp(sd * z)), -12, 12)[0]

    found = survival(np.full((1, 1, 1), hazard), np.full((1, 1, 1), sd), endured)
    assert found.item() == pytest.approx(alive(hazard + endured) / alive(endured), abs=3e-4)


@pytest.mark.parametrize(
    ("spans", "first", "in_doubt"),
    [
        ([(0, 2), (2, 5), (0, 3), (3, 4)], [1, 0, 1, 0], False),
        ([(0, 4), (1, 5), (2, 6)], [1, 1, 1], False),
        ([(0, 3), (3, 5), (1, 3), (3, 6)], [1, 0, 1, 0], False),
        ([(0, 2), (2, 5), (1, 6)], [1, 1, 1], True),
    ],
)
def test_first_rows(spans, first, in_doubt):
    found = first_rows(
        FollowUp(*np.transpose(spans), np.zeros(len(spans))), np.ones(len(spans)), None
    )
    assert (list(found[0]), found[1]) == (first, in_doubt)


def test_times_without_support_warn():
    res = fitted("plain")[0]
    for time, message in ((5000, "Follow-up ended at 1022"), (10, "fewer than 10 events")):
        with pytest.warns(UserWarning, match=message):
            res.get_prediction(LUNG.head(1), times=time)
        with pytest.warns(UserWarning, match=message):
            res.effect("female", times=time, kind="restricted_mean")


def test_a_thin_start_under_late_entry_warns():
    entry = np.where(LUNG.time == LUNG.time.min(), 0, 8)
    res = quick(model("Surv(entry, time, status) ~ female", LUNG.assign(entry=entry)))
    with pytest.warns(UserWarning, match="only 1 at risk"):
        res.means("female", times=365)
    with pytest.warns(UserWarning, match="only 1 at risk"):
        res.get_prediction({"female": [1]}, times=365)
    later = res.get_prediction({"female": [1]}, times=365, given=8).predicted_mean
    assert later.item() == pytest.approx(0.53, abs=0.05)  # the women's Kaplan-Meier estimate


def test_many_unpenalised_columns_warn():
    res = unshrunk("Surv(time, status) ~ female + ns(age, 15)", LUNG, draws=50)
    with pytest.warns(UserWarning, match="16 unpenalised columns"):
        res.means("female", times=365)


def test_refusals(tmp_path):
    res = fitted("plain")[0]
    res.save(tmp_path / "fit", remove_data=True)
    pairs = pd.DataFrame({"set": np.arange(40) // 2, "y": [0, 1] * 20, "female": LUNG.female[:40]})
    others = {
        "remove_data": gs.load(tmp_path / "fit"),
        "family='cox'": quick(model("time ~ female", LUNG)),
        "Matched sets": quick(model("y ~ female + strata(set)", pairs, family="binomial")),
    }
    for message, other in others.items():
        for call in (
            lambda each: each.get_prediction(LUNG, times=365),
            lambda each: each.means("female", times=365),
            lambda each: each.effect("female", times=365),
            lambda each: each.plot_survival("female"),
            lambda each: each.proportional_hazards(),
        ):
            with pytest.raises(ValueError, match=message):
                call(other)
    for message, call in {
        "needs times=": lambda: res.effect("female", kind="restricted_mean"),
        "after follow-up begins": lambda: res.effect("female", kind="restricted_mean", times=0),
        "kind must be": lambda: res.effect("female", kind="odds_ratio", times=365),
        "needs times= too": lambda: res.get_prediction(LUNG, given=100),
        "given must be": lambda: res.get_prediction(LUNG, times=365, given=np.nan),
        "before given": lambda: res.get_prediction(LUNG, times=100, given=365),
        "neither weights": lambda: res.get_prediction(LUNG, times=365, which="linear"),
        "transform must be": lambda: res.proportional_hazards("square"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_the_plot_has_the_adjusted_curves_and_the_numbers_at_risk():
    res = fitted("strata")[0]
    (ax,) = res.plot_survival("female", labels={"female=1": "$Women$"}).axes
    means = res.means("female", times=365)["mean"]
    for value, line in enumerate(ax.lines):
        times, curve = line.get_data()
        assert curve[times <= 365][-1] == pytest.approx(means.iloc[value])
        assert times[-1] == LUNG.time[LUNG.female == value].max()
    texts = [each.get_text() for each in ax.texts]
    women = [str(sum((LUNG.female == 1) & (LUNG.time >= each))) for each in range(0, 1001, 200)]
    assert texts[texts.index("$Women$") + 1 :] == women
