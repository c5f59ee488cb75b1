"""Credible sets of correlated terms."""

import numpy as np
import pandas as pd
import pytest
from helpers import RESPONSES, model, quick

import groupshrink as gs

pytestmark = [
    pytest.mark.filterwarnings("ignore:The design is collinear"),
    pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning"),
]
SNPS = [f"s{j}" for j in range(40)]


@pytest.fixture(scope="module")
def data():
    """The causes are s5 and s20. s6 is s5, s7 is its other allele, and s21 is nearly s20."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.binomial(2, 0.4, (500, 40)), columns=SNPS)
    data["s6"], data["s7"] = data.s5, 2 - data.s5
    data["s21"] = data.s20.mask(rng.random(500) < 0.01, 1)
    age = data.s30 + rng.normal(size=500)  # so s30 is associated, through age alone
    linear = 0.8 * (data.s5 - data.s20) + 0.5 * age
    return data.assign(
        age=age,
        y=linear + rng.normal(size=500),
        ill=1 * (rng.logistic(2 * linear) > 0),
        count=rng.poisson(np.exp(linear)),
        cost=rng.gamma(2, np.exp(linear)),
        grade=np.digitize(rng.logistic(2 * linear), [-1, 1]),
        time=rng.exponential(np.exp(-linear)),
        event=1,
        site=np.arange(500) % 25,
    )


def fit(data, family="gaussian", extra="", draws=200, **options):
    formula = f"{RESPONSES[family]} ~ age + {' + '.join(SNPS)}{extra}"
    return model(formula, data, family=family, unpenalized="age", **options).fit(draws, 100, 2, 0)


@pytest.fixture(scope="module")
def res(data):
    return fit(data, draws=1000)


def assert_finds_the_causes(res):
    found = sorted(map(set, (e for _, e in res.credible_sets().groupby("set")["term"])), key=len)
    assert len(found) == 2
    assert "s20" in found[0] and found[0] <= {"s20", "s21"} and found[1] == {"s5", "s6", "s7"}


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.sampled(2)
@pytest.mark.long
def test_each_cause_is_in_a_set_with_its_copies(data, family):
    assert_finds_the_causes(fit(data, family))


@pytest.mark.parametrize(
    "options",
    [
        {"extra": " + (1 | site)"},
        {"cluster": "site"},
        {"groups": {f"gene{k}": SNPS[3 * k : 3 * k + 3] for k in range(13)}},
        {"missing": "impute", "imputations": 3},
    ],
    ids=lambda options: next(iter(options)),
)
def test_beside_other_features(data, options):
    if "missing" in options:
        data = data.assign(age=data.age.mask(data.index % 9 == 0))
    assert_finds_the_causes(fit(data, **options))


def test_the_columns_follow_their_definitions(res, data):
    X = data[SNPS].apply(lambda x: x - np.polyval(np.polyfit(data.age, x, 1), data.age))
    z = (
        res.draws["params"][:, :, 2:]
        * np.linalg.norm(X, axis=0)
        / np.sqrt(res.draws["sigma2"])[..., None]
    )
    z = pd.DataFrame(z.reshape(-1, 40), columns=SNPS) * np.sign(res.params[SNPS])
    table = res.credible_sets(coverage=0.99)
    assert list(table) == ["set", "term", "probability", "coverage", "purity"]
    for _, own in table.groupby("set"):
        active = z[own["term"]] > 1
        np.testing.assert_allclose(own["probability"], active.mean())
        np.testing.assert_allclose(own["coverage"], active.any(axis=1).mean())
        np.testing.assert_allclose(own["purity"], X[own["term"]].corr().abs().min(axis=None))
        assert own["coverage"].min() >= 0.99 and own["probability"].is_monotonic_decreasing


def test_null_data_give_an_empty_table_and_a_plot(data):
    res = fit(data.assign(y=np.random.default_rng(1).normal(size=500)))
    assert res.credible_sets().shape == (0, 5)
    assert "No credible set" in res.plot_credible_sets().get_suptitle()


def test_saved_fits_give_the_same_sets(res, tmp_path):
    for remove_data in False, True:
        res.save(tmp_path / "fit.gsfit", remove_data)
        again = gs.load(tmp_path / "fit.gsfit").credible_sets()
        pd.testing.assert_frame_equal(again, res.credible_sets())


def test_the_summary_points_to_sets_that_the_tests_miss(data):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 40))
    X[:, :6] = X[:, :1] + 0.08 * rng.normal(size=(200, 6))
    res = gs.GroupShrink(X[:, :6].mean(axis=1) + rng.normal(size=200), X).fit(500, seed=0)
    assert res.anova()["qvalue"].min() > 0.1
    assert "credible_sets() lists them" in " ".join(str(res.summary()).split())
    assert "credible_sets()" not in str(
        quick(model("y ~ s5 + s20 + s21 + age", data.assign(s21=data.s1))).summary()
    )


def test_short_chains_are_warned_of(data):
    res = fit(data, draws=15)
    for call in res.credible_sets, res.plot_credible_sets:
        with pytest.warns(gs.ConvergenceWarning, match="have not mixed.*credible set"):
            call()


def test_positions_by_order_or_by_name(res):
    places = pd.Series(1000 * np.arange(40), SNPS)
    for positions in places.tolist(), places[::-1], places.to_dict(), [0, *places]:
        lines = res.plot_credible_sets(positions).axes[0].lines
        assert {5000, 6000, 7000} in [set(each.get_xdata()) for each in lines]
    with pytest.raises(ValueError, match="each of the 40 penalised terms"):
        res.plot_credible_sets([1, 2])
    with pytest.raises(ValueError, match="no entry for 's0'"):
        res.plot_credible_sets(places[1:])


@pytest.mark.parametrize(
    "options", [{"coverage": 95}, {"coverage": "high"}, {"min_correlation": -1}]
)
def test_bad_arguments_are_named(res, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        res.credible_sets(**options)


def test_a_model_with_no_candidates_says_so(data):
    with pytest.raises(ValueError, match="among the penalised terms"):
        quick(model("y ~ age", data, unpenalized="age")).credible_sets()
