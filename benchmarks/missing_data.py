"""Error rates, bias, time and memory under multiple imputation. About an hour on two cores.

python benchmarks/missing_data.py [--sets 100] [family or "bias" or "cost" ...]
"""

import argparse
import re
import time
import tracemalloc
import warnings

import designs
import numpy as np
import pandas as pd
import problems
from imputation_designs import STUDIES, with_missing
from joblib import Parallel, delayed
from measures import cells

import groupshrink as gs

RUN = {"draws": 100, "warmup": 100, "chains": 2, "n_jobs": 1}
IMPUTATIONS = 10
#: For each design: its family, its rows, and the standard deviation that an active group adds.
GROUPED = {
    "gaussian": ("gaussian", 300, 0.25),
    "binomial": ("binomial", 300, 0.6),
    "cox": ("cox", 300, 0.35),
    "clusters": ("gaussian", 300, 0.25),
}


def study(rng, name):
    """Eight groups of three variables, of which three matter. Clusters have ten rows."""
    family, rows, strength = GROUPED[name]
    X, labels = problems.grouped_design(rng, rows, [3] * 8)
    site, formula = np.arange(rows) // 10, "y ~ "
    if name == "clusters":  # the first variable of each group varies only between clusters
        X = X + rng.normal(0, 0.5, (rows // 10, 24))[site]
        X[:, ::3] = X[::10, ::3][site]
    linear, truth = designs.signal(rng, X, labels, 3, strength)
    if name == "clusters":
        linear, formula = linear + rng.normal(0, 0.7, rows // 10)[site], "y ~ (1 | site) + "
    data, y = pd.DataFrame(X).add_prefix("x"), designs.respond(rng, family, linear)
    groups = {f"g{each}": list(data.columns[labels == each]) for each in range(8)}
    terms = " + ".join(data.columns)
    if family == "cox":
        data, formula = data.assign(time=y[:, 0], event=y[:, 1]), "Surv(time, event) ~ "
        y = -y[:, 0]
    return formula + terms, data.assign(y=y, site=site), {"family": family, "groups": groups}, truth


def rates(name, pattern, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([seed, *name.encode()])
    formula, data, options, truth = study(rng, name)
    groups = options["groups"]
    if pattern == "8% of all cells":
        data = with_missing(rng, data, [n for each in groups.values() for n in each], 0.08, data.y)
    elif pattern == "45% in four groups":  # three that have no effect, and one that has
        chosen = [*sorted(groups.keys() - truth)[:3], min(truth)]
        data = with_missing(rng, data, [n for each in chosen for n in groups[each]], 0.45, data.y)
    model = gs.GroupShrink.from_formula(
        formula, data, missing="impute", imputations=IMPUTATIONS, **options
    )
    results = model.fit(seed=rng, **RUN)
    pvalues, found = results.anova()["pvalue"], set(results.select("fdr").selected_groups)
    active = pvalues.index.isin(truth)
    return [
        np.mean(pvalues[~active] < 0.05),
        len(found - truth) / max(1, len(found)),
        np.mean(pvalues[active] < 0.05),
        len(found ^ truth),
    ]


def bias(name, seed):
    """Return the estimate over the truth, and whether its interval covers the truth."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([seed, *name.encode()])
    formula, data, measured, truth, options = STUDIES[name](rng)
    fixed = re.sub(r" \+ (\(|offset|strata).*", "", formula.partition("~ ")[2])
    model = gs.GroupShrink.from_formula(
        formula, data, missing="impute", unpenalized=fixed, **options
    )
    results = model.fit(draws=100, warmup=40, chains=1, seed=rng, n_jobs=1)
    found = (results.random_sd if "|" in measured else results.summary_frame()).loc[measured]
    return found["mean"] / truth, found["lower"] < truth < found["upper"]


def cost(family, rows, draws=2500, traced=False):
    """Return the seconds, or the peak bytes, of a pooled fit and of a complete one, with tests."""
    rng = np.random.default_rng(0)
    X, labels = problems.grouped_design(rng, rows, [5] * 10)
    y = designs.respond(rng, family, designs.signal(rng, X, labels, 3, 0.3)[0])
    found = []
    for each in np.where(rng.random(X.shape) < 0.08, np.nan, X), X:
        if traced:
            tracemalloc.start()
        start = time.process_time()
        model = gs.GroupShrink(y, each, labels, family=family, missing="impute")
        model.fit(draws, seed=0, n_jobs=1).anova()
        found.append(tracemalloc.get_traced_memory()[1] if traced else time.process_time() - start)
        tracemalloc.stop()
    return found[0], found[1], X.nbytes


def print_costs():
    cost("gaussian", 200, 100)  # so that imports are not timed
    for family in "gaussian", "binomial", "cox":
        pooled, complete, _ = cost(family, 1000)
        print(f"{family}: 20 imputations take {pooled / complete:.1f} times a complete fit")
    pooled, complete, design = cost("gaussian", 30_000, 500, traced=True)
    print(f"Peak memory in designs: {pooled / design:.1f} pooled, {complete / design:.1f} complete")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("names", nargs="*", default=[*GROUPED, "bias", "cost"])
    options = parser.parse_args()
    seeds, parallel = range(options.sets), Parallel(options.jobs)
    print(
        "| design | missing | size | false discoveries | power | wrong: fdr |\n" + "|---" * 6 + "|"
    )
    for name in (each for each in options.names if each in GROUPED):
        for pattern in "none", "8% of all cells", "45% in four groups":
            rows = parallel(delayed(rates)(name, pattern, seed) for seed in seeds)
            print(f"| {name} | {pattern} | {cells(rows, [3, 3, 2, 2])} |", flush=True)
    if "bias" in options.names:
        print("\n| study | estimate / truth | coverage |\n" + "|---" * 3 + "|")
        for name in STUDIES:
            rows = parallel(delayed(bias)(name, seed) for seed in seeds)
            print(f"| {name} | {cells(rows, [2, 2])} |", flush=True)
    if "cost" in options.names:
        print_costs()


if __name__ == "__main__":
    main()
