"""Three other samplers for the grouped horseshoe, on standardised data.

Each takes the design, the response, a group number per column and a seed, and returns
its draws of (coefficients, sigma^2) as (chain, draw, parameter), and the seconds it took.
As in groupshrink, a group of one column has no group scale.
"""

import time

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

CHAINS, WARMUP, DRAWS = 4, 500, 2500


def membership(labels):
    """Return the column-by-group indicator matrix of the groups with several columns."""
    matrix = labels[:, None] == np.unique(labels)
    return matrix[:, matrix.sum(axis=0) > 1].astype(float)


def plain_gibbs(X, y, labels, seed):
    """The paper's sampler: each parameter in turn, given all the others."""
    start = time.perf_counter()
    rng = np.random.default_rng(seed)
    n, p = X.shape
    member = membership(labels)
    sizes, ungrouped = member.sum(axis=0), 1 - member.sum(axis=1)
    gram, cross = X.T @ X, X.T @ y
    draws = np.empty((CHAINS, WARMUP + DRAWS, p + 1))

    def inverse_gamma(shape, rate):
        return rate / rng.standard_gamma(shape, np.shape(rate))

    for chain in range(CHAINS):
        sigma2, tau2, lambda2, delta2 = 1.0, 1.0, np.ones(p), np.ones(len(sizes))
        for sweep in range(WARMUP + DRAWS):
            by_column = member @ delta2 + ungrouped
            variance = tau2 * lambda2 * by_column
            factor = cholesky(gram + np.diag(1 / variance), lower=True, check_finite=False)
            noise = solve_triangular(factor.T, rng.standard_normal(p), check_finite=False)
            b = cho_solve((factor, True), cross, check_finite=False) + np.sqrt(sigma2) * noise
            residual = y - X @ b
            sigma2 = inverse_gamma((n - 1 + p) / 2, (residual @ residual + b @ (b / variance)) / 2)
            half = b**2 / (2 * sigma2)
            rate = 1 / inverse_gamma(1, 1 + 1 / tau2) + np.sum(half / (lambda2 * by_column))
            tau2 = inverse_gamma((p + 1) / 2, rate)
            rate = 1 / inverse_gamma(1, 1 + 1 / lambda2) + half / (tau2 * by_column)
            lambda2 = inverse_gamma(1, rate)
            rate = 1 / inverse_gamma(1, 1 + 1 / delta2) + (half / (tau2 * lambda2)) @ member
            delta2 = inverse_gamma((sizes + 1) / 2, rate)
            draws[chain, sweep, :p], draws[chain, sweep, p] = b, sigma2
    return draws[:, WARMUP:], time.perf_counter() - start


def numpyro_nuts(X, y, labels, seed):
    """NumPyro's NUTS, non-centred, with its chains in parallel; compiling is counted."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    member = membership(labels)
    p, count = member.shape

    def model():
        flat = distributions.ImproperUniform(distributions.constraints.real, (), ())
        sigma = jnp.exp(numpyro.sample("log_sigma", flat))
        tau = numpyro.sample("tau", distributions.HalfCauchy(1.0))
        local = numpyro.sample("local", distributions.HalfCauchy(jnp.ones(p)))
        delta = numpyro.sample("delta", distributions.HalfCauchy(jnp.ones(count)))
        z = numpyro.sample("z", distributions.Normal(jnp.zeros(p), 1.0))
        scale = sigma * tau * local * (member @ delta + 1 - member.sum(axis=1))
        b = numpyro.deterministic("b", z * scale)
        mean = numpyro.sample("intercept", flat) + X @ b
        numpyro.sample("y", distributions.Normal(mean, sigma), obs=y)

    start = time.perf_counter()
    sampler = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model),
        num_warmup=WARMUP,
        num_samples=DRAWS,
        num_chains=CHAINS,
        progress_bar=False,
    )
    sampler.run(jax.random.PRNGKey(seed))
    draws = sampler.get_samples(group_by_chain=True)
    stacked = np.dstack([draws["b"], np.exp(2 * draws["log_sigma"])])
    return stacked, time.perf_counter() - start


def pymc_nutpie(X, y, labels, seed, binary=False, cores=None):
    """PyMC with nutpie, non-centred, on all cores; compiling is not counted.

    A binary model has the slab, and the intercept takes the place of sigma^2 in its draws.
    """
    import nutpie
    import pymc

    member = membership(labels)
    p, count = member.shape
    with pymc.Model() as model:
        sigma = 1 if binary else pymc.math.exp(pymc.Flat("log_sigma"))
        tau = pymc.HalfCauchy("tau", 1.0)
        local = pymc.HalfCauchy("local", 1.0, shape=p)
        delta = pymc.HalfCauchy("delta", 1.0, shape=count)
        # Indexing is cheaper than a matrix product; the last entry serves ungrouped columns.
        position = np.where(member.any(axis=1), member.argmax(axis=1), count)
        scale = sigma * tau * local * pymc.math.concatenate([delta, [1.0]])[position]
        if binary:  # a normal prior times the slab is a narrower one, times this factor
            narrowing = (1 + (scale / 2.5) ** 2) ** -0.5
            pymc.Potential("slab", pymc.math.log(narrowing).sum())
            scale *= narrowing
        b = pymc.Deterministic("b", pymc.Normal("z", shape=p) * scale)
        linear = pymc.Flat("intercept") + X @ b
        if binary:
            pymc.Bernoulli("y", logit_p=linear, observed=y)
        else:
            pymc.Normal("y", linear, sigma, observed=y)
    compiled = nutpie.compile_pymc_model(model)

    start = time.perf_counter()
    posterior = nutpie.sample(
        compiled,
        draws=DRAWS,
        tune=WARMUP,
        chains=CHAINS,
        cores=cores,
        seed=seed,
        progress_bar=False,
    ).posterior
    seconds = time.perf_counter() - start
    last = posterior["intercept"] if binary else np.exp(2 * posterior["log_sigma"])
    return np.dstack([posterior["b"], last]), seconds
