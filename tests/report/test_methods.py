"""The methods paragraphs describe the model that was fitted."""

import warnings

import numpy as np
import pytest
from effects.test_effects import TRIAL, reloaded
from helpers import model, quick

from groupshrink.report.prose.methods import methods


@pytest.mark.parametrize(
    ("formula", "options", "phrases"),
    [
        (
            "count ~ arm",
            {"family": "poisson", "offset": "noise", "subset": "stage != 'a'"},
            ["offset noise", "rows with stage != 'a'"],
        ),
        (
            "count ~ arm",
            {"family": "poisson", "offset": np.log(TRIAL.time), "subset": TRIAL.base > 130},
            ["offset, given as numbers", "chosen subset"],
        ),
        ("y ~ 0 + arm", {"weights": "time"}, ["time, were taken as precisions", "no intercept"]),
        (
            "sick ~ arm",
            {"family": "binomial", "weights": "repeats"},
            ["repeats, were taken as numbers"],
        ),
        (
            "Surv(wait, sick + 1) ~ arm + strata(stage)",
            {"freq_weights": "repeats"},
            ["frequency weight, repeats", "3 strata, given by stage"],
        ),
    ],
)
def test_every_option_is_named(formula, options, phrases, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        res = quick(model(formula, TRIAL, **options))
    # A file keeps no text of a subset, which might name someone who was left out.
    saved = [phrase.replace("'a'", "'...'") for phrase in phrases]
    for each, expected in (res, phrases), (reloaded(res, tmp_path), saved):
        text = " ".join(methods(each.select()._sparse))
        assert [phrase for phrase in expected if phrase not in text] == []
