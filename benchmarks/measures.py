"""Time and memory, and running each part of a benchmark in a process of its own."""

import contextlib
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import psutil
from scipy import stats

import groupshrink as gs


def timed(function, *args, **keywords):
    start = time.perf_counter()
    result = function(*args, **keywords)
    return result, time.perf_counter() - start


def resident():
    total, process = 0, psutil.Process()
    for each in (process, *process.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += each.memory_info().rss
    return total / 1e9


@contextlib.contextmanager
def peak_memory():
    """Yield a list of memory readings in GB, which grows until the block ends."""
    readings, done = [resident()], threading.Event()

    def watch():
        while not done.wait(0.05):
            readings.append(resident())

    threading.Thread(target=watch).start()
    try:
        yield readings
    finally:
        done.set()


def sweep_seconds(model, sweeps, chains=1):
    """The cost of one more sweep, from two fits that differ only in their warm-up."""
    times = [
        min(timed(model.fit, 10, warmup, chains, 0, n_jobs=1)[1] for _ in range(2))
        for warmup in (100, 100 + sweeps)
    ]
    return (times[1] - times[0]) / sweeps / chains


def cells(rows, digits):
    """Write the mean of each column with its standard error, as cells of a table."""
    means, errors = np.mean(rows, axis=0), stats.sem(rows, axis=0)
    return " | ".join(
        "" if np.isnan(mean) else f"{mean:.{each}f} ± {error:.{each}f}"
        for mean, error, each in zip(means, errors, digits, strict=True)
    )


def run_parts(script, default):
    """Run the functions of `script`, given as its globals, that the command line names."""
    warnings.simplefilter("ignore", gs.ConvergenceWarning)
    parts = sys.argv[1:] or default
    if len(parts) == 1:
        print(f"## {parts[0]}", flush=True)
        script[parts[0]]()
    else:
        for part in parts:
            subprocess.run([sys.executable, script["__file__"], part], check=True)
