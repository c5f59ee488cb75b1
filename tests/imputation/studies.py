"""Small studies with gaps, one for each kind of response."""

import numpy as np
import pandas as pd
from scipy.special import expit

RESPONSES = {
    "gaussian": "y",
    "student": "y",
    "gamma": "cost",
    "binomial": "case",
    "poisson": "count",
    "negativebinomial": "count",
    "ordinal": "grade",
    "cox": "Surv(time, event)",
}


def study(rows=240, share=0.15, seed=0):
    """Return complete data, and the same with gaps in x, z, g and flag."""
    rng = np.random.default_rng(seed)
    x, site = rng.normal(size=rows), np.arange(rows) % 12
    data = pd.DataFrame(
        {
            "x": x,
            "z": 0.5 * x + rng.normal(size=rows),
            "g": pd.Categorical(rng.choice(["low", "mid", "top"], rows)),
            "flag": pd.array(rng.random(rows) < 0.4, dtype="boolean"),
            "arm": np.where(rng.random(rows) < 0.5, "drug", "control"),
            "site": site,
        },
        index=[f"person {j}" for j in range(rows)],
    )
    linear = 0.8 * x + 0.7 * (data.arm == "drug").to_numpy() + 0.3 * rng.normal(size=12)[site]
    wait, censoring = rng.exponential(np.exp(-linear)), rng.exponential(2, rows)
    data = data.assign(
        y=linear + rng.normal(size=rows),
        cost=rng.gamma(3, np.exp(linear) / 3),
        case=(rng.random(rows) < expit(linear)).astype(int),
        count=rng.poisson(np.exp(linear)),
        grade=pd.cut(linear + rng.logistic(size=rows), [-99, -1, 1, 99], labels=list("abc")),
        time=np.minimum(wait, censoring),
        event=(wait < censoring).astype(int),
    )
    gaps = {name: data[name].mask(rng.random(rows) < share) for name in ("x", "z", "g", "flag")}
    return data, data.assign(**gaps)


def completed_frames(complete, design_with_missing, count=3):
    """Fill the gaps in x with the truth and some noise, as another program might have."""
    rng, lost = np.random.default_rng(1), design_with_missing.x.isna()
    return [complete.assign(x=complete.x + lost * rng.normal(size=len(lost))) for _ in range(count)]
