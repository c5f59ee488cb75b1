"""Write families.json: exact posterior moments for each family, with no Markov chain.

Run `python -m data.families` in tests/. The cases' formulas, families and data are read from the
file itself, so to add a case, add those to it.

Given a draw of the prior's scales, all else is drawn from a t distribution around a normal
approximation, and weighted by the true density over that one. The approximation decides only how
many draws are needed. The model is that of docs/method.md, with the horseshoe.
"""

import json

import numpy as np
import pandas as pd
from prior_oracle import partial_likelihood
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

from .importance import BATCH, HERE, births, case_lines, half_cauchy, moments, sample

EFFECTIVE_DRAWS = 100_000
SLAB = 2.5
STUDENT_DF = 5
PROPOSAL_DF = 15

# A family takes the data, the response's name, x'b as (draw, row), and its own parameters, the
# intercept first, on an unbounded scale. It returns the log of their prior times the likelihood,
# and their values by name.


def binomial(data, response, linear, own):
    signs = 2 * data[response].to_numpy() - 1
    return special.log_expit(signs * (own + linear)).sum(axis=1), {"intercept": own[:, 0]}


def poisson(data, response, linear, own):
    log_mean = own + linear
    density = log_mean @ data[response].to_numpy() - np.exp(log_mean).sum(axis=1)
    return density, {"intercept": own[:, 0]}


def with_alpha(log_density):
    """Give a family an alpha whose root is half-Cauchy. Its parameter is the log of that root."""

    def family(data, response, linear, own):
        alpha = np.exp(2 * own[:, 1:])
        rows = log_density(data[response].to_numpy(), np.exp(own[:, :1] + linear), alpha)
        density = rows.sum(axis=1) + stats.hypsecant.logpdf(own[:, 1])
        return density, {"intercept": own[:, 0], "alpha": alpha[:, 0]}

    return family


def with_sigma(noise):
    """Make a family of a law of noise. The intercept and b are in units of sigma."""

    def family(data, response, linear, own):
        y, log_sigma = data[response].to_numpy(), own[:, 1]
        sigma = np.exp(log_sigma)
        rows = noise.logpdf(y / sigma[:, None] - own[:, :1] - linear)
        # The flat prior is on sigma times the first parameter, which gives one sigma back.
        density = rows.sum(axis=1) - (len(y) - 1) * log_sigma
        return density, {"intercept": sigma * own[:, 0], "sigma2": sigma**2}

    return family


def cox(data, response, linear, own):
    zeros, event = np.zeros(len(data)), data["event"].to_numpy() == 1
    return partial_likelihood(linear, zeros, data["time"].to_numpy(), event, zeros), {}


def ordinal(data, response, linear, own):
    """The parameters are the first threshold and the logs of the gaps. Grades count from 0."""
    thresholds = np.cumsum(np.column_stack([own[:, 0], np.exp(own[:, 1:])]), axis=1)
    ends = np.pad(thresholds, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    grade = data[response].to_numpy()
    chance = special.expit(ends[:, grade + 1] - linear) - special.expit(ends[:, grade] - linear)
    return np.log(chance).sum(axis=1) + own[:, 1:].sum(axis=1), {"thresholds": thresholds}


FAMILIES = {
    "gaussian": with_sigma(stats.norm()),
    "student": with_sigma(stats.t(STUDENT_DF)),
    "binomial": binomial,
    "poisson": poisson,
    "negativebinomial": with_alpha(
        lambda y, mean, alpha: stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mean))
    ),
    "gamma": with_alpha(lambda y, mean, alpha: stats.gamma.logpdf(y, 1 / alpha, 0, alpha * mean)),
    "cox": cox,
    "ordinal": ordinal,
}


