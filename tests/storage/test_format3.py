"""Files in format 3 give what they gave when they were saved."""

import json
import zipfile

import numpy as np
import pytest
from data.format3 import readings
from helpers import DATA, read_json

import groupshrink as gs

SAVED = read_json("format3.json")


@pytest.mark.filterwarnings("ignore:The fraction of missing")
@pytest.mark.parametrize("name", SAVED)
@pytest.mark.filterwarnings("ignore:This fit was made by groupshrink")
def test_it_gives_the_same(name):
    path = DATA / f"format3_{name}.gsfit"
    with zipfile.ZipFile(path) as file:
        assert json.loads(file.read("manifest.json"))["version"] == 3
    fit = gs.load(path)
    for key, values in readings(fit, name).items():
        # Likelihood ratios come from an optimiser, whose last steps depend on the processor.
        tolerance = 1e-3
        if (name, key) == ("periods", "groups"):
            tolerance = 0.03  # 0.3 averaged a main effect over rows, and not over people
        np.testing.assert_allclose(values, SAVED[name][key], rtol=tolerance, atol=1e-8, err_msg=key)
    assert "x" in fit.table().as_text()
