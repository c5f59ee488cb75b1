"""Imputed values follow their exact distribution, and give the estimates of the complete data."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import groupshrink as gs
from groupshrink.imputation.drawing.chain import with_imputations
from groupshrink.imputation.drawing.coding import Numbers
from groupshrink.imputation.drawing.proposals import ResampledResiduals
from groupshrink.imputation.drawing.table import dense_regressors


def covariates(rng, rows=2000):
    z = rng.normal(size=rows)
    return pd.DataFrame({"z": z, "x": 0.6 * z + 0.8 * rng.normal(size=rows)})


def lose(rng, data, name, severity, share=0.4):
    """Values are more often missing where `severity` is high."""
    chances = share * (0.4 + 1.2 * pd.Series(np.asarray(severity)).rank(pct=True).to_numpy())
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < chances)})


def imputed(formula, data, name, held_out=None, **options):
    """Return a variable's imputed values, as (imputation, row), and those rows."""
    record = model(formula, data, missing="impute", **{"imputations": 10} | options)._record
    missing = with_imputations(record, np.random.default_rng(0), held_out).missing
    return missing.values[name].to_numpy().reshape(missing.count, -1), missing.rows[name]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + z + (1 | site)", {}),
        ("y ~ x + z", {"cluster": "site"}),
        ("case ~ x + z + strata(site)", {"family": "binomial"}),
    ],
)
def test_values_keep_a_relation_that_holds_only_within_clusters(formula, options):
    rng, site = np.random.default_rng(0), np.arange(4000) // 4
    data = pd.DataFrame({"site": site, "x": rng.normal(size=4000), "y": rng.normal(size=4000)})
    data["z"] = 0.7 * data.x + 0.7 * rng.normal(size=4000) + 2 * rng.normal(size=1000)[site]
    data["case"] = 1 * (data.index % 4 == 0)
    values, rows = imputed(formula, lose(rng, data, "x", data.y), "x", imputations=4, **options)
    within = (data.z - data.groupby("site").z.transform("mean")).to_numpy()[rows]
    slopes = values @ within / (within @ within)
    # The slope is 0.7 / 0.98, and x has a residual standard deviation of about 0.8.
    assert abs(slopes.mean() - 0.7 / 0.98) < Z * 0.8 / np.sqrt(within @ within)


def test_values_have_the_exact_normal_conditional():
    rng = np.random.default_rng(0)
    data = covariates(rng, 4000)
    data["y"] = rng.normal(data.x + 0.5 * data.z)
    values, rows = imputed("y ~ x + z", lose(rng, data, "x", data.y), "x")
    precision = 1 / 0.64 + 1
    mean = (0.6 * data.z / 0.64 + data.y - 0.5 * data.z).to_numpy()[rows] / precision
    errors = (values - mean) * np.sqrt(precision)
    # The parameters are estimated from about 2,400 complete rows.
    assert abs(errors.mean()) < Z / np.sqrt(2400)
    assert abs(errors.std() - 1) < Z / np.sqrt(2 * 2400)


def test_candidates_carry_the_uncertainty_of_the_variables_mean():
    rng = np.random.default_rng(0)
    coding = Numbers(pd.Series(rng.normal(size=100)))
    proposal = ResampledResiduals(coding, np.empty(0, dtype=bool), [])
    ones = dense_regressors(np.ones((100, 1)), np.ones(100, dtype=bool))
    means = [
        np.nanmean(proposal.draw(ones, coding.values, np.arange(100), 50, rng)) for _ in range(400)
    ]
    exact = coding.values.var() * (1 / 100 + 1 / 5000)
    assert abs(np.var(means) / exact - 1) < Z * np.sqrt(2 / 400)


def test_levels_have_the_exact_conditional():
    rng = np.random.default_rng(0)
    z = rng.normal(size=4000)
    x = rng.logistic(z - 1) > 0
    data = pd.DataFrame({"z": z, "x": np.where(x, "yes", "no"), "y": rng.poisson(np.exp(x))})
    values, rows = imputed("y ~ x + z", lose(rng, data, "x", data.y), "x", family="poisson")
    exact, found = (
        expit(z - 1 + data.y - (np.e - 1)).to_numpy()[rows],
        (values == "yes").mean(axis=0),
    )
    for some in exact < 0.2, (exact > 0.2) & (exact < 0.6), exact > 0.6:
        assert abs(np.mean((found - exact)[some])) < Z * 0.5 / np.sqrt(some.sum() * 2)


