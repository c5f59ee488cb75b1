"""Speed and memory of the other families, and how they grow. About 10 minutes.

python benchmarks/speed_of_families.py [binary] [beside_binary] [rare] [growth]

`binary` needs the benchmark extra.
"""

import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import designs
import numpy as np
import pandas as pd
import problems
import rivals
from measures import run_parts, timed

import groupshrink as gs

FAMILIES = ["gaussian", "student", "binomial", "poisson", "negativebinomial", "cox"]


def study(rows, columns, seed=0, level=0):
    """Return standardised columns in groups, their labels, a linear predictor and a generator."""
    rng, size = np.random.default_rng(seed), 3 if columns < 50 else 10
    X, labels = problems.grouped_design(rng, rows, [size] * (columns // size))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return X, labels, level + X[:, [0, 1, size, 2 * size]] @ [1, -0.8, 0.6, 0.4], rng


def rate(y, X, labels, family, seed):
    results, seconds = timed(gs.GroupShrink(y, X, labels, family=family).fit, seed=seed, n_jobs=1)
    return problems.worst_ess(results.draws["params"]) / seconds


def binary(seeds=5):
    print("| n | p | ESS a second | over the Gaussian fit's | over nutpie's | on all cores |")
    print("|---" * 6 + "|")
    warnings.filterwarnings("ignore", "The data are separated")
    for rows, columns in (200, 15), (300, 100):
        rates = []
        for seed in range(seeds):
            X, labels, linear, rng = study(rows, columns, seed)
            y = 1 * ((latent := rng.logistic(linear)) > 0)
            ours, others = (
                rate(y, X, labels, "binomial", seed),
                [rate(latent, X, labels, "gaussian", seed)],
            )
            for cores in 1, None:
                draws, seconds = rivals.pymc_nutpie(X, y, labels, seed, binary=True, cores=cores)
                others.append(problems.worst_ess(draws) / seconds)
            rates.append([ours, *(ours / each for each in others)])
        ours, *ratios = np.median(rates, axis=0)
        cells = " | ".join(f"{each:.2f}" for each in ratios)
        print(f"| {rows} | {columns} | {ours:.0f} | {cells} |", flush=True)


def beside_binary(seeds=3):
    """Compare each family with a binary fit, and its tests and selection with its sampling."""
    print(
        "| family | n | p | ESS a second over the binary fit's | tests and selection, of the fit |"
    )
    print("|---" * 5 + "|")
    warnings.simplefilter("ignore", UserWarning)
    for rows, columns in (200, 15), (1000, 48):
        found = {family: [] for family in ("binomial", "gamma", "ordinal", "poisson", "cox")}
        for seed in range(seeds):
            X, labels, linear, rng = study(rows, columns, seed)
            for family, figures in found.items():
                y, start = designs.respond(rng, family, linear), time.process_time()
                results = gs.GroupShrink(y, X, labels, family=family).fit(seed=seed, n_jobs=1)
                fitted = time.process_time()
                results.group_frame()
                share = (time.process_time() - fitted) / (fitted - start)
                ess = problems.worst_ess(results.draws["params"])
                figures.append([ess / (fitted - start), share])
        for family, figures in found.items():
            ratio = np.median(np.array(figures)[:, 0] / np.array(found["binomial"])[:, 0])
            share = np.median(figures, axis=0)[1]
            print(f"| {family} | {rows} | {columns} | {ratio:.2f} | {share:.2f} |", flush=True)


def rare():
    for columns in 15, 50:
        X, labels, linear, rng = study(10_000, columns, level=-5.4)
        y = designs.respond(rng, "binomial", linear)
        results, seconds = timed(gs.GroupShrink(y, X, labels, family="binomial").fit, seed=0)
        share = problems.worst_ess(results.draws["params"]) / 10_000
        print(f"p = {columns}, {y.mean():.1%} events: {share:.2f} of the draws, {seconds:.0f} s")


def costs(family, rows, random=""):
    """Return the seconds and the peak bytes of each step of an analysis."""
    X, _, linear, rng = study(rows, 9)
    data = (
        pd.DataFrame(X).add_prefix("x").assign(arm=np.arange(rows) % 2, site=np.arange(rows) // 20)
    )
    y = designs.respond(rng, family, linear)
    data[["y", "event"] if family == "cox" else "y"] = y
    formula = "Surv(y, event)" if family == "cox" else "y"
    model = gs.GroupShrink.from_formula(
        f"{formula} ~ arm * x0 + s(x1) + x3 + x6 + x8 {random}", data, family=family
    )

    def fit():
        return model.fit(250, 100, seed=0, n_jobs=1)

    def measured(step):
        seconds = timed(step)[1]
        tracemalloc.start()
        step()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak

    with tempfile.TemporaryDirectory() as folder:
        results = fit()
        return [
            measured(fit),
            measured(results.anova),
            measured(
                lambda: results.effect("arm", kind="ratio" if family == "cox" else "difference")
            ),
            measured(lambda: results.report(Path(folder, "report.html"))),
            (np.nan, np.nan) if family == "cox" else measured(results.loo),
        ]


def growth():
    print("Seconds at 2,000 rows; and time and memory at 20,000 rows, over those at 2,000.")
    print("| model | fit | anova | effect | report | loo |\n|---|---|---|---|---|---|")
    warnings.simplefilter("ignore", UserWarning)
    costs("gaussian", 200)  # so that imports are not timed
    for family, random in [(each, "") for each in FAMILIES] + [("binomial", "+ (1 | site)")]:
        small, large = (np.array(costs(family, rows, random)) for rows in (2000, 20_000))
        cells = [
            "" if np.isnan(seconds) else f"{seconds:.2f}; {time:.1f}, {memory:.1f}"
            for seconds, (time, memory) in zip(small[:, 0], large / small, strict=True)
        ]
        print(f"| {family} {random} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    run_parts(globals(), ["binary", "beside_binary", "rare", "growth"])
