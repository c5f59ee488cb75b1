import numpy as np
import pandas as pd
import pytest
from helpers import Z, mcse, model, quick
from scipy import stats

import groupshrink as gs


@pytest.mark.long
def test_loo_agrees_with_refitting_without_each_row(frame):
    frame = frame.head(24)
    res = model("y ~ x + z", frame, weights="k").fit(seed=0)
    loo, exact, variance = res.loo(), [], 0
    for row in frame.itertuples():
        refit = model("y ~ x + z", frame.drop(row.Index), weights="k").fit(
            draws=500, warmup=100, seed=1
        )
        mean = refit.draws["params"] @ [1, row.x, row.z]
        density = stats.norm.pdf(row.y, mean, np.sqrt(refit.draws["sigma2"] / row.k))
        exact.append(np.log(density.mean()))
        # Importance sampling has its own error, from the inverse densities of the full fit.
        full = res.draws["params"] @ [1, row.x, row.z]
        inverse = 1 / stats.norm.pdf(row.y, full, np.sqrt(res.draws["sigma2"] / row.k))
        error = np.hypot(mcse(density) / density.mean(), mcse(inverse) / inverse.mean())
        assert abs(loo.pointwise["elpd"][row.Index] - exact[-1]) < Z * error
        variance += error**2
    assert abs(loo.elpd - sum(exact)) < Z * np.sqrt(variance)
    assert loo.se == pytest.approx(np.sqrt(24) * np.std(exact, ddof=1), rel=0.1)


def test_loo_agrees_with_arviz(birth_fit):
    import arviz

    theirs = arviz.loo(birth_fit.to_arviz(log_likelihood=True))
    elpd = theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo
    assert birth_fit.loo().elpd == pytest.approx(elpd, abs=0.1)


def test_loo_warns_of_an_influential_row(frame):
    frame.loc[9, ["x", "y"]] = 40, -30
    with pytest.warns(UserWarning, match=r"Pareto k .* \(9\)"):
        assert not quick(model("y ~ x", frame)).loo().pointwise["reliable"][9]


def test_loo_compares_only_like_with_like(frame):
    good, poor = (model(f, frame).fit(draws=500, seed=0).loo() for f in ("y ~ x + g", "y ~ z"))
    difference = good.compare(poor)
    assert difference["elpd_diff"] == pytest.approx(good.elpd - poor.elpd)
    assert difference["elpd_diff"] > 3 * difference["se"]
    with pytest.raises(ValueError, match="different rows or responses"):
        good.compare(model("log(y + 5) ~ z", frame).fit(draws=500, seed=0).loo())


def test_cross_validation_equals_doing_it_by_hand(frame):
    """With no penalty the predictions are exact, and show that knots are learned in each fold."""
    formula, options = "y ~ ns(x, 4) + g + offset(z)", {"unpenalized": ["x", "g"], "weights": "k"}
    folds = pd.Series(np.arange(60) % 4)
    result = model(formula, frame, **options).cross_validate(folds.iloc[::-1], draws=50, seed=0)
    by_hand = pd.concat(
        quick(model(formula, frame[folds != k], **options)).predict(frame[folds == k])
        for k in range(4)
    ).sort_index()
    np.testing.assert_allclose(result.predictions["posterior mean"], by_hand)
    np.testing.assert_allclose(result.errors["mse"], np.mean(frame.k * (frame.y - by_hand) ** 2))


@pytest.mark.parametrize("interface", ["formula", "arrays"])
def test_cross_validation_counts_selections(frame, interface):
    if interface == "formula":
        fitted = model("y ~ x + z + g", frame)
    else:
        fitted = gs.GroupShrink(frame.y, frame[["x", "z"]].assign(rare=frame.index == 3))
    result = fitted.cross_validate(3, repeats=2, draws=100, warmup=50, seed=0)
    assert result.frequency.loc["x"].eq(1).all()
    assert result.frequency.loc["z", "bic"] < 0.5
    assert result.errors.index.tolist() == ["posterior mean", *result.frequency.columns]
    assert result.predictions.shape == (120, 9)
    assert "Share of folds" in repr(result)


@pytest.mark.parametrize("right", ["g", "C(g, Treatment('RARE'))", "C(g, Sum) * x"])
@pytest.mark.parametrize("options", [{}, {"unpenalized": "g"}, {"groups": {"only": ["g"]}}])
@pytest.mark.filterwarnings("ignore:The design is collinear")
def test_a_rare_level_does_not_stop_cross_validation(frame, right, options):
    frame.loc[[0, 4], "g"] = "RARE"
    with pytest.warns(UserWarning, match="2 test rows, a level was absent"):
        result = model(f"y ~ {right}", frame, **options).cross_validate(
            np.arange(60) % 2, draws=30, warmup=20, seed=0
        )
    assert np.isfinite(result.predictions).all(axis=None)


@pytest.mark.parametrize(
    "options",
    [{"folds": 1}, {"folds": 61}, {"folds": [1, 2]}, {"repeats": 0}, {"level": "x"}, {"df": 1}],
)
def test_bad_arguments(frame, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        model("y ~ x", frame).cross_validate(**options)


@pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")
def test_one_far_row_does_not_swamp_a_cox_models_risk_sets(frame):
    frame.loc[0, "z"] = 100
    folds = np.arange(len(frame)) % 2
    fitted = model("Surv(exp(y)) ~ x + z", frame)
    found = fitted.cross_validate(folds, draws=50, warmup=30, chains=1, seed=0, n_jobs=1)
    # The draws' mean hazard would grow with the square of z.
    logs = np.log(found.predictions["posterior mean"][::2])
    design = frame[["x", "z"]].assign(one=1)[::2]
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, logs)[0], logs, atol=1e-9)
