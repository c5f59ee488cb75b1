"""Simulated studies in which it is known which groups matter.

Each is a function of a generator, and returns a model, the names of its active groups, and the
fixed part of its true linear predictor.
"""

from functools import partial

import numpy as np
import pandas as pd
import problems

import groupshrink as gs


def respond(rng, family, linear, alpha=0.5, digits=2):
    """Draw a response. Survival times are rounded, so that some tie, and a third are censored."""
    if family == "cox":
        time, end = rng.exponential(np.exp(-linear)), rng.exponential(2, len(linear))
        return np.column_stack([np.minimum(time, end).round(digits), time < end])
    if family == "negativebinomial":
        return rng.poisson(np.exp(linear) * rng.gamma(1 / alpha, alpha, len(linear)))
    return {
        "gaussian": rng.normal,
        "student": lambda mean: mean + rng.standard_t(5, len(mean)),
        "binomial": lambda odds: 1 * (rng.logistic(odds) > 0),
        "gamma": lambda mean: rng.gamma(1 / alpha, alpha * np.exp(mean)),
        "ordinal": lambda odds: np.digitize(rng.logistic(odds), [-1.5, 0, 1, 2.5]),
        "poisson": lambda rate: rng.poisson(np.exp(rate)),
    }[family](linear)


def signal(rng, X, labels, active, strength):
    """Give some groups random coefficients, so that each adds a part of this standard deviation."""
    chosen = rng.choice(labels.max() + 1, active, replace=False)
    parts = [X[:, labels == each] @ rng.normal(size=np.sum(labels == each)) for each in chosen]
    total = sum(((each - each.mean()) / each.std() for each in parts), np.zeros(len(X)))
    return strength * total, {f"g{each}" for each in chosen}


def grouped(
    rng, rows=100, groups=12, size=4, active=3, strength=0.4, family="gaussian",
    level=0, columns=None, response=None,
):  # fmt: skip
    X, labels = problems.grouped_design(rng, rows, [size] * groups)
    if columns:
        X, labels = columns(rng, X, labels)
    linear, truth = signal(rng, X, labels, active, strength)
    y = response(rng, X, level + linear) if response else respond(rng, family, level + linear)
    return gs.GroupShrink(y, X, [f"g{each}" for each in labels], family=family), truth, linear


def births(rng, X, labels):
    X, _, labels = problems.birth_weight()
    return (X - X.mean(axis=0)) / X.std(axis=0), labels


def chained(rng, X, labels):
    """Neighbouring columns have a correlation of 0.95, within groups and across them."""
    lags = np.abs(np.subtract.outer(*[np.arange(X.shape[1])] * 2))
    return rng.normal(size=X.shape) @ np.linalg.cholesky(0.95**lags).T, labels


def heavy_tailed(rng, X, mean):
    return mean + rng.standard_t(3, len(X)) / np.sqrt(3)


def unequal(rng, X, mean):
    """The noise's standard deviation is proportional to the size of the first column."""
    return rng.normal(mean, np.abs(X[:, 0]) / X[:, 0].std())


def overdispersed(rng, X, linear):
    return respond(rng, "negativebinomial", linear)


def interactions(rng):
    data = pd.DataFrame(rng.normal(50, 10, (200, 5)), columns=list("abcde"))
    z = (data - 50) / 10
    linear = 0.4 * z.a + 0.3 * z.b + 0.2 * z.c + 0.25 * z.a * z.b
    data["y"] = rng.normal(linear)
    return gs.GroupShrink.from_formula("y ~ .^2", data), {"a", "b", "c", "a:b"}, linear


def smooths(rng):
    data = pd.DataFrame(rng.uniform(-1, 1, (200, 5)), columns=list("abcde"))
    linear = data.a / 2 + data.b / 2 + np.cos(3 * data.b) / 2
    data["y"] = rng.normal(linear)
    formula = "y ~ " + " + ".join(f"s({each})" for each in "abcde")
    return gs.GroupShrink.from_formula(formula, data), {"a", "b", "s(b)"}, linear


def clustered(rng, clusters=16, family="gaussian", **options):
    """Clusters of 20, with half the variance between them. `arm` and `u` vary only between."""
    site = np.repeat(np.arange(clusters), 20)
    data = pd.DataFrame(rng.normal(size=(len(site), 4)), columns=list("abcd"))
    data = data.assign(site=site, arm=site % 2, u=rng.normal(size=clusters)[site])
    noise = 1 if family == "gaussian" else np.pi / np.sqrt(3)
    linear = noise * (0.2 * data.a + rng.normal(size=clusters)[site])
    data["y"] = respond(rng, family, linear.to_numpy())
    formula = "y ~ arm + u + a + b + c + d + (1 | site)"
    model = gs.GroupShrink.from_formula(formula, data, family=family, **options)
    return model, {"a"}, noise * 0.2 * data.a


