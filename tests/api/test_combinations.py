"""Each family works with each kind of term, and with all that follows a fit."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick

import groupshrink as gs

pytestmark = pytest.mark.filterwarnings("ignore:Pareto k", "ignore:The counts vary")

RESPONSES = {
    "gaussian": "y ~ offset(log(exposure))",
    "student": "y ~ 1",
    "binomial": "sick ~ 1",
    "poisson": "count ~ offset(log(exposure))",
    "negativebinomial": "count ~ offset(log(exposure))",
    "gamma": "cost ~ offset(log(exposure))",
    "ordinal": "ordered(grade, levels=c('none', 'mild', 'bad')) ~ 1",
    "cox": "Surv(time, event) ~ strata(ward)",
}
TERMS = {
    "fixed": ("x * g + s(z) + noise", {"freq_weights": "repeats", "unpenalized": "g"}),
    "random": ("x + g + z + noise + (z | site) + (1 | rater)", {"prior": "horseshoe+"}),
}


def rows(count=240):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(count, 3)), columns=["x", "z", "noise"])
    for name, levels in {"site": 12, "ward": 2, "rater": 5, "repeats": 2, "exposure": 3}.items():
        data[name] = rng.integers(levels, size=count) + 1
    data["g"] = rng.choice(list("abc"), count)
    linear = data.x + np.sin(2 * data.z) / 2 + (data.g == "b") / 2 + np.cos(data.site) / 3
    time = rng.exponential(np.exp(-linear))
    return data.assign(
        y=rng.normal(linear),
        sick=rng.logistic(linear) > 0,
        count=rng.poisson(np.exp(linear) * data.exposure),
        time=np.minimum(time, 2).round(2),
        event=time < 2,
        cost=rng.gamma(3, np.exp(linear) * data.exposure / 3),
        grade=np.array(["none", "mild", "bad"])[np.digitize(rng.logistic(linear), [-0.7, 0.9])],
    )


DATA = rows()


@pytest.fixture(
    scope="module",
    params=[(f, t) for f in RESPONSES for t in TERMS],
    ids=lambda each: " ".join(each),
)
def res(request):
    family, (terms, options) = request.param[0], TERMS[request.param[1]]
    return quick(model(f"{RESPONSES[family]} + {terms}", DATA, family=family, **options))


@pytest.mark.long
@pytest.mark.sampled(6)
def test_selections_find_the_effect_and_keep_the_mean(res):
    with warnings.catch_warnings(action="ignore", category=gs.InterpretationWarning):
        usual = res.select()
    others = res.select("fdr"), res.select("combined"), res.select(size=1), usual.refine()
    for selection in usual, *others:
        assert "x" in selection.selected_groups
        assert selection.conf_int().loc["x", 0] > 0
        assert (selection.params["noise"] != 0) == ("noise" in selection.selected_groups)
        table = selection.get_prediction(DATA.head().assign(site=99)).summary_frame()
        assert table["mean_ci_lower"].lt(table["mean_ci_upper"]).all()
        if res.model.family in ("binomial", "poisson"):
            counts = res._fit.model.sample.counts
            assert counts @ selection.predict() == pytest.approx(counts @ res.model.endog)


@pytest.mark.sampled(3)
@pytest.mark.long
def test_a_selection_needs_only_its_own_variables(res):
    selection = res.select(size=1)
    np.testing.assert_allclose(selection.predict(DATA.drop(columns="noise")), selection.predict())


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.sampled(6)
@pytest.mark.long
def test_saving_loses_nothing(res, remove_data, tmp_path):
    res.save(tmp_path / "fit", remove_data)
    loaded = gs.load(tmp_path / "fit")
    for read in (
        lambda fit: fit.group_table,
        lambda fit: fit.random_sd,
        lambda fit: fit.get_prediction(DATA.head()).summary_frame(),
        lambda fit: fit.select("fdr").summary_frame(),
        lambda fit: fit.select("bic").predict(DATA).reset_index(),
    ):
        pd.testing.assert_frame_equal(read(loaded), read(res))
    if res.model.family == "cox":
        curves = (each.predict_survival(DATA, [0.1, 1]) for each in (loaded, res))
        pd.testing.assert_frame_equal(*curves)


@pytest.mark.long
@pytest.mark.sampled(6)
def test_validation(res):
    family = res.model.family
    errors = res.model.cross_validate(2, draws=30, warmup=40, chains=1, seed=0, n_jobs=1).errors
    assert np.isfinite(errors).all(axis=None)
    assert errors.columns[0] == ("mse" if family == "gaussian" else "deviance")
    if ranking := {"binomial": "auc", "cox": "concordance", "ordinal": "concordance"}.get(family):
        assert 0.65 < errors.loc["posterior mean", ranking] < 0.85
    if family == "cox":
        with pytest.raises(ValueError, match="cross_validate"):
            res.loo()
    else:
        assert 3 < res.loo().p_loo < 50
        with pytest.raises(ValueError, match="family='cox'"):
            res.predict_survival(DATA, 1)
