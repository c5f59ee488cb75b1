"""Worst effective draws a second on one core, beside version 0.2. About an hour.

python benchmarks/against_release.py [--seed 0] [--sets 1] [problem ...]

Run it in a Git checkout, on a quiet machine. Each run draws new data sets, unless it is given the
seed that an earlier one printed. Each version has a process of its own for each problem, and the
two take turns. Time is the processor time of a default fit, and each figure is a median over the
data sets.
"""

import argparse
import io
import multiprocessing
import resource
import secrets
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

RELEASE = "c179fed"
ROOT = Path(__file__).resolve().parent.parent
#: Each problem's kind, family and number of data sets.
PROBLEMS = {
    "small gaussian": ("small", "gaussian", 9),
    "small binomial": ("small", "binomial", 5),
    "small cox": ("small", "cox", 3),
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


def use(folder):
    """Make this process import groupshrink from `folder`."""
    sys.path.insert(0, str(folder))
    import groupshrink

    assert Path(groupshrink.__file__).is_relative_to(folder)
    warnings.simplefilter("ignore", UserWarning)
    # The first fit of a process pays for some imports.
    groupshrink.GroupShrink(np.arange(9.0) ** 2, np.eye(9, 2)).fit(20, 5)


def build(kind, family, rng):
    import designs
    import problems

    import groupshrink as gs

    groups = None
    if kind in ("genes", "pathways"):
        X, linear, pathways = problems.genes(rng)
        groups = pathways if kind == "pathways" else None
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


def measure(name, seed):
    """Return seconds, worst ESS, its rate, whether it converged, and the peak megabytes."""
    import problems

    rng = np.random.default_rng([*seed, *name.encode()])
    model, start = build(*PROBLEMS[name][:2], rng), time.process_time()
    results = model.fit(seed=rng, n_jobs=1)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Diagnosing thousands of coefficients is slow, and the largest are those that get reported.
    sizes = np.abs(results.params.to_numpy()) * model.exog.std(axis=0)
    worst = problems.worst_ess(results.draws["params"][:, :, np.argsort(-sizes)[:200]])
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return seconds, worst, worst / seconds, results.converged, megabytes


def compare(name, seed, sets, folders):
    """Return the measurements by data set, version and kind."""
    context = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, context, use, (f,))) for f in folders]
        return np.array(
            [
                [pool.submit(measure, name, (seed, number)).result() for pool in pools]
                for number in range(sets or PROBLEMS[name][2])
            ]
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--sets", type=int)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    options = parser.parse_args()
    if unknown := set(options.problems) - set(PROBLEMS):
        parser.error(f"unknown problems {sorted(unknown)}; choose from {list(PROBLEMS)}")
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    print(f"Seed {options.seed}. Each pair is the release / the working tree.\n")
    print("| problem | seconds | worst ESS | ratio of ESS a second (range) | converged | peak MB |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for name in options.problems:
            table = compare(name, options.seed, options.sets, [Path(folder).resolve(), ROOT])
            seconds, worst, _, _, peak = np.median(table, axis=0).T
            low, ratio, high = np.quantile(table[:, 1, 2] / table[:, 0, 2], [0, 0.5, 1])
            converged = " / ".join("yes" if each else "no" for each in table[:, :, 3].all(axis=0))
            print(
                f"| {name} | {seconds[0]:.1f} / {seconds[1]:.1f} "
                f"| {worst[0]:,.0f} / {worst[1]:,.0f} "
                f"| {ratio:.1f} ({low:.1f} to {high:.1f}) "
                f"| {converged} | {peak[0]:.0f} / {peak[1]:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
