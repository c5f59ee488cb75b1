import copy
import hashlib
import io
import json
import pickle
import subprocess
import sys
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, model, quick, read_json

import groupshrink as gs
from groupshrink.storage import archive

RICH = "log(y + 9) ~ bs(x, 4) + ns(z, 2):h + C(g, Sum) + I(x - x.mean()):z"
RICH += " + cut(z, c(-Inf, 0, Inf)) + offset(k / 9)"


def dose(values):
    return np.sqrt(values)


def assert_same(first, second, new):
    assert str(first.summary()) == str(second.summary())
    assert np.array_equal(first.draws["params"], second.draws["params"])
    for one, other in (
        (first, second),
        (first.select("aic", level="coef"), second.select("aic", level="coef")),
    ):
        tables = [each.get_prediction(new).summary_frame() for each in (one, other)]
        pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.gsfit"


@pytest.fixture
def saved(frame, path):
    quick(model("y ~ log(x) + z.clip(0)", frame)).save(path)
    return path


def rewrite(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w", compression) as file:
        for name, content in members.items():
            file.writestr(name, content)


def edit_manifest(path, old, new):
    def change(members):
        assert old.encode() in members["manifest.json"]
        members["manifest.json"] = members["manifest.json"].replace(old.encode(), new.encode())

    rewrite(path, change)


@pytest.mark.long
def test_a_new_process_gets_the_same_results(frame, path, tmp_path):
    res = quick(
        model(RICH, frame, groups={"one": {"a": ["x", "g"]}}, weights="k", unpenalized="ns(z, 2):h")
    )
    res.save(path)
    frame.to_pickle(tmp_path / "new")
    show = (
        "'|'.join([str(res.summary()), res.select('bic').path.to_csv(),"
        " res.get_prediction(new).summary_frame().to_csv(),"
        " hashlib.md5(res.plot_effects()._repr_png_()).hexdigest(),"
        " res.model.cross_validate(2, draws=20, warmup=5, seed=0).errors.to_csv()])"
    )
    script = (
        f"import hashlib, pandas, groupshrink; res = groupshrink.load({str(path)!r})\n"
        f"new = pandas.read_pickle('new'); print({show}, end='')"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=tmp_path
    )
    assert output.stdout == eval(show, {"res": res, "new": frame, "hashlib": hashlib})


LABELS = {
    "interval": lambda k: pd.cut(k, [0, 1, 2.5, 9]),
    "timestamp": lambda k: pd.to_datetime(k, unit="D"),
    "zoned": lambda k: pd.to_datetime(k, unit="D", utc=True).dt.tz_convert(ZoneInfo("Europe/Oslo")),
    "date": lambda k: pd.to_datetime(k, unit="D").dt.date,
    "period": lambda k: pd.to_datetime(k, unit="D").dt.to_period("D"),
    "timedelta": lambda k: pd.to_timedelta(k, unit="h"),
    "tuple": lambda k: k.map(lambda each: (each, "a")),
    "boolean": lambda k: k > 2,
    "float": lambda k: k / 3,
    "long integer": lambda k: k + 2**60,
    "nullable": lambda k: k.astype("Int64"),
    "text": lambda k: k.map('é"{}'.format),
}


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.long
def test_kinds_of_level_and_index(frame, path, kind):
    frame["level"] = LABELS[kind](frame.k)
    frame = frame.set_index(["level", "g"] if kind == "text" else "level", drop=False)
    res = quick(model("y ~ x + C(level)", frame))
    res.save(path)
    assert len(res.params) == 1 + frame.level.nunique()
    assert_same(gs.load(path), res, frame)
    pd.testing.assert_series_equal(gs.load(path).resid, res.resid)


def test_arrays_with_nothing_penalised(frame, path):
    X = frame[["x", "z"]].to_numpy()
    res = quick(gs.GroupShrink(frame.y, X, unpenalized=[0, 1]))
    res.save(path)
    assert_same(gs.load(path), res, X)


def test_remove_data(frame, path):
    frame.index = [f"patient-{j}" for j in range(60)]
    res = quick(model(RICH, frame))
    res.save(path, remove_data=True)
    loaded, content = gs.load(path), path.read_bytes()
    assert_same(loaded, res, frame)
    assert b"patient-" not in content
    assert not any(
        value.tobytes() in content or repr(float(value)).encode() in content
        for value in res.model.endog
    )
    assert len(res.resid) == 60
    loaded.report(path.with_suffix(".html"))
    for needs_rows in (
        lambda: loaded.resid,
        loaded.loo,
        loaded.predict,
        loaded.plot_residuals,
        loaded.model.fit,
    ):
        with pytest.raises(ValueError, match="remove_data=True"):
            needs_rows()


def test_unused_rows_and_columns_are_not_saved(frame, path):
    frame = frame.assign(g=frame.g.replace("c", "private"), name="secret")
    quick(model("y ~ x + g", frame, subset="g != 'private'")).save(path)
    assert b"secret" not in path.read_bytes()
    assert b"private" not in path.read_bytes()


def test_own_functions_are_passed_again(frame, path):
    power = 1.5  # noqa: F841
    res = quick(model("y ~ dose(x) + I(x ** power) + k.apply(dose)", frame))
    res.save(path)
    with pytest.raises(ValueError, match=r"functions=\{'dose': dose\}"):
        gs.load(path)
    assert_same(gs.load(path, functions={"dose": dose}), res, frame)


@pytest.mark.parametrize("right", ["x.map(lambda v: v * v)", "x.pipe(dose)"])
def test_code_is_refused_when_saving_not_when_loading(frame, path, right):
    with pytest.raises(ValueError, match="cannot be saved.*named function"):
        quick(model(f"y ~ {right}", frame)).save(path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"name": "log"', '"name": "np.save"'),
        ('"name": "clip"', '"name": "to_csv"'),
        ('"name": "clip"', '"name": "__class__"'),
        ('"kind": "function", "name": "log"', '"kind": "python", "name": "print"'),
        ('"kind": "function", "name": "log"', '"kind": "module", "name": "this"'),
        ('"record": "Prior"', '"record": "Popen"'),
    ],
)
def test_a_file_cannot_name_other_code(saved, old, new):
    edit_manifest(saved, old, new)
    with pytest.raises(ValueError, match="damaged"):
        gs.load(saved)