def product(rng, d):
    return "y ~ x * z", d.assign(y=rng.normal(0.5 * d.x * d.z)), "x:z", {}


def square(rng, d):
    return "y ~ x + I(x^2) + z", d.assign(y=rng.normal(0.5 * d.x**2)), "I(x^2)", {}


def bands(rng, d):
    d["x"] = pd.cut(d.x, [-9, -0.7, 0.7, 9], labels=list("abc"))
    return "y ~ x + z", d.assign(y=rng.normal(1.0 * (d.x == "b"))), "x[T.b]", {}


def weights(rng, d):
    d["w"] = np.ceil(rng.lognormal(2, 1.5, len(d)))
    return "y ~ x + z", d.assign(y=rng.normal(d.x, 3 / np.sqrt(d.w))), "x", {"weights": "w"}


def exposure(rng, d):
    d["t"] = rng.lognormal(0, 1.2, len(d))
    d["y"] = rng.poisson(d.t * np.exp(d.x / 2))
    return "y ~ x + z + offset(log(t))", d, "x", {"family": "poisson"}


def ordinal(rng, d):
    return (
        "y ~ x + z",
        d.assign(y=np.digitize(rng.logistic(d.x), [-1, 1])),
        "x",
        {"family": "ordinal"},
    )


def cox(rng, d):
    d["arm"] = d.index % 2
    return "Surv(y) ~ x * arm + z", d.assign(y=rng.exponential(np.exp(-d.x * d.arm))), "x:arm", {}


