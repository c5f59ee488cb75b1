"""Estimators for scikit-learn's pipelines and searches. They need the ``sklearn`` extra."""

import numbers
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy.special import logit

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "groupshrink.sklearn needs scikit-learn 1.6 or later: pip install 'groupshrink[sklearn]'."
    ) from error

from scipy import sparse

from groupshrink.api.model import GroupShrink
from groupshrink.design.arrays import dense
from groupshrink.sampler.gaussian.likelihood import NoNoiseError
from groupshrink.support.aliases import Array
from groupshrink.support.messages import listing
from groupshrink.support.notices import only_recording, warn

__all__ = ["GroupShrinkClassifier", "GroupShrinkRegressor"]

_DETAILS = """
    Parameters
    ----------
    groups : sequence or dict, optional
        As for `GroupShrink`. The columns of an array are named ``x0``, ``x1`` and so on.
    prior, local_prior, global_scale, unpenalized
        As for `GroupShrink`.
    criterion : str, optional
        Use the sparse estimate that this criterion of `GroupShrinkResults.select` gives, whose
        dropped groups are exactly zero. The default is the posterior mean, which keeps them all.
    draws, warmup, chains, n_jobs
        As for `GroupShrink.fit`.
    random_state : int or numpy.random.RandomState, optional
        Makes the fit repeatable.

    Attributes
    ----------
    coef_ : numpy.ndarray
        A coefficient for every input column, in its own units; zero for a constant one.
    intercept_ : float or numpy.ndarray
        The intercept. For the classifier, it and `coef_` have a first axis of length 1.
    results_ : GroupShrinkResults
        The whole fit, with its intervals, tests and plots.
    """


def _dense(X: Any) -> Any:
    return dense(X) if sparse.issparse(X) else X


class _Estimator(BaseEstimator):
    def __init__(
        self,
        groups: Any = None,
        *,
        prior: str = "horseshoe",
        local_prior: str | None = "same",
        global_scale: float | None = None,
        unpenalized: Any = None,
        criterion: str | None = None,
        draws: int | str = 2500,
        warmup: int = 500,
        chains: int = 4,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.groups = groups
        self.prior = prior
        self.local_prior = local_prior
        self.global_scale = global_scale
        self.unpenalized = unpenalized
        self.criterion = criterion
        self.draws = draws
        self.warmup = warmup
        self.chains = chains
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit(self, X: Array, y: Array, family: str) -> tuple[float, Array]:
        """Return the intercept and the coefficients."""
        columns, seed = self._named(X), self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31)
        # In a fold of a pipeline constant columns are usual, and get a coefficient of zero.
        with only_recording("constant_columns"):
            model = GroupShrink(
                y,
                columns,
                self.groups,
                family=family,
                prior=self.prior,
                local_prior=self.local_prior,
                global_scale=self.global_scale,
                unpenalized=self.unpenalized,
            )
        self.results_ = model.fit(self.draws, self.warmup, self.chains, int(seed), self.n_jobs)
        self._estimate = self.results_.select(self.criterion) if self.criterion else self.results_
        params = self._estimate.params
        return params.iloc[0], params.iloc[1:].reindex(columns.columns, fill_value=0).to_numpy()

    def _warn_of_numbered_columns(self, X: Any) -> None:
        """scikit-learn forgets labels that are not text, so a number can only be a position."""
        labels = list(getattr(X, "columns", ()))
        for each in self.unpenalized if is_list_like(self.unpenalized) else [self.unpenalized]:
            if isinstance(each, numbers.Integral) and each in labels and labels.index(each) != each:
                warn(
                    "ambiguous_member",
                    f"unpenalized has {each}, which was read as a position, but another column is "
                    f"labelled {each}. For that column, write {labels.index(each)}, or give the "
                    "columns names as text.",
                )

    def _named(self, X: Array) -> pd.DataFrame:
        numbered = [f"x{j}" for j in range(X.shape[1])]
        return pd.DataFrame(X, columns=getattr(self, "feature_names_in_", numbered), copy=False)

    def _mean(self, X: Any) -> Array:
        check_is_fitted(self)
        X = validate_data(self, _dense(X), reset=False, dtype=float)
        return self._estimate.predict(self._named(X)).to_numpy(copy=True)


