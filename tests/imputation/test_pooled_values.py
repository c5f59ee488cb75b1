"""Pooled results against mice, against Rubin's rules by hand, and against the complete data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import Z, model, read_json
from imputation.studies import completed_frames, study
from scipy import stats

from groupshrink.significance.rubin import d1, d2

MICE = read_json("mice.json")


@pytest.mark.long
@pytest.mark.parametrize("name", MICE)
@pytest.mark.sampled(3)
def test_unpenalised_estimates_and_errors_are_near_those_of_mice(name):
    case, count = MICE[name], 40
    data = pd.DataFrame(case["data"])
    data = data.assign(**{n: pd.Categorical(data[n], each) for n, each in case["levels"].items()})
    options = {"family": case["family"], "unpenalized": list(case["d1"]), "imputations": count}
    fit = model(case["formula"], data, missing="impute", **options).fit(seed=0, n_jobs=1)
    errors, slopes = np.array(case["se"]), np.array(case["names"]) != "(Intercept)"
    chance = np.sqrt(np.array(case["between"]) * (1 / count + 1 / case["imputations"]))
    # A posterior mean is not a maximum: under a link they differ by a term of order 1 / n.
    skew = 0 if case["family"] == "gaussian" else 0.06 * np.abs(case["estimate"])
    allowed = Z * np.hypot(chance, fit.diagnostics.mcse_mean[fit.params.index]) + skew
    allowed += 0.25 * errors  # mice matches on straight lines, which is another model of the values
    assert np.all((np.abs(fit.params - case["estimate"]) < allowed)[slopes])
    # The variance between imputations has 39 degrees of freedom.
    allowed = Z * np.hypot(np.array(case["fmi"]) / np.sqrt(2 * count), 0.012) + 0.02
    assert np.all(np.abs(fit.bse / errors - 1) < allowed)
    ours, theirs = (stats.norm.isf(p / 2) for p in (fit.anova().pvalue, pd.Series(case["d1"])))
    assert np.all(np.abs(ours - theirs) < 0.3 + 0.1 * theirs)


def test_completed_frames_follow_rubins_rules():
    frames = completed_frames(*study(share=0.3), count=8)
    fit = model("y ~ x + z", frames, unpenalized=["x", "z"]).fit(seed=0)
    each = [smf.ols("y ~ x + z", frame).fit() for frame in frames]
    estimates = pd.DataFrame([one.params for one in each])
    within = pd.DataFrame([one.bse**2 for one in each]).mean()
    assert np.allclose(fit.params, estimates.mean(), atol=1e-3)
    assert np.allclose(fit.bse, np.sqrt(within + (1 + 1 / 8) * estimates.var()), rtol=0.04)
    increase = (1 + 1 / 8) * estimates.var() / within
    with pytest.warns(UserWarning, match="Pass .*0 frames"):
        fractions = fit.missing_information
    assert np.allclose(fractions, (increase / (1 + increase))[["x", "z"]], atol=0.01)


@pytest.mark.parametrize("size", [1, 3])
def test_the_pooling_rules_hold_their_size(size):
    """Each imputation's estimate is the observed one plus a draw of what the gaps hide."""
    rng, runs, count, between = np.random.default_rng(0), 4000, 20, 0.4
    observed = np.sqrt(1 + between) * rng.normal(size=(runs, 1, size))
    estimates = observed + np.sqrt(between) * rng.normal(size=(runs, count, size))
    covariances = np.broadcast_to(np.eye(size), (runs, count, size, size))
    by_estimates = d1(estimates, covariances, np.inf)[0]
    by_statistics = d2(np.sum(estimates**2, axis=2).T, np.full(runs, size))[1]
    for pvalues in (by_estimates, by_statistics):
        assert abs(np.mean(pvalues < 0.05) - 0.05) < Z * np.sqrt(0.05 * 0.95 / runs)


def test_gaps_that_depend_on_the_response_bias_dropping_but_not_imputation():
    complete = study(rows=2000)[0]
    data = complete.assign(
        x=complete.x.mask((complete.y > 0.8) & (np.arange(len(complete)) % 5 > 0))
    )
    options = {"unpenalized": ["x", "z", "arm"]}
    truth = smf.ols("y ~ x + z + arm", complete).fit()
    with pytest.warns(UserWarning, match="missing='impute'"):
        dropped = model("y ~ x + z + arm", data, **options).fit(seed=0)
    imputed = model("y ~ x + z + arm", data, missing="impute", **options).fit(seed=0, n_jobs=1)
    assert dropped.params.x < truth.params.x - Z * truth.bse.x
    assert abs(imputed.params.x - truth.params.x) < 3 * np.sqrt(imputed.bse.x**2 - truth.bse.x**2)


@pytest.mark.long
def test_survival_curves_are_the_average_of_each_imputations():
    frames, times = completed_frames(*study(share=0.4)), [0.2, 0.8]
    options = {"family": "cox", "unpenalized": ["x", "arm"]}
    pooled = model("Surv(time, event) ~ x + arm", frames, **options).fit(seed=0)
    each = [model("Surv(time, event) ~ x + arm", one, **options).fit(seed=1) for one in frames]
    new = pd.DataFrame({"x": [-1.0, 1.0], "arm": ["drug", "control"]})
    for find, centre, sd in (
        (lambda fit: fit.means("arm", times=times), "mean", "sd"),
        (lambda fit: fit.get_prediction(new, times=times).summary_frame(), "mean", "mean_se"),
    ):
        found, parts = find(pooled), [find(one) for one in each]
        means, sds = (np.array([part[name] for part in parts]) for name in (centre, sd))
        total = np.sqrt(np.mean(sds**2, axis=0) + means.var(axis=0))
        assert np.all(np.abs(found[centre] - means.mean(axis=0)) < Z * total / np.sqrt(1500))
        assert np.allclose(found[sd], total, rtol=0.08)
    curves = np.mean([one.predict_survival(new, times) for one in each], axis=0)
    assert np.allclose(pooled.predict_survival(new, times), curves, atol=0.003)
    tests = np.array([one.proportional_hazards().pvalue for one in each])
    assert np.all(pooled.proportional_hazards().pvalue >= tests.min(axis=0))


@pytest.mark.long
def test_fitted_values_and_means_average_over_the_imputations():
    frames = completed_frames(*study(share=0.4))
    options = {"family": "binomial", "unpenalized": ["x", "arm"]}
    pooled = model("case ~ x + arm", frames, **options).fit(seed=0)
    each = [model("case ~ x + arm", one, **options).fit(seed=1) for one in frames]
    assert np.allclose(pooled.fittedvalues, np.mean([e.fittedvalues for e in each], 0), atol=0.006)
    means = np.mean([one.means("arm")["mean"] for one in each], axis=0)
    assert np.allclose(pooled.means("arm")["mean"], means, atol=0.003)


@pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")
def test_cross_validation_never_lets_a_response_inform_its_own_row():
    data = study(rows=90, share=0.4)[1]
    row = data.index[data.x.isna()][0]
    changed = data.assign(y=data.y.mask(data.index == row, 50.0))
    found = [
        model("y ~ x + z", each, missing="impute", imputations=3)
        .cross_validate(folds=3, draws=100, warmup=50, seed=0, n_jobs=1)
        .predictions
        for each in (data, changed)
    ]
    first, second = (each.select_dtypes(float).drop(columns="y", errors="ignore") for each in found)
    assert np.allclose(first.loc[row], second.loc[row])
    assert not np.allclose(first, second)
