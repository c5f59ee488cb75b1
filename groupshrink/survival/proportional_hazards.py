"""The table of tests of proportional hazards."""

import numpy as np
import pandas as pd

from groupshrink.families.proportionality import TRANSFORMS, crowding, score_tests
from groupshrink.families.responses import Response
from groupshrink.fit.predictor import LinearDraws
from groupshrink.fit.records import Fit
from groupshrink.imputation.parts import completed_parts
from groupshrink.significance.rubin import d2
from groupshrink.support.aliases import Array
from groupshrink.support.messages import check_choice
from groupshrink.support.notices import warn
from groupshrink.support.resources import one_blas_thread

_MUCH_CROWDING = 1 / 3


@one_blas_thread()
def proportionality_frame(fit: Fit, linear: LinearDraws, transform: str) -> pd.DataFrame:
    """Test the terms that have columns in a linear predictor, each and then all together."""
    family = fit.model.family
    if family.response is Response.MATCHED:
        raise ValueError("Matched sets have no follow-up, so there are no hazards to test.")
    if family.response is not Response.SURVIVAL:
        raise ValueError(
            f"proportional_hazards() is for family='cox', and this fit is {family.name!r}. Check "
            "it with plot_residuals()."
        )
    check_choice("transform", transform, TRANSFORMS)
    sample = fit.model.training("proportional_hazards()")
    if transform == "log" and sample.follow_up.event_times.min() <= 0:
        raise ValueError("transform='log' needs every event to come after time 0. Use 'km'.")
    terms = {t.name: np.intersect1d(t.columns, linear.columns) for t in fit.model.layout.terms}
    terms = {name: columns for name, columns in terms.items() if len(columns)}
    if not terms:
        raise ValueError("The model has no terms, so it has no hazard ratios to test.")
    parts = completed_parts(fit, linear)
    frames = [_tests(completed, own, terms, transform) for completed, own in parts]
    if not fit.imputed:
        return frames[0]
    pooled = frames[0].copy()
    statistics = np.array([each["chisq"] for each in frames])
    pooled["chisq"], pooled["pvalue"] = d2(statistics, pooled["df"].to_numpy())
    if np.isnan(statistics[:, -1]).any():  # the terms were tested one by one
        pooled.loc["GLOBAL", "pvalue"] = min(1, len(terms) * pooled["pvalue"].min())
    return pooled


def _tests(fit: Fit, linear: LinearDraws, terms: dict[str, Array], transform: str) -> pd.DataFrame:
    sample = fit.model.training("proportional_hazards()")
    unpenalized = not fit.posterior.penalized[linear.columns].any()
    columns, events = len(linear.columns), fit.model.family.size(sample)
    if unpenalized and crowding(columns, events) > _MUCH_CROWDING:
        warn(
            "crowded_test",
            f"With {columns} columns and {events:,} events, the GLOBAL p-value is too small, here "
            "as in cox.zph. Judge by the terms' own, allowing for their number.",
        )
    predictor = linear.mean(sample.block())
    tests = score_tests(sample, predictor, list(terms.values()), transform, unpenalized)
    return pd.DataFrame(tests, [*terms, "GLOBAL"]).rename(columns={"statistic": "chisq"})
