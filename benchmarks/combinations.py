"""Error rates where features meet, against a planted truth.

python benchmarks/combinations.py [--sets 20] [--keep readings.csv] [family ...]

Each data set is fitted once, and read as a user would read it. With `--keep`, readings are added to
a file as they come, and a later run goes on from it.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from planted_studies import GENES, KINDS, SNPS, STUDIES, pairs_of, plant
from scipy import special

import groupshrink as gs

RUN = {"draws": 120, "warmup": 60, "chains": 2, "n_jobs": 1}
NULLS = ["arm", "marker", "site", "null set"]
_CAUSES = {"snp0", "age", "s(age, k=5)"}


def read(kind, design, seed):
    """Fit one data set, and return what a reader would take from the fit."""
    warnings.simplefilter("ignore", UserWarning)
    study, truth = plant(kind, design, seed), KINDS[kind].effect
    res = gs.GroupShrink.from_formula(study.formula, study.data, **study.options).fit(
        seed=seed, **RUN
    )
    sets = {"null set": GENES, "true set": [*GENES, *SNPS]}
    pvalues = res.anova(groups={name: [name] for name in ("dose", *NULLS[:3])} | sets).pvalue
    ends, readings = res.conf_int(), {}
    for name, value in {"dose": truth, "arm": 0, "marker": 0}.items():
        lower, upper = ends.loc[name]
        readings[f"covers {name}"] = lower <= value <= upper
        # In the standard errors that a reader would infer from the interval.
        readings[f"error of {name}"] = (res.params[name] - value) / (upper - lower) * 3.92
    readings["ratio"] = res.params["dose"] / truth
    readings["disagreement"] = max(
        abs(abs(readings[f"error of {name}"]) + special.ndtri(pvalues[name] / 2))
        for name in NULLS[:2]
    )
    readings["warns of site"] = "lone_row" in set(res.warnings.code)
    readings |= {f"p of {name}": value for name, value in pvalues.items()}
    if hasattr(res, "credible_sets"):
        is_true = [bool({*each.term} & _CAUSES) for _, each in res.credible_sets().groupby("set")]
        readings |= {"true sets": sum(is_true), "false sets": len(is_true) - sum(is_true)}
    return readings


def leak(kind, design, seed):
    """Return, as a z score, how far held-out predictions know the rows' own luck.

    The true model knows nothing of it, so a score can beat that model's only if this is positive.
    """
    warnings.simplefilter("ignore", UserWarning)
    study = plant(kind, design, seed)
    model = gs.GroupShrink.from_formula(study.formula, study.data, **study.options)
    found = model.cross_validate(2, seed=seed, **RUN).predictions["posterior mean"]
    if found.ndim > 1:  # the expected grade
        found = found @ np.arange(found.shape[1])
    data = study.data.assign(predicted=found.rank()).dropna(subset="predicted")
    weights = data.get("survey", pd.Series(1.0, data.index))
    known = np.column_stack([np.ones(len(data)), data.linear.rank()])
    extra = data.predicted - known @ np.linalg.lstsq(known, data.predicted)[0]
    units = data.clinic if "cluster" in design else data.get("person", data.index)
    totals = (weights * extra * data.luck).groupby(units).sum()
    return totals.sum() / np.sqrt(np.sum((totals - totals.mean()) ** 2))


def _row(kind, design, seed):
    return {"kind": kind, "design": " + ".join(design), "seed": seed, **read(kind, design, seed)}


def _cell(values):
    return f"{values.mean():.2f} ± {values.sem():.2f}"


def rates(readings):
    """Summarise some readings. A term that is not tested is not rejected."""
    rejects = readings[[f"p of {name}" for name in NULLS]] < 0.05
    sets = readings["true sets"].sum(), readings["false sets"].sum()
    return {
        "data sets": len(readings),
        **{f"size: {name}": f"{rejects[f'p of {name}'].mean():.3f}" for name in NULLS},
        "coverage": _cell(readings.filter(like="covers").mean(axis=1)),
        "estimate / truth": _cell(readings.ratio),
        "power: set": f"{(readings['p of true set'] < 0.05).mean():.2f}",
        "true credible sets": f"{sets[0]:.0f} of {sum(sets):.0f}",
    }


def print_table(heading, parts):
    rows = {name: rates(part) for name, part in parts}
    columns = list(next(iter(rows.values())))
    print(f"\n| {heading} | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(map(str, cells.values()))} |")


def by_pair(readings):
    pairs = [pairs_of(e.kind, tuple(e.design.split(" + "))) for e in readings.itertuples()]
    for pair in sorted(set().union(*pairs), key=sorted):
        yield " + ".join(sorted(pair)), readings[[pair in each for each in pairs]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    options = parser.parse_args()
    readings = pd.DataFrame(columns=["seed"])
    if options.keep and options.keep.exists():
        readings = pd.read_csv(options.keep)
    for seed in sorted(set(range(options.sets)) - set(readings.seed)):
        tasks = (delayed(_row)(*study, seed) for study in STUDIES if study[0] in options.kinds)
        new = pd.DataFrame(Parallel(options.jobs)(tasks))
        readings = pd.concat([readings, new], ignore_index=True) if len(readings) else new
        if options.keep:
            readings.to_csv(options.keep, index=False)
    print_table("features", readings.groupby("design", sort=False))
    print_table("family", readings.groupby("kind", sort=False))
    print_table("pair", by_pair(readings))
    print_table("study", readings.groupby(readings.kind + ": " + readings.design, sort=False))


if __name__ == "__main__":
    main()
