"""Runs a benchmark's function under an earlier release and under the working tree, in turn."""

import importlib
import io
import pickle
import resource
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

COMMITS = {"0.4": "1c567fe"}
ROOT = Path(__file__).resolve().parent.parent


def peak_megabytes():
    """Return the most memory that this process has held."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would count the peak of the process that started this one.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def run(folder, name, *arguments):
    """Call 'module.function' in a new process, which imports groupshrink from `folder`."""
    task = pickle.dumps((str(folder), name, arguments))
    return pickle.loads(subprocess.check_output([sys.executable, __file__], input=task))


@contextmanager
def beside_release(version):
    """Yield a `run` for the release, and one for the working tree. It needs a Git checkout."""
    archive = subprocess.check_output(["git", "archive", COMMITS[version]], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield {version: partial(run, Path(folder).resolve()), "now": partial(run, ROOT)}


def serve():
    folder, name, arguments = pickle.load(sys.stdin.buffer)
    sys.path.insert(0, folder)
    groupshrink = importlib.import_module("groupshrink")
    assert Path(groupshrink.__file__).is_relative_to(folder)
    warnings.simplefilter("ignore", UserWarning)
    # The first fit of a process pays for some imports.
    groupshrink.GroupShrink([1, 4, 2, 9, 5, 3], [1, 2, 3, 4, 5, 6]).fit(20, 5)
    module, function = name.split(".")
    pickle.dump(getattr(importlib.import_module(module), function)(*arguments), sys.stdout.buffer)


if __name__ == "__main__":
    serve()
