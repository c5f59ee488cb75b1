"""Worst effective draws a second on one core, beside version 0.1. About 20 minutes.

python benchmarks/against_release.py [birth_weight] [example_1] [example_2] [wide] [wider] [spectra]

Run it in a Git checkout. Each version has a process of its own for each problem, and the two
take turns, so that a slow spell of the machine falls on both. Time is processor time, warm-up
included, and each figure is a median over seeds. The ratio is the median of the seeds' ratios.
"""

import argparse
import io
import multiprocessing
import resource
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

RELEASE = "820529d"
ROOT = Path(__file__).resolve().parent.parent
#: Seeds, draws and warm-up. For the last three problems, each seed has a data set of its own.
RUNS = {
    "birth_weight": (15, 2500, 500),
    "example_1": (9, 2500, 500),
    "example_2": (15, 2500, 500),
    "spectra": (8, 2500, 500),
    "wide": (5, 1000, 200),
    "wider": (3, 500, 200),
}


def use(folder):
    """Make this process import groupshrink from `folder`."""
    sys.path.insert(0, str(folder))
    import groupshrink

    assert Path(groupshrink.__file__).is_relative_to(folder)
    warnings.simplefilter("ignore", groupshrink.ConvergenceWarning)
    # The first fit of a process pays for some imports.
    groupshrink.GroupShrink(np.arange(9.0) ** 2, np.eye(9, 2)).fit(20, 5)


def measure(name, seed, draws, warmup):
    """Return seconds, worst ESS, its rate, the rate for tau, and the process's peak megabytes."""
    import problems

    import groupshrink as gs

    options = {}
    if name in ("wide", "wider"):
        X, y, labels = problems.wide(*((200, 2000) if name == "wide" else (500, 10_000)), seed)
        options["global_scale"] = 1 / X.shape[1]
    else:
        X, y, labels = problems.spectra(seed) if name == "spectra" else getattr(problems, name)()
    model = gs.GroupShrink(y, X, labels, **options)
    start = time.process_time()
    results = model.fit(draws, warmup, 4, seed, n_jobs=1)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Taken a few columns at a time, so that the measuring does not set the next fit's peak.
    params = results.draws["params"][:, :, 1:]
    pieces = [results.draws["sigma2"], *np.array_split(params, 1 + X.shape[1] // 50, axis=2)]
    worst, tau = min(map(problems.worst_ess, pieces)), problems.worst_ess(results.draws["tau"])
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return seconds, worst, worst / seconds, tau / seconds, megabytes


def compare(name, seeds, folders):
    """Return the measurements by seed, version and kind."""
    context, (usual_seeds, *lengths) = multiprocessing.get_context("spawn"), RUNS[name]
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(1, context, use, (f,))) for f in folders]
        return np.array(
            [
                [pool.submit(measure, name, seed, *lengths).result() for pool in pools]
                for seed in range(seeds or usual_seeds)
            ]
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(RUNS))
    parser.add_argument("--seeds", type=int)
    options = parser.parse_args()
    if unknown := set(options.problems) - set(RUNS):
        parser.error(f"unknown problems {sorted(unknown)}; choose from {list(RUNS)}")
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    print("Each pair is the release / the working tree.\n")
    print("| problem | seconds | worst ESS | per second | ratio | ratio for tau | peak MB |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for name in options.problems:
            table = compare(name, options.seeds, [Path(folder).resolve(), ROOT])
            seconds, worst, rate, _, peak = np.median(table, axis=0).T
            ratio, for_tau = np.median(table[:, 1] / table[:, 0], axis=0)[2:4]
            print(
                f"| {name} | {seconds[0]:.2f} / {seconds[1]:.2f} | {worst[0]:.0f} / {worst[1]:.0f} "
                f"| {rate[0]:.1f} / {rate[1]:.1f} | {ratio:.2f} | {for_tau:.2f} "
                f"| {peak[0]:.0f} / {peak[1]:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
