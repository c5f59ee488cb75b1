"""The limit on random slopes."""

import numpy as np
import pandas as pd
import pytest
from helpers import model


@pytest.fixture
def wide():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 40))).add_prefix("x")
    levels = {f"q{k}": [f"q{j % k}" for j in rng.permutation(600)] for k in (6, 30, 31, 61)}
    return data.assign(id=np.arange(600) % 20, y=rng.normal(size=600), **levels)


@pytest.mark.parametrize(
    "brackets",
    ["(q31 | id)", "(q61 || id)", "(q6 * poly(x0, 5) | id)", "(q31 || id) + (0 + q30 | id)",
     f"({' + '.join(f'x{j}' for j in range(30))} | id)"],
)  # fmt: skip
def test_too_many_are_refused(wide, brackets):
    with pytest.raises(ValueError, match="limit on random slopes is 30 correlated"):
        model(f"y ~ {brackets}", wide)


@pytest.mark.parametrize("brackets, count", [("(q30 | id)", 30), ("(q31 || id)", 31)])
def test_those_within_the_limit_are_taken(wide, brackets, count):
    assert len(model(f"y ~ {brackets}", wide)._record.layout.random[0].columns) == count
