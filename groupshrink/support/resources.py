"""Memory, cores and progress: how much of the machine a computation takes."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from itertools import islice
from types import SimpleNamespace
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

from groupshrink.support import cgroups

# Starting worker processes takes a few seconds, so shorter jobs stay in this process.
_WORTH_WORKERS_SECONDS = 8.0
_QUIET_SECONDS = 3.0
_BLOCK_VALUES = 1_000_000


def blocks(count: int, width: int) -> Iterator[slice]:
    """Cut `count` items of `width` numbers each into slices of a few megabytes."""
    step = max(1, _BLOCK_VALUES // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def memory_limit() -> int:
    """Return the bytes of memory that this machine or container has."""
    limits = list(cgroups.memory_limits())
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    # Windows has neither source.
    return min(limits, default=128 * 10**9)


def check_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before it starts, a computation that needs more memory than there is."""
    limit = memory_limit()
    if size > limit:
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.1f} GB, and the limit on this machine is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The threads that hold BLAS to one thread, and the counts that they must put back.

    Some libraries have one count for the process, which the last holder restores. Others have
    one for each thread, as a later holder finds out when its own count is not yet 1.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: dict[int, list[int]] = {}
        self._first: list[int] = []
        self._by_thread: set[int] = set()

    def take(self) -> None:
        with self.lock:
            counts = [each.num_threads for each in _blas().lib_controllers]
            if self.holders:
                self._by_thread |= {j for j, count in enumerate(counts) if count != 1}
            else:
                self._first = counts
                self._by_thread = set()
            self.holders[threading.get_ident()] = counts
            self._set(dict.fromkeys(range(len(counts)), 1))

    def release(self) -> None:
        with self.lock:
            own = self.holders.pop(threading.get_ident())
            shared = {} if self.holders else dict(enumerate(self._first))
            self._set(shared | {j: own[j] for j in self._by_thread})

    @staticmethod
    def _set(counts: dict[int, int]) -> None:
        for number, count in counts.items():
            _blas().lib_controllers[number].set_num_threads(count)
        # threadpoolctl ignores other threads until the one that set a count leaves such a block.
        with _blas().limit():
            pass


_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):  # so that no worker starts with the lock held for ever
    os.register_at_fork(
        before=_limit.lock.acquire,
        after_in_parent=_limit.lock.release,
        after_in_child=_limit.lock.release,
    )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, so that results do not depend on where they are computed."""
    with ExitStack() as stack:
        if threading.get_ident() not in _limit.holders:
            _limit.take()
            stack.callback(_limit.release)
        yield


#: What `joblib.delayed` makes of a call.
Task = tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]


class Workers(ExitStack):
    """Within a `with` block, runs tasks on any joblib backend and yields their results in order."""

    def __init__(self, n_jobs: int) -> None:
        super().__init__()
        self.n_jobs = n_jobs
        self._parallel: Any = None

    def __enter__(self) -> "Workers":
        if self.n_jobs > 1:
            if multiprocessing.get_start_method(allow_none=True) is None:
                # joblib fixes the start method merely by asking for it.
                self.callback(multiprocessing.set_start_method, None, force=True)
            backend = joblib.parallel.get_active_backend()[0]
            form = "generator" if backend.supports_return_generator else "list"
            parallel = joblib.Parallel(n_jobs=self.n_jobs, batch_size=1, return_as=form)
            self._parallel = self.enter_context(parallel)
        return self

    def __call__(self, tasks: Iterable[Task]) -> Iterator[Any]:
        if self._parallel is None:
            return (function(*args, **keywords) for function, args, keywords in tasks)
        if self._parallel.return_generator:
            return self._parallel(tasks)
        return self._in_waves(iter(tasks))

    def _in_waves(self, tasks: Iterator[Task]) -> Iterator[Any]:
        """Serve the multiprocessing backend, which gives all results at once, by plain pickle."""
        while wave := [partial(f, *args, **named) for f, args, named in islice(tasks, self.n_jobs)]:
            wrapped = (joblib.wrap_non_picklable_objects(each, False) for each in wave)
            yield from self._parallel((each, (), {}) for each in wrapped)


def workers(n_jobs: int | None, tasks: int, seconds: float) -> Workers:
    """Return a runner for `tasks` that would take `seconds` one after another."""
    backend, configured = joblib.parallel.get_active_backend()
    if tasks == 1:
        n_jobs = 1
    elif n_jobs is None and backend.nesting_level:
        n_jobs = 1  # already inside someone's worker
    elif n_jobs is None and configured:
        n_jobs = configured
    elif n_jobs is None:
        n_jobs = -1 if seconds > _WORTH_WORKERS_SECONDS else 1
    return Workers(1 if n_jobs == 1 else min(joblib.effective_n_jobs(n_jobs), tasks))


def in_threads(function: Callable[..., None], jobs: Iterable[tuple], seconds: float) -> None:
    """Call a function that spends its time in NumPy on each job, on all cores if that pays."""
    count = joblib.cpu_count()
    jobs = iter(jobs)
    if seconds < 1 or count == 1 or joblib.parallel.get_active_backend()[0].nesting_level:
        for each in jobs:
            function(*each)
        return
    with one_blas_thread(), ThreadPoolExecutor(count) as pool:
        while wave := list(islice(jobs, 16 * count)):
            list(pool.map(lambda each: function(*each), wave))


def _attempt(stream: Any, method: str, *args: Any) -> Any:
    """Call a method of stderr, which may be None, closed, or any object that has a write()."""
    with suppress(AttributeError, OSError, TypeError, ValueError):
        return getattr(stream, method)(*args)
    return None


@cache
def _bar_class() -> Any:
    # The text bar also works in notebooks, and needs no widget extension.
    from tqdm import tqdm

    # tqdm's own lock would fix the start method, and its monitor thread would outlive the fit.
    return type("Bar", (tqdm,), {"_lock": threading.RLock(), "monitor_interval": 0})


def progress_bar(progress: bool | None, total: int, label: str, unit: str) -> Any:
    """Return a bar that, left to itself, shows only on a long job that a person is watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    watched = hasattr(shell, "kernel") or _attempt(sys.stderr, "isatty")
    methods = {name: partial(_attempt, sys.stderr, name) for name in ("write", "flush", "fileno")}
    return _bar_class()(
        total=total,
        desc=label,
        unit=unit,
        file=SimpleNamespace(**methods, encoding=getattr(sys.stderr, "encoding", None) or "ascii"),
        dynamic_ncols=True,
        miniters=1,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _QUIET_SECONDS,
    )
