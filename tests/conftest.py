from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import PUBLISHED
from hypothesis import settings

import groupshrink as gs

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--whole", action="store_true", help="run every case, and not a sample")
    parser.addoption("--rewrite", help="the rewritings to apply, with commas between them")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Keep one case in so many of each test that is marked `sampled`."""
    if config.getoption("whole"):
        return
    kept, left_out, seen = [], [], Counter()
    for item in items:
        mark = item.get_closest_marker("sampled")
        if mark and seen[item.function] % mark.args[0]:
            left_out.append(item)
        else:
            kept.append(item)
        seen[item.function] += 1
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


@pytest.fixture
def births():
    return gs.datasets.load_birthwt()


@pytest.fixture(scope="session")
def birth_fit():
    return gs.GroupShrink.from_formula(PUBLISHED, gs.datasets.load_birthwt()).fit(seed=0)


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, 60),
            "z": rng.normal(size=60),
            "k": rng.integers(1, 5, 60),
            "g": np.tile(["a", "b", "c"], 20),
            "h": np.repeat(["u", "v"], 30),
        }
    )
    return data.assign(y=2 * data.x + 3 * (data.g == "b") + rng.normal(size=60))


@pytest.fixture(scope="session")
def many_groups_fit():
    """2,000 coefficients in 200 groups."""
    rng = np.random.default_rng(2)
    X = rng.normal(size=(40, 2000))
    y = 4 * X[:, 0] - 3 * X[:, 50] + rng.normal(size=40)
    labels = [f"gene {j // 10}" for j in range(2000)]
    return gs.GroupShrink(y, X, labels).fit(draws=100, warmup=100, chains=2, seed=0)
