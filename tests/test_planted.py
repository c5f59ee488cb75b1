"""Where features meet, a planted null stays null and a planted effect is recovered.

One data set of each study shows gross faults. `benchmarks/combinations.py` measures error rates.
"""

from itertools import combinations

import combinations as benchmark
import pytest
from planted_studies import ALWAYS, DESIGNS, KINDS, STUDIES, pairs_of

# A right result misses by so many standard errors once in 15,000 readings, and there are 600.
Z, SMALLEST = 4, 6e-5
#: Between them these have every pair of features, so all their studies are always run.
EVERY_PAIR = ("gaussian", "poisson", "cox")
#: Robust errors cannot be used with random effects, and the other two imply them.
NOT_PAIRS = [
    {"random effects", "robust"},
    {"random effects", "cluster"},
    {"random effects", "sampling weights"},
    {"robust", "cluster"},
    {"robust", "sampling weights"},
]


def named(studies):
    return [pytest.param(*each, id=f"{each[0]}: {' + '.join(each[1])}") for each in studies]


def test_every_allowed_pair_meets_in_every_family():
    for kind, about in KINDS.items():
        designs = [design for each, design in STUDIES if each == kind]
        assert len(designs) == len(DESIGNS) or kind in ("matched", "risk ratio")
        features = {*ALWAYS, *about.features, *(e for design in designs for e in design)}
        met = set().union(*(pairs_of(kind, design) for design in designs))
        assert all({*e} in NOT_PAIRS or frozenset(e) in met for e in combinations(features, 2))


def test_three_families_have_every_pair():
    pairs = [(kind, pair) for kind, design in STUDIES for pair in pairs_of(kind, design)]
    assert {pair for kind, pair in pairs if kind in EVERY_PAIR} == {pair for _, pair in pairs}


def check(kind, design):
    found = benchmark.read(kind, design, seed=0)
    for name in "dose", "arm", "marker":
        assert abs(found[f"error of {name}"]) < Z, name
    for name in benchmark.NULLS:
        assert not found[f"p of {name}"] < SMALLEST or found.get(f"warns of {name}"), name
    assert found["disagreement"] < 1
    # About one data set in a hundred has a false set by chance, and there are 81. Few have two.
    assert found.get("false sets", 0) <= 1
    # A risk ratio must be small, for the risks to stay under 1, so it may go unnoticed.
    assert kind == "risk ratio" or found["p of dose"] < 0.05


@pytest.mark.long
@pytest.mark.parametrize(("kind", "design"), named(e for e in STUDIES if e[0] in EVERY_PAIR))
def test_nulls_stay_null_and_effects_are_recovered(kind, design):
    check(kind, design)


@pytest.mark.long
@pytest.mark.sampled(14)
@pytest.mark.parametrize(("kind", "design"), named(e for e in STUDIES if e[0] not in EVERY_PAIR))
def test_so_they_do_in_the_other_families(kind, design):
    check(kind, design)


@pytest.mark.long
@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    ("kind", "design"),
    named(
        [
            ("gaussian", ("sampling weights", "impute")),
            ("gaussian", ("cluster", "impute")),
            ("binary", ("cluster", "sampling weights", "impute")),
            ("poisson", ("robust", "impute")),
            ("cox", ("cluster", "sampling weights")),
        ]
    ),
)
def test_held_out_predictions_know_no_more_than_the_true_model(kind, design):
    assert benchmark.leak(kind, design, seed=0) < Z
