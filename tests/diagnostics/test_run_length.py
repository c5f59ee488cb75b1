"""draws="auto" meets its targets, or says that it did not, and stopping biases nothing."""

import joblib
import numpy as np
import pytest
from helpers import Z, model, read_json
from scipy import stats
from storage import recording

import groupshrink as gs
from groupshrink.diagnostics import run_length
from groupshrink.sklearn import GroupShrinkRegressor

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")
DATA = recording.cohort()
OPTIONS = {
    "gaussian": ("score ~ x * g", {}),
    "unpenalised": ("score ~ x", {"unpenalized": "x"}),
    "binomial": ("case ~ x + g", {"family": "binomial"}),
    "ordinal": ("grade ~ x + g", {"family": "ordinal"}),
    "robust cox": ("Surv(time, event) ~ x + g", {"cluster": "pair"}),
    "clusters": ("score ~ x + g + (1 | site)", {}),
}


@pytest.mark.long
@pytest.mark.parametrize("name", OPTIONS)
def test_every_parameter_meets_the_targets(name, tmp_path):
    formula, options = OPTIONS[name]
    res = model(formula, DATA, **options).fit("auto", seed=0)
    assert res.diagnostics.r_hat.max() <= 1.01
    assert res.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    res.save(tmp_path / "fit.gsfit")
    assert str(gs.load(tmp_path / "fit.gsfit").summary()) == str(res.summary())


def test_imputed_fits_meet_them_too():
    data = DATA.assign(z=DATA.z.mask(DATA.index % 9 == 0))
    res = model("score ~ x + z", data, missing="impute", imputations=5).fit(
        "auto", seed=0, n_jobs=1
    )
    assert res.diagnostics.r_hat.max() <= 1.01
    assert res.diagnostics[["ess_bulk", "ess_tail"]].min(axis=None) >= 400


@pytest.mark.long
@pytest.mark.parametrize("joined", [True, False])
@pytest.mark.sampled(2)
def test_stopping_does_not_bias_the_moments(joined, births, monkeypatch):
    if not joined:  # as in larger models, most of whose runs are extended
        monkeypatch.setattr(run_length, "_SMALL_COLUMNS", 0)
    reference = read_json("posteriors.json")
    case = reference["cases"][0]
    built = model(reference["formula"], births, prior=case["prior"], groups=case["groups"])
    fits = [built.fit("auto", seed=seed) for seed in range(20)]
    means = np.array([each.params.iloc[1:] for each in fits])
    error = np.hypot(stats.sem(means), case["mean_mcse"])
    assert np.all(np.abs(means.mean(axis=0) - case["mean"]) < Z * error)
    sds = np.array([each.bse.iloc[1:] for each in fits])
    error = np.hypot(stats.sem(sds), 2 * np.array(case["sd"]) / np.sqrt(case["effective_draws"]))
    assert np.all(np.abs(sds.mean(axis=0) - case["sd"]) < Z * error)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:draws=.auto. stopped")
def test_extended_chains_are_the_same_for_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(run_length, "MOST_DRAWS", 2400)
    monkeypatch.setattr(run_length, "EFFECTIVE_DRAWS", 10**6)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 90))
    built = gs.GroupShrink(3 * X[:, 0] + rng.normal(size=20), X)
    with joblib.parallel_config("threading"):
        one, two = (built.fit("auto", seed=1, n_jobs=each).draws["params"] for each in (1, 2))
    assert one.shape[1] > 400
    assert np.array_equal(one, two)


def test_the_cap_is_warned_of_and_kept(monkeypatch):
    monkeypatch.setattr(run_length, "EFFECTIVE_DRAWS", 10**6)
    with pytest.warns(gs.ConvergenceWarning, match="cap of 40,000 draws"):
        res = model("score ~ x + g", DATA).fit("auto", seed=0)
    assert res.draws["tau"].size == 40_000
    assert "draws_capped" in res.warnings.code.tolist()


def test_cross_validation_and_the_estimators_accept_it():
    built = model("score ~ x + z", DATA)
    assert built.cross_validate(2, draws="auto", seed=0).frequency.combined["x"] == 1
    estimator = GroupShrinkRegressor(draws="auto", random_state=0).fit(DATA[["x", "z"]], DATA.score)
    assert estimator.coef_ == pytest.approx(built.fit(seed=0).params.iloc[1:], abs=0.02)
    with pytest.raises(ValueError, match="leave warmup= and chains= out"):
        built.fit("auto", chains=2)
    with pytest.raises(ValueError, match="or 'auto'"):
        built.fit("many")
