"""One small row of each table in docs/calibration.md, run again on fewer data sets.

The table of relatives needs R and its mice, so only the benchmark runs it. That of features
together is `test_planted.py`.
"""

import re
from pathlib import Path

import calibration_of_tests
import coverage_of_intervals
import gene_sets
import missing_data
import numpy as np
import pytest
import robust_errors
import snps
import survival_curves
import wide_noise

pytestmark = pytest.mark.long
PAGE = (Path(__file__).parent.parent / "docs" / "calibration.md").read_text("utf-8")


def published(section, row):
    """Return the numbers in the first row of a section that starts so, without their errors."""
    line = PAGE.split(f"\n## {section}\n")[1].split(f"\n| {row} |")[1].splitlines()[0]
    return np.array(re.findall(r"\d+\.?\d*", re.sub(r"± [\d.]+", "", line)), dtype=float)


def assert_agrees(found, expected, trials=1):
    """Allow four standard errors. A share has at least the binomial error of its `trials`."""
    found = np.array(found, dtype=float)
    shares = np.where(expected <= 1, np.clip(expected, 0.02, 0.98), 0.5)
    variances = np.maximum(found.var(axis=0, ddof=1), shares * (1 - shares) / np.array(trials))
    errors = (found.mean(axis=0) - expected) / np.sqrt(variances / len(found))
    assert np.abs(errors).max() < 4, (found.mean(axis=0), expected)


def test_tests_and_selection():
    design = "3 of 12 groups"
    tests, wrong, _ = zip(*(calibration_of_tests.rates(design, j) for j in range(30)), strict=True)
    assert_agrees(tests, published("Tests and false discoveries", design), [9, 9, 3, 3, 3])
    assert_agrees(wrong, published("Selection", design)[:4])


def test_gene_sets():
    found = [gene_sets.error_rates("gaussian", "one gene acts", j)[:3] for j in range(2)]
    assert_agrees(found, published("Gene sets", "gaussian | one gene"), [50, 1, 1])


def test_overlapping_sets():
    found = [gene_sets.selections("gaussian", seed)[:2] for seed in range(2)]
    assert_agrees(found, published("Gene sets", '`"combined"`'), [2, 0.25])


def test_credible_sets():
    _, held, count, *_ = published("Credible sets", "gaussian")
    design, is_true = "1 to 5 causes", []
    for seed in range(3):
        causes = snps.planted(design, seed)[1]
        is_true += [[bool(each & causes)] for each in snps.our_sets(design, seed)]
    assert len(is_true) >= 3
    assert_agrees(is_true, np.array([held / count]))


def test_robust_errors():
    design = "Unequal variances"
    found = [robust_errors.rates(design, seed) for seed in range(25)]
    assert_agrees(found, published("Robust errors", design), [1, 1, 3, 2, 2, 10])


def test_a_treatment_of_whole_clusters():
    found = [calibration_of_tests.misses("gaussian", 8, seed) for seed in range(6)]
    assert_agrees(found, published("A treatment of whole clusters", "gaussian | 8"))


def test_coverage_under_each_prior():
    found = [coverage_of_intervals.covered("horseshoe", seed)[:4] for seed in range(15)]
    assert_agrees(found, published("Coverage of intervals", "horseshoe") / 100, [12, 1, 1, 20])


def test_coverage_in_each_family():
    found = [coverage_of_intervals.family_covered("binomial", False, j)[:1] for j in range(8)]
    assert_agrees(found, published("Coverage of intervals", "binomial") / 100, 12)


def test_bias_after_imputation():
    found = [missing_data.bias("A slope", seed) for seed in range(6)]
    # Over 40 data sets the ratio's standard deviation is 0.18, as is that of a share of 8 trials.
    assert_agrees(found, published("Missing data", "A slope")[1:], [8, 1])


def test_tests_after_imputation():
    pattern = "8% of all cells"
    found = [missing_data.rates("gaussian", pattern, seed)[:3] for seed in range(3)]
    assert_agrees(found, published("Missing data", f"gaussian | {pattern}"), [5, 3, 3])


@pytest.mark.filterwarnings("ignore::groupshrink.GroupShrinkWarning")
def test_survival_curves():
    found = [survival_curves.covered(seed) for seed in range(12)]
    assert_agrees(found, published("Survival curves", "200 rows, 130 events") / 100)


def test_proportional_hazards():
    found = [survival_curves.rejected("x", j, shape_if_treated=2.0, noise=8) for j in range(10)]
    assert_agrees(found, published("Survival curves", "10 columns | crossing") / 100)


def test_the_noise_of_wide_models():
    found = [wide_noise.outcome("horseshoe", True, None, seed)[:2] for seed in range(2)]
    assert_agrees(found, published("The noise of wide models", "horseshoe | yes")[[1, 3]], 10)
