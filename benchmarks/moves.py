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
from scipy import stats

import groupshrink as gs
from groupshrink.sampler.gaussian import plan as gaussian
from groupshrink.sampler.gaussian import sweep
from groupshrink.sampler.general import moves
from groupshrink.sampler.general import plan as general


def without(move):
    """Take a move out of the general kernel's sweeps."""
    steps = general.Plan.steps
    return mock.patch.object(
        general.Plan, "steps", lambda *now: [each for each in steps(*now) if each.move is not move]
    )


def never(rule):
    """Make the general kernel's plan answer no to one of its questions."""
    return mock.patch.object(general, rule, lambda *_: False)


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


def genotypes(rng, columns, family="gaussian"):
    """Three causes, among real neighbouring SNPs."""
    snps = gs.datasets.load_genotypes().iloc[:, :columns]
    X = snps.fillna(snps.mean()).to_numpy()
    predictor = stats.zscore(X)[:, rng.choice(columns, 3, replace=False)] @ [0.5, -0.4, 0.3]
    y = events(rng, 2 * predictor) if family == "binomial" else predictor + rng.normal(size=len(X))
    return gs.GroupShrink(y, X, family=family)


MOVES = {
    "blocks": (
        lambda rng: genotypes(rng, 500),
        mock.patch.object(gaussian, "_blocks_pay", lambda *_: False),
    ),
    "near copies": (
        lambda rng: genotypes(rng, 500),
        mock.patch.object(gaussian, "find_near_copies", lambda *_: None),
    ),
    "near copies, binary": (
        lambda rng: genotypes(rng, 200, "binomial"),
        without(moves.swap_near_copies),
    ),
    "collinear pairs": (spectra, mock.patch.object(sweep, "pair_proposals", lambda *_: [])),
    "scan": (wide, mock.patch.object(sweep, "scan_local_scales", lambda *_: None)),
    "jumps": (binary, without(moves.jump)),
    "nested factors": (nested, without(moves.trade_nested_effects)),
    "joint move": (genes, never("_is_sparse")),
    "swaps": (genes, without(moves.swap_by_fit)),
    "delayed acceptance": (
        lambda rng: binary(rng, 12_000),
        mock.patch.object(general.Plan, "_delays", lambda *_: False),
    ),
    "clusters one by one": (
        lambda rng: registry(rng, "y", "binomial", clinics=300),
        never("_is_separable"),
    ),
    "frailties one by one": (
        lambda rng: registry(rng, "Surv(time, event)", "cox", clinics=300),
        never("_is_separable"),
    ),
    "levels with no events": (
        lambda rng: registry(rng, "y", "binomial", empty=True),
        without(moves.stretch_empty_levels),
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
