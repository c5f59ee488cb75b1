"""Error rates with and without robust errors, and what they cost.

python benchmarks/robust_errors.py [--sets 200] [design or "cost" ...]

Each study has a null, unpenalised treatment, and six penalised groups of four columns. The first
two groups matter. The third is null, and the most exposed to whatever breaks the model.
"""

import argparse
import time
import warnings

import designs
import numpy as np
import pandas as pd
import problems
from joblib import Parallel, delayed
from measures import cells
from scipy import special

import groupshrink as gs


def predictors(rng, rows, strength, site=None):
    """With clusters, the treatment and the third group vary only between them."""
    X, labels = problems.grouped_design(rng, rows, [4] * 6)
    arm = 1.0 * (rng.permutation(rows) < rows / 4)
    if site is not None:
        X[:, labels == 2], arm = X[site][:, labels == 2], site % 2
    slopes = np.where(labels < 2, strength * rng.choice([-0.45, 0.45], 24), 0)
    return pd.DataFrame(X).add_prefix("x").assign(arm=arm), X @ slopes, slopes


def true_model(rng):
    X, linear, slopes = predictors(rng, 200, 0.22)
    return rng.normal(linear), X, slopes, {}, {"robust": True}


def unequal_variances(rng):
    X, linear, slopes = predictors(rng, 300, 0.3)
    return (
        rng.normal(linear, (0.5 + 1.2 * X.arm) * (0.5 + np.abs(X.x8))),
        X,
        slopes,
        {},
        {"robust": True},
    )


def overdispersed(rng):
    X, linear, slopes = predictors(rng, 300, 0.2)
    y = designs.respond(rng, "negativebinomial", 1.5 + linear, alpha=1)
    return y, X, slopes, {"family": "poisson"}, {"robust": True}


def risk_ratio(rng):
    X, linear, slopes = predictors(rng, 800, 0.1)
    return (
        1 * (rng.random(800) < 0.5 * np.exp(linear)),
        X,
        slopes,
        {"family": "poisson"},
        {"robust": True},
    )


def costs(rng):
    X, linear, slopes = predictors(rng, 500, 0.22)
    return rng.lognormal(linear, 1.2), X, slopes, {"family": "gamma"}, {"robust": True}


def sampling_weights(rng):
    X, linear, slopes = predictors(rng, 800, 0.35)
    weights = rng.lognormal(0.3 * X.x8, 0.7)
    y = 1 * (rng.random(800) < special.expit(linear))
    return y, X, slopes, {"family": "binomial"}, {"sampling_weights": weights}


def case_control(rng):
    """The weights depend on the response: every case is sampled, and a quarter of the others."""
    X, linear, slopes = predictors(rng, 1600, 0.3)
    y = 1 * (rng.random(1600) < special.expit(linear - 2))
    kept = (y == 1) | (rng.random(1600) < 0.25)
    return y[kept], X[kept], slopes, {"family": "binomial"}, {"sampling_weights": 4 - 3 * y[kept]}


def clustered(sizes, family, strength, sd):
    def design(rng):
        site = np.repeat(np.arange(len(sizes)), sizes)
        X, linear, slopes = predictors(rng, len(site), strength, site)
        y = designs.respond(rng, family, linear + rng.normal(0, sd, len(sizes))[site])
        return y, X, slopes, {"family": family}, {"cluster": site}

    return design


DESIGNS = {
    "The model is true": true_model,
    "Unequal variances": unequal_variances,
    "Overdispersed Poisson": overdispersed,
    "Poisson for a risk ratio": risk_ratio,
    "Gamma for lognormal costs": costs,
    "Binary, with sampling weights": sampling_weights,
    "Binary, weighted case-control": case_control,
    "20 clusters": clustered([20] * 20, "gaussian", 0.2, 0.7),
    "30 uneven clusters": clustered([4, 12, 40] * 10, "gaussian", 0.2, 0.7),
    "Binary, 40 clusters": clustered([15] * 40, "binomial", 0.45, 1),
    "Cox, 60 clusters": clustered([5] * 60, "cox", 0.35, 0.7),
    "Ordinal, 40 clusters": clustered([10] * 40, "ordinal", 0.4, 1),
}
COLUMNS = [
    "coverage",
    "size: exposed",
    "size: others",
    "false discoveries",
    "power",
    "estimate / truth",
]


def rates(name, seed, is_robust=True):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([seed, *name.encode()])
    y, X, slopes, options, robust = DESIGNS[name](rng)
    groups = [*(f"g{j // 4}" for j in range(24)), "arm"]
    model = gs.GroupShrink(
        y, X, groups, unpenalized=["arm"], **options, **(robust if is_robust else {})
    )
    results = model.fit(draws=200, warmup=80, chains=2, seed=rng, n_jobs=1)
    rejects, estimates = results.anova()["pvalue"] < 0.05, results.params[X.columns[:24]]
    found = set(results.select("fdr").selected_groups) - {"arm"}
    return [
        results.conf_int().loc["arm"].prod() < 0,
        rejects["g2"],
        rejects[["g3", "g4", "g5"]].mean(),
        len(found - {"g0", "g1"}) / max(1, len(found)),
        rejects[["g0", "g1"]].mean(),
        estimates @ slopes / (slopes @ slopes),
    ]


def print_costs():
    warnings.simplefilter("ignore", UserWarning)
    for family, rows in ("gaussian", 1000), ("poisson", 1000), ("cox", 1000), ("gaussian", 100_000):
        rng = np.random.default_rng(0)
        X, linear, _ = predictors(rng, rows, 0.2)
        y, seconds = designs.respond(rng, family, linear), []
        for options in {}, {"cluster": np.arange(rows) // 5}:
            start = time.process_time()
            gs.GroupShrink(y, X, family=family, **options).fit(seed=0, n_jobs=1)
            seconds.append(time.process_time() - start)
        print(
            f"{family}, {rows:,} rows in clusters of 5: {seconds[1] / seconds[0]:.2f} times a "
            "plain fit"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--plain", action="store_true", help="fit without the robust options")
    parser.add_argument("names", nargs="*", default=[*DESIGNS, "cost"])
    options = parser.parse_args()
    print(f"| design | {' | '.join(COLUMNS)} |\n|---{'|---' * len(COLUMNS)}|")
    for name in (each for each in options.names if each in DESIGNS):
        tasks = (delayed(rates)(name, seed, not options.plain) for seed in range(options.sets))
        print(
            f"| {name} | {cells(Parallel(options.jobs)(tasks), [2, 3, 3, 3, 2, 2])} |", flush=True
        )
    if "cost" in options.names:
        print_costs()


if __name__ == "__main__":
    main()
