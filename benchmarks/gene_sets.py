"""Error rates for gene sets, with planted effects on the p53 study's genes and sets.

python benchmarks/gene_sets.py [--sets 30] [--families gaussian ...] [tests] [overlap] [speed]

`tests` uses the study's real expression, and every third of its sets. `overlap` uses 80 of its sets
on independent genes. `speed` times the whole study beside release 0.4. Each takes up to an hour.
"""

import argparse
import time
import warnings
from functools import cache

import designs
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measures import cells
from releases import beside_release

import groupshrink as gs

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
#: The share of a set's genes that act, and the standard deviation of their effect. Under normal
#: noise, R-squared is then 0.8 and 0.5. Counts get half the effect, as their link is the log.
EFFECTS = {"many genes act": (0.5, 2.0), "one gene acts": (0.0, 1.0), "none": (0.0, 0.0)}
STRENGTHS = {"gaussian": 1.0, "binomial": 2.0, "poisson": 0.5, "cox": 1.0}
RUN = {"draws": 150, "warmup": 100, "chains": 2, "n_jobs": 1}


@cache
def study():
    data, sets = gs.datasets.load_p53()
    return data["mutated"], np.log(data.drop(columns="mutated")), sets


def planted(rng, X, members, share, sd):
    """Return the genes that act, and their effect, in which they have mixed signs."""
    active = rng.choice(members, max(1, round(share * len(members))), replace=False)
    effect = (X[active] / X[active].std()).to_numpy() @ rng.choice([-1, 1], len(active))
    return set(active) if sd else set(), sd * (effect - effect.mean()) / effect.std()


def moderate(sets):
    return [name for name, members in sets.items() if 15 <= len(members) <= 50]


def error_rates(family, effect, seed):
    """A set is null if it holds no gene that acts."""
    warnings.simplefilter("ignore", UserWarning)
    _, X, sets = study()
    sets = dict(list(sets.items())[::3])
    X = X[sorted(set().union(*sets.values()))]
    rng = np.random.default_rng([seed, *(family + effect).encode()])
    true = rng.choice(moderate(sets))
    active, linear = planted(rng, X, sets[true], *EFFECTS[effect])
    y = designs.respond(rng, family, STRENGTHS[family] * linear + (family == "poisson"), digits=6)
    res = gs.GroupShrink(y, X, sets, family=family).fit(seed=rng, **RUN)
    table = res.anova()
    is_null = np.array([active.isdisjoint(sets[name]) for name in table.index])
    found = table["qvalue"] <= 0.1
    return [
        np.mean(table["pvalue"][is_null] < 0.05),
        found[is_null].sum() / max(1, found.sum()),
        found[true] if active else np.nan,
        by_the_f_test(res, true) if active and family == "gaussian" else np.nan,
    ]


def by_the_f_test(res, name):
    """Say whether the joint test alone, which is all that a small group gets, finds a set."""
    from groupshrink.significance import averaging, hypotheses, pvalues

    sets = res._fit.model.grouping.levels["group"]
    nulls = hypotheses.hypotheses(res._fit, list(sets.values()))
    tests = pvalues.Tests.gather(averaging.averaged_tests(res._fit, nulls, "F test"))
    return tests.qvalues[list(sets).index(name)] <= 0.1


def tests(options):
    print(
        "| family | effect | size | false discoveries | power | power of F |\n" + "|---" * 6 + "|"
    )
    for family in options.families:
        for effect in EFFECTS:
            tasks = (delayed(error_rates)(family, effect, seed) for seed in range(options.sets))
            rows = Parallel(options.jobs)(tasks)
            print(f"| {family} | {effect} | {cells(rows, [3, 3, 2, 2])} |", flush=True)


def two_planted_sets(family, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng, (_, _, sets) = np.random.default_rng([seed, *family.encode()]), study()
    sets = {name: sets[name] for name in moderate(sets)[:80]}
    genes = sorted(set().union(*sets.values()))
    X = pd.DataFrame(rng.normal(size=(200, len(genes))), columns=genes)
    true = set(rng.choice(list(sets), 2, replace=False))
    linear = sum(planted(rng, X, sets[name], 0.5, 1.0)[1] for name in sorted(true))
    y = designs.respond(rng, family, STRENGTHS[family] * linear + (family == "poisson"), digits=6)
    return gs.GroupShrink(y, X, sets, family=family).fit(seed=rng, **RUN), true


def selections(family, seed):
    res, true = two_planted_sets(family, seed)
    chosen = [set(res.select(rule).selected_groups) for rule in ("combined", None, "fdr")]
    return [count for each in chosen for count in (len(each & true) / 2, len(each - true))]


def overlap(options):
    heads = [f"{rule}: {e}" for rule in ("combined", "default", "fdr") for e in ("found", "others")]
    print(f"| family | {' | '.join(heads)} |\n|---{'|---' * len(heads)}|")
    for family in options.families:
        rows = Parallel(options.jobs)(delayed(selections)(family, e) for e in range(options.sets))
        print(f"| {family} | {cells(rows, [2] * 6)} |", flush=True)


def whole_study(y, X, sets, draws):
    """Return the processor seconds of the fit and of two summaries, and whether it converged."""
    model, times = gs.GroupShrink(y, X, sets, family="binomial"), [time.process_time()]
    res = model.fit(draws, seed=0, n_jobs=1)
    for _ in range(2):
        times.append(time.process_time())
        str(res.summary())
    return *np.diff([*times, time.process_time()]), res.converged


def speed(options):
    print("| version | draws | fit | first summary | second | converged |\n" + "|---" * 6 + "|")
    with beside_release("0.4") as versions:
        for (name, run), draws in zip(versions.items(), (2500, "auto"), strict=True):
            *seconds, converged = run("gene_sets.whole_study", *study(), draws)
            times = " | ".join(f"{each:.2f} s" for each in seconds)
            print(f"| {name} | {draws} | {times} | {converged} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--families", nargs="*", default=FAMILIES)
    parser.add_argument("parts", nargs="*", default=["tests", "overlap", "speed"])
    arguments = parser.parse_args()
    for part in arguments.parts:
        globals()[part](arguments)
