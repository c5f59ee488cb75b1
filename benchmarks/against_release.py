"""Worst effective draws a second on one core, beside release 0.4. About an hour.

python benchmarks/against_release.py [--seed 0] [--sets 1] [--draws 2500] [problem ...]

Run it in a Git checkout, on a quiet machine. Each run draws new data sets, unless it is given the
seed that an earlier one printed. Each version has a process of its own for each data set, and the
two take turns. Time is the processor time of a default fit, and each figure is a median over the
data sets.
"""

import argparse
import secrets
import time

import designs
import numpy as np
import pandas as pd
import problems
from releases import beside_release, peak_megabytes

import groupshrink as gs

#: Each problem's kind, family and number of data sets.
PROBLEMS = {
    "small gaussian": ("small", "gaussian", 9),
    "small binomial": ("small", "binomial", 5),
    "small cox": ("small", "cox", 3),
    "grouped gaussian": ("grouped", "gaussian", 9),
    "genes gaussian": ("genes", "gaussian", 3),
    "genes binomial": ("genes", "binomial", 3),
    "genes cox": ("genes", "cox", 3),
    "pathways binomial": ("pathways", "binomial", 3),
    "pathways cox": ("pathways", "cox", 3),
    "registry binomial": ("registry", "binomial", 1),
    "registry poisson": ("registry", "poisson", 1),
    "registry cox": ("registry", "cox", 1),
    "clinics binomial": ("clinics", "binomial", 1),
    "clinics cox": ("clinics", "cox", 1),
}


def build(kind, family, rng):
    groups = None
    if kind in ("genes", "pathways"):
        X, linear, pathways = problems.genes(rng)
        groups = pathways if kind == "pathways" else None
    elif kind == "grouped":
        X, groups = problems.grouped_design(rng, 200, [10] * 10)
        linear = X[:, :30] @ rng.choice([-0.25, 0, 0.25], 30)
    elif kind == "small":
        X = problems.grouped_design(rng, 200, [3] * 5)[0]
        linear = X[:, [0, 1, 3]] @ [0.8, -0.6, 0.4]
    else:
        X, linear, site = problems.registry(rng, 50_000, 500 * (kind == "clinics"))
    data, y = pd.DataFrame(X).add_prefix("x"), designs.respond(rng, family, linear, digits=3)
    if kind != "clinics":
        return gs.GroupShrink(y, data, groups, family=family)
    if family == "cox":
        response, data = "Surv(time, event)", data.assign(time=y[:, 0], event=y[:, 1])
    else:
        response, data = "y", data.assign(y=y)
    formula = f"{response} ~ {' + '.join(data.filter(regex='^x'))} + (1 | site)"
    return gs.GroupShrink.from_formula(formula, data.assign(site=site), family=family)


def measure(name, seed, draws):
    """Return seconds, worst ESS, its rate, whether it converged, and the peak megabytes."""
    rng = np.random.default_rng([*seed, *name.encode()])
    model, start = build(*PROBLEMS[name][:2], rng), time.process_time()
    results = model.fit(draws, draws // 5, seed=rng, n_jobs=1)
    seconds = time.process_time() - start
    peak = peak_megabytes()
    # Diagnosing thousands of coefficients is slow, and the largest are those that get reported.
    sizes = np.abs(results.params.to_numpy()) * model.exog.std(axis=0)
    worst = problems.worst_ess(results.draws["params"][:, :, np.argsort(-sizes)[:200]])
    return seconds, worst, worst / seconds, results.converged, peak


def compare(name, options, versions):
    """Return the measurements by data set, version and kind."""
    seeds = [(options.seed, number) for number in range(options.sets or PROBLEMS[name][2])]
    return np.array(
        [
            [run("against_release.measure", name, seed, options.draws) for run in versions.values()]
            for seed in seeds
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--sets", type=int)
    parser.add_argument("--draws", type=int, default=2500)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    options = parser.parse_args()
    if unknown := set(options.problems) - set(PROBLEMS):
        parser.error(f"unknown problems {sorted(unknown)}; choose from {list(PROBLEMS)}")
    print(f"Seed {options.seed}. Each pair is the release / the working tree.\n")
    print("| problem | seconds | worst ESS | ratio of ESS a second (range) | converged | peak MB |")
    print("|---" * 6 + "|")
    with beside_release("0.4") as versions:
        for name in options.problems:
            table = compare(name, options, versions)
            seconds, worst, _, _, peak = np.median(table, axis=0).T
            low, ratio, high = np.quantile(table[:, 1, 2] / table[:, 0, 2], [0, 0.5, 1])
            converged = " / ".join("yes" if each else "no" for each in table[:, :, 3].all(axis=0))
            print(
                f"| {name} | {seconds[0]:.1f} / {seconds[1]:.1f} "
                f"| {worst[0]:,.0f} / {worst[1]:,.0f} "
                f"| {ratio:.2f} ({low:.2f} to {high:.2f}) "
                f"| {converged} | {peak[0]:.0f} / {peak[1]:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
