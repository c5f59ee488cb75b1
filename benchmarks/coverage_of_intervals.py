"""How often 95% intervals hold the truth, on data drawn from each prior. About 2 minutes.

python benchmarks/coverage_of_intervals.py [data sets]

The intercept and sigma have improper priors that respect shifts and changes of scale, so any
fixed values serve for them.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

import groupshrink as gs

ROWS, LABELS = 30, np.repeat(np.arange(4), 3)


def scales(rng, prior, count):
    if prior == "lasso":
        return np.sqrt(rng.exponential(size=count))
    return np.abs(rng.standard_cauchy((1 + (prior == "horseshoe+"), count))).prod(axis=0)


def covered(prior, seed):
    """Return the share covered of the coefficients, sigma^2, tau and new rows; and convergence."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(ROWS + 20, 12)) + rng.normal(size=(ROWS + 20, 4))[:, LABELS] / 2
    tau = abs(rng.standard_cauchy())
    b = rng.normal(size=12) * tau * scales(rng, prior, 12) * scales(rng, prior, 4)[LABELS]
    b /= X[:ROWS].std(axis=0)
    y = X @ b + rng.normal(size=len(X))
    with warnings.catch_warnings(action="ignore", category=gs.ConvergenceWarning):
        results = gs.GroupShrink(y[:ROWS], X[:ROWS], LABELS, prior=prior).fit(500, 200, seed=rng)
    interval, new = results.conf_int().iloc[1:], results.get_prediction(X[ROWS:]).summary_frame()
    return [
        np.mean((interval[0] < b) & (b < interval[1])),
        0.025 < np.mean(results.draws["sigma2"] < 1) < 0.975,
        0.025 < np.mean(results.draws["tau"] < tau) < 0.975,
        np.mean((new.obs_ci_lower < y[ROWS:]) & (y[ROWS:] < new.obs_ci_upper)),
        results.converged,
    ]


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    print(
        "| prior | coefficients | sigma^2 | tau | new rows | converged |\n|---|---|---|---|---|---|"
    )
    for prior in ("horseshoe", "horseshoe+", "lasso"):
        shares = 100 * np.array(
            Parallel(-1)(delayed(covered)(prior, seed) for seed in range(count))
        )
        errors = shares.std(axis=0, ddof=1) / np.sqrt(count)
        cells = [
            f"{mean:.1f} ± {error:.1f}"
            for mean, error in zip(shares.mean(axis=0), errors, strict=True)
        ]
        print(f"| {prior} | {' | '.join(cells)} |", flush=True)
