"""Error rates of anova() and select("fdr"), and of intervals under clustering. About 30 minutes.

python benchmarks/calibration_of_tests.py [--sets 200] [design or "intervals" ...]

Each figure is a mean over data sets, with its standard error.
"""

import argparse
import warnings

import designs
import numpy as np
from joblib import Parallel, delayed
from measures import cells
from scipy import stats

COLUMNS = ["size at 0.05", "size at 0.01", "false discoveries", "power", "power of F"]
COLUMNS += ["wrong: fdr", "wrong: mmlu", "wrong: aicc"]


def least_squares_power(results, active):
    """The share of active groups that the F test finds, where it applies."""
    model, sizes = results.model, results.group_table["size"]
    X, y = model.exog, model.endog
    if model.family != "gaussian" or model.formula or X.shape[1] >= len(X) or not active.any():
        return np.nan
    owner, left = np.repeat(np.arange(-1, len(sizes)), [1, *sizes]), len(X) - X.shape[1]
    full, *without = (
        np.linalg.lstsq(X[:, owner != each], y)[1][0] for each in (None, *np.flatnonzero(active))
    )
    ratio = (np.array(without) - full) / sizes[active] / (full / left)
    return np.mean(stats.f.sf(ratio, sizes[active], left) < 0.05)


def rates(name, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([seed, *name.encode()])
    model, truth = designs.DESIGNS[name](rng)
    results = model.fit(draws=150, warmup=150, seed=rng, n_jobs=1)
    pvalues = results.anova()["pvalue"]
    active = pvalues.index.isin(truth)
    chosen = [set(results.select(each).selected_groups) for each in ("fdr", "mmlu", "aicc")]
    return [
        np.mean(pvalues[~active] < 0.05),
        np.mean(pvalues[~active] < 0.01),
        len(chosen[0] - truth) / max(1, len(chosen[0])),
        np.mean(pvalues[active] < 0.05) if truth else np.nan,
        least_squares_power(results, active),
        *(len(each ^ truth) for each in chosen),
    ]


def t_test_rejects(model, clusters):
    """The test of the clusters' means, exact under normal noise, shows the data sets' own luck."""
    means = model.endog.reshape(clusters, -1).mean(axis=1)
    return stats.ttest_ind(means[::2], means[1::2]).pvalue < 0.05


def misses(family, clusters, seed):
    """Say whether a null treatment of whole clusters seems to have an effect."""
    warnings.simplefilter("ignore", UserWarning)
    found = []
    for unpenalized in [], ["arm"]:
        rng = np.random.default_rng([seed, clusters])
        model, _ = designs.clustered(rng, clusters, family, unpenalized=unpenalized)
        results = model.fit(draws=250, warmup=100, seed=rng, n_jobs=1)
        found += [
            results.conf_int().loc["arm"].prod() > 0,
            results.anova().loc["arm", "pvalue"] < 0.05,
        ]
    return [*found, t_test_rejects(model, clusters)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("names", nargs="*", default=[*designs.DESIGNS, "intervals"])
    options = parser.parse_args()
    seeds = range(options.sets)
    print(f"| design | {' | '.join(COLUMNS)} |\n|---{'|---' * len(COLUMNS)}|")
    for name in options.names:
        if name != "intervals":
            rows = Parallel(options.jobs)(delayed(rates)(name, seed) for seed in seeds)
            print(f"| {name} | {cells(rows, [3, 3, 3, 2, 2, 2, 2, 2])} |", flush=True)
    if "intervals" in options.names:
        print("\n| family | clusters | interval | test | unpenalised: interval | test | t test |")
        print("|---" * 7 + "|")
        for family, clusters in ("gaussian", 8), ("binomial", 8):
            more = range(3 * options.sets)  # as each has just one treatment
            rows = Parallel(options.jobs)(delayed(misses)(family, clusters, seed) for seed in more)
            print(f"| {family} | {clusters} | {cells(rows, [3] * 5)} |", flush=True)


if __name__ == "__main__":
    main()
