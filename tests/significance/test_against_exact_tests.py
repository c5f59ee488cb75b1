"""With nothing penalised, the tests agree with likelihood ratios, exact tests and intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, read_json
from hypothesis import given, settings
from hypothesis import strategies as st
from ratio_oracle import ratio_z
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore:The data are separated")


def fitted(formula, data, draws=400, **options):
    return model(formula, data, **options).fit(draws, 150, 2, seed=0)


def z_values(res):
    return pd.Series(stats.norm.isf(res.anova()["pvalue"] / 2), res.anova().index)


def assert_near(z, exact):
    if exact > 5:  # the draws of a variance do not reach so far into its tail
        assert z > 4
    else:
        assert z == pytest.approx(exact, rel=0.1, abs=0.15)


def visits(family, patients, count, sd, level, effect, seed=0):
    """`count` is the visits of each patient, or of those in each arm."""
    rng = np.random.default_rng(seed)
    patient = np.repeat(np.arange(patients), np.resize(count, patients))
    data = pd.DataFrame({"id": patient, "arm": patient % 2, "x": rng.normal(size=len(patient))})
    linear = level + effect * data.arm + 0.2 * data.x + sd * rng.normal(size=patients)[patient]
    if family == "binomial":
        return data.assign(y=1 * (rng.logistic(linear) > 0))
    if family == "negativebinomial":
        linear += np.log(rng.gamma(2, 0.5, len(data)))
    return data.assign(y=rng.poisson(np.exp(linear)))


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        ("binomial", 60, 1, 0, -2, 2.5),
        ("binomial", 400, 1, 0, -5, 2.5),
        ("poisson", 100, 1, 0, -4, 2.5),
        ("negativebinomial", 50, 1, 0, 1, 1.1),
        ("binomial", 80, 5, 0.5, -1, 0.8),
        ("binomial", 80, 5, 2, -1, 1.8),
        ("binomial", 100, 5, 4, -2, 3),
        ("binomial", 100, (8, 2), 3, -2, 0),
        ("binomial", 60, 8, 0.5, -6, 3.5),
        ("poisson", 60, 3, 2, -1, 2),
        ("poisson", 80, 3, 4, -3, 3),
        ("poisson", 100, 3, 1, -5, 2.5),
        ("negativebinomial", 50, 4, 1, 0, 1),
    ],
    ids=str,
)
@pytest.mark.sampled(4)
def test_against_the_likelihood_ratio_by_quadrature(case):
    data, family, clustered = visits(*case), case[0], case[3] > 0
    formula = "y ~ arm + x + (1 | id)" if clustered else "y ~ arm + x"
    res = fitted(formula, data, family=family, unpenalized=["arm", "x"])
    clusters = data.id.to_numpy() if clustered else None
    for column, z in enumerate(z_values(res), 1):
        assert_near(z, ratio_z(family, data.y, res.model.exog, column, clusters))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The hazards are clearly not")
@pytest.mark.parametrize("case", read_json("cox_ratios.json"), ids=lambda case: case["name"])
@pytest.mark.sampled(2)
def test_cox_against_the_likelihood_ratio_in_r(case):
    res = fitted(case["formula"], pd.DataFrame(case["data"]), unpenalized=["arm", "x"])
    for z, exact in zip(z_values(res), case["z"], strict=True):
        assert_near(z, exact)


@pytest.mark.parametrize("events", [(1, 10), (0, 6), (2, 3), (0, 17)])
def test_few_events_in_two_arms(events):
    table = np.array([[each, 1000 - each] for each in events])
    data = pd.DataFrame({"arm": [0, 1], "yes": table[:, 0], "no": table[:, 1]})
    exact = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    res = fitted("cbind(yes, no) ~ arm", data, unpenalized="arm")
    assert_near(z_values(res)["arm"], np.sqrt(exact))


RESPONSES = {
    "gaussian": lambda rng, linear: rng.normal(linear),
    "student": lambda rng, linear: linear + rng.standard_t(5, len(linear)),
    "binomial": lambda rng, linear: 1 * (rng.logistic(2 * linear - 1) > 0),
    "poisson": lambda rng, linear: rng.poisson(np.exp(linear - 0.5)),
    "negativebinomial": lambda rng, linear: rng.negative_binomial(3, 3 / (3 + np.exp(linear))),
    "gamma": lambda rng, linear: rng.gamma(1.5, np.exp(linear)),
    "ordinal": lambda rng, linear: np.digitize(rng.logistic(2 * linear), [-1, 0.5, 2]),
    "cox": lambda rng, linear: rng.exponential(np.exp(-linear)),
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("family", RESPONSES)
@settings(max_examples=4)
@given(st.integers(0, 10**6), st.floats(0.2, 0.8), st.sampled_from([0, 0.7]))
@pytest.mark.sampled(4)
def test_a_pvalue_and_its_interval_tell_one_story(family, seed, effect, sd):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.arange(120) // 3, "x": rng.normal(size=120)})
    data["arm"] = data.id % 2
    linear = effect * data.arm + data.x / 4 + sd * rng.normal(size=40)[data.id]
    data["y"] = RESPONSES[family](rng, linear.to_numpy())
    formula = "Surv(y) ~ arm + x" if family == "cox" else "y ~ arm + x"
    if sd:
        formula += " + (1 | id)"
    res = fitted(formula, data, family=family, unpenalized="arm")
    pvalue = res.anova().loc["arm", "pvalue"]
    lower, upper = res.conf_int().loc["arm"]
    # The end of an interval from 800 draws has an error of 0.1 to 0.15 sd; these allow 0.4.
    if pvalue < 0.018:
        assert lower * upper > 0
    if pvalue > 0.12:
        assert lower * upper < 0
    assert z_values(res)["arm"] == pytest.approx(abs(res.tvalues["arm"]), rel=0.15, abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize("t", [2.13, 4.6, 8.6])
@pytest.mark.sampled(2)
def test_three_precise_clusters_an_arm_get_the_t_test(t):
    rng, arm = np.random.default_rng(0), np.arange(6) % 2
    scatter = np.array([1, -1, 0, 0, -1, 1.0])  # of variance 1 within the arms
    noise = rng.normal(size=(6, 5))
    y = 4 * (scatter + arm * t * np.sqrt(2 / 3))[:, None] + noise - noise.mean(1, keepdims=True)
    data = pd.DataFrame({"id": np.arange(30) // 5, "arm": arm.repeat(5), "y": y.ravel()})
    res = fitted("y ~ arm + (1 | id)", data, 2000, unpenalized="arm")
    assert_near(z_values(res)["arm"], stats.norm.isf(stats.t.sf(t, 4)))


def fanning(seed):
    """Patients start alike and drift apart. Tests of their own means and slopes are exact."""
    rng = np.random.default_rng(seed)
    patient, week = np.divmod(np.arange(36 * 6), 6)
    start, slope = rng.normal(0, [0.4, 1], (36, 2))[patient].T
    data = pd.DataFrame({"id": patient, "week": week, "arm": patient % 2})
    return data.assign(y=rng.normal(start + (0.9 * data.arm + slope) * week))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.sampled(3)
def test_a_treatment_and_its_slope_do_not_hide_each_other(seed):
    data = fanning(seed)
    z, rows = z_values(fitted("y ~ arm * week + (week | id)", data)), data.y.values.reshape(36, 6)
    for name, summary in ("arm", rows.mean(axis=1)), ("arm:week", rows @ (np.arange(6) - 2.5)):
        exact = stats.ttest_ind(summary[::2], summary[1::2]).pvalue
        assert_near(z[name], stats.norm.isf(exact / 2))


@pytest.mark.long
def test_an_unpenalised_treatment_that_its_slope_shrinks_draws_a_warning():
    data, formula = fanning(0), "y ~ arm * week + (week | id)"
    with pytest.warns(UserWarning, match="add 'arm:week' to unpenalized="):
        fitted(formula, data, unpenalized="arm")
    effect = fitted(formula, data, unpenalized=["arm", "arm:week"]).effect("arm", population=True)
    exact = data.groupby("arm").y.mean().diff().iloc[1]
    assert effect["mean"].iloc[0] == pytest.approx(exact, rel=0.01)


def unbalanced():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(5, 1, 150), "g": rng.choice(list("abc"), 150)})
    data["arm"] = 1 * (rng.logistic(data.x - 6 + (data.g == "b")) > 0)
    return data.assign(y=rng.normal(data.arm * (data.x - 4.8) + data.arm * (data.g == "c") / 2))


@pytest.mark.parametrize("right", ["arm * x", "arm * g", "arm * x * g", "arm * (x + I(x**2))"])
def test_a_main_effect_is_tested_as_its_average(right):
    data = unbalanced()
    exact, terms = smf.ols(f"y ~ {right}", data).fit(), model(f"y ~ {right}", data)._record.layout
    res = fitted(f"y ~ {right}", data, unpenalized=[term.name for term in terms.terms])
    average = np.zeros(len(exact.params))
    for sign, arm in (1, 1), (-1, 0):
        average += sign * smf.ols(f"y ~ {right}", data.assign(arm=arm)).exog.mean(axis=0)
    test = exact.t_test(average)
    assert res.effect("arm")["mean"].iloc[0] == pytest.approx(test.effect.item())
    assert res.anova().loc["arm", "pvalue"] == pytest.approx(test.pvalue.item(), rel=1e-6)


def test_shrinking_an_interaction_does_not_move_its_main_effects_test():
    free = fitted("y ~ arm * x", unbalanced(), unpenalized="arm * x").anova()
    shrunk = fitted("y ~ arm * x", unbalanced(), unpenalized="x").anova()
    assert shrunk.loc["arm", "pvalue"] == pytest.approx(free.loc["arm", "pvalue"], rel=1e-6)


@pytest.mark.parametrize("unpenalized", [["x", "g", "arm"], ["x", "arm"], ["arm"]])
def test_a_joint_test_is_the_f_test(unpenalized):
    data = unbalanced()
    res = fitted("y ~ arm + x + g", data, unpenalized=unpenalized, groups={"both": ["x", "g"]})
    table = res.anova(groups={"listed": ["x", "g"], "named": "both"})
    full, null = (smf.ols(each, data).fit() for each in ("y ~ arm + x + g", "y ~ arm"))
    np.testing.assert_allclose(table["pvalue"], full.compare_f_test(null)[1], rtol=1e-8)
    assert table["df"].tolist() == [3, 3]


def test_bad_joint_tests_are_refused(birth_fit):
    with pytest.raises(ValueError, match="'smoek', which is not in the model"):
        birth_fit.anova(groups={"habits": ["smoek"]})
    with pytest.raises(TypeError, match="groups must be a dict"):
        birth_fit.anova(groups=["smoke"])
    with pytest.raises(ValueError, match="not both"):
        birth_fit.anova("term", groups={"habits": ["smoke"]})


@pytest.mark.parametrize(
    "case", [("binomial", 100, 5, 2.5, -1, 1.5), ("poisson", 60, 2, 2, -2, 1)], ids=str
)
def test_a_selection_that_drops_nothing_moves_nothing(case):
    res = fitted("y ~ arm + (1 | id)", visits(*case), 150, family=case[0], unpenalized="arm")
    np.testing.assert_allclose(res.select().params, res.params, rtol=1e-9)


def test_with_few_events_such_a_selection_keeps_the_odds_ratio():
    data = pd.DataFrame({"arm": [0, 1], "yes": [1, 10], "no": [999, 990]})
    res = fitted("cbind(yes, no) ~ arm", data, unpenalized="arm")
    assert res.select().params["arm"] == pytest.approx(res.params["arm"])
