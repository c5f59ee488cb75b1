"""Finds the memory limits that Linux sets on this process's control group and those above it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def _read(path: Path) -> str:
    with suppress(OSError, ValueError):
        return path.read_text(errors="replace")
    return ""


def _mounts(root: Path) -> set[tuple[str, str]]:
    """Return each place where a hierarchy may be mounted, and which of its groups is there."""
    found = {("/", "/sys/fs/cgroup"), ("/", "/sys/fs/cgroup/memory")}
    pattern = r"^(?:\S+ ){3}(\S+) (\S+) .* - (?:cgroup2 |cgroup .*\bmemory\b)"
    return found | set(re.findall(pattern, _read(root / "proc/self/mountinfo"), re.MULTILINE))


def _folders(root: Path) -> Iterator[Path]:
    pattern = r"^\d+:(?:[^:]*\bmemory\b[^:]*)?:(.*)$"
    groups = re.findall(pattern, _read(root / "proc/self/cgroup"), re.MULTILINE)
    for top, place in _mounts(root):
        mount = root / place.lstrip("/")
        yield mount
        for group in map(PurePosixPath, groups):
            if group.is_relative_to(top) and ".." not in group.parts:
                below = group.relative_to(top)
                yield from (mount / each for each in (below, *below.parents))


@cache  # since a wide formula asks thousands of times
def memory_limits(root: Path = Path("/")) -> tuple[int, ...]:
    """Return every limit that applies, in bytes. A job under Slurm or systemd is a nested group."""
    limits = []
    for folder in set(_folders(root)):
        limits += [_read(folder / name).strip() for name in ("memory.max", "memory.limit_in_bytes")]
        # In version 1, this covers groups above that a container cannot see.
        limits += re.findall(r"hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"))
    return tuple(int(each) for each in limits if each.isdigit())
