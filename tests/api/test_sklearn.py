"""The estimators keep scikit-learn's conventions, and give what the model gives."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import groupshrink as gs
from groupshrink.sklearn import GroupShrinkClassifier, GroupShrinkRegressor

SHORT = {"draws": 60, "warmup": 30, "chains": 1, "random_state": 0}
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(200, 6)), columns=list("abcdef"))
Y = RNG.normal(2 * X.a - X.b)
GROUPS = ["first", "first", "second", "second", "third", "third"]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [GroupShrinkRegressor, GroupShrinkClassifier])
def test_scikit_learns_own_checks(kind):
    results = check_estimator(kind(**SHORT), on_fail=None)
    assert len(results) > 40
    assert not {e["check_name"]: e["exception"] for e in results if e["status"] == "failed"}


def test_the_estimates_are_those_of_the_model():
    fitted = GroupShrinkRegressor(GROUPS, **SHORT).fit(X, Y)
    direct = gs.GroupShrink(Y, X, GROUPS).fit(60, 30, 1, seed=0)
    assert np.allclose([fitted.intercept_, *fitted.coef_], direct.params)
    assert np.allclose(fitted.predict(X), fitted.intercept_ + X @ fitted.coef_)
    assert list(fitted.results_.anova().index) == ["first", "second", "third"]


@pytest.mark.filterwarnings("ignore:.*[Cc]onstant")
@pytest.mark.parametrize("constant", [0.0, 1.0, 7.0])
def test_every_column_has_a_coefficient(constant):
    columns = X.assign(c=constant).to_numpy()
    fitted = GroupShrinkRegressor(GROUPS, **SHORT).fit(columns, Y)
    assert fitted.coef_[2] == 0
    assert np.allclose(fitted.predict(columns), fitted.intercept_ + columns @ fitted.coef_)


def test_a_response_with_no_noise_is_fitted_with_a_warning():
    with pytest.warns(UserWarning, match="reproduces y exactly"):
        fitted = GroupShrinkRegressor(**SHORT).fit(X, 3 * X.b)
    assert np.allclose(fitted.coef_, [0, 3, 0, 0, 0, 0], atol=1e-5)


def test_a_criterion_selects_whole_groups():
    sparse = GroupShrinkRegressor(GROUPS, criterion="bic", **SHORT)
    chosen = SelectFromModel(sparse, threshold=1e-12).fit(X, Y)
    assert list(chosen.get_feature_names_out()) == ["a", "b"]


def test_a_search_over_a_pipeline_classifies_labels():
    labels = np.where(Y > 0, "sick", "healthy")
    pipeline = make_pipeline(StandardScaler(), GroupShrinkClassifier(GROUPS, **SHORT))
    grid = {"groupshrinkclassifier__prior": ["horseshoe", "lasso"]}
    search = GridSearchCV(pipeline, grid, scoring="roc_auc", cv=2).fit(X, labels)
    assert search.best_score_ > 0.9
    assert np.mean(search.predict(X) == labels) > 0.8
    assert search.best_estimator_[-1].coef_[0, 0] > 0


@pytest.mark.long
def test_the_package_does_not_import_scikit_learn():
    code = "import sys, groupshrink; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
