"""Cox models with columns that the baseline hazard absorbs, against coxph."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick, read_json

import groupshrink as gs
from groupshrink.fit.row_summaries import absorbed_variables

R = read_json("partial_likelihoods.json")


@pytest.fixture
def lung():
    return pd.DataFrame(R["veteran"])


@pytest.fixture
def halves(lung):
    early = lung.assign(start=0, time=lung.time.clip(upper=90), period="early")
    early["status"] *= lung.time <= 90
    return pd.concat([early, lung[lung.time > 90].assign(start=90, period="late")])


def unshrunk(formula, data):
    names = model(formula, data).exog_names
    return model(formula, data, unpenalized=names).fit(500, warmup=100, chains=2, seed=0)


def assert_near(res, reference):
    """A posterior mean under the slab is near the maximum likelihood, not at it."""
    se = np.array(reference["se"])
    assert np.all(np.abs(res.params - reference["coef"]) < 0.3 * se)
    np.testing.assert_allclose(res.bse, se, rtol=0.15)


def test_treatment_by_stratum(lung):
    res = unshrunk("Surv(time, status) ~ karno + arm * cell + strata(cell)", lung)
    order = ["karno", *res.params.index.drop("karno")]
    assert len(order) == 5
    se = np.array(R["by_cell"]["se"])
    assert np.all(np.abs(res.params[order] - R["by_cell"]["coef"]) < 0.3 * se)
    assert "need no coefficient" in str(res.summary())


@pytest.mark.parametrize(
    ("right", "count"),
    [
        ("arm + arm:cell + strata(cell)", 4),
        ("arm:cell + strata(cell)", 4),
        ("arm:strata(cell)", 4),
        ("arm * period", 2),
        ("arm + arm:period", 2),
        ("karno * period + strata(cell)", 2),
        ("arm * I(start >= 90)", 2),
        ("arm * cell * period + strata(cell)", 8),
    ],
)
def test_expected_losses_draw_no_warning(halves, right, count):
    assert len(model(f"Surv(start, time, status) ~ {right}", halves).exog_names) == count


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("karno + period", r"already allows for them: 'period\[T.late\]'"),
        ("karno + size + strata(cell)", "already allows for them: 'size'"),
        ("karno + I(karno + size) + strata(cell)", r"already allows for them: 'I\(karno"),
        ("karno + (1 | cell) + strata(cell)", "only the prior's"),
        ("given + given:cell + strata(cell)", "given where cell is large"),
    ],
)
def test_other_losses_draw_one(halves, right, message):
    halves["size"] = halves.cell.str.len() / 7
    halves["given"] = 1.0 * ((halves.arm == "test") | (halves.cell == "large"))
    with pytest.warns(UserWarning) as caught:
        model(f"Surv(start, time, status) ~ {right}", halves)
    assert any(pd.Series([str(each.message) for each in caught]).str.contains(message))


@pytest.mark.filterwarnings("ignore:Left out")
def test_nothing_left_is_refused(lung):
    with pytest.raises(ValueError, match="No hazard ratio can be estimated"):
        model("Surv(time, status) ~ cell + strata(cell)", lung)


def test_wide_data_keep_their_columns(lung):
    X = np.random.default_rng(0).normal(size=(20, 50))
    assert len(gs.GroupShrink(lung[["time", "status"]][:20], X, family="cox").exog_names) == 50


@pytest.mark.filterwarnings("ignore:Left out", "ignore:The hazards")
@pytest.mark.parametrize(
    ("right", "found"),
    [
        ("karno + karno:period", {"period": "time"}),
        ("karno + I(karno * (period == 'late'))", {"period": "time"}),
        ("karno * cell + strata(cell)", {"cell": "strata"}),
        ("karno + cell + strata(cell == 'large')", {"cell": "partly"}),
        ("karno * arm + strata(cell)", {}),
    ],
)
def test_absorbed_variables(halves, right, found, tmp_path):
    res = quick(model(f"Surv(start, time, status) ~ {right}", halves))
    assert absorbed_variables(res._fit) == found
    res.save(tmp_path / "fit", remove_data=True)
    assert absorbed_variables(gs.load(tmp_path / "fit")._fit) == found


@pytest.mark.filterwarnings("ignore:The hazards")
@pytest.mark.parametrize("origin", [0, 20_000])
def test_curves_pass_through_the_periods(halves, origin):
    halves["karno"] += origin
    res = unshrunk("Surv(start, time, status) ~ karno + karno:period", halves)
    assert_near(res, R["by_period"])
    new, times = pd.DataFrame({"karno": origin + 70}, index=["a", "a"]), [30, 90, 200]
    curves = res.predict_survival(new, times)
    np.testing.assert_allclose(curves, [R["survival"]] * 2, atol=0.01)
    with pytest.warns(UserWarning, match="'period' were not used"):
        pd.testing.assert_frame_equal(
            res.predict_survival(new.assign(period="late"), times), curves
        )
    np.testing.assert_allclose(res.select().predict_survival(new, times), curves, atol=0.01)
    own = res.predict_survival(None, times)[halves.karno.to_numpy() == origin + 70]
    np.testing.assert_allclose(own[:2], curves)


@pytest.mark.filterwarnings("ignore:The hazards")
def test_a_curve_goes_on_through_strata_of_periods(halves):
    res = quick(model("Surv(start, time, status) ~ karno:strata(period)", halves))
    curve = res.predict_survival({"karno": [70]}, [60, 89, 200]).to_numpy().ravel()
    assert 1 > curve[0] > curve[1] > curve[2] > 0


@pytest.mark.filterwarnings("ignore:The hazards")
def test_a_stratum_keeps_its_own_values(lung):
    lung["small"] = lung.cell == "smallcell"
    res = quick(model("Surv(time, status) ~ karno * small + strata(cell)", lung))
    res.predict_survival(lung, 60)
    with pytest.warns(UserWarning, match="small is never True in that row's stratum"):
        res.predict_survival({"karno": [70], "cell": ["large"], "small": [True]}, 60)
