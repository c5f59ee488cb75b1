"""Convergence, credible sets and speed on real genotypes.

python benchmarks/snps.py [--sets 100] [converge] [sets] [speed] [genome] [related]

It needs R with susieR and BGLR, whose mice are those of Valdar and others (2006). `speed` and
`genome` run beside release 0.4, so they need a Git checkout. Each part takes up to half an hour.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from joblib import Parallel, delayed
from measures import cells
from releases import beside_release, peak_megabytes
from scipy.sparse.csgraph import connected_components

import groupshrink as gs

#: The family; the R-squared of the causes, and that of a background in which every SNP has a part;
#: and the share of --sets that it gets.
DESIGNS = {
    "1 to 5 causes": ("gaussian", 0.2, 0.0, 1.0),
    "no cause": ("gaussian", 0.0, 0.0, 0.6),
    "polygenic background": ("gaussian", 0.2, 0.1, 0.3),
    "binary": ("binomial", 0.3, 0.0, 0.3),
}


def in_r(code, **arrays):
    """Run R code that has the arrays as matrices. Return its output, and the folder's CSV files."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, dtype=float).T.tofile(Path(folder, name))
            read = f"readBin('{name}', 'double', {np.size(values)})"
            code = f"{name} <- matrix({read}, {len(values)}); {code}"
        printed = subprocess.check_output(["Rscript", "-e", code], cwd=folder, text=True)
        return printed, {path.stem: pd.read_csv(path) for path in Path(folder).glob("*.csv")}


@cache
def people():
    snps = gs.datasets.load_genotypes()
    return snps.fillna(snps.mean())


@cache
def mice():
    """Return the genotypes, their chromosomes, body weight within each sex, and the families."""
    _, found = in_r(
        "data(mice, package = 'BGLR'); for (name in c('X', 'map', 'pheno', 'A')) "
        "write.csv(get(paste0('mice.', name)), paste0(name, '.csv'), row.names = FALSE)"
    )
    weight = found["pheno"]["Obesity.EndNormalBW"]
    weight = weight - weight.groupby(found["pheno"]["GENDER"]).transform("mean")
    families = connected_components(found["A"].to_numpy() >= 0.5)[1]
    chromosomes = found["map"]["chr"].astype(str).to_numpy()
    return found["X"].to_numpy(np.int8), chromosomes, weight.to_numpy(), families


def effect(rng, X, columns, variance):
    """Give some columns normal effects, whose sum has this variance."""
    values = (X[:, columns] / X[:, columns].std(axis=0)) @ rng.normal(size=len(columns))
    return (values - values.mean()) / values.std() * np.sqrt(variance)


def planted(design, seed, count=None):
    family, share, background, _ = DESIGNS[design]
    rng, X = np.random.default_rng([seed, *design.encode()]), people().to_numpy()
    causes = rng.choice(X.shape[1], count or 1 + seed % 5, replace=False)
    linear = effect(rng, X, causes, share) + effect(rng, X, np.arange(X.shape[1]), background)
    y = linear + np.sqrt(1 - share - background) * rng.normal(size=len(X))
    return (1 * (y > 0) if family == "binomial" else y), set(causes) if share else set()


def default_fit(seed):
    warnings.simplefilter("ignore", UserWarning)
    model = gs.GroupShrink(planted("1 to 5 causes", seed, 3)[0], people())
    start = time.process_time()
    return model.fit(seed=seed, n_jobs=1).converged, time.process_time() - start


def converge(options):
    found = np.array(Parallel(options.jobs)(delayed(default_fit)(seed) for seed in range(20)))
    print(
        f"{found[:, 0].sum():.0f} of 20 default fits converged, in {np.median(found[:, 1]):.0f} s"
    )


