"""Sampling weights reach the design effect, means, survival curves and the check of hazards."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, model

import groupshrink as gs

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")


def fitted(formula, data, **options):
    return model(formula, data, **options).fit(600, 60, 2, seed=0, n_jobs=1)


def linearised(values, weights, units=None):
    """The standard error of a weighted mean, as R's svymean has it."""
    parts = weights * (values - np.average(values, weights=weights)) / weights.sum()
    totals = parts if units is None else parts.groupby(units).sum()
    return np.sqrt(np.sum(totals**2) * len(totals) / (len(totals) - 1))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_design_effect_is_kishs_whatever_the_familys_own_variance(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(6000, 5))).add_prefix("x")
    data = data.assign(y=1 * (rng.random(6000) < 0.6), w=rng.uniform(0.1, 1, 6000) ** 2)
    formula, kish = "y ~ x0 + x1 + x2 + x3 + x4", np.mean(data.w**2) / data.w.mean() ** 2
    res = fitted(formula, data, family=family, sampling_weights="w")
    assert res.design_effect == pytest.approx(kish, rel=0.06)
    copies = pd.concat([data[:1000]] * 3)  # whose rows are perfectly correlated, in threes
    assert fitted(formula, copies, family=family, cluster=copies.index).design_effect == (
        pytest.approx(3, rel=0.01)
    )
    assert "esign effect" not in str(fitted(formula, data[:300], robust=True).summary())


def test_the_design_effect_counts_trials_and_people_however_their_rows_are_written():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"x": rng.normal(size=150), "time": rng.exponential(size=150), "ill": 1})
    people["y"] = rng.integers(2, size=150)
    copies = pd.concat([people] * 3).rename_axis("home").reset_index()  # so the truth is 3
    counted = people.assign(yes=3 * people.y, no=3 - 3 * people.y, home=people.index)
    early = copies.assign(start=0.0, time=copies.time / 2, ill=0)
    split = pd.concat([early, copies.assign(start=copies.time / 2)], ignore_index=True)
    split = split.assign(ill=split.ill * split.y)
    for formula, data in ("cbind(yes, no) ~ x", counted), ("Surv(start, time, ill) ~ x", split):
        res = model(formula, data, cluster="home").fit(100, 60, 2, seed=0, n_jobs=1)
        assert res.design_effect == pytest.approx(3, rel=0.01), formula


@pytest.mark.parametrize("cluster", [None, "area"])
def test_a_populations_mean_is_uncertain_about_the_covariates(cluster):
    rng = np.random.default_rng(1)
    area = np.arange(600) // 6
    data = pd.DataFrame({"arm": rng.integers(2, size=600), "w": rng.lognormal(0, 0.7, 600)})
    data = data.assign(area=area, age=rng.normal(size=100)[area] + rng.normal(size=600))
    data["y"] = 0.5 * data.arm + 3 * data.age + rng.normal(size=600)
    options = {"sampling_weights": "w", "cluster": cluster, "unpenalized": "arm + age"}
    res = fitted("y ~ arm + age", data, **options)
    from_age = linearised(res.params.age * data.age, data.w, cluster and data.area)
    at_mean = res.contrast([[1, 0, np.average(data.age, weights=data.w)]]).sd.item()
    assert res.means("arm").sd.iloc[0] == pytest.approx(np.hypot(from_age, at_mean), rel=0.04)
    assert res.effect("arm").sd.item() == pytest.approx(res.bse.arm)


@pytest.mark.parametrize("cluster", [None, "area"])
@pytest.mark.parametrize("right", ["strata(arm)", "arm"])
@pytest.mark.sampled(3)
@pytest.mark.long
def test_survival_curves_have_the_errors_of_weighted_shares(right, cluster):
    rng = np.random.default_rng(2)
    area = np.arange(900) // 6
    luck = rng.normal(size=900) + (rng.normal(size=150)[area] if cluster else 0)
    data = pd.DataFrame({"area": area, "arm": area % 2, "time": np.exp(luck), "event": 1})
    data["w"] = np.where(data.arm, 1, rng.lognormal(0, 0.8, 900))
    res = fitted(f"Surv(time, event) ~ {right}", data, sampling_weights="w", cluster=cluster,
                 unpenalized="arm" if right == "arm" else None)  # fmt: skip
    found = res.get_prediction({"arm": [0, 1]}, times=1).summary_frame()
    for arm, own in data.groupby("arm"):
        error = linearised(1 * (own.time > 1), own.w, cluster and own.area)
        share = np.average(own.time > 1, weights=own.w)
        assert found["mean"].iloc[arm] == pytest.approx(share, abs=1.5 * error)
        # Proportional hazards borrow a little from the other times.
        assert (0.9 if "strata" in right else 0.75) < found.mean_se.iloc[arm] / error < 1.1
    assert res.plot_survival("arm").axes and len(res.means("arm", times=1)) == 2


def case_cohort(rng, shape):
    x = rng.integers(2, size=20000)
    time = rng.exponential(1 / (0.06 * 2.5**x)) ** np.where(x, shape, 1)
    data = pd.DataFrame({"x": x, "time": np.minimum(time, 1), "event": 1 * (time < 1)})
    return data.assign(w=np.where(data.event, 1, 25))[(time < 1) | (rng.random(20000) < 0.04)]


@pytest.mark.long
def test_proportional_hazards_in_a_case_cohort_study():
    def pvalue(seed, shape):
        data = case_cohort(np.random.default_rng(seed), shape)
        built = model("Surv(time, event) ~ x", data, sampling_weights="w", unpenalized="x")
        return built.fit(30, 30, 1, seed=0).proportional_hazards().pvalue["x"]

    assert np.median([pvalue(seed, 1) for seed in range(7)]) > 0.1
    assert pvalue(0, 0.7) < 1e-3


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("risk", [0.1, 0.001])
def test_weights_that_depend_on_the_response_keep_the_sandwichs_errors(family, risk):
    """A case-control sample has many events, though the population's risks imply few."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(round(300 / risk), 4))).add_prefix("x")
    data["y"] = 1 * (rng.random(len(data)) < risk * np.exp(0.4 * data.x0))
    data["w"] = np.where(data.y, 1, 1 / risk)
    data = data[rng.random(len(data)) < 1 / data.w]
    res = fitted(
        "y ~ x0 + x1 + x2 + x3", data, family=family, sampling_weights="w", unpenalized="all"
    )
    X, mean, w = res.model.exog, res.fittedvalues.to_numpy(), data.w.to_numpy()
    variances = mean * (1 - mean) if family == "binomial" else mean
    influence = (w * (data.y.to_numpy() - mean))[:, None] * X
    influence = influence @ np.linalg.inv(X.T * (w * variances) @ X)
    # The jackknife is a few per cent larger than this plain sandwich.
    np.testing.assert_allclose(res.bse, np.linalg.norm(influence, axis=0), rtol=0.08)
    assert res.anova().pvalue["x0"] < 0.01
    assert np.average(mean, weights=w) == pytest.approx(np.average(data.y, weights=w), rel=0.03)


def test_a_case_control_fit_of_an_earlier_release_warns():
    with pytest.warns(gs.AssumptionWarning, match="many events count as a few"):
        gs.load(DATA / "format4_case_control.gsfit").table()
