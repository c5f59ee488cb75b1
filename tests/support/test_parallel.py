import os
import signal
import subprocess
import sys

import joblib
import numpy as np
import psutil
import pytest
import threadpoolctl
from distributed import Client, LocalCluster
from helpers import model

import groupshrink as gs
from groupshrink.support import resources

SHORT = {"draws": 12, "warmup": 5, "chains": 3, "seed": 0}
RESPONSES = {"sick": "binomial", "time": "student", "Surv(time, sick)": "cox"}


@pytest.fixture(scope="module")
def large():
    """Large enough for each chain to be a task of its own."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 1000))
    return gs.GroupShrink(X[:, 0] + rng.normal(size=150), X, np.arange(1000) // 10)


@pytest.mark.long
def test_results_do_not_depend_on_n_jobs(large, frame):
    threads = threadpoolctl.threadpool_info()
    serial, parallel = (large.fit(**SHORT, n_jobs=each) for each in (1, 2))
    assert np.array_equal(serial.draws["params"], parallel.draws["params"])
    assert serial.params.equals(parallel.params)
    small = model("y ~ bs(x, 4) + g", frame)
    serial, parallel = (small.cross_validate(3, **SHORT, n_jobs=each) for each in (1, 2))
    assert serial.predictions.equals(parallel.predictions)
    assert threadpoolctl.threadpool_info() == threads


@pytest.mark.long
def test_dask_cluster(large, frame):
    def halve(values):
        return values / 2

    small = model("y ~ halve(x) + g", frame)
    expected = large.fit(**SHORT).draws["params"], small.cross_validate(3, **SHORT).predictions
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=":0"
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask", n_jobs=-1):
        assert np.array_equal(large.fit(**SHORT).draws["params"], expected[0])
        assert small.cross_validate(3, **SHORT).predictions.equals(expected[1])
        assert any(client.run(lambda: "groupshrink" in __import__("sys").modules).values())


@pytest.mark.long
def test_other_models_on_workers_and_dask():
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=9000), "site": np.arange(9000) % 30, "time": rng.random(9000)}
    data["sick"] = rng.random(9000) < 0.3
    models = [model(f"{y} ~ s(x) + (1 | site)", data, family=f) for y, f in RESPONSES.items()]
    gaps = data | {"x": np.where(data["time"] < 0.1, np.nan, data["x"])}
    models.append(model("time ~ x + sick", gaps, missing="impute", imputations=3))

    def run(**options):
        draws = [each.fit(**SHORT, **options).draws["params"] for each in models]
        return [*draws, models[0].cross_validate(2, **SHORT, **options).predictions]

    cluster = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=":0")
    expected = run(n_jobs=1)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask", n_jobs=2):
        assert all(map(np.array_equal, run(n_jobs=2), expected))
        assert any(client.run(lambda: "groupshrink" in __import__("sys").modules).values())


def test_workers_are_used_only_where_they_pay():
    assert resources.workers(None, tasks=4, seconds=1).n_jobs == 1
    assert resources.workers(-1, tasks=1, seconds=100).n_jobs == 1
    assert resources.workers(None, tasks=4, seconds=100).n_jobs == min(4, joblib.cpu_count())


def test_progress(frame, capsys, monkeypatch):
    fitted = model("y ~ x", frame)
    monkeypatch.setattr(resources, "_QUIET_SECONDS", 0)
    fitted.fit(**SHORT)
    assert capsys.readouterr() == ("", "")
    fitted.fit(**SHORT, progress=True)
    assert "51/51" in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fitted.fit(**SHORT)
    assert "Sampling" in capsys.readouterr().err
    monkeypatch.setattr(resources, "_QUIET_SECONDS", 600)
    fitted.fit(**SHORT)
    assert capsys.readouterr().err == ""


def test_a_fit_beyond_memory_is_refused(frame):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB.*fewer draws"):
        model("y ~ x", frame).fit(draws=10**12)


INTERRUPTED = """
import multiprocessing, numpy, groupshrink
X = numpy.random.default_rng(0).normal(size=(150, 1000))
try:
    groupshrink.GroupShrink(X[:, 0] ** 2, X).fit(warmup=10**6, n_jobs=2, progress=True)
except KeyboardInterrupt:
    print("workers left:", len(multiprocessing.active_children()))
"""


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_an_interrupt_leaves_no_workers():
    process = psutil.Popen(
        [sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        seen = b""
        while b" draws/s]" not in seen.replace(b"? draws/s]", b"") and process.poll() is None:
            seen += process.stderr.read1()
        assert len(process.children()) >= 2
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0].strip() == b"workers left: 0"
    finally:
        if process.poll() is None:
            process.kill()


@pytest.mark.long
def test_importing_and_fitting_load_neither_matplotlib_nor_statsmodels():
    script = (
        "import sys, groupshrink as gs\n"
        "gs.GroupShrink.from_formula('bwt ~ ui', gs.datasets.load_birthwt()).fit().select()\n"
        "print([name for name in ('matplotlib', 'statsmodels') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