class GroupShrinkRegressor(RegressorMixin, _Estimator):
    __doc__ = f"Linear regression that shrinks groups of columns.\n{_DETAILS}"

    def fit(self, X: Any, y: Any) -> Self:
        """Draw from the posterior, given a matrix of numbers and a response.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> from groupshrink.sklearn import GroupShrinkRegressor
        >>> X = births[["lwt", "smoke", "ui"]]
        >>> fitted = GroupShrinkRegressor(draws="auto", random_state=0).fit(X, births.bwt)
        >>> fitted.coef_.shape
        (3,)
        """
        self._warn_of_numbered_columns(X)
        X, y = validate_data(self, _dense(X), y, dtype=float, y_numeric=True, ensure_min_samples=4)
        try:
            self.intercept_, self.coef_ = self._fit(X, y, "gaussian")
        except NoNoiseError:  # a pipeline still wants the coefficients, which are then exact
            warn(
                "no_noise",
                "X reproduces y exactly, so noise of a millionth of its size was added. The "
                "coefficients hold, but the intervals and tests of results_ mean nothing. Check "
                "that y is not among the columns.",
            )
            noise = 1e-6 * y.std() * np.random.default_rng(0).standard_normal(len(y))
            self.intercept_, self.coef_ = self._fit(X, y + noise, "gaussian")
        return self

    def predict(self, X: Any) -> Array:
        """Return each row's expected response.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> from groupshrink.sklearn import GroupShrinkRegressor
        >>> X = births[["lwt", "smoke", "ui"]]
        >>> fitted = GroupShrinkRegressor(draws="auto", random_state=0).fit(X, births.bwt)
        >>> fitted.predict(X).shape
        (189,)
        """
        return self._mean(X)


class GroupShrinkClassifier(ClassifierMixin, _Estimator):
    __doc__ = f"Logistic regression that shrinks groups of columns, for two classes.\n{_DETAILS}"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Draw from the posterior, given a matrix of numbers and each row's class.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> from groupshrink.sklearn import GroupShrinkClassifier
        >>> X = births[["lwt", "smoke", "ui"]]
        >>> fitted = GroupShrinkClassifier(draws="auto", random_state=0).fit(X, births.low)
        >>> fitted.classes_.tolist()
        [0, 1]
        """
        self._warn_of_numbered_columns(X)
        X, y = validate_data(self, _dense(X), y, dtype=float, ensure_min_samples=2)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) != 2:
            count = "one class" if len(classes) == 1 else f"{len(classes):,} classes"
            raise ValueError(
                f"Only binary classification is supported. y has {count}: {listing(classes)}."
            )
        intercept, slopes = self._fit(X, codes, "binomial")
        self.classes_, self.intercept_, self.coef_ = classes, np.array([intercept]), slopes[None]
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class, which allows for the coefficients' uncertainty.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> from groupshrink.sklearn import GroupShrinkClassifier
        >>> X = births[["lwt", "smoke", "ui"]]
        >>> fitted = GroupShrinkClassifier(draws="auto", random_state=0).fit(X, births.low)
        >>> risks = fitted.predict_proba(X)[:, 1]
        """
        risks = self._mean(X)
        return np.column_stack([1 - risks, risks])

    def decision_function(self, X: Any) -> Array:
        """Return the log odds of that probability for the second class.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> from groupshrink.sklearn import GroupShrinkClassifier
        >>> X = births[["lwt", "smoke", "ui"]]
        >>> fitted = GroupShrinkClassifier(draws="auto", random_state=0).fit(X, births.low)
        >>> log_odds = fitted.decision_function(X)
        """
        tiny = np.finfo(float).eps
        return logit(np.clip(self._mean(X), tiny, 1 - tiny))

    def predict(self, X: Any) -> Array:
        """Return each row's more probable class.

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> from groupshrink.sklearn import GroupShrinkClassifier
        >>> X = births[["lwt", "smoke", "ui"]]
        >>> fitted = GroupShrinkClassifier(draws="auto", random_state=0).fit(X, births.low)
        >>> fitted.predict(X).shape
        (189,)
        """
        is_second = self._mean(X) > 0.5
        return self.classes_[is_second.astype(int)]
