"""Wrote format4_case_control.gsfit, under groupshrink 0.4. Never run it again."""

import numpy as np
import pandas as pd

import groupshrink as gs

data = pd.DataFrame({"y": [1, 0] * 100, "w": [1, 50] * 100})
data["x"] = np.random.default_rng(0).normal(0.4 * data.y)
model = gs.GroupShrink.from_formula(
    "y ~ x", data, family="binomial", sampling_weights="w", unpenalized=["x"]
)
model.fit(100, 60, 2, seed=0).save("format4_case_control.gsfit")
