"""Worst effective draws per second, beside three other samplers. About 7 minutes.

pip install ".[benchmark]" && python benchmarks/speed.py
"""

import argparse
import time

import numpy as np
import problems
import rivals

import groupshrink as gs


def ours(X, y, labels, seed):
    model = gs.GroupShrink(y, X, labels)
    start = time.perf_counter()
    results = model.fit(rivals.DRAWS, rivals.WARMUP, rivals.CHAINS, seed)
    seconds = time.perf_counter() - start
    return problems.coefficients_and_variance(results), seconds


SAMPLERS = {
    "groupshrink": ours,
    "gibbs": rivals.plain_gibbs,
    "nutpie": rivals.pymc_nutpie,
    "numpyro": rivals.numpyro_nuts,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    options = parser.parse_args()
    print("| problem | sampler | seconds | worst ESS | ESS per second | our lead | mean sigma^2 |")
    print("|---|---|---|---|---|---|---|")
    for problem in (problems.birth_weight, problems.example_1, problems.example_2):
        X, y, labels = problem()
        X, y = (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std()
        runs = {name: [] for name in options.samplers}
        # The samplers take turns, so that a slow spell of the machine falls on all of them.
        for seed in range(options.seeds):
            for name, rows in runs.items():
                draws, seconds = SAMPLERS[name](X, y, labels, seed)
                ess = problems.worst_ess(draws)
                rows.append([seconds, ess, ess / seconds, draws[:, :, -1].mean()])
        medians = {name: np.median(rows, axis=0) for name, rows in runs.items()}
        for name, (seconds, ess, rate, sigma2) in medians.items():
            lead = medians[options.samplers[0]][2] / rate
            print(
                f"| {problem.__name__} | {name} | {seconds:.2f} | {ess:.0f} | "
                f"{rate:.0f} | {lead:.1f} | {sigma2:.4f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
