"""Made format1_expressions.gsfit and .json, when run here with the release that wrote format 1."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import groupshrink as gs

#: Each of these has another value today.
TERMS = [
    "round(v, 1)", "exp(on)", "I(single >= 0.7)", "as.numeric(t)", "I(2 * x / sum(x, 3))",
    "ifelse(on, pmin(gap, 10), 0)", "C(text, Treatment(b'b'))", "I(sas > 0):x", "log(sas)",
    "relevel(level, 2)", "C(id)", "x %in% (v + sas)", "I((t - t.mean()).dt.total_seconds())",
]  # fmt: skip


def table():
    rows = np.arange(60)
    x = 10 + 9 * np.sin(rows)
    return pd.DataFrame(
        {
            "y": x + np.cos(rows**2),
            "x": x,
            "v": np.resize([0.15, 0.35, 0.65, 1.15, 2.45], 60),
            "on": rows % 2 == 0,
            "gap": np.where(rows % 10 == 1, np.nan, x),
            "single": np.resize(np.float32([0.5, 0.7, 0.9, 0.7]), 60),
            "t": pd.to_datetime(10**9 + rows**3, unit="s").as_unit("s"),
            "text": np.resize(np.array([b"a", b"b", b"c"], object), 60),
            "sas": np.resize([2.0**-260, 1, 2, 3, 1, 2, 3], 60),
            "level": pd.Categorical(np.repeat(["a", "b", "c"], 20), ["unused", "a", "b", "c"]),
            "id": pd.Series(2**58 * (1 + rows % 11 % 3) + 1, dtype="Int64").mask(rows == 5),
        }
    )


if __name__ == "__main__":
    model = gs.GroupShrink.from_formula(f"y ~ {' + '.join(TERMS)}", table())
    res = model.fit(draws=20, warmup=20, chains=2, seed=0)
    res.save("format1_expressions.gsfit")
    predicted = [None if np.isnan(each) else each for each in res.predict(table())]
    Path("format1_expressions.json").write_text(json.dumps(predicted) + "\n")
