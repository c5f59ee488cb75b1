import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, model, quick

import groupshrink as gs

# For each family, a formula and options. Between them they have every kind of term.
MODELS = {
    "gaussian": ("y ~ s(x, k=5) + z + arm + (z | site)", {"unpenalized": ["arm"]}),
    "student": ("y ~ x * arm + z", {"student_df": 4, "weights": "n"}),
    "binomial": ("status ~ x + arm + z", {"unpenalized": ["z"]}),
    "trials": ("cbind(cases, n - cases) ~ x + arm + (1 | site)", {"family": None}),
    "poisson": ("count ~ x + arm + z + offset(log(n))", {"freq_weights": "repeats"}),
    "negativebinomial": ("count ~ x + arm + z", {}),
    "cox": ("Surv(time, died) ~ x + arm + z + strata(sex)", {}),
}


@cache
def study():
    rng, rows = np.random.default_rng(3), 150
    data = pd.DataFrame({"x": rng.normal(size=rows), "z": rng.normal(size=rows)}).assign(
        arm=rng.choice(["control", "drug"], rows),
        sex=rng.choice(["f", "m"], rows),
        site=np.resize(list("abcdefghij"), rows),
        n=rng.integers(2, 9, rows),
        repeats=rng.integers(1, 4, rows),
    )
    linear = 0.8 * data.x - 0.7 * (data.arm == "drug")
    risk = 1 / (1 + np.exp(-linear))
    data = data.assign(
        y=linear + rng.normal(size=rows),
        status=np.where(rng.random(rows) < risk, "ill", "healthy"),
        cases=rng.binomial(data.n, risk),
        count=rng.poisson(data.n * np.exp(linear)),
        time=rng.exponential(np.exp(-linear)),
        died=rng.random(rows) < 0.7,
    )
    return data.assign(x=data.x.mask(data.index < 3))


@pytest.fixture(scope="session")
def used_rows():
    """The rows of the study that have no gap."""
    return study().dropna()


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """Gives a family's fit; with `bare`, as it is after saving it without its data."""

    @cache
    def fit(name, bare=False):
        if bare:
            path = tmp_path_factory.mktemp("fits") / "bare.gsfit"
            fit(name).save(path, remove_data=True)
            return gs.load(path)
        formula, options = MODELS[name]
        with warnings.catch_warnings(action="ignore"):
            return quick(model(formula, study(), **{"family": name, **options}))

    return fit


@pytest.fixture(params=MODELS)
def family(request):
    return request.param


@pytest.fixture(params=["arrays", "formula", "no_data"])
def old_fit(request):
    """A fit in file format 1."""
    return gs.load(DATA / f"format1_{request.param}.gsfit", {"dose": np.sqrt})
