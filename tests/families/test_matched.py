"""Conditional logistic regression, against clogit and exact values."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, mcse, model, quick, read_json
from scipy.special import log_expit, softmax

import groupshrink as gs

R = read_json("partial_likelihoods.json")
FORMULA = "case ~ spontaneous + induced + strata(stratum)"


@pytest.fixture
def infert():
    return pd.DataFrame(R["infert"])


@pytest.fixture
def pairs():
    x = np.ravel([(1, 0)] * 24 + [(0, 1)] * 8 + [(1, 1)] * 9 + [(0, 0)] * 9)
    return pd.DataFrame({"pair": np.repeat(np.arange(50), 2), "case": [1, 0] * 50, "x": x})


def test_against_clogit(infert):
    fitted = model(FORMULA, infert, family="binomial", unpenalized=["spontaneous", "induced"])
    res, se = fitted.fit(1000, chains=2, seed=0), np.array(R["matched"]["se"])
    assert fitted.family == "binomial"
    np.testing.assert_array_equal(fitted.endog, infert.case)
    assert np.all(np.abs(res.params - R["matched"]["coef"]) < 0.25 * se)
    np.testing.assert_allclose(res.bse, se, rtol=0.1)


def test_only_discordant_pairs_count(pairs):
    silent = pd.DataFrame(
        {"pair": [90, 90, 91, 91, 92], "case": [1, 1, 0, 0, 1], "x": [1, 0] * 2 + [1]}
    )
    data = pd.concat([pairs, silent], ignore_index=True)
    fitted = model("case ~ x + strata(pair)", data, family="binomial", unpenalized=["x"])
    res, grid = fitted.fit(2000, chains=2, seed=0), np.linspace(-2, 5, 2001)
    # The slab has sd 2.5 per sd of x, which is at most 1/2: so it is nearly flat.
    exact = softmax(24 * log_expit(grid) + 8 * log_expit(-grid) - (grid / 5) ** 2 / 2) @ grid
    assert abs(res.params["x"] - exact) < Z * mcse(res.draws["params"])[0] + 0.01
    assert not res.resid[100:].any()
    assert "3 had no case or no control" in str(res.summary())


def test_like_controls_may_be_counted(infert):
    table = infert.value_counts().reset_index()
    first = quick(model(FORMULA, table, family="binomial", freq_weights="count"))
    repeated = table.loc[table.index.repeat(table["count"])]
    second = quick(model(FORMULA, repeated, family="binomial"))
    error = np.hypot(*(mcse(each.draws["params"]) for each in (first, second)))
    assert np.all(np.abs(first.params - second.params) < Z * error)


def test_other_sets_are_refused(pairs):
    pairs = pairs.assign(n=2, side=pairs.case)
    for formula, options, message in [
        ("case ~ x + strata(pmax(pair, 1))", {}, "1 set of the 49 had more: '1"),
        ("case ~ x + strata(pair)", {"freq_weights": "n"}, "counts sets that are alike"),
        ("cbind(case, n - case) ~ x + strata(pair)", {}, "one trial in each row"),
        ("case ~ x + strata(side)", {}, "No matched set has both"),
    ]:
        with pytest.raises(ValueError, match=message):
            model(formula, pairs, family="binomial", **options)


def test_controls_taken_for_cases_are_noticed(infert):
    infert["case"] = np.where(infert.case, "case", "control")
    with pytest.raises(ValueError, match=r"write I\(case == 'case'\)"):
        model(FORMULA, infert, family="binomial")


def test_what_has_no_meaning_is_refused(infert):
    res = quick(model(FORMULA, infert, family="binomial"))
    for action in res.predict, res.get_prediction, res.loo, lambda: res.predict_survival(infert, 1):
        with pytest.raises(ValueError, match=r"[Mm]atched sets"):
            action()
    assert np.isfinite(res.predict(infert, which="linear")).all()


def test_reports_and_files(infert, tmp_path):
    res = quick(model(FORMULA, infert, family="binomial"))
    res.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "conditional logistic" in page
    assert "baseline hazard" not in page
    for remove_data in False, True:
        res.save(tmp_path / "fit", remove_data=remove_data)
        assert gs.load(tmp_path / "fit").table().as_text() == res.table().as_text()


@pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")
def test_folds_keep_sets_whole(pairs):
    fitted = model("case ~ x + strata(pair)", pairs, family="binomial", unpenalized=["x"])
    options = {"draws": 100, "warmup": 50, "chains": 2, "seed": 0, "n_jobs": 1}
    # Of 50 cases, 24 are the more exposed of their pair, and 18 are tied.
    assert fitted.cross_validate(3, **options).errors["concordance"].iloc[0] == 33 / 50
    with pytest.raises(ValueError, match="whole"):
        fitted.cross_validate(np.arange(100) % 3, **options)


@pytest.mark.parametrize(
    ("right", "free"), [("factor(pair)", ["pair"]), ("factor(pair)", []), ("(1 | pair)", [])]
)
def test_other_ways_to_allow_for_matching_warn(pairs, right, free):
    with pytest.warns(UserWarning, match=r"strata\(pair\)"):
        model(f"case ~ x + {right}", pairs, family="binomial", unpenalized=free)
