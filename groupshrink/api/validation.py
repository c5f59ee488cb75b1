"""The results of validation, on new data and by cross-validation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupshrink.fit.records import Fit
from groupshrink.support.messages import check_choice
from groupshrink.validation.crossvalidation import FoldScores, is_of_model
from groupshrink.validation.external import ExternalScores

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Validation:
    """The result of `GroupShrinkResults.validate`.

    Attributes
    ----------
    errors : pandas.DataFrame
        A row for each score that suits the family, such as ``auc``, ``brier`` and
        ``calibration_slope``. The columns are ``estimate``, and the 95% confidence interval
        ``lower`` to ``upper``.
    """

    errors: pd.DataFrame
    _record: ExternalScores = field(compare=False)

    def __repr__(self) -> str:
        found, table = self._record, self.errors.to_string(float_format="{:.4g}".format)
        heading = f"Validation of {found.subject} on {found.description}"
        return f"{heading}\n{table}\nThe intervals are 95% confidence intervals."

    def plot_calibration(self, ax: Any = None) -> "Figure":
        """Plot observed against predicted responses, in up to ten groups of like predictions.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. A Cox model needs one for each of its `times`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + ui", births[::2])
        >>> figure = model.fit("auto", seed=0).validate(births[1::2]).plot_calibration()
        """
        from groupshrink.report.plots.calibration import plot_calibration

        found = self._record
        return plot_calibration(
            found.fit.model, found.predicted, f"{found.subject} on new data", ax
        )


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """The result of `GroupShrink.cross_validate`.

    Attributes
    ----------
    errors : pandas.DataFrame
        For the posterior mean and each criterion: ``mse``, the mean squared test error
        (times the weights, if any); ``se``, its standard error; ``ratio``, ``mse``
        over the posterior mean's; and ``groups``, the mean number of groups in the model,
        unpenalised ones included. Families other than the Gaussian have the mean ``deviance``
        in place of ``mse``. The further columns are the scores of `GroupShrinkResults.validate`.
    frequency : pandas.DataFrame
        The share of folds in which each criterion selected each group.
    predictions : pandas.DataFrame
        Each row's held-out predictions, for one repeat after another. Random folds deal the
        repeats of `freq_weights` separately, so such a row appears several times. Graded
        outcomes have a column for each method and grade.
    """

    errors: pd.DataFrame
    frequency: pd.DataFrame
    predictions: pd.DataFrame
    _record: FoldScores = field(compare=False)

    def __repr__(self) -> str:
        errors, frequency = self._record.of_rule(self._record.model.rule)
        first = errors.iloc[:, :4].to_string(
            float_format="{:.6g}".format, formatters={"ratio": "{:.3f}".format}
        )
        scores = errors.iloc[:, 4:].to_string(float_format="{:.3f}".format, line_width=100)
        text = f"Test error\n{first}\n\nOther scores on the held-out rows\n{scores}"
        if frequency.empty:
            return text
        some = ""
        if len(frequency) > 30:
            some = f" (the 30 most frequent of {len(frequency):,})"
            frequency = frequency.nlargest(30, frequency.columns[0])
        shares = frequency.to_string(float_format="{:.2f}".format, index_names=False)
        return f"{text}\n\nShare of folds that select each group{some}\n{shares}"

    def plot_calibration(self, ax: Any = None, *, method: str = "posterior mean") -> "Figure":
        """Plot observed against held-out predicted responses, from the first repeat.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. A Cox model needs one for each of its `times`.
        method : str
            A row of `errors`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import groupshrink as gs
        >>> births = gs.datasets.load_birthwt()
        >>> model = gs.GroupShrink.from_formula("bwt ~ lwt + race + smoke + ui + ftv", births)
        >>> figure = model.cross_validate(folds=3, draws="auto", seed=0).plot_calibration()
        """
        from groupshrink.report.plots.calibration import plot_calibration

        found = self._record
        check_choice("method", method, list(found.first_repeat))
        subject = "the full model" if method == "posterior mean" else f"the selection by {method}"
        return plot_calibration(
            found.model, found.first_repeat[method], f"{subject} on held-out rows", ax
        )


def records_of(validation: Any, fit: Fit) -> list[FoldScores | ExternalScores]:
    """Return what some validations found, and refuse those of another model or fit."""
    if validation is None:
        return []
    if isinstance(validation, list | tuple):
        return [record for each in validation for record in records_of(each, fit)]
    if isinstance(validation, Validation):
        if not np.array_equal(validation._record.fit.posterior.mean, fit.posterior.mean):
            raise ValueError("validation comes from another fit. Use this fit's own validate().")
    elif not isinstance(validation, CrossValidation):
        raise TypeError(
            "validation must be a result of model.cross_validate() or of validate(), not a "
            f"{type(validation).__name__}."
        )
    elif not is_of_model(validation._record, fit):
        raise ValueError(
            "validation comes from another model or other rows. Use this fit's own "
            "model.cross_validate()."
        )
    return [validation._record]
