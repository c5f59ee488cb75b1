"""Random effects beside lme4, smooths beside mgcv, and genes beside glmnet. It needs Rscript.

python benchmarks/against_r.py [crossed] [smooths] [lasso]

It takes about 10 minutes.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import designs
import numpy as np
import pandas as pd
import problems
from joblib import Parallel, delayed
from measures import peak_memory, run_parts, timed
from scipy import stats

import groupshrink as gs

LMER = """
time <- system.time(fit <- lme4::lmer(y ~ x0 + x1 + x2 + x3 + x4 + (1 | a) + (1 | b), data))
cat(time[["elapsed"]], as.data.frame(lme4::VarCorr(fit))$sdcor)
"""
MGCV = """
formula <- reformulate(sprintf("s(%s)", grep("^x", names(data), value = TRUE)), "y")
for (one in split(data, data$set)) for (select in c(FALSE, TRUE)) {
  fit <- mgcv::gam(formula, data = one[one$train == 1, ], method = "REML", select = select)
  test <- one[one$train == 0, ]
  cat(mean((predict(fit, test) - test$truth)^2), "")
}
"""
GLMNET = """
X <- as.matrix(data[grep("^x", names(data))])
seconds <- function(...) system.time(glmnet::cv.glmnet(X, ...))[["user.self"]]
invisible(seconds(data$case))  # so that loading the package is not timed
times <- survival::Surv(data$time, data$event)
cat(seconds(data$case, family = "binomial"), seconds(times, family = "cox"))
"""


def in_r(code, data):
    """Run R code on a frame called data, and return the numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "run.R").write_text(f'data <- read.csv("data.csv")\n{code}')
        printed = subprocess.check_output(["Rscript", "run.R"], cwd=folder, text=True)
    return np.array(printed.split(), dtype=float)


def crossed(draws=2500):
    rng, rows = np.random.default_rng(0), 70_000
    data = pd.DataFrame(rng.normal(size=(rows, 5))).add_prefix("x")
    data["a"], data["b"] = rng.integers(3000, size=rows), rng.integers(1000, size=rows)
    effects = rng.normal(0, 0.5, 3000)[data.a] + rng.normal(0, 0.8, 1000)[data.b]
    data["y"] = rng.normal(data.x0 - data.x1 / 10 + effects)
    theirs, *sds = in_r(LMER, data)
    formula = "y ~ x0 + x1 + x2 + x3 + x4 + (1 | a) + (1 | b)"
    with peak_memory() as readings:
        results, ours = timed(lambda: gs.GroupShrink.from_formula(formula, data).fit(draws, seed=0))
        summary = timed(lambda: str(results.summary()))[1]
    print(f"{ours:.0f} s, {ours / theirs:.1f} times lmer's {theirs:.1f} s; summary {summary:.1f} s")
    print(f"converged {results.converged}, peak {max(readings):.2f} GB")
    print(f"least effective draws {results.diagnostics['ess_bulk'].min():.0f}")
    found = [*results.random_sd["mean"], np.sqrt(results.scale)]
    print(f"standard deviations {np.round(found, 4)}; lmer's {np.round(sds, 4)}")


def lasso():
    rng = np.random.default_rng(0)
    X, linear, _ = problems.genes(rng)
    data = pd.DataFrame(X).add_prefix("x").assign(case=designs.respond(rng, "binomial", linear))
    data[["time", "event"]] = designs.respond(rng, "cox", linear, digits=100)
    print(
        "cv.glmnet takes {:.1f} s for a binary response, {:.1f} s for Cox".format(
            *in_r(GLMNET, data)
        )
    )


def bump(x):
    return 0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10


#: The rows, the number of variables, their correlation, the noise, and the true function.
ADDITIVE = {
    "Gu and Wahba's, 3 of 8": (
        300, 8, 0, 2, lambda x: 2 * np.sin(np.pi * x[0]) + np.exp(2 * x[1]) + bump(x[2]),
    ),
    "a line and three curves, of 8": (
        300, 8, 0, 1.5,
        lambda x: 3 * x[0] + 12 * (x[1] - 0.5) ** 2 + np.sin(6 * x[2]) + np.tanh(8 * x[3] - 4),
    ),
    "lines only, 3 of 6": (200, 6, 0, 1, lambda x: 2 * x[0] - x[1] + x[2]),
    "correlated, 2 of 10": (200, 10, 0.7, 1, lambda x: np.sin(2 * np.pi * x[0]) + 2 * x[1] ** 3),
    "all of 4 curved": (400, 4, 0, 1, lambda x: sum(np.sin((3 + 2 * j) * x[j]) for j in range(4))),
}  # fmt: skip


def additive(name, seed):
    (rows, count, correlation, noise, truth), rng = ADDITIVE[name], np.random.default_rng(seed)
    normal = rng.multivariate_normal(
        np.zeros(count), correlation + (1 - correlation) * np.eye(count), rows + 1000
    )
    x = stats.norm.cdf(normal)
    return (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(
            set=seed,
            train=1 * (np.arange(len(x)) < rows),
            truth=truth(x.T),
            y=rng.normal(truth(x.T), noise),
        )
    )


def squared_error(data):
    warnings.simplefilter("ignore", UserWarning)
    formula = "y ~ " + " + ".join(f"s({each})" for each in data.filter(regex="^x"))
    results = gs.GroupShrink.from_formula(formula, data.query("train == 1")).fit(500, 200, seed=0)
    test = data.query("train == 0")
    return np.mean((results.predict(test) - test.truth) ** 2)


def smooths(count=30):
    print("| problem | squared error | over mgcv's REML | over select=TRUE |\n|---|---|---|---|")
    for name in ADDITIVE:
        sets = [additive(name, seed) for seed in range(count)]
        ours = np.array(Parallel(-1)(delayed(squared_error)(each) for each in sets))
        ratios = []
        for theirs in in_r(MGCV, pd.concat(sets)).reshape(-1, 2).T:
            ratio = ours.mean() / theirs.mean()
            ratios.append(f"{ratio:.2f} ± {stats.sem(ours - ratio * theirs) / theirs.mean():.2f}")
        print(f"| {name} | {ours.mean():.3f} | {' | '.join(ratios)} |", flush=True)


if __name__ == "__main__":
    run_parts(globals(), ["crossed", "smooths", "lasso"])
