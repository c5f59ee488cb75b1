"""Time and memory on wide and tall problems. About 8 minutes.

python benchmarks/scale.py [wide] [tall] [registry] [selection] [formula] [prediction]

Each part runs in a process of its own. Peak memory is that of the process and its workers.
"""

import contextlib
import time

import designs
import numpy as np
import pandas as pd
import problems
from measures import peak_memory, run_parts, sweep_seconds, timed

import groupshrink as gs
import groupshrink.report.tables.summary  # so that importing statsmodels is not timed as a summary


def tests_and_selection(results):
    return timed(lambda: (results.anova(), results.select(), results.select("fdr").params))[1]


def wide():
    for rows, columns in (200, 2000), (500, 10_000):
        X, y, labels = problems.wide(rows, columns)
        with peak_memory() as readings:
            results, seconds = timed(gs.GroupShrink(y, X, labels).fit, seed=0)
            share = tests_and_selection(results) / seconds
        print(
            f"n = {rows}, p = {columns}: {seconds:.0f} s, peak {max(readings):.2f} GB, converged "
            f"{results.converged}, tests and selection / fit {share:.2f}",
            flush=True,
        )


def tall():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 1_000_000)).T, copy=False).add_prefix("x")
    data["y"] = data.x0 - data.x1 / 2 + rng.normal(size=len(data))
    with peak_memory() as readings:
        model, building = timed(gs.GroupShrink.from_formula, "y ~ .", data)
        results, fitting = timed(model.fit, seed=0)
        summary = timed(lambda: str(results.summary()))[1]
    total, design = building + fitting + summary, model.exog.nbytes / 1e9
    print(f"{total:.1f} s: design {building:.1f}, fit {fitting:.1f}, summary {summary:.1f}")
    print(f"peak {max(readings) / design:.2f} times the design, the user's frame included")
    small = gs.GroupShrink.from_formula("y ~ .", data.head(1000))
    ratio = sweep_seconds(model, 5000, 4) / sweep_seconds(small, 5000, 4)
    print(f"a sweep costs {ratio:.2f} times one at n = 1,000")


def registry():
    rng = np.random.default_rng(0)
    X, linear, _ = problems.registry(rng, 1_000_000)
    y, start = designs.respond(rng, "binomial", linear), time.process_time()
    with peak_memory() as readings:
        results = gs.GroupShrink(y, X, family="binomial").fit(seed=0, n_jobs=1)
        fitting = time.process_time() - start
        str(results.summary())
    summary = time.process_time() - start - fitting
    print(f"{fitting:.0f} s of one core, and {summary:.0f} s for the summary")
    print(f"peak {max(readings):.2f} GB, converged {results.converged}")


def selection():
    for problem in (problems.birth_weight, problems.example_1, problems.example_2):
        X, y, labels = problem()
        results, seconds = timed(gs.GroupShrink(y, X, labels).fit, seed=0)
        share = tests_and_selection(results) / seconds
        print(f"{problem.__name__}: tests and selection / fit {share:.2f}")


def formula():
    for columns in (500, 1000, 2500, 5000):
        data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, columns + 1))).add_prefix(
            "v"
        )
        seconds = min(timed(gs.GroupShrink.from_formula, "v0 ~ .", data)[1] for _ in range(3))
        print(
            f"y ~ . on {columns} columns: {seconds:.2f} s, "
            f"{1e6 * seconds / columns:.0f} µs a column"
        )
    start = time.perf_counter()
    with contextlib.suppress(MemoryError):
        gs.GroupShrink.from_formula("v0 ~ .^3", data.iloc[:, :501])
    print(f".^3 on 500 columns is refused in {time.perf_counter() - start:.3f} s")


def prediction():
    births = gs.datasets.load_birthwt()
    results = gs.GroupShrink.from_formula("bwt ~ ns(age, 3) + bs(lwt, 5) + race + ui", births).fit(
        250, seed=0
    )
    new = births.sample(1_000_000, replace=True, random_state=0)
    with peak_memory() as readings:
        means = timed(results.predict, new)[1]
        intervals = timed(lambda: results.get_prediction(new).summary_frame())[1]
    print(
        f"a million rows, 1,000 draws: means {means:.1f} s, intervals {intervals:.0f} s, "
        f"{max(readings) - readings[0]:.2f} GB more memory"
    )


if __name__ == "__main__":
    run_parts(globals(), ["wide", "tall", "registry", "selection", "formula", "prediction"])
