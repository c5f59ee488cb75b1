"""Time and memory on wide and tall problems. About 10 minutes.

python benchmarks/scale.py [wide] [wider] [tall] [selection] [formula] [prediction]

Each part runs in a process of its own. Peak memory is that of the process and its workers.
"""

import contextlib
import time

import numpy as np
import pandas as pd
import problems
from measures import peak_memory, run_parts, sweep_seconds, timed
from threadpoolctl import threadpool_limits

import groupshrink as gs
import groupshrink.report.summary  # so that importing statsmodels is not timed as a summary


def wide():
    print("| data set | seconds | ESS of sigma^2 | worst R-hat | warned | summary / fit |")
    for seed in range(8):
        X, y, labels = problems.wide(200, 2000, seed)
        model = gs.GroupShrink(y, X, labels)
        results, seconds = timed(model.fit, seed=0)
        share, table = timed(results.summary)[1] / seconds, results.diagnostics
        print(
            f"| {seed} | {seconds:.0f} | {table.ess_bulk['sigma2']:.0f} | {table.r_hat.max():.3f} "
            f"| {not results.converged} | {share:.2f} |",
            flush=True,
        )
        if not results.converged:
            firmer = gs.GroupShrink(y, X, labels, global_scale=1 / 2000).fit(seed=0)
            print(f"with global_scale = 1 / p, converged {firmer.converged}")
    with threadpool_limits(1):
        pairs = [
            (sweep_seconds(model, 500), np.median([timed(np.dot, X, X.T)[1] for _ in range(200)]))
            for _ in range(5)
        ]
    sweep, ratio = np.median([(each, each / product) for each, product in pairs], axis=0)
    print(f"sweep {1e3 * sweep:.1f} ms = {ratio:.2f} times the symmetric product X X'")


def wider(draws=100, warmup=50):
    X, y, labels = problems.wide(500, 10_000)
    with peak_memory() as readings:
        results, seconds = timed(gs.GroupShrink(y, X, labels).fit, draws, warmup, seed=0)
        summary = timed(results.summary)[1]
    print(
        f"4 x {draws} draws: fit {seconds:.0f} s, summary {summary:.1f} s, "
        f"peak {max(readings):.2f} GB"
    )
    print(f"converged {results.converged}; selected {results.selected_groups}")
    sweeps = {
        p: sweep_seconds(gs.GroupShrink(y, X[:, :p], labels[:p]), 100) for p in (2500, 5000, 10_000)
    }
    print("sweep:", ", ".join(f"{1e3 * each:.0f} ms at p = {p}" for p, each in sweeps.items()))


def wider_in_full():
    """At the default draws. It takes minutes, and runs only when named."""
    wider(2500, 500)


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


def selection():
    for problem in (problems.birth_weight, problems.example_1, problems.example_2):
        X, y, labels = problem()
        results, seconds = timed(gs.GroupShrink(y, X, labels).fit, seed=0)
        print(f"{problem.__name__}: summary / fit {timed(results.summary)[1] / seconds:.2f}")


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
    run_parts(globals(), ["wide", "wider", "tall", "selection", "formula", "prediction"])