def visits(rng, counts=(5, 5), patients=100, sd=4, family="binomial"):
    """Patients differ greatly. `counts` are the visits in each arm, and only `a` matters."""
    patient = np.repeat(np.arange(patients), np.resize(counts, patients))
    data = pd.DataFrame(rng.normal(size=(len(patient), 3)), columns=list("abc"))
    data = data.assign(patient=patient, arm=patient % 2, u=rng.normal(size=patients)[patient])
    linear = -2 + 0.6 * data.a + sd * rng.normal(size=patients)[patient]
    data["y"] = respond(rng, family, linear.to_numpy())
    formula = "y ~ arm + u + a + b + c + (1 | patient)"
    return gs.GroupShrink.from_formula(formula, data, family=family), {"a"}, 0.6 * data.a


def fanning(rng):
    """Patients start alike and drift apart, faster in one arm. Sex changes nothing."""
    patient, week = np.divmod(np.arange(40 * 8), 8)
    data = pd.DataFrame({"patient": patient, "week": week, "arm": patient % 2})
    data["sex"] = rng.permutation(np.arange(40) % 2)[patient]
    start, slope = rng.normal(0, [0.5, 1], (40, 2))[patient].T
    data["y"] = rng.normal(start + (1 + data.arm + slope) * week)
    model = gs.GroupShrink.from_formula("y ~ (arm + sex) * week + (week | patient)", data)
    return model, {"arm", "week", "arm:week"}, (1 + data.arm) * week


def six_clusters(rng):
    """Three precise clusters an arm: nine tenths of the variance is between clusters."""
    site = np.repeat(np.arange(6), 5)
    data = pd.DataFrame({"site": site, "arm": site % 2, "a": rng.normal(size=30)})
    data["y"] = rng.normal(0.7 * data.a + 3 * rng.normal(size=6)[site])
    return gs.GroupShrink.from_formula("y ~ arm + a + (1 | site)", data), {"a"}, 0.7 * data.a


def many_levels(rng):
    """A factor of 30 levels, with four rows each, beside eight numbers."""
    data, site = pd.DataFrame(rng.normal(size=(120, 8))).add_prefix("x"), np.arange(120) % 30
    linear = data.x0 + 0.3 * data.x1 + 0.8 * rng.normal(size=30)[site]
    data = data.assign(site=[f"s{each}" for each in site], y=rng.normal(linear))
    return gs.GroupShrink.from_formula("y ~ .", data), {"x0", "x1", "site"}, linear


def design(**settings):
    return partial(grouped, **settings)


#: Those marked * break the model's assumptions.
DESIGNS = {
    "3 of 12 groups": design(),
    "no effects": design(active=0),
    "single columns": design(groups=40, size=1, active=5, strength=0.3),
    "birth-weight covariates": design(columns=births, strength=0.25),
    "correlation 0.95": design(columns=chained, rows=200, strength=0.5),
    "15 weak groups of 30": design(rows=200, groups=30, size=3, active=15, strength=0.2),
    "p = n": design(groups=25, strength=0.5),
    "p = 4n": design(rows=60, groups=60, strength=0.8),
    "p = 10n": design(rows=50, groups=100, size=5, active=2, strength=1.2),
    "p = 2n, no effects": design(rows=80, groups=40, active=0),
    "a factor of 30 levels": many_levels,
    "interactions": interactions,
    "smooths": smooths,
    "clusters": clustered,
    "six clusters, ICC 0.9": six_clusters,
    "fanning trajectories": fanning,
    "t3 noise *": design(response=heavy_tailed),
    "unequal noise *": design(response=unequal),
    "student": design(family="student", strength=0.5),
    "binomial": design(family="binomial", rows=200, strength=0.6),
    "binomial, 7% events": design(family="binomial", rows=500, level=-3, strength=0.6),
    "binomial, 1% events": design(family="binomial", rows=3000, level=-5.1, strength=0.6),
    "binomial, separated": design(family="binomial", rows=80, strength=4),
    "binomial, p = 2n": design(family="binomial", rows=80, groups=40, active=2, strength=1.5),
    "binomial, p = 2n, no effects": design(family="binomial", rows=80, groups=40, active=0),
    "binomial, clusters": partial(clustered, family="binomial"),
    "binomial, clusters with sd 4": visits,
    "binomial, unequal follow-up": partial(visits, counts=(8, 2), sd=3),
    "poisson": design(family="poisson", level=0.5, strength=0.3),
    "poisson, thousands": design(family="poisson", level=8, strength=0.008),
    "poisson, overdispersed *": design(
        family="poisson", level=0.5, strength=0.3, response=overdispersed
    ),
    "negativebinomial": design(family="negativebinomial", rows=150, level=1, strength=0.3),
    "gamma": design(family="gamma", strength=0.3),
    "ordinal": design(family="ordinal", rows=150, strength=0.6),
    "ordinal, clusters": partial(clustered, family="ordinal"),
    "cox": design(family="cox", rows=150),
    "cox, p = 2n, no effects": design(family="cox", rows=80, groups=40, active=0),
}
