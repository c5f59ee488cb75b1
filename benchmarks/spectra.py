"""The hard case: 100 nearly collinear columns. Is a fit that does not warn right? 4 minutes.

python benchmarks/spectra.py

The miss is the largest distance between a coefficient's mean and its mean in a run ten times as
long, in posterior standard deviations.
"""

import warnings

import problems

import groupshrink as gs

if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.ConvergenceWarning)
    print("| data set | worst ESS | worst R-hat | warned | miss |\n|---|---|---|---|---|")
    for seed in range(8):
        X, y, labels = problems.spectra(seed)
        model = gs.GroupShrink(y, X, labels)
        results, long = model.fit(seed=0), model.fit(draws=25_000, seed=1)
        table, miss = results.diagnostics, abs(results.params - long.params) / long.bse
        print(
            f"| {seed} | {table.ess_bulk.min():.0f} | {table.r_hat.max():.3f} "
            f"| {not results.converged} | {miss.max():.2f} |",
            flush=True,
        )