class Model:
    """A case. Its parameters are the family's own, the standardised b, and any cluster effects."""

    def __init__(self, case):
        self.data = births() if case["data"] == "birthwt" else pd.DataFrame(case["data"])
        self.response, right = case["formula"].split(" ~ ")
        self.family = FAMILIES[case["family"]]
        self.has_sigma = case["family"] in ("gaussian", "student")
        terms, clusters = [], np.empty((len(self.data), 0))
        for term in right.split(" + "):
            if term.startswith("(1 | "):
                clusters = pd.get_dummies(self.data[term[5:-1]]).to_numpy(float)
            else:
                terms.append(pd.get_dummies(self.data[[term]], drop_first=True).to_numpy(float))
        X = np.hstack(terms)
        self.widths, self.clusters = [term.shape[1] for term in terms], clusters.shape[1]
        self.centre, self.spread = X.mean(axis=0), X.std(axis=0)
        self.columns = np.hstack([(X - self.centre) / self.spread, clusters])
        if case["family"] == "ordinal":
            self.own = self.data[self.response].max()
        else:
            self.own = {"cox": 0, "binomial": 1, "poisson": 1}.get(case["family"], 2)
        self.b = slice(self.own, self.own + X.shape[1])

    def evaluate(self, parameters):
        """Return the log density, less the normal priors, and the values on the data's scale."""
        linear = parameters[:, self.own :] @ self.columns.T
        density, values = self.family(self.data, self.response, linear, parameters[:, : self.own])
        slopes = parameters[:, self.b] / self.spread
        if self.has_sigma:
            slopes *= np.sqrt(values["sigma2"])[:, None]
        else:
            density -= np.sum(parameters[:, self.b] ** 2, axis=1) / (2 * SLAB**2)
        shift = slopes @ self.centre
        if "thresholds" in values:
            values["thresholds"] += shift[:, None]
        if "intercept" in values:
            slopes = np.column_stack([values.pop("intercept") - shift, slopes])
        return density, {"mean": slopes, **values}

    def prior_scales(self, normal):
        """Return the prior standard deviations of b and the cluster effects, in units of sigma."""
        cauchy = iter(half_cauchy(normal).T)
        tau, scales = next(cauchy), []
        for width in self.widths:
            delta = next(cauchy) if width > 1 else 1
            scales += [tau * delta * next(cauchy) for _ in range(width)]
        if self.clusters:
            uniform = special.ndtr(normal[:, -2:])
            sd = stats.t.isf(uniform[:, 0] / 2, 2)
            if self.has_sigma:
                sd *= np.array([1, 5, 25])[np.digitize(uniform[:, 1], [1 / 3, 2 / 3])]
            scales += [sd] * self.clusters
        return np.column_stack(scales)

    def count_scales(self):
        """Count tau, the lambdas, the deltas, and any clusters' half-t and A."""
        deltas = [width for width in self.widths if width > 1]
        return 1 + sum(self.widths) + len(deltas) + (2 if self.clusters else 0)


def quadratic(model):
    """Return H and h such that the model's log density is near h'x - x'Hx / 2."""
    # A ridge gives a mode even though the clusters' columns sum to the intercept's.
    ridge = np.append(np.zeros(model.own), np.full(model.columns.shape[1], 10.0))

    def loss(x):
        return ridge @ x**2 / 2 - model.evaluate(x[None])[0][0]

    mode = optimize.minimize(loss, np.zeros(len(ridge))).x
    curvature = approx_hess(mode, loss)
    # The floor keeps rounding from making that flat direction negative.
    roots, vectors = np.linalg.eigh(curvature - np.diag(ridge))
    H = vectors * np.maximum(roots, 1e-3) @ vectors.T
    return H, H @ mode + ridge * mode


def exact_moments(case, rng):
    model = Model(case)
    H, h = quadratic(model)
    size = len(h)

    def weigh(normal):
        scales = model.prior_scales(normal)
        precision = np.pad(scales**-2, [(0, 0), (model.own, 0)])
        root = np.linalg.cholesky(H + precision[:, :, None] * np.eye(size))
        inverse = np.linalg.inv(root)
        noise = rng.standard_normal((BATCH, size))
        noise /= np.sqrt(rng.chisquare(PROPOSAL_DF, (BATCH, 1)) / PROPOSAL_DF)
        parameters = np.einsum("sji,sj->si", inverse, inverse @ h + noise)
        proposal = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        proposal -= (PROPOSAL_DF + size) / 2 * np.log1p(np.sum(noise**2, axis=1) / PROPOSAL_DF)
        prior = stats.norm.logpdf(parameters[:, model.own :], scale=scales).sum(axis=1)
        density, values = model.evaluate(parameters)
        if model.clusters:
            values["cluster_sd"] = scales[:, -1] * np.sqrt(values.get("sigma2", 1))
        return density + prior - proposal, values

    return moments(*sample(weigh, model.count_scales(), EFFECTIVE_DRAWS, rng))


def main():
    path, cases = HERE / "families.json", []
    for seed, case in enumerate(json.loads(path.read_text())):
        found = exact_moments(case, np.random.default_rng(seed))
        given = {name: case[name] for name in ("formula", "family")}
        cases.append({**given, **found, "data": case["data"]})
    path.write_text(case_lines(cases) + "\n")


if __name__ == "__main__":
    main()
