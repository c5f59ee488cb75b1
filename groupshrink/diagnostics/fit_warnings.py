"""The one list of a fit's warnings, on which the summary, the table and the report draw."""

import pandas as pd

from groupshrink.diagnostics.convergence import check_convergence
from groupshrink.fit.records import Fit, remembered
from groupshrink.significance.missing_information import too_few_imputations
from groupshrink.significance.pvalues import failed_ratios
from groupshrink.significance.tested_sets import copy_warnings
from groupshrink.support.notices import Notice


@remembered
def fit_warnings(fit: Fit) -> list[Notice]:
    """Return the warnings about the sampling, the model's assumptions, the tests and the data."""
    level = fit.model.grouping.level_name(None)
    found = [
        *check_convergence(fit).problems,
        *fit.warnings,
        *too_few_imputations(fit),
        *failed_ratios(fit, level),
        *copy_warnings(fit, level),
        *fit.model.warnings,
    ]
    return list(dict.fromkeys(found))


def cautions(fit: Fit) -> list[Notice]:
    """Return the warnings that must be settled before the results are published."""
    return [each for each in fit_warnings(fit) if not each.is_routine]


def warning_frame(fit: Fit) -> pd.DataFrame:
    """Tabulate the warnings."""
    rows = [(e.code, e.category.__name__, e.terms, e.message) for e in fit_warnings(fit)]
    return pd.DataFrame(rows, columns=["code", "category", "terms", "message"])
