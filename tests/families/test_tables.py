"""A new family must join every table of cases that the tests keep."""

import pytest
from api.test_combinations import RESPONSES as COMBINATIONS
from families.test_densities import DISTRIBUTIONS
from helpers import read_json
from sampler.test_general import LIKELIHOODS
from significance.test_against_exact_tests import RESPONSES as STORIES

from groupshrink.families.registry import FAMILIES

TABLES = {
    "test_combinations.RESPONSES": COMBINATIONS,
    "test_general.LIKELIHOODS": LIKELIHOODS,
    "test_against_exact_tests.RESPONSES": STORIES,
    "families.json": [case["family"] for case in read_json("families.json")],
    # SciPy has no law for these two, which are tested by their definitions.
    "test_densities.DISTRIBUTIONS": [*DISTRIBUTIONS, "cox", "ordinal"],
}


@pytest.mark.parametrize("table", TABLES)
def test_every_family_is_there(table):
    assert set(TABLES[table]) == set(FAMILIES)