def our_sets(design, seed):
    warnings.simplefilter("ignore", UserWarning)
    family = DESIGNS[design][0]
    model = gs.GroupShrink(planted(design, seed)[0], people(), family=family)
    res = model.fit(600 if family == "gaussian" else 300, 100, 2, seed=seed, n_jobs=1)
    terms = res.credible_sets().groupby("set")["term"]
    return [set(people().columns.get_indexer(each)) for _, each in terms]


def susie_sets(responses):
    printed, _ = in_r(
        "for (j in seq_len(ncol(Y))) { sets <- suppressMessages(susieR::susie(X, Y[, j]))$sets$cs;"
        "members <- unlist(lapply(sets, function(each) paste(each - 1, collapse = ',')));"
        "writeLines(paste(c('sets', members), collapse = ' ')) }",
        X=people(),
        Y=np.column_stack(responses),
    )
    lines = [line.split()[1:] for line in printed.splitlines() if line.startswith("sets")]
    return [[set(map(int, each.split(","))) for each in line] for line in lines]


def scores(found, truths):
    pairs = list(zip(found, truths, strict=True))
    every = [(each, truth) for sets, truth in pairs for each in sets]
    held, causes = sum(bool(each & truth) for each, truth in every), sum(map(len, truths))
    covered = sum(len(truth & set().union(*sets)) for sets, truth in pairs)
    power = f"{covered / causes:.3f}" if causes else ""
    size = f"{np.median([len(each) for each, _ in every]):g}" if every else ""
    return f"{np.mean(list(map(bool, found))):.2f} | {held} of {len(every)} | {power} | {size}"


def sets(options):
    heads = (
        "design | data sets | method | with a set | sets that hold a cause | power | median size"
    )
    print(f"| {heads} |\n" + "|---" * 7 + "|")
    for design, (*_, share) in DESIGNS.items():
        seeds = range(round(share * options.sets))
        responses, truths = zip(*(planted(design, seed) for seed in seeds), strict=True)
        ours = Parallel(options.jobs)(delayed(our_sets)(design, seed) for seed in seeds)
        for method, found in ("groupshrink", ours), ("susieR", susie_sets(responses)):
            print(f"| {design} | {len(seeds)} | {method} | {scores(found, truths)} |", flush=True)


def effective_draws(draws):
    return array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")


