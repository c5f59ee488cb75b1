"""Data that would give too narrow intervals draw a warning, and sound data do not."""

import numpy as np
import pandas as pd
import pytest
from helpers import model, quick


def skewed(family, tail, seed=0, rows=1000):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    noise = rng.lognormal(0, 1.3, rows) if tail else rng.gamma(0.7, 1 / 0.7, rows)
    y = 5 * np.exp(x / 3) * noise
    return pd.DataFrame({"x": x, "y": y if family == "gamma" else rng.poisson(y)})


@pytest.mark.parametrize("family", ["gamma", "negativebinomial"])
def test_a_long_tail_warns_by_pearsons_statistic(family):
    data = skewed(family, tail=True)
    with pytest.warns(UserWarning, match="longer tail") as caught:
        res = quick(model("y ~ x", data, family=family))
    mean = res.fittedvalues
    variance = np.median(res.draws["alpha"]) * mean**2 + mean * (family != "gamma")
    said = float(str(caught[0].message).split("it varies ")[1].split()[0])
    assert said == pytest.approx(np.sum((data.y - mean) ** 2 / variance) / res.df_resid, abs=0.06)
    with pytest.warns(UserWarning, match="longer tail"):
        res.table()


@pytest.mark.parametrize("family", ["gamma", "negativebinomial"])
@pytest.mark.parametrize("rows", [30, 1000])
@pytest.mark.long
def test_the_familys_own_tail_does_not_warn(family, rows):
    for seed in range(3):
        res = quick(model("y ~ x", skewed(family, False, seed, rows), family=family))
        assert "longer tail" not in str(res.summary())


def episodes(recurring):
    """Each person's follow-up is cut once: at an event, or else where nothing happened."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"person": range(60), "x": rng.normal(size=60)})
    cut, end = rng.exponential(size=(2, 60)).cumsum(axis=0)
    first = people.assign(start=0.0, stop=cut, event=int(recurring))
    return pd.concat([first, people.assign(start=cut, stop=end, event=1)], ignore_index=True)


def test_recurrent_events_warn_without_a_frailty():
    formula = "Surv(start, stop, event) ~ x"
    with pytest.warns(UserWarning, match="seem to have several"):
        quick(model(formula, episodes(True)))
    for fitted in (
        model(formula, episodes(False)),
        model(f"{formula} + (1 | person)", episodes(True)),
    ):
        assert "seem to have several" not in str(quick(fitted).summary())


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_an_offset_of_whole_numbers_warns(family):
    data = pd.DataFrame({"y": [1, 4, 2, 7, 3, 9], "x": range(6), "weeks": [2, 4, 2, 8, 4, 8]})
    with pytest.warns(UserWarning, match="probably not a log"):
        model("y ~ x + offset(weeks)", data, family=family)


def test_lost_responses_warn_under_imputation(births):
    data = births.assign(bwt=births.bwt.where(births.age > 21), lwt=births.lwt.mask(births.ht == 1))
    with pytest.warns(UserWarning, match="cost 43% of the rows.*missing in 'bwt'"):
        model("bwt ~ lwt + ui", data, missing="impute")


def test_a_newcomers_slips_get_their_remedy(births, tmp_path):
    with pytest.raises(ValueError, match="negativebinomial'"):
        model("ftv ~ age", births, family="quasipoisson")
    with pytest.raises(ValueError, match=r"mind the order: Surv\(time, event\)"):
        model("Surv(smoke, bwt) ~ age", births)
    with pytest.warns(UserWarning, match="report is HTML"):
        quick(model("bwt ~ ui", births)).report(tmp_path / "fit.pdf")
