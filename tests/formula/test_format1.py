"""Coefficients in an old file were fitted to the old values of its terms, and must meet those."""

import runpy

import numpy as np
from helpers import DATA, read_json

import groupshrink as gs


def test_corrected_terms_keep_their_old_values_in_old_files(tmp_path):
    table = runpy.run_path(str(DATA / "format1_expressions.py"))["table"]()
    expected = np.array(read_json("format1_expressions.json"), float)
    old = gs.load(DATA / "format1_expressions.gsfit")
    old.save(tmp_path / "again")
    for res in (old, gs.load(tmp_path / "again")):
        np.testing.assert_allclose(res.predict(table), expected, 1e-9)
        np.testing.assert_allclose(res.predict(table[7:9]), expected[7:9], 1e-9)
