"""Input that people really have is read as they mean it, or is queried."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from scipy import sparse
from sklearn.metrics import roc_auc_score

import groupshrink as gs
from groupshrink.fit.missing_codes import suspected_codes
from groupshrink.sklearn import GroupShrinkRegressor
from groupshrink.support import resources


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(15, 40), -99, -99], [-99]),
        ([*range(18, 90), 999], [999]),
        ([*range(15, 40), 98, 99, 98, 99], [98, 99]),
        ([0, 1, 0, 1, 9, 9], [9]),
        ([*range(20), -1, -1], [-1]),
        (np.float32([1.5, 2.5, 3, 99.9, 99.9]), [99.9]),
        ([*range(18, 97), 99, 99], []),
        ([*range(1, 10)] * 2, []),
        ([-1, 0, 1, -1, 0, 1], []),
        ([*range(40), 99], []),
        ([0, 99, 0, 99], []),
    ],
)
def test_codes_for_missing_lie_far_from_the_other_values(values, codes):
    assert suspected_codes(np.asarray(values)) == codes


def test_such_a_code_is_named_unless_the_formula_deals_with_it(births):
    births.loc[::20, ["lwt", "bwt"]] = -99
    for build in (
        lambda: model("age ~ ns(lwt, 2)", births),
        lambda: model("lwt ~ age", births),
        lambda: gs.GroupShrink(births.age, births[["lwt"]]),
    ):
        with pytest.warns(gs.DataWarning, match="lwt has the value -99, while"):
            build()
    assert len(model("age ~ ifelse(lwt == -99, 120, lwt)", births).endog) == 189


@pytest.mark.parametrize("labels", [["-2", "-1", "0", "1"], ["1 mg", "2 mg", "10 mg", "20 mg"]])
def test_numerals_are_graded_by_their_numbers(births, labels):
    births["grade"] = pd.qcut(births.bwt, 4, labels=False)
    births["text"] = pd.Categorical(np.array(labels)[births.grade], ordered=True)
    with pytest.warns(gs.DataWarning, match="sorted as text"):
        built = model("text ~ lwt", births, family="ordinal")
    assert np.array_equal(built.endog, births.grade)
    assert list(quick(built).predict(births)) == labels


def test_thresholds_cannot_be_removed_like_an_intercept(births):
    births["grade"] = pd.qcut(births.bwt, 4, labels=False)
    built = (model(f"grade ~ {each}race", births, family="ordinal") for each in ("0 + ", ""))
    assert np.array_equal(*(each.exog for each in built))


def test_sums_of_times_in_single_precision_have_their_decimal_ties():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers([400, 1], [800, 5], (300, 2)) / 10, columns=["entry", "years"])
    expected = len(np.unique(np.round([data.entry, data.entry + data.years], 1)))
    data = data.astype("float32").assign(x=rng.normal(size=300), dead=1)
    built = model("Surv(entry, entry + years, dead) ~ x", data)
    assert len(np.unique(built.endog[:, :2])) == expected


def test_frequencies_count_in_knots_and_means(births):
    counts = 1 + 5 * (births.age > 25)
    formula = "bwt ~ ns(age, 3) + I(lwt - mean(lwt)) + s(lwt, k=4)"
    repeated = model(formula, births.loc[births.index.repeat(counts)])
    weighted = model(formula, births, freq_weights=counts)
    np.testing.assert_allclose(weighted.exog.repeat(counts, axis=0), repeated.exog, atol=1e-9)


def columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 4)), columns=list("abcd"))
    return X, X.a + rng.normal(size=60)


def test_a_sparse_matrix_is_made_dense_if_there_is_room(monkeypatch):
    X, y = columns()
    estimator = GroupShrinkRegressor(draws=50, warmup=20, random_state=0)
    expected = estimator.fit(X.to_numpy(), y).predict(X.to_numpy())
    np.testing.assert_allclose(
        estimator.fit(sparse.csr_array(X), y).predict(sparse.csr_array(X)), expected
    )
    monkeypatch.setattr(resources, "memory_limit", lambda: 10**9)
    with pytest.raises(MemoryError, match="sparse matrix of 60 by 10,000,000"):
        gs.GroupShrink(y, sparse.csr_array((60, 10**7)))


def test_numbered_groups():
    X, y = columns()

    def free(member):
        built = gs.GroupShrink(y, X, np.array([[7], [7], [0], [0]]), unpenalized=[member])
        return list(X.columns[~built._record.grouping.penalized[1:]])

    assert (free("0"), free(7), free(1)) == (["c", "d"], ["a", "b"], ["b"])
    with pytest.warns(gs.DataWarning, match="both a position and a group's label"):
        assert free(0) == ["a"]


def test_a_group_that_is_constant_in_a_fold_gets_zeros():
    X, y = columns()
    groups = {"main": ["a", "b", "c"], "rare": ["d"]}
    fitted = GroupShrinkRegressor(groups, draws=50, warmup=20).fit(X.assign(d=0), y)
    assert fitted.coef_[3] == 0
    assert "constant_columns" in list(fitted.results_.warnings["code"])


def test_patients_as_folds_are_ranked_against_each_other():
    data = pd.DataFrame({"patient": np.repeat(np.arange(12), 10)})
    data["severity"] = np.linspace(-2, 2, 12)[data.patient]
    data["y"] = np.random.default_rng(0).logistic(size=120) < 1.3 * data.severity
    built = model("y ~ severity", data, family="binomial")
    found = built.cross_validate("patient", draws=20, warmup=20, chains=1, seed=0)
    expected = roc_auc_score(data.y, found.predictions["posterior mean"])
    assert found.errors.loc["posterior mean", "auc"] == pytest.approx(expected)
