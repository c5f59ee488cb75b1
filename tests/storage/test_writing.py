"""What save() accepts opens again, and it leaves the place that it writes to as it was."""

import collections
import datetime
import os

import pandas as pd
import pytest
from dateutil import tz
from helpers import model, quick

import groupshrink as gs
from groupshrink.support import files

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, links and owners")
TIMES = pd.date_range("2021-03-20", periods=60, freq="7h", tz="UTC")


@pytest.mark.parametrize(
    "zone",
    [
        "dateutil/Europe/Paris",
        "America/New_York",
        tz.tzutc(),
        tz.tzoffset("Ship", -5400),
        datetime.timezone(datetime.timedelta(hours=5), "CET"),
    ],
    ids=str,
)
def test_time_zones(frame, tmp_path, zone):
    frame = frame.assign(t=TIMES.tz_convert(zone)).set_index("t", drop=False)
    try:
        list(frame.index.hour)
    except AttributeError:
        pytest.skip("this pandas cannot read dateutil's file for the zone")
    res = quick(model("y ~ t.dt.hour + I((t - t.min()).dt.days)", frame))
    res.save(tmp_path / "fit")
    loaded = gs.load(tmp_path / "fit")
    assert loaded.predict(frame).equals(res.predict(frame))
    assert list(loaded.resid.index.hour) == list(frame.index.hour)


def test_what_would_not_come_back_is_not_saved(frame, tmp_path):
    doses = collections.defaultdict(float, a=1.0)  # noqa: F841
    with pytest.raises(ValueError, match="default cannot be saved"):
        quick(model("y ~ g.map(doses)", frame)).save(tmp_path / "fit")
    frame.index = [range(j) for j in range(60)]
    with pytest.raises(ValueError, match="would not open again"):
        quick(model("y ~ x", frame)).save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


def write(path, content=b"new"):
    with files.replacing(path) as file:
        file.write(content)


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_bytes(b"old content")
    return tmp_path / "old"


@posix
def test_a_pipe_is_neither_replaced_nor_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="pipe or a device"):
        write(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not an ordinary file"):
        gs.load(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def test_a_read_only_file_stays(old):
    old.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        write(old)
    assert old.read_bytes() == b"old content"


@posix
def test_owner_and_mode_stay(old):
    old.chmod(0o640)
    if os.getuid() == 0:
        os.chown(old, 4321, 4322)
    before = old.stat()
    write(old)
    after = old.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (
        before.st_uid,
        before.st_gid,
        before.st_mode,
    )
    assert old.read_bytes() == b"new"


@posix
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_links_stay(old, link):
    other = old.with_name("other")
    link(old, other)
    write(other)
    assert other.samefile(old) and old.read_bytes() == b"new"


@posix
def test_a_failure_to_write_in_place_is_undone(old, monkeypatch):
    failures = [OSError("disk full")]

    def fsync(descriptor):
        if failures:
            raise failures.pop()

    os.link(old, old.with_name("other"))
    monkeypatch.setattr(files.os, "fsync", fsync)
    with pytest.raises(OSError, match="disk full"):
        write(old)
    assert old.read_bytes() == b"old content"
