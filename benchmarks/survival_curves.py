"""Survival curves: the coverage of their intervals, their cost, and the test of proportionality.

python benchmarks/survival_curves.py [coverage] [proportionality] [memory]

Hazards are Weibull, so the truth is known for any row. Each part takes a few minutes of one core.
"""

import warnings

import numpy as np
import pandas as pd
from measures import cells, peak_memory, run_parts, timed
from scipy.special import gamma, gammainc

import groupshrink as gs

SHAPE, ARM, SLOPE, CLUSTER_SD = 1.3, -0.5, 0.6, 0.6
TIMES = np.array([0.3, 1.0, 1.8])  # at the usual rate, about 80%, 45% and 25% survive
NEW = pd.DataFrame({"arm": [0, 1], "x": [0.0, 1.0], **{f"z{j}": 0.0 for j in range(20)}})
NOISE = " + ".join(f"z{j}" for j in range(20))
#: The number of data sets, and the arguments of `covered`.
DESIGNS = {
    "200 rows, 130 events": (300, {}),
    "With arm in strata()": (120, {"terms": "strata(arm)", "free": ["x"]}),
    "With 20 clusters": (50, {"terms": "arm + (1 | site)", "cluster_sd": CLUSTER_SD}),
    "With 20 null columns, shrunk": (50, {"terms": f"arm + {NOISE}"}),
    "The same, unpenalised": (
        50,
        {"terms": f"arm + {NOISE}", "free": ["x", "arm", *NOISE.split(" + ")]},
    ),
    "100 rows, 20 events": (150, {"rows": 100, "rate": 0.12}),
}


def cohort(rng, rows, rate=1.0, cluster_sd=0.0, shape_if_treated=SHAPE, noise=0):
    """Draw a confounded cohort, censored evenly over 0 to 3.5."""
    data = pd.DataFrame(rng.normal(size=(rows, noise))).add_prefix("z")
    data["x"], data["site"] = rng.normal(size=rows), np.arange(rows) % 20
    data["arm"] = (rng.logistic(size=rows) < data.x / 2).astype(int)
    linear = ARM * data.arm + SLOPE * data.x + cluster_sd * rng.normal(size=20)[data.site]
    shapes = np.where(data.arm, shape_if_treated, SHAPE)
    time = (rng.exponential(size=rows) / (rate * np.exp(linear))) ** (1 / shapes)
    censoring = rng.uniform(0, 3.5, rows)
    return data.assign(time=np.minimum(time, censoring), event=time < censoring)


def truth(rows, rate, cluster_sd):
    """Return survival and its restricted mean, each as (row, time), over all clusters."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    linear = (ARM * rows.arm + SLOPE * rows.x).to_numpy()[:, None, None] + cluster_sd * nodes
    risks = rate * np.exp(linear)
    hazards = risks * TIMES[:, None] ** SHAPE
    areas = gamma(1 + 1 / SHAPE) * gammainc(1 / SHAPE, hazards) / risks ** (1 / SHAPE)
    return np.array([np.exp(-hazards), areas]) @ weights / weights.sum()


def fit(data, terms, seed, draws=250, **options):
    model = gs.GroupShrink.from_formula(f"Surv(time, event) ~ {terms}", data, **options)
    return model.fit(draws, 50, 2, seed=seed, n_jobs=1)


def holds(frame, values):
    lower, upper = frame.iloc[:, 2], frame.iloc[:, 3]
    return ((lower <= values.ravel()) & (values.ravel() <= upper)).to_numpy().reshape(values.shape)


def covered(seed, rows=200, rate=1.0, terms="arm", free=("x", "arm"), cluster_sd=0.0):
    data = cohort(np.random.default_rng(seed), rows, rate, cluster_sd, noise=20)
    res = fit(data, f"x + {terms}", seed, unpenalized=list(free))
    curves = truth(NEW, rate, cluster_sd)[0]
    arms = np.array([truth(data.assign(arm=each), rate, cluster_sd).mean(1) for each in (0, 1)])
    difference, area = arms[1] - arms[0]
    options = {"times": TIMES, "population": True}
    later = res.get_prediction(NEW, times=TIMES[1], given=TIMES[0], population=True)
    return [
        *holds(res.get_prediction(NEW, **options).summary_frame(), curves).mean(axis=0),
        holds(later.summary_frame(), curves[:, 1] / curves[:, 0]).mean(),
        holds(res.means("arm", **options), arms[:, 0]).mean(),
        holds(res.effect("arm", **options), difference).mean(),
        holds(res.effect("arm", kind="restricted_mean", **options), area).mean(),
    ]


def coverage():
    warnings.simplefilter("ignore")
    print("| design | early | middle | late | given | adjusted | difference | restricted mean |")
    for name, (count, design) in DESIGNS.items():
        found = [covered(seed, **design) for seed in range(count)]
        print(f"| {name} | {cells(100 * np.array(found), [1] * 7)} |", flush=True)


def rejected(terms, seed, **design):
    data = cohort(np.random.default_rng(seed), 300, **design)
    terms += "".join(f" + {name}" for name in data.filter(regex="^z"))
    with warnings.catch_warnings(record=True, action="always") as said:
        pvalues = fit(data, f"arm + {terms}", seed, draws=40).proportional_hazards().pvalue
    warned = any("not proportional" in str(each.message) for each in said)
    return [pvalues["arm"] < 0.05, pvalues["GLOBAL"] < 0.05, warned]


def proportionality():
    print("| model, all penalised | hazards | arm's p < 0.05 | GLOBAL p < 0.05 | the fit warns |")
    for name, terms, design in (
        ("10 columns", "x", {"noise": 8}),
        ("30 columns", "x", {"noise": 28}),
        ("60 columns", "x", {"noise": 58}),
        ("A smooth", "s(x)", {}),
        ("20 clusters", "x + (1 | site)", {"cluster_sd": CLUSTER_SD}),
    ):
        for hazards, shape, count in (("proportional", SHAPE, 150), ("crossing", 2.0, 30)):
            found = [rejected(terms, j, shape_if_treated=shape, **design) for j in range(count)]
            print(f"| {name} | {hazards} | {cells(100 * np.array(found), [1] * 3)} |", flush=True)


def memory():
    data, times = cohort(np.random.default_rng(0), 100_000), np.linspace(0.03, 3, 100)
    res = fit(data, "arm + x", 0, draws=300)
    print("| 100,000 rows by 100 times | seconds | peak GB of the process |")
    for name, call in {
        "get_prediction": lambda: res.get_prediction(data, times=times).summary_frame(),
        "means": lambda: res.means("arm", times=times),
    }.items():
        with peak_memory() as readings:
            seconds = timed(call)[1]
        print(f"| {name} | {seconds:.0f} | {max(readings):.2f} |", flush=True)


if __name__ == "__main__":
    run_parts(globals(), ["coverage", "proportionality", "memory"])
