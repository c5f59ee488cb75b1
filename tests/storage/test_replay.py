"""Every call that a release answered on its saved fits is still answered, and alike."""

import json
import tarfile
import zipfile
from collections import Counter
from functools import cache

import numpy as np
import pytest
from helpers import DATA
from scipy import special
from storage.recording import CALLS, CONCLUSIONS, FIGURES, numbers

import groupshrink as gs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

VERSIONS = sorted(int(path.name[6:-7]) for path in DATA.glob("saved/format*.tar.xz"))
WITHOUT_ROWS = ".without_rows"


@cache
def members(version):
    with tarfile.open(DATA / "saved" / f"format{version}.tar.xz") as archive:
        return {each.name: archive.extractfile(each).read() for each in archive}


@cache
def recorded(version):
    return json.loads(members(version)["answers.json"])


def opened(version, name, folder):
    path = folder / f"{name}.gsfit"
    path.write_bytes(members(version)[path.name])
    with zipfile.ZipFile(path) as file:
        assert json.loads(file.read("manifest.json"))["version"] == version
    return gs.load(path)


def why_corrected(version, name, call):
    """Give the reason why an answer may differ from the recorded one, if there is one."""
    if version == 2 and call in CONCLUSIONS and name != "gaussian" and WITHOUT_ROWS not in name:
        return "The working model of 0.2 was wrong, and is found afresh from the rows."
    return ""


def is_alike(found, expected, call):
    if isinstance(expected, dict):  # a table may have gained numbers, but has lost none
        return not Counter(expected["printed"]) - Counter(found["printed"])
    # Likelihood ratios come from an optimiser, whose last steps depend on the processor.
    tolerance = 2e-3 if call in CONCLUSIONS else 2e-6
    return len(found) == len(expected) and np.allclose(found, expected, tolerance, 1e-9, True)


def answers_to(res, calls):
    return {call: numbers(CALLS[call](res)) for call in calls}


def differences(found, expected):
    return [call for call in found if not is_alike(found[call], expected[call], call)]


def is_reprojected(found, expected, call):
    """Up to 0.3, a selection's intercept was the garrotte's, a hair from the projection's."""
    if call not in ("select", "selection summary"):
        return False
    if isinstance(expected, dict):
        found, expected = (np.array(each["printed"], float) for each in (found, expected))
    return np.all(np.abs(np.subtract.outer(expected, found)).min(axis=1) < 0.01)


def is_redrawn(found, expected, call, draws):
    """Up to 0.4, the draws of a baseline hazard followed the processor's rounding errors."""
    width = {"survival intervals": 4, "adjusted survival": 5}.get(call)
    if width is None:
        return False
    found, expected = (np.reshape(each, (-1, width)) for each in (found, expected))
    # The Monte Carlo errors of a mean, a standard deviation and two 2.5% quantiles.
    errors = expected[:, [1]] * [1, 0.71, 2.7, 2.7, 0][:width] / np.sqrt(draws)
    return np.all(np.abs(found - expected) <= 4 * errors)


def is_as_if_refitted(found, name, call):
    """0.4 left the weights out of some robust results, and trusted a sandwich on few units.

    Those must now agree with 0.5's own fit of the same study, and all else must stay.
    """
    old, new = recorded(4)[name][call], recorded(5)[name][call]
    if call in ("summary", "table"):
        lost = Counter(old["printed"]) - Counter(found["printed"])
        return set(lost) <= {f"{each:.3f}" for each in recorded(4)[name]["anova"]}
    if call.startswith("anova") or call == "proportional_hazards":
        # The chains differ, and a test rests on 12 draws of the prior, which move z by about 0.05.
        found, new = np.array(found), np.array(new)
        z = [special.ndtri(each[new < 1] / 2) for each in (found, new)]
        return np.allclose(*z, 0, 0.15) and np.allclose(found, new, 0.05, 0.1, True)
    if call in ("effect", "effect by", "means"):
        found, old, new = (np.reshape(each, (-1, 5)) for each in (found, old, new))
        # From 100 draws, a mean has an error of 0.1 standard deviations, and the ratio of two
        # standard deviations one of about 0.13.
        stays = np.all(np.abs(found[:, 0] - old[:, 0]) <= 0.1 * old[:, 1])
        return stays and np.allclose(found[:, 1], new[:, 1], 0.4, 0)
    return False


def replay(res, version, name):
    expected = recorded(version)[name]
    if version == VERSIONS[-1]:  # no migration is at stake, and other tests draw the figures
        expected = {call: each for call, each in expected.items() if call not in FIGURES}
    answers = answers_to(res, expected)
    changed = differences(answers, expected)
    if version < 4:
        changed = [e for e in changed if not is_reprojected(answers[e], expected[e], e)]
    if version < 5:
        draws = res.draws["params"][..., 0].size
        changed = [e for e in changed if not is_redrawn(answers[e], expected[e], e, draws)]
    if version == 4 and name.endswith("_robust"):
        changed = [e for e in changed if not is_as_if_refitted(answers[e], name, e)]
    assert not [call for call in changed if not why_corrected(version, name, call)]
    return answers


STUDIES = [(v, name) for v in VERSIONS for name in recorded(v) if WITHOUT_ROWS not in name]


@pytest.mark.long
@pytest.mark.parametrize(("version", "name"), STUDIES)
@pytest.mark.sampled(14)
def test_a_fit_with_rows_answers_and_can_be_saved_again_without_them(version, name, tmp_path):
    res = opened(version, name, tmp_path)
    answers = replay(res, version, name)
    res.save(tmp_path / "again.gsfit", remove_data=True)
    again = gs.load(tmp_path / "again.gsfit")
    calls = recorded(version)[name + WITHOUT_ROWS].keys() - FIGURES.keys()
    # Without the rows, these may lack an average over the rows, a likelihood ratio or a refit.
    approximate = {"table", "anova groups", "select refine"}
    assert set(differences(answers_to(again, calls), answers)) <= approximate


@pytest.mark.long
@pytest.mark.parametrize(("version", "name"), STUDIES)
@pytest.mark.sampled(14)
def test_a_fit_without_rows_answers_and_can_be_saved_again(version, name, tmp_path):
    name += WITHOUT_ROWS
    res = opened(version, name, tmp_path)
    answers = replay(res, version, name)
    res.save(tmp_path / "again.gsfit", remove_data=True)
    again = gs.load(tmp_path / "again.gsfit")
    changed = differences(answers_to(again, answers.keys() - FIGURES.keys()), answers)
    # Format 3 kept each imputation's cross-products, which could give a row away.
    assert changed in ([], ["anova groups"] * ("imputed" in name))
    assert again.warnings.equals(res.warnings)


@pytest.mark.long
@pytest.mark.parametrize("version", VERSIONS)
def test_every_file_opens_with_its_draws_and_predictions(version, tmp_path):
    for name, expected in recorded(version).items():
        res = opened(version, name, tmp_path)
        calls = expected.keys() & {"params", "conf_int", "predict linear"}
        assert len(calls) >= 2
        assert differences(answers_to(res, calls), expected) == [], name


def test_every_release_recorded_all_its_families():
    assert [len(recorded(version)) for version in range(1, 6)] == [4, 26, 74, 92, 96]


def test_a_fit_that_0_4_imputed_in_clusters_says_so(tmp_path):
    for version, name, warns in [
        (4, "gaussian_clusters_imputed", True), (4, "gaussian_imputed", False),
        (5, "gaussian_clusters_imputed", False),
    ]:  # fmt: skip
        codes = opened(version, name, tmp_path).warnings.code
        assert ("outdated_imputation" in set(codes)) == warns
