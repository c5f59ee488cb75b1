"""Identical rows are sampled once, with their frequency."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, mcse, model

from groupshrink.fit import general, merging

FORMULAS = {
    "binomial": "sick ~ a + b + (1 | site)",
    "poisson": "grade ~ a + b + offset(log(time))",
    "ordinal": "grade ~ a + b",
    "student": "grade ~ a + b",
    "cox": "Surv(time, sick) ~ a + b + strata(site)",
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The counts vary")
@pytest.mark.parametrize("family", FORMULAS)
@pytest.mark.sampled(2)
def test_merging_leaves_the_posterior_as_it_is(family, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, [2, 3, 5], (1000, 3)), columns=["a", "b", "site"])
    data["sick"], data["time"] = rng.random(1000) < 0.3 + 0.2 * data.a, rng.integers(1, 4, 1000)
    data["grade"] = np.digitize(rng.logistic(data.a), [-1, 1])
    fitted, sizes = model(FORMULAS[family], data, family=family), []

    def counting(rows):
        sizes.append(len((merged := merging.merge_identical(rows)).columns))
        return merged

    monkeypatch.setattr(general, "merge_identical", counting)
    merged = fitted.fit(300, 100, seed=0, n_jobs=1).draws["params"]
    monkeypatch.setattr(merging, "_FEWEST_ROWS", 10**6)
    whole = fitted.fit(300, 100, seed=1, n_jobs=1).draws["params"]
    assert sizes[0] <= 180 < 1000 == sizes[1]
    centre = whole.mean(axis=(0, 1))
    for power in 1, 2:
        first, second = (merged - centre) ** power, (whole - centre) ** power
        error = np.hypot(mcse(first), mcse(second))
        assert np.all(np.abs(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) < Z * error)
