"""The importance sampler of `families.py` and `posteriors.py`.

Each of the prior's scales is written as a function of standard normal variables. Pilot runs fit a
normal proposal to those variables' posterior. The pilots' draws are then thrown away, so the
estimates rest on independent draws from one fixed proposal.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

HERE = Path(__file__).parent
BATCH = 10_000
PILOTS = 6
# The share of draws that come from the prior itself, which bounds the weights.
FROM_PRIOR = 0.1


def births():
    table = pd.read_csv(HERE.parent.parent / "datasets" / "birthwt.csv")
    return table.assign(race=pd.Categorical.from_codes(table.race - 1, ["white", "black", "other"]))


def half_cauchy(normal):
    return np.tan(np.pi / 2 * special.ndtr(normal))


def effective_draws(weights):
    return 1 / np.sum(weights**2)


def propose(proposal, rng):
    """Return a batch of the normal variables, and the log of their prior over their proposal."""
    normal = proposal.rvs(BATCH, rng)
    from_prior = rng.random(BATCH) < FROM_PRIOR
    normal[from_prior] = rng.standard_normal(normal[from_prior].shape)
    log_ratio = proposal.logpdf(normal) - stats.multivariate_normal(0 * normal[0]).logpdf(normal)
    return normal, -np.logaddexp(np.log(FROM_PRIOR), np.log1p(-FROM_PRIOR) + log_ratio)


def fit_proposal(weigh, size, rng):
    proposal, normals, log_weights = stats.multivariate_normal(np.zeros(size)), [], []
    for _ in range(PILOTS):
        normal, log_ratio = propose(proposal, rng)
        normals.append(normal)
        log_weights.append(log_ratio + weigh(normal)[0])
        weights = special.softmax(np.concatenate(log_weights))
        # Flattening the largest weights keeps a few draws from deciding the proposal.
        weights = np.minimum(weights, np.sort(weights)[-20 * size])
        pooled = np.vstack(normals)
        mean = np.average(pooled, axis=0, weights=weights)
        proposal = stats.multivariate_normal(mean, np.cov(pooled.T, aweights=weights))
    return proposal


def sample(weigh, size, enough, rng):
    """Return weights and named draws, adding batches until there are enough effective draws.

    `weigh` takes a batch of `size` normal variables. It returns the log of their likelihood, or
    of an unbiased estimate of it, and a dict of arrays with a row for each draw.
    """
    proposal, log_weights, batches = fit_proposal(weigh, size, rng), np.empty(0), []
    while not batches or effective_draws(special.softmax(log_weights)) < enough:
        normal, log_ratio = propose(proposal, rng)
        log_likelihood, batch = weigh(normal)
        log_weights = np.append(log_weights, log_ratio + log_likelihood)
        batches.append(batch)
    if np.isnan(log_weights).any():
        raise FloatingPointError("A weight is not a number")
    draws = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return special.softmax(log_weights), draws


def mean_and_error(weights, values):
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


def moments(weights, draws):
    """Return the posterior mean of each named value, and the coefficients' standard deviations.

    "mean" holds the coefficients: draws of them, or conditional means beside their "variance".
    """
    draws, found = dict(draws), {}
    squares = (draws["mean"] - weights @ draws["mean"]) ** 2 + draws.pop("variance", 0)
    for name, values in draws.items():
        found[name], found[f"{name}_mcse"] = mean_and_error(weights, values)
    variance, error = mean_and_error(weights, squares)
    found["sd"] = np.sqrt(variance)
    found["sd_mcse"] = error / (2 * found["sd"])
    found["effective_draws"] = effective_draws(weights)
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))
    return {name: rounded(value).tolist() for name, value in found.items()}


def case_lines(cases):
    """Return a JSON list with one case a line."""
    return "[\n" + ",\n".join(json.dumps(case) for case in cases) + "\n]"
