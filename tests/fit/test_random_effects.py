"""Random effects: prediction, selection, tests, mixing and mistakes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import model, quick
from scipy import stats


def clustered(sd=1.0, seed=0, clusters=16):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(clusters), 20)
    data = pd.DataFrame({"site": site, "arm": site % 2, "x": rng.normal(size=len(site))})
    data["ward"] = np.arange(len(site)) % 4
    linear = data.x / 2 + sd * rng.normal(size=clusters)[site]
    return data.assign(y=rng.normal(linear), sick=rng.logistic(linear) > 0)


@pytest.fixture(scope="module")
def res():
    return model("y ~ arm + x + (1 | site)", clustered()).fit(draws=500, warmup=100, seed=0)


@pytest.mark.parametrize("chosen", [False, True])
def test_known_and_unseen_clusters(res, chosen):
    predictor, new = res.select() if chosen else res, {"site": [2, 99, 99, 98], "arm": 0, "x": 0}
    new = pd.DataFrame(new)
    table = predictor.get_prediction(new).summary_frame()
    population = predictor.get_prediction(new.drop(columns="site"), population=True).summary_frame()
    np.testing.assert_allclose(population["mean"], predictor.params["Intercept"])
    assert table["mean"][1] == population["mean"][1]
    between = res.random_sd.eval("mean**2 + sd**2").item()
    added = table["mean_se"][1] ** 2 - population["mean_se"][1] ** 2
    assert added == pytest.approx(between, rel=0.15)
    assert table["mean_se"][0] < 0.3
    together = np.corrcoef(predictor.get_prediction(new).sample(4000, seed=0).T)
    assert together[1, 2] > together[1, 3] + 0.2
    if not chosen:
        own = res.random_effects["site"].loc[2, "Intercept"]
        assert table["mean"][0] == pytest.approx(res.params["Intercept"] + own)
    with pytest.raises(ValueError, match="site"):
        predictor.predict(new.drop(columns="site"))


def test_the_populations_risk_is_an_average_over_clusters():
    res = quick(model("sick ~ x + (1 | site)", clustered(3), family="binomial"))
    new = pd.DataFrame({"x": [4.0]})
    linear = res.predict(new, which="linear", population=True).item()
    assert 0.5 < res.predict(new, population=True).item() < stats.logistic.cdf(linear) - 0.03


def test_tests_and_selection_allow_for_clusters(res):
    data = clustered()
    means = data.assign(y=data.y - res.params["x"] * data.x).groupby("site").mean()
    exact = smf.ols("y ~ arm", means).fit().pvalues["arm"]
    # The two differ only by the prior of the clusters' spread.
    assert res.anova().loc["arm", "pvalue"] == pytest.approx(exact, rel=0.2)
    assert res.select(size=0).formula == "y ~ (1 | site)"
    assert res.select(size=0).predict().groupby(data.site).first().std() > 0.5
    assert 12 < len(data) - 1 - res.df_model - res.df_resid < 15.5


def test_folds_of_clusters_predict_them_as_unseen(res):
    options = {"draws": 60, "warmup": 40, "chains": 2, "seed": 0, "n_jobs": 1}
    by_row = res.model.cross_validate(4, **options).errors["mse"]
    by_site = res.model.cross_validate(clustered().site // 4, **options).errors["mse"]
    assert by_row.max() < 1.3 < by_site.min()


@pytest.mark.long
@pytest.mark.parametrize("sd", [0, 100])
@pytest.mark.parametrize(
    "terms", ["(1 | site)", "(x | site)", "(1 | site/ward)", "(1 | site) + (1 | ward)"]
)
@pytest.mark.sampled(2)
def test_mixing_at_the_extremes(sd, terms):
    res = model(f"y ~ arm + x + {terms}", clustered(sd)).fit(draws=500, warmup=200, seed=0)
    assert res.converged
    assert abs(res.random_sd["mean"].iloc[0] - sd) < 0.2 + sd / 2
    assert res.scale == pytest.approx(1, abs=0.3)


def test_standard_deviations_are_in_the_order_typed():
    res = quick(model("y ~ x + (1 | site) + (1 | ward) + (0 + x | site)", clustered()))
    assert res.random_sd.index.tolist() == ["Intercept | site", "Intercept | ward", "x | site"]
    assert res.random_sd.columns.equals(res.contrast("x").columns)
    assert res.random_effects["site"].shape == (16, 2)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("(1 | country)", "country has (only )?one level"),
        ("(one | site)", "one is constant"),
        ("(1 | row)", "row has a level for every row"),
        ("C(site) + (1 | site)", "site.* both"),
    ],
)
def test_mistakes_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        model(f"y ~ x + {terms}", clustered().assign(country="here", one=1, row=range(320)))
