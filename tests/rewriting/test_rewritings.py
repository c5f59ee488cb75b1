"""The same study, written another way, gives the same answer.

    pytest tests/rewriting -n auto -m long            # a few pairs of a family and a feature
    pytest tests/rewriting -n auto -m long --whole    # every pair

Each study is rewritten in several ways at once. To find which of them is at fault, name the ones
to apply, as in --rewrite shuffled,other_units.
"""

import re
from functools import cache

import numpy as np
import pytest
from rewriting.readings import NOT_READ, calls, read
from rewriting.rewritings import REWRITINGS
from rewriting.studies import FAMILIES, FEATURES, PAIRS, first_writing

from groupshrink.families.registry import FAMILIES as EVERY_FAMILY

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.GroupShrinkWarning")

#: Each is applied in order: first to the values, then to the rows, the frame, and the fit.
TOGETHER = [
    "arm_as_text frequency_weights shuffled polars_frame saved_and_loaded",
    "arm_as_1_and_2 follow_up_split trials stata_file",
    "arm_as_booleans other_units follow_up_split_with_id imputed_with_nothing_missing",
    "arm_as_ordered_factor other_reference nested other_scale_of_weights",
    "arrays",
    "saved_without_rows",
]
QUICK = [("gaussian", "interaction"), ("binomial", "plain"), ("cox", "periods")]
#: The seeds that measure each reading's Monte Carlo error, and those that confirm a difference.
SEEDS, MORE_SEEDS = (0, 1, 2), (3, 4, 5, 6)


def pytest_generate_tests(metafunc):
    if "pair" in metafunc.fixturenames:
        pairs = PAIRS if metafunc.config.getoption("whole") else QUICK
        metafunc.parametrize("pair", pairs, ids="-".join)


def reader(study):
    """Return the function that gives a study's readings under a seed."""

    @cache
    def fitted(seed):
        res = model.fit(draws=200, warmup=100, chains=2, seed=seed, n_jobs=1)
        return study.after(res) if study.after else res

    model = study.model()
    return lambda seed, only=None: read(fitted(seed), study, only)


def stacked(runs, call, key):
    """Return a reading's value in each run, and its rounding. It is infinite where it is absent."""
    found = [(run[call] or {}).get(key) for run in runs]
    values = np.array([each.value if each else np.inf for each in found])
    return np.nan_to_num(values, nan=-1e9, posinf=1e9), max(e.rounding if e else 0 for e in found)


def is_alike(first, second, rounding, errors):
    """Compare the means of two sets of runs, allowing so many standard errors."""
    both = np.append(first - first.mean(), second - second.mean())
    error = np.sqrt(both @ both / (len(both) - 2) * (1 / len(first) + 1 / len(second)))
    size = max(abs(first.mean()), abs(second.mean()))
    return (
        abs(first.mean() - second.mean()) <= errors * error + 1.01 * rounding + 1e-5 * size + 1e-9
    )


def differences(first, second, exceptions, among=None, errors=4):
    """Return the readings that differ, as (call, key)."""
    found = []
    for call in second[0]:
        refused = [runs[0][call] is None for runs in (first, second)]
        keys = [(f"refused {call}", 0)] if refused[0] != refused[1] else []
        if not any(refused):
            keys = list(dict.fromkeys(key for run in first + second for key in run[call] or {}))
        for key in keys:
            if among is not None and (call, key) not in among:
                continue
            if any(re.search(pattern, key[0]) for pattern in exceptions):
                continue
            (ours, rounding), (theirs, _) = stacked(first, call, key), stacked(second, call, key)
            if any(refused) or not is_alike(ours, theirs, rounding, errors):
                found.append((call, key))
    return found


@pytest.mark.long
def test_the_same_study_gives_the_same_answer(pair, request):
    """Among thousands of readings, a difference counts only if fresh seeds confirm it."""
    original, faults = first_writing(*pair), []
    read_original = reader(original)
    first = [read_original(seed) for seed in SEEDS]
    again = [{} for _ in MORE_SEEDS]
    chosen = request.config.getoption("rewrite")
    for names in [chosen.replace(",", " ")] if chosen else TOGETHER:
        study = original
        for name in names.split():
            study = REWRITINGS[name](study) or study
        if study is original:
            continue
        read_other = reader(study)
        suspects = differences(first, [read_other(SEEDS[0])], study.exceptions)
        if not (only := {call for call, _ in suspects}):
            continue
        for seed, run in zip(MORE_SEEDS, again, strict=True):
            run |= read_original(seed, only - run.keys())
        others = [read_other(seed, only) for seed in MORE_SEEDS]
        ours = [{call: run[call] for call in only} for run in (*first, *again)]
        for call, key in differences(ours, others, study.exceptions, set(suspects), errors=7):
            means = (stacked(runs, call, key)[0].mean() for runs in (ours, others))
            faults.append("{}: {} #{}: {:.5g} became {:.5g}".format(names, *key, *means))
    assert not faults, "\n".join(faults)


def test_every_public_name_is_read_or_has_a_reason(birth_fit):
    names = {name for each in NOT_READ for name in each.split()}
    for feature in "plain", "penalized":
        names |= {word for name in calls(first_writing("cox", feature)) for word in name.split()}
    for owner in birth_fit, birth_fit.model, birth_fit.select():
        assert {name for name in dir(owner) if not name.startswith("_")} <= names


def test_every_family_feature_and_rewriting_is_used():
    assert set(EVERY_FAMILY) <= set(FAMILIES)
    assert {feature for _, feature in PAIRS} == set(FEATURES)
    assert set(" ".join(TOGETHER).split()) == set(REWRITINGS)


def test_a_study_that_is_not_the_same_is_caught():
    study = first_writing("gaussian", "plain")
    other = study.changed(data=study.data.iloc[1:].assign(score=study.data.score * 1.1))
    ours, theirs = (
        [run(seed, {"table", "effect arm"}) for seed in MORE_SEEDS]
        for run in (reader(study), reader(other))
    )
    found = {key[0] for _, key in differences(ours, theirs, {}, errors=7)}
    assert {"table arm A N", "effect arm arm: vs mean"} <= found
