"""What the default global scale does for the noise of wide models. About 5 minutes.

python benchmarks/wide_noise.py

Each cell gives the result with global_scale=1, and then with the default of 1 / p.
"""

import itertools
import warnings

import numpy as np
import problems
from joblib import Parallel, delayed

import groupshrink as gs

ROWS, COLUMNS, SETS = 60, 400, 8


def outcome(prior, grouped, global_scale, seed):
    """Return sigma^2 and the error of prediction, over the true sigma^2; and if it warned."""
    rng = np.random.default_rng(seed)
    X, labels = problems.grouped_design(rng, ROWS + 500, [10] * (COLUMNS // 10))
    mean = X[:, [0, 1, 10, 11]] @ [1.5, -1, 1, 1]
    model = gs.GroupShrink(
        rng.normal(mean[:ROWS]), X[:ROWS], labels if grouped else None,
        prior=prior, global_scale=global_scale,
    )  # fmt: skip
    with warnings.catch_warnings(action="ignore"):
        results = model.fit(500, 300, seed=rng, n_jobs=1)
    error = np.mean((results.predict(X[ROWS:]) - mean[ROWS:]) ** 2)
    return results.scale, error, "almost no noise" in " ".join(str(results.summary()).split())


if __name__ == "__main__":
    print(f"| prior | groups | sigma^2 | squared error | warned, of {SETS} |\n" + "|---" * 5 + "|")
    for prior, grouped in itertools.product(["horseshoe", "horseshoe+", "lasso"], [True, False]):
        before, after = (
            np.array(Parallel(-1)(delayed(outcome)(prior, grouped, scale, s) for s in range(SETS)))
            for scale in (1, None)
        )
        cells = [f"{np.median(before[:, j]):.2f}, {np.median(after[:, j]):.2f}" for j in (0, 1)]
        cells.append(f"{before[:, 2].sum():.0f}, {after[:, 2].sum():.0f}")
        print(f"| {prior} | {'yes' if grouped else 'no'} | {' | '.join(cells)} |", flush=True)
