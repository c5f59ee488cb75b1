import json
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import groupshrink as gs

DATA = Path(__file__).parent / "data"
PUBLISHED = (
    "bwt ~ poly(age, 3, raw=True) + poly(lwt, 3, raw=True) + C(race) + smoke + ptl + ht + ui + ftv"
)
FIVE_GROUPS = ["poly(lwt, 3, raw=True)", "C(race)", "smoke", "ht", "ui"]
# Standard errors that a correct result may miss by: about one false alarm in 150,000 checks.
Z = 4.5
#: What the simulated studies of genes and SNPs call each family's response.
RESPONSES = {
    "gaussian": "y",
    "student": "y",
    "binomial": "ill",
    "poisson": "count",
    "negativebinomial": "count",
    "gamma": "cost",
    "ordinal": "grade",
    "cox": "Surv(time, event)",
}


def read_json(name):
    return json.loads((DATA / name).read_text())


def model(formula, data, **options):
    return gs.GroupShrink.from_formula(formula, data, eval_env=1, **options)


def quick(model, seed=0):
    return model.fit(draws=100, warmup=50, chains=2, seed=seed)


def mcse(draws):
    """Monte Carlo error of the mean of draws given as (chain, draw, ...)."""
    draws = np.asarray(draws, dtype=float)
    spread = draws.std(axis=(0, 1))
    return array_stats.mcse(draws / spread, chain_axis=0, draw_axis=1) * spread


def new_design(model, new):
    blocks = model._record.encoder.encode(new).blocks()
    return np.vstack([block.X + 0 * block.offset[:, None] for block in blocks])


def same_span(first, second):
    first, second = (np.asarray(m) / np.linalg.norm(m, axis=0) for m in (first, second))
    ranks = [np.linalg.matrix_rank(m, 1e-9) for m in (first, second, np.hstack([first, second]))]
    return len(set(ranks)) == 1
