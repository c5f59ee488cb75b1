"""Write posteriors.json: exact birth-weight moments under each prior, with no Markov chain.

Run `python -m data.posteriors` in tests/.

Given the prior's scales the model is conjugate, so draws of the scales are weighted by the
marginal likelihood.
"""

import json

import numpy as np
from scipy import special

from .importance import HERE, births, case_lines, half_cauchy, moments, sample

EFFECTIVE_DRAWS = 50_000
FORMULA = (
    "bwt ~ poly(age, 3, raw=True) + poly(lwt, 3, raw=True) + C(race) + smoke + ptl + ht + ui + ftv"
)
TERMS = {
    "age": ["age", "age^2", "age^3"],
    "lwt": ["lwt", "lwt^2", "lwt^3"],
    "race": ["race=black", "race=other"],
    **{name: [name] for name in ("smoke", "ptl", "ht", "ui", "ftv")},
}
COLUMNS = [column for term in TERMS.values() for column in term]
OVERLAPPING = {"history": ["ptl", "ht", "ui"], "care": ["smoke", "ptl", "ftv"]}


def squared_cauchy(normal):
    return half_cauchy(normal) ** 2


def exponential(normal):
    return -special.log_ndtr(-normal)


# A squared scale is the product of one variable from each law.
PRIORS = {
    "horseshoe": [squared_cauchy],
    "horseshoe+": [squared_cauchy, squared_cauchy],
    "lasso": [exponential],
}


def design():
    """Return the standardised columns, their standard deviations and the centred response."""
    table = births()
    for name in ("age", "lwt"):
        table[f"{name}^2"], table[f"{name}^3"] = table[name] ** 2, table[name] ** 3
    for level in ("black", "other"):
        table[f"race={level}"] = table.race == level
    X, y = table[COLUMNS].to_numpy(float), table.bwt.to_numpy(float)
    return (X - X.mean(axis=0)) / X.std(axis=0), X.std(axis=0), y - y.mean()


def positions(names):
    return [COLUMNS.index(name) for name in names]


def given_variances(v, X, spread, y):
    """Return the log marginal likelihood and the conditional moments, for each row of v."""
    gram, cross, df = X.T @ X, X.T @ y, len(y) - 1
    precision = gram + np.eye(len(gram)) / v[:, None, :]
    covariance = np.linalg.inv(precision)
    mean = covariance @ cross
    squares = y @ y - mean @ cross
    log_determinant = np.linalg.slogdet(precision)[1] + np.log(v).sum(axis=1)
    sigma2, group_df = squares / (df - 2), []
    for term in map(positions, TERMS.values()):
        block = np.ix_(term, term)
        inverse = np.linalg.inv(precision[:, *block])
        group_df.append(np.sum(inverse * gram[block], axis=(1, 2)))
    return -log_determinant / 2 - df / 2 * np.log(squares), {
        "mean": mean / spread,
        "variance": sigma2[:, None] * np.diagonal(covariance, axis1=1, axis2=2) / spread**2,
        "sigma2": sigma2,
        "group_df": np.column_stack(group_df),
    }


def exact_moments(prior, extra_groups, rng):
    data = design()
    groups = [term for term in TERMS.values() if len(term) > 1] + list(extra_groups.values())
    # Each factor of v has a law and the columns that it multiplies. The first is tau's.
    factors = [(squared_cauchy, positions(COLUMNS))]
    for names in [[column] for column in COLUMNS] + groups:
        factors += [(law, positions(names)) for law in PRIORS[prior]]

    def weigh(normal):
        v = np.ones((len(normal), len(COLUMNS)))
        for (law, columns), each in zip(factors, normal.T, strict=True):
            v[:, columns] *= law(each)[:, None]
        return given_variances(v, *data)

    return moments(*sample(weigh, len(factors), EFFECTIVE_DRAWS, rng))


def main():
    cases = []
    for prior in PRIORS:
        for groups in (None, OVERLAPPING):
            found = exact_moments(prior, groups or {}, np.random.default_rng(len(cases)))
            cases.append({"prior": prior, "groups": groups, **found})
    heading = json.dumps({"formula": FORMULA, "columns": COLUMNS, "terms": list(TERMS)})
    (HERE / "posteriors.json").write_text(f'{heading[:-1]}, "cases": {case_lines(cases)}}}\n')


if __name__ == "__main__":
    main()
