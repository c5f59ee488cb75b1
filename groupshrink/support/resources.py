"""Memory, cores and progress: how much of the machine a computation takes."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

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
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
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


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_holders: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, so that results do not depend on where they are computed.

    The limit is global to the process, so only the last of several threads lifts it.
    """
    with _lock:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


def workers(n_jobs: int | None, tasks: int, seconds: float) -> joblib.Parallel:
    """Return a joblib runner for `tasks` that would take `seconds` one after another."""
    backend, configured = joblib.parallel.get_active_backend()
    if tasks == 1:
        n_jobs = 1
    elif n_jobs is None and backend.nesting_level:
        n_jobs = 1  # already inside someone's worker
    elif n_jobs is None:
        n_jobs = configured or (-1 if seconds > _WORTH_WORKERS_SECONDS else 1)
    if n_jobs != 1:
        n_jobs = min(joblib.effective_n_jobs(n_jobs), tasks)
    return joblib.Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator")


def progress_bar(progress: bool | None, total: int, label: str, unit: str) -> Any:
    """Return a bar that, left to itself, shows only on a long job that a person is watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    watched = hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
    # The text bar also works in notebooks, and needs no widget extension.
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _QUIET_SECONDS,
    )
