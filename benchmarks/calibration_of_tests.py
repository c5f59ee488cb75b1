"""Error rates of anova(), of the rules of select(), and of intervals under clustering.

python benchmarks/calibration_of_tests.py [--sets 200] [design or "intervals" ...]

Each figure is a mean over data sets. The whole run takes about 30 minutes on two cores.
"""

import argparse
import warnings

import designs
import numpy as np
from joblib import Parallel, delayed
from measures import cells
from scipy import stats

COLUMNS = ["size at 0.05", "size at 0.01", "false discoveries", "power", "power of F"]
RULES = ["combined", "fdr", "mmlu", "aicc"]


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


def squared_error(model, params, linear):
    """The error of the linear predictor, which some families know only up to a constant."""
    return np.var(model.exog @ params.to_numpy() - np.asarray(linear))


def rates(name, seed):
    """Return the figures of the tests, each rule's wrong groups, and the squared errors."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([seed, *name.encode()])
    model, truth, linear = designs.DESIGNS[name](rng)
    results = model.fit(draws=150, warmup=150, seed=rng, n_jobs=1)
    pvalues = results.anova()["pvalue"]
    active = pvalues.index.isin(truth)
    selections = {each: results.select(each) for each in RULES}
    found = set(selections["fdr"].selected_groups)
    tests = [
        np.mean(pvalues[~active] < 0.05),
        np.mean(pvalues[~active] < 0.01),
        len(found - truth) / max(1, len(found)),
        np.mean(pvalues[active] < 0.05) if truth else np.nan,
        least_squares_power(results, active),
    ]
    wrong = [len(set(each.selected_groups) ^ truth) for each in selections.values()]
    errors = [squared_error(model, e.params, linear) for e in (*selections.values(), results)]
    return tests, wrong, errors


def print_tables(found):
    print(f"| design | {' | '.join(COLUMNS)} |\n|---{'|---' * len(COLUMNS)}|")
    for name, (tests, _, _) in found.items():
        print(f"| {name} | {cells(tests, [3, 3, 3, 2, 2])} |")
    heads = [f"{kind}: {rule}" for kind in ("wrong", "error") for rule in RULES]
    print(f"\n| design | {' | '.join(heads)} |\n|---{'|---' * len(heads)}|")
    means = {}
    for name, (_, wrong, errors) in found.items():
        errors = np.mean(errors, axis=0)
        means[name] = [*np.mean(wrong, axis=0), *errors[:-1] / errors[-1]]
    means["mean of all"] = np.mean(list(means.values()), axis=0)
    for name, values in means.items():
        print(f"| {name} | {' | '.join(f'{each:.2f}' for each in values)} |", flush=True)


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
        model, *_ = designs.clustered(rng, clusters, family, unpenalized=unpenalized)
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
    found = {}
    for name in options.names:
        if name != "intervals":
            rows = Parallel(options.jobs)(delayed(rates)(name, seed) for seed in seeds)
            found[name] = list(zip(*rows, strict=True))
    if found:
        print_tables(found)
    if "intervals" in options.names:
        print("\n| family | clusters | interval | test | unpenalised: interval | test | t test |")
        print("|---" * 7 + "|")
        for family, clusters in ("gaussian", 8), ("binomial", 8):
            more = range(3 * options.sets)  # as each has just one treatment
            rows = Parallel(options.jobs)(delayed(misses)(family, clusters, seed) for seed in more)
            print(f"| {family} | {clusters} | {cells(rows, [3] * 5)} |", flush=True)


if __name__ == "__main__":
    main()
