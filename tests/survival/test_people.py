"""People are counted once however their follow-up is split, and curves pass through periods."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick
from hypothesis import given
from hypothesis import strategies as st
from rewriting.studies import split

import groupshrink as gs
from groupshrink.design.records import FollowUp, People
from groupshrink.families.follow_up import first_rows, person_shares

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.AssumptionWarning")
SPLIT = "Surv(start, time, event) ~ "


def trial(count=300):
    """The hazard ratio is 0.3 up to time 1, and then 1.5. Nobody is censored before time 6."""
    rng = np.random.default_rng(0)
    arm, need = np.arange(count) % 2, rng.exponential(size=count)
    early, late = np.where(arm, 0.15, 0.5), np.where(arm, 0.75, 0.5)
    time = np.where(need < early, need / early, 1 + (need - early) / late)
    data = pd.DataFrame({"arm": arm, "start": 0.0, "time": time.clip(max=6), "event": time < 6})
    return data.assign(event=1 * data.event, person=np.arange(count))


def in_periods(cuts=(1,)):
    data = split(PEOPLE, np.tile(cuts, (len(PEOPLE), 1)))
    return data.assign(period=np.where(data.start < 1, "early", "late"))


PEOPLE = trial()


@given(st.integers(0, 10**6), st.booleans())
def test_cutting_rows_changes_no_count_of_people(seed, named):
    rng = np.random.default_rng(seed)
    start = rng.uniform(size=12) * (rng.random(12) < 0.5)
    whole = pd.DataFrame({"start": start, "time": start + rng.uniform(1, 2, 12)})
    whole = whole.assign(event=rng.integers(2, size=12), kind=np.arange(12) % 3, id=np.arange(12))
    rows = split(whole, rng.uniform(0, 3, (12, 3)))
    follow_up, counts = FollowUp(*rows[["start", "time", "event"]].to_numpy().T), np.ones(len(rows))
    people = People(rows.kind.to_numpy(), rows.id.to_numpy() if named else None)
    assert np.allclose(np.bincount(rows.kind, person_shares(follow_up, counts, people)), 4)
    first, in_doubt = first_rows(follow_up, counts, people)
    assert np.array_equal(first, rows.start == start[rows.id])
    assert not in_doubt


@pytest.mark.parametrize("terms", ["arm * period", "arm:strata(period)"])
@pytest.mark.long
def test_each_period_has_its_ratio_and_the_curves_are_the_shares_alive(terms, tmp_path):
    free = ["arm", "arm:period"] if "*" in terms else [terms]
    res = model(SPLIT + terms, in_periods((1, 2, 3)), unpenalized=free).fit(500, 100, 2, seed=0)
    ratios = res.effect("arm", by="period", kind="ratio")["mean"]
    shown = re.findall(r"period: (?:early|late) +([\d.]+)", str(res.table()))
    assert list(map(float, shown)) == pytest.approx(list(ratios), abs=0.05)
    alive = (PEOPLE.time > 4).groupby(PEOPLE.arm).mean()
    assert list(res.means("arm", times=[4])["mean"]) == pytest.approx(list(alive), abs=0.04)
    curves = res.predict_survival({"arm": [0, 1]}, [4])
    assert list(curves[4]) == pytest.approx(list(alive), abs=0.04)
    res.save(tmp_path / "fit", remove_data=True)
    assert gs.load(tmp_path / "fit").predict_survival({"arm": [0, 1]}, [4]).equals(curves)


def test_a_changing_exposure_counts_a_person_at_each_level():
    data = in_periods().assign(exposed=lambda d: d.arm * (d.start >= 1))
    named = quick(model(SPLIT + "exposed", data, id="person"))
    counts = [row[1] for row in named.table().tables[0].data[2:]]
    assert counts == ["300", str(data.exposed.sum())]
    assert re.search(r"No. People: +300", str(named.summary()))
    with pytest.warns(gs.InterpretationWarning, match="id="):
        guessed = " ".join(str(quick(model(SPLIT + "exposed", data)).table()).split())
    assert "N counts periods of follow-up, not people" in guessed


def test_named_people_are_imputed_and_validated_whole():
    data = in_periods((1, 2)).assign(age=lambda d: np.sin(d.person).mask(d.person % 10 == 0))
    built = model(SPLIT + "arm + age", data, id="person", missing="impute", imputations=2)
    missing = quick(built)._fit.model.missing
    people = data.person.to_numpy()[missing.rows["age"]]
    assert missing.imputation(0)["age"].groupby(people).nunique().max() == 1
    with pytest.raises(ValueError, match="keep each of the people whole"):
        built.cross_validate("period")
    with pytest.warns(gs.InterpretationWarning, match="id="):
        model(SPLIT + "arm + age", data, missing="impute")


def test_id_is_checked():
    with pytest.raises(ValueError, match="same id, and their follow-up overlaps"):
        model("Surv(time, event) ~ arm", PEOPLE, id=PEOPLE.person // 2)
    with pytest.raises(ValueError, match=r"id= is for a Cox model.*\(1 \| person\)"):
        model("time ~ arm", PEOPLE, id="person")
    data = PEOPLE.assign(person=PEOPLE.person.mask(PEOPLE.index == 0))
    built = model(SPLIT + ".", data, id="person")
    assert (built.exog_names, len(built.endog)) == (["arm"], 299)
    rows = in_periods()
    arrays = gs.GroupShrink(
        rows[["start", "time", "event"]], rows.arm, family="cox", id=rows.person
    )
    assert re.search(r"No. People: +300", str(quick(arrays).summary()))


def test_strata_alone_give_the_observed_survival_and_restricted_means(tmp_path):
    res = model("Surv(time, event) ~ strata(arm)", PEOPLE).fit(1000, 0, 1, seed=0)
    alive, area = ((PEOPLE.time > 2), PEOPLE.time.clip(upper=3))
    found = res.means("arm", times=[2]), res.means("arm", times=[3], kind="restricted_mean")
    for each, values in zip(found, (alive, area), strict=True):
        by_arm = values.groupby(PEOPLE.arm)
        np.testing.assert_allclose(each["mean"], by_arm.mean(), atol=0.02)
        np.testing.assert_allclose(each["sd"], by_arm.sem(), rtol=0.12)
    res.report(tmp_path / "page.html")
    res.save(tmp_path / "fit")
    assert gs.load(tmp_path / "fit").params.empty
    with pytest.raises(ValueError, match="needs times="):
        res.means("arm", kind="restricted_mean")
