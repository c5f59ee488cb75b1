"""The kernel for other families and random effects, against independent truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, mcse, model, read_json
from prior_oracle import partial_likelihood, weighted_prior
from scipy import special, stats

from groupshrink.estimates.random_effects import sd_draws
from groupshrink.fit import general
from groupshrink.sampler import near_copies
from groupshrink.sampler.chains import Run
from groupshrink.sampler.general import conditional, delayed, empty_levels, plan, problem, sweep
from groupshrink.sampler.general.sparse import joint

pytestmark = pytest.mark.filterwarnings("ignore:The data are separated")


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    read_json("families.json"),
    ids=lambda case: f"{case['family']}-{'sd' * ('|' in case['formula'])}",
)
@pytest.mark.sampled(3)
def test_exact_moments(case, births):
    data = births if case["data"] == "birthwt" else pd.DataFrame(case["data"])
    res = model(case["formula"], data, family=case["family"]).fit(800, 200, 12, seed=0)
    draws, effective = res.draws["params"], case["effective_draws"]
    error = np.hypot(mcse(draws), case["mean_mcse"])
    assert np.all(np.abs(res.params - case["mean"]) < Z * error)
    squares = (draws - case["mean"]) ** 2
    error = np.hypot(mcse(squares), squares.std(axis=(0, 1)) / np.sqrt(effective))
    assert np.all(np.abs(res.bse**2 - np.square(case["sd"])) < Z * error)
    scalars = {**res.draws, "cluster_sd": np.reshape([*sd_draws(res._fit).values()], (12, -1))}
    for name in {"sigma2", "alpha", "thresholds", "cluster_sd"} & set(case):
        each = scalars[name]
        error = np.hypot(mcse(each), case[f"{name}_mcse"])
        assert np.all(np.abs(each.mean(axis=(0, 1)) - case[name]) < Z * error)


def few_rows():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(10, 70)) + 2).add_prefix("x")
    return data.assign(
        y=[0.9, -0.4, 1.3, 0.2, -1.1, -0.6, 2.4, -0.2, 0.1, -1.5],
        sick=[1, 0, 1, 1, 0, 0, 1, 0, 1, 0],
        count=[2, 0, 1, 3, 0, 1, 4, 0, 1, 0],
        cost=[2.1, 0.4, 1.3, 3.0, 0.2, 0.9, 4.4, 0.5, 1.1, 0.3],
        grade=[2, 0, 1, 2, 0, 1, 2, 0, 2, 0],
        start=[0, 0, 1, 0, 2, 0, 0, 1, 0, 0],
        stop=[2, 5, 3, 3, 6, 4, 1, 4, 4, 7],
        a=[0, 0, 0, 1, 1, 1, 1, 2, 2, 2],
        b=[0, 1, 0, 1, 0, 1, 0, 1, 0, 1],
        rare=[0, 1, 0, 0, 1, 0, 0, 0, 0, 0],  # a level with no events
        repeats=[1, 2, 1, 1, 1, 2, 1, 1, 1, 1],
        w=rng.uniform(0.5, 2, 10),
        twin=data.x0 + data.x3 / 4,
        triplet=data.x4 / 4 - data.x0,
    )


def grade_density(grades, linear, cuts):
    edges = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    return np.log(
        special.expit(edges[:, grades + 1] - linear) - special.expit(edges[:, grades] - linear)
    )


ROWS = few_rows()
LIKELIHOODS = {
    "gaussian": ("y", lambda d, eta, s: stats.norm.logpdf(d.y, eta, s / np.sqrt(d.w.values))),
    "student": ("y", lambda d, eta, s: stats.t.logpdf(d.y, 5, eta, s / np.sqrt(d.w.values))),
    "binomial": ("sick", lambda d, eta, _: special.log_expit(eta * (2 * d.sick.values - 1))),
    "poisson": ("count", lambda d, eta, _: stats.poisson.logpmf(d["count"], np.exp(eta))),
    "negativebinomial": (
        "count",
        lambda d, eta, a: stats.nbinom.logpmf(d["count"], 1 / a, 1 / (1 + a * np.exp(eta))),
    ),
    "gamma": ("cost", lambda d, eta, a: stats.gamma.logpdf(d.cost, 1 / a, scale=a * np.exp(eta))),
    "ordinal": ("grade", lambda d, eta, cuts: grade_density(d.grade.values, eta, cuts)),
    "cox": (
        "Surv(start, stop, sick)",
        lambda d, eta, _: partial_likelihood(
            eta, d.start.values, d.stop.values, d.sick.values == 1, d.b.values
        )[:, None],
    ),
}


def residuals(columns, margins, weights):
    given = np.column_stack([np.ones(len(weights)), margins]) * np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(given, columns * np.sqrt(weights)[:, None])[0]
    return columns - given @ slopes / np.sqrt(weights)[:, None]


def worst_miss(family, shape, repeated=False, prior="horseshoe", draws=None):
    """Return the largest gap between the sampler and the oracle, in standard errors."""
    response, density = LIKELIHOODS[family]
    linear_family, is_cox = response == "y", family == "cox"
    intercept = family not in ("cox", "ordinal")
    options = {"prior": prior, "global_scale": 0.02 if "wide" in shape else 0.5}
    right = {
        "plain": "x0 + x1 + poly(x2, 2)",
        "unpenalised": "x0 + x1",
        "interaction": "x0 * x1",
        "smooth": "s(x0, k=5)",
        "slopes": "x0 + (x1 | a)",
        "uncorrelated": "x0 + (x1 || a)",
        "crossed": "x0 + (1 | a) + (1 | b)",
        "nested": "x0 + (1 | a/b)",
        "wide": " + ".join(f"x{j}" for j in range(70)),
        "wide and clustered": " + ".join(f"x{j}" for j in range(70)) + " + (1 | a)",
        "clustered": "x0 + x1 + (1 | a)",
        "near copies": "x0 + twin + poly(triplet, 2)",
        "unpenalised, near copies": "x1 + x0 + twin + poly(triplet, 2)",
        "clustered near copies": "x0 + twin + (1 | a)",
        "empty level": "x0 + rare",
        "unpenalised empty level": "rare + x0",
    }[shape]
    fitted = model(
        f"{response} ~ {right}" + " + strata(b)" * is_cox, ROWS, family=family,
        weights="w" if linear_family else None, freq_weights="repeats" if repeated else None,
        unpenalized=right.split()[:1] * ("unpenalised" in shape), **options,
    )  # fmt: skip
    res = fitted.fit(draws or (400 if "wide" in shape else 700), 200, 12, seed=0, n_jobs=1)

    rows = np.repeat(np.arange(10), ROWS.repeats if repeated else 1)
    data, X = ROWS.iloc[rows], fitted.exog[rows, int(intercept) :]
    weights = data.w.to_numpy() if linear_family else np.ones(len(data))
    X = residuals(X, X[:, :0], weights)
    if margins := {"interaction": 2, "smooth": 1}.get(shape):
        X[:, margins:] = residuals(X[:, margins:], X[:, :margins], weights)
    variances = weights @ X**2 / len(X)
    if curves := [1, 2, 3] * (shape == "smooth"):
        variances[curves] = variances[curves].sum()
    a, b, ones = data.a.to_numpy(), data.b.to_numpy(), np.ones((len(data), 1))
    slope = data[["x1"]].to_numpy()
    columns = np.hstack([ones, residuals(slope, X[:, :0], weights) if shape == "slopes" else slope])
    units = np.sqrt(weights @ columns**2 / len(data))
    columns /= units
    random = {
        "slopes": [(a, columns)],
        "uncorrelated": [(a, columns[:, :1]), (a, columns[:, 1:])],
        "crossed": [(a, columns[:, :1]), (b, columns[:, :1])],
        "nested": [(a, columns[:, :1]), (2 * a + b, columns[:, :1])],
        "wide and clustered": [(a, columns[:, :1])],
        "clustered": [(a, columns[:, :1])],
        "clustered near copies": [(a, columns[:, :1])],
    }.get(shape, [])
    weight, linear, scalars = weighted_prior(
        lambda eta, scale: density(data, eta, scale).sum(axis=1), X / np.sqrt(variances),
        free=int("unpenalised" in shape),
        groups=[[X.shape[1] - 2, X.shape[1] - 1]] * ("poly" in right) + [curves] * bool(curves),
        curves=curves, random=random, intercept=intercept, sigma=linear_family,
        alpha=family in ("negativebinomial", "gamma"), cuts=2 if family == "ordinal" else 0,
        **options,
    )  # fmt: skip
    assert 1 / np.sum(weight**2) > 300

    sample = fitted._record.sample
    ours, mine = res._posterior.linear.draws(sample.block())[:, rows], dict(res.draws)
    if not intercept:  # only differences, within any stratum, have a meaning
        ours, linear = (each[:, b == 0][:, 1:] - each[:, :1] for each in (ours, linear))
    for number, each in enumerate(list(sd_draws(res._fit).values())[shape == "slopes" :]):
        mine[f"sd {number}"] = each * units[int("x1 |" in right and number == len(random) - 1)]
    ours = np.column_stack([ours, *(mine[name].ravel() for name in scalars)])
    exact, misses = np.column_stack([linear, *scalars.values()]), []
    for cuts in np.quantile(ours, [0.2, 0.8], axis=0):
        share = weight @ (below := exact < cuts)
        hits = (ours < cuts).reshape(12, -1, len(cuts))
        error = np.hypot(mcse(hits), np.sqrt(weight**2 @ (below - share) ** 2))
        misses.append(np.abs(hits.mean(axis=(0, 1)) - share) / error)
    # The reported means come from formulas of their own, which must agree with the draws.
    draws = res.draws["params"][:, :, :5]
    return max(*np.ravel(misses), *np.abs(draws.mean(axis=(0, 1)) - res.params[:5]) / mcse(draws))


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        ("gaussian", "interaction"),
        ("gaussian", "smooth"),
        ("gaussian", "slopes"),
        ("gaussian", "crossed", True),
        ("gaussian", "nested"),
        ("student", "plain", True, "horseshoe+"),
        ("student", "uncorrelated"),
        ("binomial", "unpenalised"),
        ("binomial", "interaction", True, "lasso"),
        ("binomial", "slopes"),
        ("binomial", "wide"),
        ("poisson", "smooth"),
        ("poisson", "nested"),
        ("negativebinomial", "crossed", True),
        ("gamma", "plain", True),
        ("gamma", "slopes"),
        ("ordinal", "interaction", True),
        ("ordinal", "nested"),
        ("ordinal", "wide"),
        ("cox", "plain", True),
        ("cox", "wide and clustered"),
    ],
    ids=lambda case: " ".join(map(str, case)),
)
@pytest.mark.sampled(5)
def test_the_posterior_is_exact(case):
    assert worst_miss(*case) < Z


@pytest.mark.long
@pytest.mark.parametrize("case", [("gaussian", "slopes"), ("student", "plain")], ids=" ".join)
def test_the_algebra_of_wide_designs_is_exact(case, monkeypatch):
    # A truly wide one can fit with no noise, and there the oracle's weights are useless.
    monkeypatch.setattr(problem.Design, "is_wide", True)
    assert worst_miss(*case) < Z


@pytest.fixture
def as_if_tall(monkeypatch):
    """With so few rows the expansion is poor, so all rests on the correction."""
    monkeypatch.setattr(problem.Design, "is_tall", True)
    monkeypatch.setattr(plan, "_PERIODS", {0: 16})
    monkeypatch.setattr(sweep.GeneralKernel, "most_chains", None)


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        ("binomial", "plain"),
        ("binomial", "clustered", True),
        ("poisson", "slopes"),
        ("negativebinomial", "clustered"),
        ("ordinal", "clustered"),
        ("cox", "plain"),
        ("cox", "clustered"),
        ("cox", "clustered", True),
        ("poisson", "empty level"),
        ("binomial", "unpenalised empty level"),
        ("cox", "empty level"),
    ],
    ids=lambda case: " ".join(map(str, case)),
)
@pytest.mark.sampled(6)
def test_delayed_acceptance_is_exact(case, as_if_tall):
    assert worst_miss(*case) < Z


@pytest.mark.long
def test_slides_are_exact_in_delayed_and_in_ordinary_sweeps(as_if_tall, monkeypatch):
    monkeypatch.setattr(plan, "_PERIODS", {0: 2})
    monkeypatch.setattr(Run, "slides", True)
    assert worst_miss("binomial", "interaction") < Z


def test_stretching_a_level_without_the_rows_is_caught(as_if_tall, monkeypatch):
    rescale = empty_levels._rescale

    def blind(level, design, state, scales, now, evaluate, jump, gain):
        change = state.coefficients[:, level.column] * np.expm1(jump)
        there = evaluate(now[0] + np.outer(change, design.X[:, level.column] - level.elsewhere))
        return rescale(level, design, state, scales, now, evaluate, jump, gain + now[1] - there[1])

    monkeypatch.setattr(empty_levels, "_rescale", blind)
    assert worst_miss("binomial", "unpenalised empty level") > Z


def test_stretching_a_level_with_no_local_scale_keeps_the_posterior(request):
    def sizes():
        fitted = model("sick ~ x0 + rare", ROWS, family="binomial", local_prior=None)
        return np.log(np.abs(fitted.fit(700, 200, 12, seed=0, n_jobs=1).draws["params"][:, :, 1:]))

    plain = sizes()
    request.getfixturevalue("as_if_tall")
    gaps = (stretched := sizes()).mean(axis=(0, 1)) - plain.mean(axis=(0, 1))
    assert np.all(np.abs(gaps) < Z * np.hypot(mcse(plain), mcse(stretched)))


@pytest.mark.parametrize("local_prior", ["horseshoe", None])
@pytest.mark.sampled(2)
@pytest.mark.long
def test_a_level_with_no_events_mixes_among_many_rows(local_prior):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=4000), "rare": np.arange(4000) < 40})
    data["y"] = (rng.logistic(data.x - 1) > 0) & ~data.rare
    res = model("y ~ x + rare", data, family="binomial", local_prior=local_prior).fit(400, seed=0)
    assert res.diagnostics.ess_bulk[res.params.index].min() > 400


@pytest.mark.long
def test_frailties_that_ignore_their_events_are_caught(as_if_tall, monkeypatch):
    move = delayed.move_frailties
    monkeypatch.setattr(
        delayed, "move_frailties", lambda at, prior, _, *rest: move(at, prior, 0, *rest)
    )
    assert worst_miss("cox", "clustered") > Z


def test_accepting_without_the_rows_is_caught(as_if_tall, monkeypatch):
    def flat(self, linear, dispersion):
        return delayed.Judged(linear, np.zeros(len(linear)), np.empty((len(linear), 0)))

    monkeypatch.setattr(delayed.DelayedAcceptance, "judge", flat)
    assert worst_miss("poisson", "plain") > Z


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        ("binomial", "wide"),
        ("cox", "wide and clustered"),
        ("negativebinomial", "plain"),
        ("ordinal", "smooth"),
    ],
    ids=" ".join,
)
@pytest.mark.sampled(4)
def test_sparse_sweeps_are_exact(case, monkeypatch):
    monkeypatch.setattr(plan, "_is_sparse", lambda *_: True)
    monkeypatch.setattr(joint, "_MOST_STEPS", 8)
    assert worst_miss(*case, draws=150) < Z


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "is_tall"),
    [
        (("binomial", "near copies"), False),
        (("binomial", "unpenalised, near copies", False, "horseshoe+"), False),
        (("cox", "near copies", True, "lasso"), False),
        (("student", "clustered near copies"), False),
        (("poisson", "clustered near copies"), True),
    ],
    ids=str,
)
@pytest.mark.sampled(2)
def test_swaps_of_near_copies_are_exact(case, is_tall, monkeypatch, request):
    monkeypatch.setattr(near_copies, "_FEWEST_COLUMNS", 2)
    if is_tall:
        request.getfixturevalue("as_if_tall")
    assert worst_miss(*case, draws=400) < Z


def test_a_wrong_slab_is_caught(monkeypatch):
    monkeypatch.setattr(general, "SLAB", 1.0)
    assert worst_miss("binomial", "unpenalised") > Z


def test_sampling_the_approximation_is_caught(monkeypatch):
    def at(self, values, point):
        return conditional.Place(values, point, np.zeros(len(values)))

    monkeypatch.setattr(conditional.CorrectedConditional, "_at", at)
    monkeypatch.setattr(conditional.CorrectedConditional, "_force", lambda _, at: 0 * at.values)
    assert worst_miss("poisson", "plain") > Z
