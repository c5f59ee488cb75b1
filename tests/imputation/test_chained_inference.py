"""Pooled estimates against those from before any value was lost, and against R's mice."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from imputation import chained_designs as designs
from scipy import stats

from groupshrink.imputation.chained.records import IncompleteData, Variable

MICE = json.loads((Path(__file__).parents[1] / "data" / "mice.json").read_text())


@pytest.mark.parametrize(
    "design",
    [
        partial(designs.mixed, rows=4000, share=0.08),
        partial(designs.mixed, rows=4000, share=0.45),
        partial(designs.mixed, rows=4000, share=0.45, binary=True),
        partial(designs.interacting, rows=4000, share=0.45),
        partial(designs.interacting, rows=1000, share=0.3, levels=20),
        partial(designs.clustered, rows=3000, share=0.45),
        partial(designs.clustered, rows=3000, share=0.45, size=1000),
        partial(designs.matched, rows=4000, share=0.45),
        partial(designs.many_levels, rows=2000, share=0.45),
        partial(designs.wide, rows=300, share=0.45),
    ],
    ids=lambda each: "-".join(map(str, [each.func.__name__, *each.keywords.values()])),
)
def test_effects_are_recovered_and_none_is_made(design):
    rng = np.random.default_rng(0)
    study = design(rng)
    estimate, se, _ = study.pooled(6, rng)
    assert (np.abs(estimate - study.truth) < 4 * se).all()
    assert (se < 3.5 * np.sqrt(study.analyse(study.whole)[1])).all()


@pytest.mark.parametrize("share", [0.08, 0.45])
def test_intervals_cover(share):
    rng = np.random.default_rng(0)
    imputations, missed = 4, []
    for _ in range(30):
        study = designs.mixed(rng, 200, share)
        estimate, se, fraction = study.pooled(imputations, rng)
        width = stats.t.ppf(0.9, (imputations - 1) / fraction**2) * se
        missed.extend(np.abs(estimate - study.truth) > width)
    assert np.mean(missed) == pytest.approx(0.2, abs=3.5 * np.sqrt(0.2 * 0.8 / len(missed)))


def nelson_aalen(time, event):
    at_risk = (time[:, None] <= time).sum(axis=1)
    return (time <= time[:, None]) @ (event / at_risk)


@pytest.mark.parametrize("name", MICE)
def test_agrees_with_mice(name):
    case = MICE[name]
    frame = pd.DataFrame(case["data"])
    for column, levels in case["levels"].items():
        frame[column] = frame[column].map({level: code for code, level in enumerate(levels)})
    frame = frame.astype(float)
    terms = case["formula"].split(" ~ ")[1].split(" + ")
    y = frame.iloc[:, 0].to_numpy()
    outcome = y[:, None]
    if case["family"] == "cox":
        event = frame["event"].to_numpy()
        outcome = np.column_stack([event, nelson_aalen(y, event)])
    counts = [len(case["levels"].get(term, ())) for term in terms]
    variables = [Variable(frame[t].to_numpy(), k > 2) for t, k in zip(terms, counts, strict=True)]
    data = IncompleteData(variables, outcome, np.empty((len(y), 0)), [])

    def fit(columns):
        coded = [
            values[:, None] == np.arange(1, count) if count else values
            for values, count in zip(columns, counts, strict=True)
        ]
        if case["family"] == "cox":
            result = sm.PHReg(y, np.column_stack(coded), event, ties="efron").fit()
            return result.params, result.bse**2
        analyse = designs.logistic if case["family"] == "binomial" else designs.least_squares
        return analyse(designs.with_intercept(*coded), y)

    rng, imputations = np.random.default_rng(0), 40
    estimate, se, _ = designs.rubin([fit(designs.completed(data, rng)) for _ in range(imputations)])
    share = np.array(case["between"]) / np.array(case["se"]) ** 2
    noise = 1 / imputations + 1 / case["imputations"]
    # Beyond Monte Carlo error, a little is allowed for mice's other models of factors.
    assert (np.abs(estimate - case["estimate"]) / se < 0.1 + 3.5 * np.sqrt(share * noise)).all()
    assert (np.abs(se / case["se"] - 1) < 0.02 + 3.5 * share * np.sqrt(noise / 2)).all()
