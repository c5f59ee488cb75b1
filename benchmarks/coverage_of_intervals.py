"""How often 95% intervals cover the truth, on data drawn from each prior. About 12 minutes.

python benchmarks/coverage_of_intervals.py [priors] [families]

The intercept and sigma have improper priors that respect shifts and changes of scale, so under
normal or t noise any fixed values serve for them. For counts and binary responses that holds only
roughly.
"""

import contextlib
import warnings

import designs
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measures import cells, run_parts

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


def coefficients(rng, slab):
    """Draw from the horseshoe, and by rejection from the horseshoe times the slab."""
    while True:
        b = rng.normal(size=12) * 0.2 * abs(rng.standard_cauchy())
        b *= scales(rng, "horseshoe", 12) * scales(rng, "horseshoe", 4)[LABELS]
        if not slab or rng.exponential() > b @ b / (2 * 2.5**2):
            return b


def family_covered(family, clustered, seed):
    """Return the share covered of the coefficients, and of alpha or the clusters' deviation."""
    warnings.simplefilter("ignore", UserWarning)
    rng, site = np.random.default_rng(seed), np.arange(80) % 10
    while True:
        X = rng.normal(size=(80, 12)) + rng.normal(size=(80, 4))[:, LABELS] / 2
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        b = coefficients(rng, slab=family not in ("gaussian", "student"))
        alpha, sd = rng.standard_cauchy() ** 2, abs(rng.standard_t(2))
        if family == "gaussian":
            sd *= rng.choice([1, 5, 25])
        linear = X @ b + clustered * sd * rng.normal(size=10)[site]
        data = pd.DataFrame(X).add_prefix("x")
        terms = " + ".join(data) + " + (1 | site)" * clustered
        groups = {f"g{each}": list(data.columns[each == LABELS]) for each in range(4)}
        # Leaving data sets out by their responses alone does not disturb the coverage.
        with contextlib.suppress(ValueError):
            y = designs.respond(rng, family, linear, alpha, digits=100)
            data[["y", "event"] if family == "cox" else "y"] = y
            model = gs.GroupShrink.from_formula(
                f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ {terms}",
                data.assign(site=site), family=family, groups=groups, global_scale=0.2,
            )  # fmt: skip
            break
    results = model.fit(400, 250, seed=rng, n_jobs=1)
    interval, other = results.conf_int().iloc[-12:], np.nan
    if clustered:
        other = results.random_sd["lower"].item() < sd < results.random_sd["upper"].item()
    elif name := {"negativebinomial": "alpha", "gamma": "alpha", "student": "sigma2"}.get(family):
        other = 0.025 < np.mean(results.draws[name] < (alpha if name == "alpha" else 1)) < 0.975
    return [np.mean((interval[0] < b) & (b < interval[1])), other, results.converged]


def print_row(label, function, arguments, count):
    shares = 100 * np.array(
        Parallel(-1)(delayed(function)(*arguments, seed) for seed in range(count))
    )
    print(f"| {label} | {cells(shares, [1] * shares.shape[1])} |", flush=True)


def priors():
    print("| prior | coefficients | sigma^2 | tau | new rows | converged |\n" + "|---" * 6 + "|")
    for prior in ("horseshoe", "horseshoe+", "lasso"):
        print_row(prior, covered, [prior], 500)


def families():
    print("| model | coefficients | sigma^2, alpha or sd | converged |\n|---|---|---|---|")
    for family in ("student", "binomial", "poisson", "negativebinomial", "gamma", "ordinal", "cox"):
        print_row(family, family_covered, [family, False], 200)
    for family in ("gaussian", "binomial"):
        print_row(f"{family}, clusters", family_covered, [family, True], 200)


if __name__ == "__main__":
    run_parts(globals(), ["priors", "families"])
