"""The hard case: 100 nearly collinear columns. Does the warning fire when it should?

python benchmarks/spectra.py
"""

import time
import warnings

import problems

import groupshrink as gs

if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.ConvergenceWarning)
    print("| data set | seconds | worst ESS | worst R-hat | warned |\n|---|---|---|---|---|")
    for seed in range(8):
        X, y, labels = problems.spectra(seed)
        start = time.perf_counter()
        results = gs.GroupShrink(y, X, labels).fit(seed=seed)
        seconds, table = time.perf_counter() - start, results.diagnostics
        print(
            f"| {seed} | {seconds:.1f} | {table.ess_bulk.min():.0f} | {table.r_hat.max():.2f} "
            f"| {not results.converged} |"
        )