def matched(rng, d):
    d = d.assign(set=d.index // 2, y=d.index % 2)
    return "y ~ x + z + strata(set)", d.assign(x=d.x + 0.6 * d.y), "x", {"family": "binomial"}


def logarithm(rng, d):
    return "y ~ log(x) + z", d.assign(x=np.exp(d.x), y=rng.normal(d.x)), "log(x)", {}


def dates(rng, d):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta((100 * d.x).round(), unit="D")
    return "y ~ as.numeric(x) + z", d.assign(x=days, y=rng.normal(d.x)), "as.numeric(x)", {}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning", "ignore:.*had no case")
@pytest.mark.parametrize(
    "case", [product, square, bands, weights, exposure, ordinal, cox, matched, logarithm, dates]
)
@pytest.mark.sampled(2)
def test_the_estimate_is_that_of_the_complete_data(case):
    rng = np.random.default_rng(0)
    formula, data, name, options = case(rng, covariates(rng))
    free = formula.partition("~ ")[2].split(" + offset")[0].split(" + strata")[0]
    run = {"draws": 50, "warmup": 40, "chains": 1, "seed": 0, "n_jobs": 1}
    whole = model(formula, data, unpenalized=free, **options).fit(**run)
    options |= {"missing": "impute", "imputations": 8, "unpenalized": free}
    pooled = model(formula, lose(rng, data, "x", data.y), **options).fit(**run)
    place = [each.replace(" ", "").replace("**", "^") for each in whole.params.index].index(name)
    ours, theirs = pooled.params.iloc[place], whole.params.iloc[place]
    assert abs(ours - theirs) < 3 * pooled.bse.iloc[place] < 0.5 * abs(theirs)


def test_a_random_slope_keeps_its_standard_deviation():
    rng = np.random.default_rng(0)
    data = covariates(rng, 600).assign(g=np.arange(600) // 30)
    slopes = rng.normal(0, 1.5, 20)
    data["y"] = rng.normal(slopes[data.g] * data.x, 0.5)
    values, rows = imputed("y ~ x + (x | g)", lose(rng, data, "x", data.y), "x", imputations=3)
    filled = data.iloc[rows].assign(x=values[-1])
    found = filled.groupby("g")[["x", "y"]].apply(lambda c: c.x @ c.y / (c.x @ c.x))
    assert found.std() == pytest.approx(slopes.std(ddof=1), rel=0.15)


def test_a_clusters_variable_is_imputed_once_and_follows_its_response():
    rng = np.random.default_rng(0)
    site, trait = np.arange(1200) // 20, rng.normal(size=60)
    y = rng.normal(trait[site] + 0.3 * rng.normal(size=60)[site])
    is_lost = (site % 3 == 0) | (np.arange(1200) % 7 == 0)
    data = {"y": y, "site": site, "x": np.where(is_lost, np.nan, trait[site])}
    values, rows = imputed("y ~ x + (1 | site)", data, "x")
    known = site[rows] % 3 > 0
    assert np.all(values[:, known] == trait[site[rows[known]]])
    assert pd.DataFrame(values.T).groupby(site[rows]).nunique().max(axis=None) == 1
    assert np.corrcoef(values.mean(axis=0)[~known], trait[site[rows[~known]]])[0, 1] > 0.85


def test_an_auxiliary_variable_removes_the_bias_that_it_caused(tmp_path):
    rng = np.random.default_rng(0)
    data = covariates(rng)
    data["y"] = rng.normal(0.5 * data.x)
    data["later"] = rng.normal(data.x + data.y, 0.3)
    data["x"] = data.x.mask(data.later > rng.normal(0, 0.5, len(data)))
    data["later"] = data.later.mask(data.index % 50 == 0)
    plain, informed = (
        model("y ~ x", data, missing="impute", imputations=8, unpenalized="x", **options).fit(
            200, seed=0
        )
        for options in ({}, {"auxiliary": "later"})
    )
    assert abs(informed.params.x - 0.5) < 3 * informed.bse.x < abs(plain.params.x - 0.5)
    for remove_data in False, True:
        informed.save(tmp_path / "fit", remove_data)
        assert "auxiliary variables were later" in " ".join(
            str(gs.load(tmp_path / "fit").summary()).split()
        )
    assert model("y ~ .", data, missing="impute", auxiliary=["later"]).exog_names[1:] == ["z", "x"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"auxiliary": ["z"]}, "needs one frame.*missing='impute'"),
        ({"auxiliary": ["x"], "missing": "impute"}, "'x', which the formula already reads"),
        ({"auxiliary": ["incme"], "missing": "impute"}, "incme"),
        ({"auxiliary": ["name"], "missing": "impute"}, "'name' has 100 levels"),
    ],
)
def test_auxiliary_variables_are_checked(options, message):
    data = covariates(np.random.default_rng(0), 100).assign(
        name=lambda d: d.index.astype(str) + "a"
    )
    with pytest.raises(ValueError, match=message):
        model("z ~ x", data.assign(x=data.x.mask(data.index < 9)), **options)


def smokers(rng, rows=1000):
    data = pd.DataFrame({"smoker": 1.0 * (rng.random(rows) < 0.5)})
    data["cigs"] = np.where(data.smoker == 1, rng.integers(5, 30, rows), np.nan)
    data["brand"] = pd.Series(rng.choice(["a", "b"], rows)).where(data.smoker == 1)
    return data.assign(y=rng.normal(0.1 * data.cigs.fillna(0)))


@pytest.mark.parametrize("name", ["cigs", "brand"])
@pytest.mark.filterwarnings("ignore:The design is collinear", "ignore:Left out")
def test_a_skipped_question_is_named_with_advice_that_works(name):
    data = smokers(np.random.default_rng(0), 200)
    data.loc[::9, name] = np.nan
    with pytest.warns(gs.AssumptionWarning, match=f"{name} is never observed where smoker") as said:
        model(f"y ~ smoker + {name}", data, missing="impute")
    advice = str(said[0].message).partition("write ")[2].partition(" in place of")[0]
    res = model(f"y ~ smoker + {advice}", data, missing="impute", imputations=2).fit(100, seed=0)
    assert res.nobs == 200


