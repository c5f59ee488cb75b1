"""With nothing penalised, each family comes close to R's maximum likelihood."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, model, read_json

R = read_json("r_fits.json")
pytestmark = pytest.mark.filterwarnings("ignore:The counts vary", "ignore:The shares of events")


def cases(*words):
    chosen = [each for each in R["cases"] if all(word in each for word in words)]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["data"])


def unpenalised(case):
    data = pd.DataFrame(R["data"][case["data"]])
    terms = model(case["formula"], data, family=case["family"])._record.layout.terms
    return model(case["formula"], data, family=case["family"], unpenalized=[t.name for t in terms])


@pytest.mark.long
@cases()
@pytest.mark.sampled(2)
def test_estimates_and_their_errors(case):
    res = unpenalised(case).fit(draws=600, warmup=200, seed=0)
    assert res.converged
    # A posterior mean is not a mode, and R's errors take the variances as known.
    assert np.all(np.abs(res.params - case["params"]) < 0.25 * np.array(case["bse"]))
    error = Z * res.diagnostics["mcse_sd"][res.bse.index]
    assert np.all((res.bse + error) / case["bse"] > 0.97)
    assert np.all((res.bse - error) / case["bse"] < (1.3 if "sd" in case else 1.05))
    if "alpha" in case:
        assert res.draws["alpha"].mean() == pytest.approx(case["alpha"], rel=0.12)
    if "sd" in case:
        table = res.random_sd
        assert np.all(np.abs(table["mean"] - case["sd"]) < table["sd"])
        assert np.sqrt(res.scale) == pytest.approx(case["sigma"], rel=0.03)
        effects = next(iter(res.random_effects.values())).iloc[:, 0]
        effects = effects.sort_index(key=lambda labels: pd.to_numeric(labels, errors="coerce"))
        assert np.abs(effects - case["effects"]).max() < 0.2 * case["sd"][0]
    if "survival" in case:
        first = pd.DataFrame(R["data"][case["data"]]).head(1)
        curve = res.predict_survival(first, case["times"])
        np.testing.assert_allclose(curve.iloc[0], case["survival"], atol=0.01)


@cases("loglik")
def test_the_partial_likelihood_is_coxphs(case):
    record = unpenalised(case)._record
    X, sets = record.sample.X, record.family.likelihood(record.sample)
    value, score = sets.evaluate(linear := X @ case["params"], np.ones(1))
    assert value == pytest.approx(case["loglik"], abs=1e-6)
    np.testing.assert_allclose(score, case["resid"], atol=1e-7)
    information = X.T @ sets.information(linear, np.ones(1), X)
    np.testing.assert_allclose(information, case["information"], rtol=1e-6)
