"""A fit leaves the process as it found it, and runs however the process is set up."""

import io
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from helpers import model
from threadpoolctl import ThreadpoolController

from groupshrink.support import cgroups, resources

SHORT = {"draws": 12, "warmup": 5, "chains": 2, "seed": 0}


def overlap(count):
    """Two live threads hold the limit, and the first leaves first. Return what each then sees."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        holds = {first: resources.one_blas_thread(), second: resources.one_blas_thread()}
        seen = []
        for step, args in (("__enter__", ()), ("__exit__", (None, None, None))):
            for thread, hold in holds.items():
                thread.submit(getattr(hold, step), *args).result()
                seen.append([each.submit(count).result() for each in holds])
        return seen


def test_overlapping_fits_put_the_blas_threads_back():
    blas = ThreadpoolController().select(threading_layer="pthreads")
    if not blas.lib_controllers:
        pytest.skip("needs a BLAS with one pool for the process")
    library = blas.lib_controllers[0]
    with ThreadPoolExecutor(1) as setter:  # a thread that has ended controls nothing
        original = setter.submit(blas.limit, limits=2).result()
    try:
        assert overlap(library.get_num_threads) == [[1, 1], [1, 1], [1, 1], [2, 2]]
        with resources.one_blas_thread(), resources.one_blas_thread():
            assert library.num_threads == 1
        with ThreadPoolExecutor(1) as other:  # whose own limits must still take effect
            other.submit(blas.limit, limits=1).result()
        assert library.num_threads == 1
    finally:
        with blas.limit():
            pass
        with ThreadPoolExecutor(1) as setter:
            setter.submit(original.restore_original_limits).result()


def test_a_blas_with_a_count_for_each_thread(monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library = Library()
    blas = SimpleNamespace(lib_controllers=[library], limit=nullcontext)
    monkeypatch.setattr(resources, "_blas", lambda: blas)
    assert overlap(lambda: library.num_threads) == [[1, 4], [1, 1], [4, 1], [4, 4]]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_gives_the_same_numbers(frame, backend):
    def halve(values):  # which plain pickle cannot send
        return values / 2

    small = model("y ~ halve(x) + g", frame)
    expected = small.cross_validate(3, **SHORT).predictions
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert small.cross_validate(3, **SHORT).predictions.equals(expected)
        with resources.workers(None, 5, 0) as run:
            assert list(run(joblib.delayed(halve)(j) for j in range(5))) == [0, 0.5, 1, 1.5, 2]


@pytest.mark.long
def test_the_start_method_stays_open_and_no_thread_is_left():
    script = """
import joblib, multiprocessing, threading, groupshrink as gs
model = gs.GroupShrink.from_formula("bwt ~ ui", gs.datasets.load_birthwt())
model.fit(draws=20, warmup=5, progress=True)
print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
with joblib.parallel_config(backend="threading", n_jobs=2):
    model.cross_validate(2, draws=20, warmup=5)
multiprocessing.set_start_method("spawn")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "None 1")


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


def broken(text):
    raise BrokenPipeError


@pytest.mark.parametrize("progress", [None, False, True])
@pytest.mark.parametrize(
    "stream",
    [None, SimpleNamespace(write=len), SimpleNamespace(write=broken), closed(), io.BytesIO()],
    ids=["none", "write only", "broken", "closed", "binary"],
)
def test_any_stderr_will_do(frame, monkeypatch, stream, progress):
    small = model("y ~ x", frame)
    expected = small.fit(**SHORT).params
    monkeypatch.setattr(sys, "stderr", stream)
    np.testing.assert_array_equal(small.fit(**SHORT, progress=progress).params, expected)


VERSION_1 = "36 32 0:33 {} {} rw,relatime - cgroup cgroup rw,memory"
CONTAINERS = {
    "at the top": ("0::/", "", {"memory.max": 5000}),
    "nested": ("0::/a/b", "", {"a/b/memory.max": 5000, "a/memory.max": 7000}),
    "limited above": ("0::/a/b", "", {"a/b/memory.max": "max", "a/memory.max": 5000}),
    "beside another": ("0::/a", "", {"a/memory.max": 5000, "b/memory.max": 10}),
    "version 1": (
        "5:cpu:/b\n4:memory:/a/job\n0::/",
        "",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/a/job/memory.limit_in_bytes": 5000,
            "memory/b/memory.limit_in_bytes": 10,
        },
    ),
    "mounted from within": (
        "4:cpu,memory:/docker/1/job",
        VERSION_1.format("/docker/1", "/sys/fs/cgroup/both"),
        {"both/job/memory.limit_in_bytes": 5000},
    ),
    "limited out of sight": (
        "4:memory:/docker/1",
        VERSION_1.format("/docker/1", "/sys/fs/cgroup/memory"),
        {"memory/memory.stat": "cache 1\nhierarchical_memory_limit 5000"},
    ),
}


@pytest.mark.parametrize(("groups", "mounts", "files"), CONTAINERS.values(), ids=CONTAINERS)
def test_the_memory_limit_of_a_container(tmp_path, groups, mounts, files):
    assert cgroups.memory_limits(tmp_path / "windows") == ()
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(cgroups.memory_limits(tmp_path)) == 5000
