"""How much sooner draws="auto" is done, and whether any method takes longer than the fit.

python benchmarks/waiting.py [auto] [methods]

Each run draws new data, and times the processor. It takes about 15 minutes.
"""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import designs
import numpy as np
import pandas as pd
import problems
from against_release import build
from measures import run_parts

import groupshrink as gs

FAMILIES = "gaussian student binomial poisson negativebinomial gamma ordinal cox".split()
PROBLEMS = [
    ("small", "gaussian", 9),
    ("small", "binomial", 9),
    ("p = 100", "gaussian", 9),
    ("p = 100", "binomial", 9),
    ("registry", "binomial", 3),
    ("registry", "cox", 3),
    ("genes", "binomial", 3),
]


def seconds(function):
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def _model(kind, family, rng):
    if kind != "p = 100":
        return build(kind, family, rng)
    X, labels = problems.grouped_design(rng, 300, [4] * 25)
    y = designs.respond(rng, family, X[:, [0, 1, 4, 8]] @ [0.8, -0.6, 0.5, 0.4])
    return gs.GroupShrink(y, X, labels, family=family)


def _run(model, draws):
    taken, res = seconds(lambda: model.fit(draws, n_jobs=1))
    largest = np.argsort(-np.abs(res.params.to_numpy()))[:200]
    return taken, problems.worst_ess(res.draws["params"][:, :, largest]) / taken


def auto():
    print(
        "| problem | times sooner | effective draws a second, over the default's |\n|---|---|---|"
    )
    rng = np.random.default_rng()
    for kind, family, count in PROBLEMS:
        models = [_model(kind, family, rng) for _ in range(count)]
        ratios = np.median([np.divide(_run(e, 2500), _run(e, "auto")) for e in models], axis=0)
        print(f"| {kind}, {family} | {ratios[0]:.1f} | {1 / ratios[1]:.1f} |", flush=True)


def _calls(res, data, folder):
    times = [0.2, 0.5] if res.model.family == "cox" else None
    calls = {
        "summary": lambda: str(res.summary()),
        "table": res.table,
        "anova": res.anova,
        "select": lambda: res.select("combined").summary(),
        "diagnostics": lambda: res.diagnostics,
        "predict": res.predict,
        "resid": lambda: res.resid,
        "get_prediction": lambda: res.get_prediction(data, times=times).summary_frame(),
        "effect": lambda: res.effect("x0", by="g", times=times),
        "means": lambda: res.means("g", times=times),
        "validate": lambda: res.validate(data, times).plot_calibration(),
        "plot_effects": res.plot_effects,
        "plot_subgroups": lambda: res.plot_subgroups("x0", "g"),
        "plot_residuals": res.plot_residuals,
        "plot_forest": res.plot_forest,
        "plot_dss": res.plot_dss,
        "plot_trace": res.plot_trace,
        "save": lambda: res.save(Path(folder, "fit.gsfit"), remove_data=True),
        "report": lambda: res.report(Path(folder, "report.html")),
    }
    if not times:
        return calls | {"loo": res.loo}
    return calls | {
        "plot_survival": lambda: res.plot_survival("g"),
        "predict_survival": lambda: res.predict_survival(data, np.linspace(0.1, 0.5, 100)),
        "proportional_hazards": res.proportional_hazards,
    }


def methods():
    print(
        "| family | rows | fit, s | methods that take longer, as multiples of it "
        "|\n|---|---|---|---|"
    )
    rng = np.random.default_rng()
    for family in FAMILIES:
        for rows in (1000, 10_000):
            data = pd.DataFrame(rng.normal(size=(rows, 8))).add_prefix("x")
            data["g"] = rng.choice(list("abc"), rows)
            y = designs.respond(rng, family, (0.5 * data.x0 + 0.3 * data.x1).to_numpy(), digits=3)
            left = "Surv(time, event)" if family == "cox" else "y"
            data[["time", "event"] if family == "cox" else "y"] = y
            model = gs.GroupShrink.from_formula(f"{left} ~ .", data, family=family)
            fit, res = seconds(partial(model.fit, n_jobs=1))
            with tempfile.TemporaryDirectory() as folder:
                taken = {name: seconds(e)[0] / fit for name, e in _calls(res, data, folder).items()}
            slow = ", ".join(f"{name} {each:.1f}" for name, each in taken.items() if each > 1)
            print(f"| {family} | {rows:,} | {fit:.1f} | {slow} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(globals(), ["auto", "methods"])
