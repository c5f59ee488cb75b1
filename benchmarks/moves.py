"""What each special move gains, on the problem that it is for. About 25 minutes.

    python benchmarks/moves.py [name of a move ...]

Each problem is fitted with and without the move, on one core. The gain is the ratio of the worst
effective sample size a second, over the 100 largest coefficients, sigma^2 and any random
effects' standard deviations: the
geometric mean of five data sets, and their range. A move that gains nothing is taken out.
"""

import sys
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import problems

import groupshrink as gs
from groupshrink.sampler.gaussian import plan as gaussian
from groupshrink.sampler.gaussian import sweep
from groupshrink.sampler.general import plan as general


def planned(module, change):
    """Change the plan that a kernel chooses."""
    choose = module.Plan.choose
    return mock.patch.object(module.Plan, "choose", lambda *problem: change(choose(*problem)))


def without(module, **fields):
    return planned(module, lambda plan: plan._replace(**fields))


def linear(rng):
    X, labels = problems.grouped_design(rng, 200, [10] * 10)
    active = np.arange(100) % 10 < np.array([10, 8, 6, 4, 2, 1, 0, 0, 0, 0])[labels]
    y = X @ (active * rng.choice([-1, 1], 100)) + 4 * rng.normal(size=200)
    return gs.GroupShrink(y, X, labels)


def spectra(rng):
    X, y, labels = problems.spectra(rng.integers(2**32))
    return gs.GroupShrink(y, X, labels)


def wide(rng):
    X, y, labels = problems.wide(200, 2000, rng.integers(2**32))
    return gs.GroupShrink(y, X, labels)


def events(rng, predictor):
    return 1 * (predictor + rng.logistic(size=len(predictor)) > 0)


def binary(rng, rows=500):
    X, predictor, _ = problems.registry(rng, rows)
    return gs.GroupShrink(events(rng, predictor), X, np.arange(30) // 3, family="binomial")


def genes(rng):
    X, predictor, _ = problems.genes(rng, count=1000)
    return gs.GroupShrink(events(rng, 2 * predictor), X, family="binomial")


def nested(rng):
    data = pd.DataFrame({"room": np.arange(1500) // 25, "x": rng.normal(size=1500)})
    data["school"] = data.room // 4
    effects = rng.normal(size=15)[data.school] + rng.normal(size=60)[data.room]
    data["y"] = data.x + effects + rng.normal(size=1500)
    return gs.GroupShrink.from_formula("y ~ x + (1 | school) + (1 | room)", data)


def registry(rng, response, family, clinics=0, empty=False):
    X, predictor, site = problems.registry(rng, 30_000 if clinics else 12_000, clinics)
    data = pd.DataFrame(X[:, :9]).add_prefix("x").assign(site=site, y=events(rng, predictor))
    waiting = rng.exponential(np.exp(-predictor))
    data["time"], data["event"] = np.minimum(waiting, 1), 1 * (waiting < 1)
    terms = list(data.columns[:9]) + ["(1 | site)"] * bool(clinics) + ["rare"] * empty
    data["rare"] = (data.y == 0) & (rng.random(len(data)) < 0.005)
    return gs.GroupShrink.from_formula(f"{response} ~ {' + '.join(terms)}", data, family=family)


def no_swaps(plan):
    return plan._replace(sparse=plan.sparse._replace(swaps=0))


MOVES = {
    "interweaving": (linear, without(gaussian, interweave=False)),
    "collinear pairs": (spectra, mock.patch.object(sweep, "pair_proposals", lambda *_: [])),
    "scan": (wide, mock.patch.object(sweep, "scan_local_scales", lambda *_: None)),
    "jumps": (binary, without(general, jumps=False)),
    "nested factors": (nested, without(general, nests=[])),
    "joint move": (genes, without(general, sparse=None, jumps=True)),
    "swaps": (genes, planned(general, no_swaps)),
    "delayed acceptance": (lambda rng: binary(rng, 12_000), without(general, delayed=False)),
    "clusters one by one": (
        lambda rng: registry(rng, "y", "binomial", clinics=300),
        without(general, by_cluster=False),
    ),
    "frailties one by one": (
        lambda rng: registry(rng, "Surv(time, event)", "cox", clinics=300),
        without(general, by_cluster=False),
    ),
    "levels with no events": (
        lambda rng: registry(rng, "y", "binomial", empty=True),
        without(general, empty_levels=[]),
    ),
}


def rate(model):
    start = time.process_time()
    results = model.fit(draws=1000, warmup=400, seed=0, n_jobs=1)
    seconds, draws = time.process_time() - start, results.draws
    largest = np.argsort(-np.abs(results.params.to_numpy()) * model.exog.std(axis=0))[:100]
    worst = problems.worst_ess(draws["params"][:, :, largest])
    if "sigma2" in draws:
        worst = min(worst, problems.worst_ess(draws["sigma2"][:, :, None]))
    if len(results.random_sd):
        worst = min(worst, results.diagnostics["ess_bulk"].filter(like="sd(").min())
    return worst / seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.GroupShrinkWarning)
    print("| move | gain |\n|---|---|")
    for name in sys.argv[1:] or MOVES:
        build, disabled = MOVES[name]
        gains = []
        for seed in range(5):
            model = build(np.random.default_rng(seed))
            with disabled:
                slower = rate(model)
            gains.append(rate(model) / slower)
        mean = np.exp(np.mean(np.log(gains)))
        print(f"| {name} | {mean:.2f} ({min(gains):.2f} to {max(gains):.2f}) |", flush=True)
