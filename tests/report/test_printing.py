"""What a terminal shows, beside what the exports hold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from effects.test_effects import TRIAL
from helpers import model, quick

import groupshrink as gs
from groupshrink.report.tables import summary
from groupshrink.support.messages import shortened, whole_listing

pytestmark = pytest.mark.filterwarnings("ignore::groupshrink.ConvergenceWarning")


@pytest.mark.parametrize("by", [None, "base", "place"])
def test_effects_print_whole_in_80_columns(by):
    data = TRIAL.assign(place="General hospital of the long and winding district " + TRIAL.stage)
    res = quick(model("count ~ arm * base + offset(log(time))", data, family="poisson"))
    for effect in res.effect("arm", by=by), res.effect("base", by=by).round(2):
        text = repr(effect)
        assert max(map(len, text.split("\n"))) <= 80 and "..." not in text + effect._repr_html_()
        numbers = effect.to_string(index=False).split("\n")
        for part in effect.index.name, *effect.index, *numbers:
            assert " ".join(part.split()) in " ".join(text.split())
    assert "prob_positive" in repr(effect.T) and "upper" in repr(pd.concat({"a": effect}).T)


def test_a_printed_summary_writes_only_its_own_rows(monkeypatch):
    X = np.random.default_rng(0).normal(size=(100, 60))
    res, written = quick(gs.GroupShrink(X[:, 0] + X[::-1, 1], X, range(60))), []
    monkeypatch.setattr(summary, "number", lambda value, *_: written.append(value) or f"{value:g}")
    text = str(shown := res.summary())
    assert len(written) < 100
    assert pickle.loads(pickle.dumps(res.summary())).as_csv() == shown.as_csv()
    assert len(shown.tables[3]) > len(res.params)
    assert str(shown) == text


def test_stored_warnings_are_cut_only_in_a_terminal(tmp_path):
    copies = {f"copy{j}": TRIAL.noise * (j + 2) for j in range(20)}
    with pytest.warns(UserWarning, match="'copy11' and 8 more exactly"):
        res = quick(model(f"y ~ noise + {' + '.join(copies)}", TRIAL.assign(**copies)))
    res.save(tmp_path / "fit")
    res = gs.load(tmp_path / "fit")
    assert "and 8 more" in " ".join(str(res.summary()).split())
    assert whole_listing(copies) in res.summary().as_csv()


def test_shortening_reads_quotes_and_commas_in_names():
    names = [f"it's, {j}" if j % 2 else f"'a', \"{j}\"" for j in range(15)]
    message = "The model's columns {} aren't used."
    expected = message.format(f"{whole_listing(names[:12])} and 3 more")
    assert shortened(message.format(whole_listing(names))) == expected