def rates(y, X, draws, new=None):
    """Return the seconds; the worst effective draws a second; peak memory; and any predictions.

    The rates are those of the coefficients, of 200 rows' fitted values, and of tau.
    """
    model, start = gs.GroupShrink(y, X), time.process_time()
    res = model.fit(draws, draws // 5, chains=2, seed=0, n_jobs=1)
    seconds, peak, slopes = (
        time.process_time() - start,
        peak_megabytes(),
        res.draws["params"][..., 1:],
    )
    fitted = slopes @ (model.exog[:200, 1:] - model.exog[:, 1:].mean(axis=0)).T
    worst = [
        effective_draws(e).min() / seconds for e in (slopes, fitted, res.draws["tau"][..., None])
    ]
    return [seconds, *worst, peak], None if new is None else np.asarray(res.predict(new))


def print_rates(problem, version, values):
    shown = " | ".join(f"{each:.3g}" for each in values[:-1])
    print(f"| {problem} | {version} | {shown} | {values[-1]:,.0f} |", flush=True)


RATES = (
    "| problem | version | seconds | coefficients | fitted values | tau | peak MB |\n" + "|---" * 7
)


def speed(options):
    X, chromosomes, weight, _ = mice()
    problems = {
        "people": [(planted("1 to 5 causes", seed, 3)[0], people()) for seed in range(3)],
        "mice, chromosome 1": [(weight, X[:, chromosomes == "1"])],
    }
    print(RATES + "|")
    with beside_release("0.4") as versions:
        for problem, data_sets in problems.items():
            for version, run in versions.items():
                found = [run("snps.rates", *each, 1000)[0] for each in data_sets]
                print_rates(problem, version, np.median(found, axis=0))


def genome(options):
    """A fifth of the mice are held out. Release 0.4 gets a shorter run, as its sweeps are slow."""
    X, _, weight, _ = mice()
    test, predictions = np.random.default_rng(0).random(len(X)) < 0.2, {}
    print(RATES + "|")
    with beside_release("0.4") as versions:
        for (version, run), draws in zip(versions.items(), (250, 1000), strict=True):
            found, predictions[version] = run("snps.rates", weight[~test], X[~test], draws, X[test])
            print_rates("mice, the genome", version, found)
    printed, files = in_r(
        "set.seed(1); spent <- system.time(fit <- BGLR::BGLR(y[, 1], ETA = list(list(X = X, "
        "model = 'BayesB', saveEffects = TRUE)), nIter = 6000, burnIn = 1000, verbose = FALSE));"
        "B <- BGLR::readBinMat('ETA_1_b.bin'); cat(spent[[1]]);"
        "write.csv(B %*% t(scale(X, scale = FALSE)[1:200, ]), 'fitted.csv', row.names = FALSE);"
        "write.csv(new %*% fit$ETA[[1]]$b, 'predicted.csv', row.names = FALSE)",
        y=weight[~test], X=X[~test], new=X[test],
    )  # fmt: skip
    seconds, predictions["BayesB"] = float(printed.split()[-1]), files["predicted"].iloc[:, 0]
    rate = effective_draws(files["fitted"].to_numpy()[None]).min() / seconds
    print(f"| mice, the genome | BayesB | {seconds:.3g} | | {rate:.3g} | | |")
    for name, values in predictions.items():
        print(f"{name}: held-out correlation {np.corrcoef(values, weight[test])[0, 1]:.3f}")


def null_tests(seed, X, background, components, families):
    """Test runs of ten SNPs on a chromosome with no effect, while the others explain half of y."""
    warnings.simplefilter("ignore", UserWarning)
    rng, snps = np.random.default_rng(seed), pd.DataFrame(X).add_prefix("snp")
    y = effect(rng, background, np.arange(background.shape[1]), 1) + rng.normal(size=len(X))
    data = pd.concat([snps, components], axis=1).assign(y=y, family=families)
    runs = {f"run{j}": list(snps.columns[j : j + 10]) for j in range(0, snps.shape[1], 10)}
    found = []
    for free, random in ([], ""), (list(components), ""), ([], " + (1 | family)"):
        formula = f"y ~ {' + '.join([*snps, *free])}{random}"
        model = gs.GroupShrink.from_formula(formula, data, groups=runs, unpenalized=free)
        res = model.fit(150, 100, 1, seed=seed, n_jobs=1)
        tables = res.anova(), res.anova(marginal=True)
        found += [np.mean(each["pvalue"][list(runs)] < 0.05) for each in tables]
        found.append(len(res.credible_sets()) > 0)
    return found


def related(options):
    X, chromosomes, _, families = mice()
    others = X[:, chromosomes != "19"][:, ::5].astype(float)
    axes = np.linalg.svd((others - others.mean(axis=0)) / others.std(axis=0), False)[0]
    given = X[:, chromosomes == "19"][:, ::2], others, pd.DataFrame(axes[:, :20]).add_prefix("pc")
    tasks = (delayed(null_tests)(seed, *given, families) for seed in range(options.sets // 5))
    found = np.array(Parallel(options.jobs)(tasks), dtype=float)
    print("| adjustment | size | size of marginal tests | with a credible set |\n|---|---|---|---|")
    names = "none", "20 principal components", f"a random effect of {families.max() + 1} families"
    for name, own in zip(names, np.split(found, 3, axis=1), strict=True):
        print(f"| {name} | {cells(own, [2, 2, 2])} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    everything = ["converge", "sets", "speed", "genome", "related"]
    parser.add_argument("parts", nargs="*", default=everything)
    arguments = parser.parse_args()
    for part in arguments.parts:
        globals()[part](arguments)
