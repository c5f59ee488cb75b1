"""Writes files so that a failure never leaves half of one."""

import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def _check_writable(path: str | os.PathLike[str], target: Path) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Add a file name.")
    # The path as given, since a link such as /dev/stdout may resolve to no name at all.
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():
        raise OSError(f"Cannot write {path}: it is a pipe or a device. Name an ordinary file.")
    # Renaming over a file asks nothing of its permissions, and root passes any test of access.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(
            f"Cannot write {path}: the file is read-only. Choose another name, or make it writable."
        )


def _stand_in(temporary: Path, target: Path) -> BinaryIO | None:
    """Open a file that can take the target's place unnoticed, or return None if none can."""
    if not target.exists():
        return temporary.open("xb")
    old = target.stat()
    if old.st_nlink > 1:
        return None
    try:
        temporary.touch(stat.S_IRUSR | stat.S_IWUSR, exist_ok=False)
        new = temporary.stat()
        if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
            os.chown(temporary, old.st_uid, old.st_gid)
        shutil.copystat(target, temporary)  # the mode, and any access list
        return temporary.open("wb")
    except PermissionError:
        return None


@contextmanager
def _overwriting(target: Path) -> Iterator[BinaryIO]:
    """Write into the target itself, once the content is whole, and undo that if it fails."""
    with tempfile.TemporaryFile() as content, tempfile.TemporaryFile() as backup:
        yield content
        with target.open("rb") as file:
            shutil.copyfileobj(file, backup)
        try:
            _copy_into(content, target)
        except BaseException:
            _copy_into(backup, target)
            raise


def _copy_into(source: BinaryIO, target: Path) -> None:
    source.seek(0)
    with target.open("r+b") as file:
        shutil.copyfileobj(source, file)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only when the writing has succeeded.

    An old file keeps its owner, group, permissions and other names.
    """
    target = Path(path).expanduser().resolve()
    _check_writable(path, target)
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if (file := _stand_in(temporary, target)) is None:
            with _overwriting(target) as content:
                yield content
            return
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        if temporary.exists():
            temporary.unlink()