@pytest.mark.long
def test_a_branch_is_imputed_only_where_it_may_be_taken():
    rng = np.random.default_rng(0)
    data = lose(
        rng, lose(rng, smokers(rng), "cigs", np.zeros(1000), 0.2), "smoker", np.zeros(1000), 0.2
    )
    formula = "y ~ smoker + ifelse(smoker == 1, cigs, 0)"
    values, rows = imputed(formula, data, "cigs")
    assert list(rows) == list(data.index[data.cigs.isna() & (data.smoker != 0)])
    assert not np.any(values % 1) and values.min() > 0
    values, rows = imputed(formula, data, "smoker")
    assert np.all(values[:, data.cigs.notna()[rows]] == 1)


def test_whether_a_factor_is_ordered_does_not_matter():
    rng = np.random.default_rng(0)
    formula, data, *_ = bands(rng, covariates(rng, 300))
    data = lose(rng, data, "x", data.y)
    found = [
        imputed(formula, data.assign(x=x), "x")[0] for x in (data.x, data.x.cat.as_unordered())
    ]
    assert np.array_equal(*found)


def test_a_held_out_response_is_never_read():
    rng = np.random.default_rng(0)
    data, held_out = covariates(rng, 200), np.arange(200) % 4 == 0
    data = lose(rng, data.assign(y=rng.normal(data.x)), "x", data.z)
    found = [
        imputed("y ~ x + z", data.assign(y=data.y + each * held_out), "x", held_out)[0]
        for each in (0, 9)
    ]
    assert np.array_equal(*found)


@pytest.mark.long
def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 150))
    y = rng.normal(2 * X[:, 0] - 2 * X[:, 1])
    X[:, :20][rng.random((60, 20)) < 0.1] = np.nan
    res = gs.GroupShrink(y, X, missing="impute", imputations=3).fit(100, 100, seed=0, n_jobs=1)
    assert {"x1", "x2"} <= set(res.select("combined").selected_groups)
    assert np.all(np.abs(res.params[["x1", "x2"]] - [2, -2]) < Z * res.bse[["x1", "x2"]])


KINDS = {
    "counts": lambda rng: rng.poisson(2, 80),
    "positive": lambda rng: rng.lognormal(0, 2, 80),
    "zeros": lambda rng: rng.lognormal(size=80) * (rng.random(80) < 0.5),
    "scale": lambda rng: rng.normal(90, 15, 80).clip(0, 100).round(),
    "huge": lambda rng: 1e40 * rng.normal(size=80),
    "single": lambda rng: rng.normal(size=80).astype(np.float32),
    "doses": lambda rng: rng.choice([0.5, 1, 2.5], 80),
}


@pytest.mark.long
@settings(max_examples=14, deadline=None, derandomize=True)
@given(st.sampled_from(list(KINDS)), st.sampled_from(["x", "bs(x, df=4)"]), st.integers(0, 99))
@pytest.mark.filterwarnings("ignore::groupshrink.DataWarning")
def test_imputed_values_are_ones_that_the_variable_could_have(kind, term, seed):
    rng = np.random.default_rng(seed)
    x = pd.Series(KINDS[kind](rng))
    data = lose(rng, pd.DataFrame({"x": x, "y": rng.normal(size=80)}), "x", np.zeros(80), 0.2)
    values = imputed(f"y ~ {term}", data, "x", imputations=2)[0]
    assert np.isfinite(values).all()
    assert values.min() >= 0 or x.min() < 0
    assert np.any(x % 1) or not np.any(values % 1)
    if kind == "doses":
        assert set(values.ravel()) <= set(x)
    if kind == "scale":
        assert values.max() <= 100


def test_with_ample_rows_a_penalised_term_is_imputed_without_bias():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(10_000, 2)), columns=["x", "z"])
    data["y"] = rng.normal(data.x)
    data["x"] = data.x.mask((data.y > 0) & (rng.random(len(data)) < 0.5))
    built = model("y ~ x + z", data, missing="impute", imputations=4)
    res = built.fit(100, 50, seed=0, n_jobs=1)
    assert abs(res.params.x - 1) < 4 * res.bse.x < 0.08