def test_the_formulas_text_is_never_run(saved, frame):
    expected = gs.load(saved).predict(frame)
    edit_manifest(saved, "log(x)", "exit(x)")
    assert gs.load(saved).predict(frame).equals(expected)
    assert len(gs.load(saved).model.cross_validate(2, draws=10, warmup=0).errors) == 9


def test_bad_files(saved, tmp_path):
    whole = saved.read_bytes()
    middle = len(whole) - 3000
    for content, message in [
        (whole[: len(whole) // 2], "truncated or damaged"),
        (whole[:middle] + bytes(50) + whole[middle + 50 :], "truncated or damaged"),
        (b"", "not a groupshrink fit"),
        (pickle.dumps({}), "not a groupshrink fit"),
    ]:
        saved.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            gs.load(saved)
    np.savez(tmp_path / "other.npz", a=np.ones(3))
    with pytest.raises(ValueError, match="not a groupshrink fit"):
        gs.load(tmp_path / "other.npz")
    with pytest.raises(FileNotFoundError):
        gs.load(tmp_path / "absent")


def test_a_newer_file(saved):
    edit_manifest(saved, '"version": 5', '"version": 6')
    with pytest.raises(ValueError, match="version 6.*Upgrade"):
        gs.load(saved)


@pytest.mark.parametrize(
    "header", [{"descr": "<f8", "shape": (10**12,)}, {"descr": "|O", "shape": (1,)}]
)
def test_arrays_that_claim_too_much_or_hold_a_pickle(saved, header):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {**header, "fortran_order": False})
    rewrite(saved, lambda members: members.update({"arrays/0.npy": buffer.getvalue() + bytes(8)}))
    with pytest.raises(ValueError, match="header describes"):
        gs.load(saved)


def test_files_that_are_too_large(saved, monkeypatch):
    rewrite(
        saved, lambda members: members.update({"arrays/0.npy": bytes(10**7)}), zipfile.ZIP_DEFLATED
    )
    with pytest.raises(ValueError, match="compressed or too large"):
        gs.load(saved)
    monkeypatch.setattr("groupshrink.support.resources.memory_limit", lambda: 100)
    with pytest.raises(MemoryError, match="Opening"):
        gs.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, birth_fit, monkeypatch):
    def fail(*args, **keywords):
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(archive.npy, "write_array", fail)
    with pytest.raises(OSError, match="disk full"):
        birth_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_the_file_is_plain_json_and_arrays(saved):
    with zipfile.ZipFile(saved) as file:
        assert json.loads(file.read("manifest.json"))["version"] == 5
        for name in file.namelist()[1:]:
            assert np.load(file.open(name), allow_pickle=False).dtype != object


@pytest.mark.parametrize("name", ["formula", "arrays", "no_data"])
def test_format_1_still_opens(name):
    expected = read_json("format1.json")[name]
    res = gs.load(DATA / f"format1_{name}.gsfit", functions={"dose": dose})
    new = pd.DataFrame(expected["new"])
    assert res.params.to_dict() == expected["params"]
    assert res.selected_groups == expected["selected_groups"]
    np.testing.assert_allclose(
        res.get_prediction(new).summary_frame(), expected["prediction"], rtol=1e-9
    )
    np.testing.assert_allclose(res.select().predict(new), expected["sparse_prediction"], rtol=1e-9)
    assert "Selected by" in str(res.summary())
    assert res.plot_effects().axes
    if name != "no_data":
        np.testing.assert_allclose(res.resid, expected["resid"], rtol=1e-9)
        assert quick(res.model).params.index.equals(res.params.index)


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_pickle_and_deepcopy(frame, duplicate):
    fitted = model(RICH + " + dose(k) + z.map(lambda v: np.cos(v))", frame)
    res = quick(fitted)
    assert_same(quick(duplicate(fitted)), res, frame)
    assert_same(duplicate(res), res, frame)
    assert duplicate(res.select()).params.equals(res.select().params)
    assert str(duplicate(res.summary())) == str(res.summary())
