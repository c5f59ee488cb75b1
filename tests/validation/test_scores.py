"""The scores of a validation agree with scikit-learn, statsmodels and R's survival package."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import model, quick, read_json
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics
from storage import recording

import groupshrink as gs
from groupshrink.design.records import Sample, Sampling
from groupshrink.families.cox import Cox
from groupshrink.validation.scores import Predicted, risk_by, score, with_interval
from groupshrink.validation.statistics import Pairs, censored_mean, concordance

pytestmark = pytest.mark.filterwarnings(
    "ignore:The new data have only", "ignore::groupshrink.AssumptionWarning"
)
SAVED = read_json("validation.json")
DATA = recording.cohort()
NEW = DATA.assign(x=DATA.x + DATA.z / 2)


@cache
def fitted(name, extra=""):
    left, more, family = recording.FAMILIES[name]
    return quick(model(f"{left} ~ x + g + z{more}{extra}", DATA, family=family))


def survival_sample(data, weights=None, clusters=None, strata=None):
    count = len(data)
    y = np.column_stack([data.get("start", np.full(count, -np.inf)), data.stop, data.event])
    ones, zeros, rows = np.ones(count), np.zeros(count), np.arange(count)
    sampling = Sampling(ones if weights is None else weights, clusters)
    return Sample(
        y, y[:, :0], ones, zeros, zeros, data.index, {}, rows, strata=strata, sampling=sampling
    )


@pytest.mark.parametrize("case", ["plain", "strata", "weights", "split"])
def test_concordance_and_slope_are_those_of_r(case):
    data = pd.DataFrame(SAVED["heart" if case == "split" else "lung"])
    data = data.rename(columns={"time": "stop"})
    argument, column = {"strata": ("strata", "sex"), "weights": ("weights", "w")}.get(
        case, ("clusters", "id")
    )
    sample = survival_sample(
        data, **({argument: data[column].to_numpy()} if column in data else {})
    )
    found = score(
        Cox(), Predicted(sample, np.exp(data.linear.to_numpy()), np.ones(1), [], np.empty((0, 0)))
    )
    units = data.id.nunique() if case == "split" else len(data)
    for name, (estimate, error) in SAVED["results"][case].items():
        assert found[name].estimate == pytest.approx(estimate)
        assert found[name].se * np.sqrt(1 - 1 / units) == pytest.approx(error, rel=1e-4)


def test_scores_at_times_are_those_of_r():
    data, expected = pd.DataFrame(SAVED["lung"]).rename(columns={"time": "stop"}), SAVED["results"]
    sample, risks = survival_sample(data), np.array(SAVED["risks"])
    found = score(
        Cox(), Predicted(sample, np.exp(data.linear.to_numpy()), np.ones(1), SAVED["times"], risks)
    )
    for j, time in enumerate(SAVED["times"]):
        assert found[f"brier[{time}]"].estimate == pytest.approx(expected["brier"][j])
        ratio = (1 - expected["survival"][j]) / risks[:, j].mean()
        assert found[f"observed_to_expected[{time}]"].estimate == pytest.approx(ratio)
        error = with_interval(risk_by(sample, time), sample).se * np.sqrt(1 - 1 / len(data))
        assert error == pytest.approx(expected["survival_errors"][j])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_influences_are_the_derivatives_by_each_weight(seed):
    rng = np.random.default_rng(seed)
    stop, event, values = rng.integers(1, 7, 25), rng.integers(0, 2, 25), rng.integers(0, 9, 25)
    stop[:2], event[:2] = (1, 7), (1, 0)
    pairs = Pairs(event > 0, stop, rng.integers(0, 2, 25), stop + 1 - event)
    weights, row = rng.uniform(0.5, 2, 25), rng.integers(25)
    for function in (
        lambda w: concordance(pairs, values, w),
        lambda w: censored_mean(values, stop, event, w, 4),
    ):
        found, moved = function(weights), function(weights + 1e-6 * (np.arange(25) == row))
        assert (moved.estimate - found.estimate) / 1e-6 == pytest.approx(
            found.influence[row], abs=1e-5
        )


def test_binary_scores_are_those_of_scikit_learn_and_statsmodels():
    res = fitted("binomial")
    for each in (res, res.select("aic")):
        found, risks = each.validate(NEW).errors, each.predict(NEW)
        odds = np.log(risks / (1 - risks))
        slope = sm.GLM(NEW.case, sm.add_constant(odds), sm.families.Binomial()).fit(cov_type="HC0")
        shift = sm.GLM(NEW.case, np.ones(len(NEW)), sm.families.Binomial(), offset=odds).fit()
        assert found.estimate.to_dict() == pytest.approx(
            {
                "deviance": 2 * metrics.log_loss(NEW.case, risks),
                "auc": metrics.roc_auc_score(NEW.case, risks),
                "brier": metrics.brier_score_loss(NEW.case, risks),
                "calibration_slope": slope.params.iloc[1],
                "calibration_intercept": shift.params.iloc[0],
            }
        )
        width = (found.upper - found.lower).calibration_slope
        assert width == pytest.approx(4.016 * slope.bse.iloc[1], rel=1e-3)  # t, and n / (n - 1)


@pytest.mark.parametrize(
    ("name", "family", "loss"),
    [
        ("gaussian", sm.families.Gaussian(), metrics.mean_squared_error),
        ("poisson", sm.families.Poisson(), metrics.mean_poisson_deviance),
        ("gamma", sm.families.Gamma(sm.families.links.Log()), metrics.mean_gamma_deviance),
    ],
)
def test_other_scores_are_those_of_scikit_learn_and_statsmodels(name, family, loss):
    res, y = fitted(name), NEW[recording.FAMILIES[name][0]]
    mean, offset = res.predict(NEW), np.log(NEW.years) * (name == "poisson")
    linear = family.link(mean)
    slope = sm.GLM(y, sm.add_constant(linear - offset), family, offset=offset).fit(tol=1e-12)
    shift = sm.GLM(y, np.ones(len(y)), family, offset=linear).fit(tol=1e-12)
    expected = [loss(y, mean), slope.params.iloc[1], shift.params.iloc[0]]
    assert res.validate(NEW).errors.estimate.tolist() == pytest.approx(expected, rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("extra", ["", " + (1 | site)"])
@pytest.mark.parametrize("name", recording.FAMILIES)
@pytest.mark.sampled(3)
def test_every_family_is_scored_also_without_its_rows(name, extra, tmp_path):
    res, times = fitted(name, extra), [0.3, 1] if name == "cox" else None
    found = res.validate(NEW, times)
    assert (found.errors.lower < found.errors.estimate).all()
    assert (found.errors.estimate < found.errors.upper).all()
    res.save(tmp_path / "fit.gsfit", remove_data=True)
    again = gs.load(tmp_path / "fit.gsfit").validate(NEW.sample(frac=1, random_state=0), times)
    pd.testing.assert_frame_equal(again.errors, found.errors, rtol=1e-4)
    if name != "matched":
        assert len(found.plot_calibration().axes) == len(times or [1])


@pytest.mark.long
def test_cross_validation_gives_the_same_scores(tmp_path):
    res, run = fitted("cox"), {"draws": 50, "warmup": 50, "chains": 2, "seed": 0, "n_jobs": 1}
    held_out = res.model.cross_validate(DATA.site % 2, times=1, **run)
    external = res.validate(NEW, 1)
    assert set(external.errors.index) == set(held_out.errors) - {"se", "ratio", "groups"}
    assert held_out.errors["observed_to_expected[1]"].between(0.8, 1.25).all()
    assert "by time 1" in held_out.plot_calibration(method="combined").axes[0].get_xlabel()
    res.report(tmp_path / "report.html", validation=[held_out, external])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("brier[1]") == 2
    assert "validated on 72 new rows" in page
    with pytest.raises(ValueError, match="another fit"):
        fitted("gamma").report(tmp_path / "other.html", validation=external)
    binary = fitted("binomial").model.cross_validate(DATA.site % 2, **run)
    risks = binary.predictions["aic"]
    assert binary.errors.auc["aic"] == pytest.approx(metrics.roc_auc_score(DATA.case, risks))
    assert binary.errors.brier["aic"] == pytest.approx(metrics.brier_score_loss(DATA.case, risks))


@pytest.mark.filterwarnings("ignore:The model was fitted to")
def test_the_same_new_rows_written_another_way_score_alike():
    data = DATA.assign(n=1, word=DATA.case.map({0: "no", 1: "yes"}), status=DATA.event + 1)
    res = quick(model("word ~ x + g", data, family="binomial", freq_weights="n"))
    counted = data.assign(n=1 + data.site % 3)
    repeated = counted.loc[counted.index.repeat(counted.n)].assign(n=1)
    repeated["word"] = pd.Categorical(repeated.word, ["yes", "no"])
    pd.testing.assert_frame_equal(res.validate(counted).errors, res.validate(repeated).errors)
    arrays = quick(
        gs.GroupShrink(data.case.to_numpy(), data[["x", "z"]].to_numpy(), family="binomial")
    )
    found = arrays.validate(NEW[["x", "z"]].to_numpy(), endog=NEW.case.to_numpy())
    expected = metrics.roc_auc_score(NEW.case, arrays.predict(NEW[["x", "z"]].to_numpy()))
    assert found.errors.estimate.auc == pytest.approx(expected)
    with pytest.raises(ValueError, match="no events"):  # where 1 was censoring, it still is
        quick(model("Surv(time, status) ~ x", data)).validate(data.assign(status=1))


def test_the_scale_of_sampling_weights_does_not_matter():
    res = quick(model("Surv(time, event) ~ x", DATA, sampling_weights="years"))
    larger = res.validate(NEW.assign(years=1000 * NEW.years))
    pd.testing.assert_frame_equal(larger.errors, res.validate(NEW).errors)


def test_sampling_weights_and_missing_values_are_allowed_for():
    res = quick(model("case ~ x", DATA, family="binomial", sampling_weights="years"))
    new = NEW.assign(x=NEW.x.mask(NEW.index < 2), case=NEW.case.mask(NEW.index == 5))
    found, kept = res.validate(new), new.dropna()
    expected = metrics.roc_auc_score(kept.case, res.predict(kept), sample_weight=kept.years)
    assert found.errors.estimate.auc == pytest.approx(expected)
    assert "69 new rows, weighted by years" in repr(found)
    assert "3 more had missing values" in repr(found)


@pytest.mark.parametrize(
    ("name", "new", "times", "message"),
    [
        ("binomial", NEW.drop(columns="case"), None, "no column 'case'.*predict"),
        ("binomial", NEW[NEW.case == 0], None, "cannot be scored.*no events"),
        ("binomial", NEW.assign(case="yes"), None, "has 'yes'.*Code it as"),
        ("binomial", NEW.assign(g="q"), None, "'q'"),
        ("binomial", NEW.assign(x=np.nan), None, "No row"),
        ("binomial", NEW, 1, "for a Cox model"),
        ("binomial", None, None, "cross_validate"),
        ("ordinal", NEW.assign(grade=NEW.grade + 1), None, "has 4"),
        ("cox", NEW, 2, "beyond 1.5"),
        ("cox", NEW, 0, "first event"),
    ],
)
def test_unusable_new_data_get_a_clear_message(name, new, times, message):
    with pytest.raises(ValueError, match=message):
        fitted(name).validate(new, times)
