"""The container: an uncompressed ZIP file of one JSON document and NumPy arrays."""

import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from groupshrink.storage.fields import require
from groupshrink.support.aliases import Array
from groupshrink.support.files import replacing
from groupshrink.support.resources import check_memory
from groupshrink.support.version import VERSION

FORMAT = "groupshrink"
FORMAT_VERSION = 5
_MANIFEST = "manifest.json"
_LARGEST_MANIFEST = 100_000_000
_LARGEST_EMPTY = 100_000


class FileFormatError(ValueError):
    """A file cannot be opened as a fit; the message is meant for the user."""


class Content(NamedTuple):
    """What a file holds, before it is decoded."""

    fit: Any
    arrays: list[Array]
    version: int


def write_archive(path: str | os.PathLike[str], content: Any, arrays: list[Array]) -> None:
    """Write JSON `content` and the arrays that it refers to by number."""
    header = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": VERSION}
    manifest = json.dumps({**header, "fit": content}, allow_nan=False)
    if len(manifest) > _LARGEST_MANIFEST:
        raise ValueError("The fit holds too much text to be saved. Try remove_data=True.")
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


def open_archive(path: str | os.PathLike[str]) -> BinaryIO:
    """Open a file, but not a pipe or a device, which might never end."""
    path = Path(path).expanduser()
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise FileFormatError(f"{path} is not an ordinary file. Copy the fit to one first.")
    return path.open("rb")


def read_archive(file: BinaryIO, path: str | os.PathLike[str]) -> Content:
    """Return the content and arrays, checking every size before anything is allocated."""
    size = os.fstat(file.fileno()).st_size
    if file.read(4) != b"PK\x03\x04":
        raise FileFormatError(f"{path} is not a groupshrink fit. Fits are written by res.save().")
    check_memory(size, f"Opening {path}", "Open it on a larger machine.")
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if _MANIFEST not in archive.namelist():
            raise FileFormatError(f"{path} is a ZIP file, but not a groupshrink fit.")
        compressed = any(each.compress_type != zipfile.ZIP_STORED for each in members)
        claimed = sum(max(each.file_size, each.compress_size) for each in members)
        if compressed or claimed > size or archive.getinfo(_MANIFEST).file_size > _LARGEST_MANIFEST:
            raise FileFormatError(
                f"{path} is compressed or too large in its parts ({claimed:,} bytes), so it was "
                "not written by groupshrink, or was altered since."
            )
        manifest = json.loads(archive.read(_MANIFEST), parse_constant=_not_json)
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise FileFormatError(f"{path} is not a groupshrink fit.")
        version = manifest.get("version")
        require(type(version) is int and version > 0, "it has no version")
        if manifest["version"] > FORMAT_VERSION:
            raise FileFormatError(
                f"{path} has format version {version}, and this groupshrink reads up "
                f"to version {FORMAT_VERSION}. Upgrade groupshrink to open a newer file."
            )
        known = manifest.keys() == {"format", "version", "written_by", "fit"}
        require(known and isinstance(manifest["written_by"], str), "its manifest is malformed")
        arrays = [
            _read_array(archive, f"arrays/{number}.npy") for number in range(len(members) - 1)
        ]
    return Content(manifest["fit"], arrays, manifest["version"])


def _not_json(word: str) -> None:
    raise ValueError(f"{word} is not JSON")


def check_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse objects, and arrays of no bytes that claim many items."""
    hollow = 0 in shape and math.prod(max(each, 1) for each in shape) > _LARGEST_EMPTY
    require(
        dtype.kind in "fiubcmMUS" and dtype.itemsize and min(shape, default=0) >= 0 and not hollow,
        f"an array's header describes {shape} of {dtype}, which is not allowed",
    )


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        require(npy.read_magic(member) == (1, 0), f"{name} is not in .npy format 1.0")
        shape, _, dtype = npy.read_array_header_1_0(member)
        check_array(shape, dtype)
        require(
            math.prod(shape) * dtype.itemsize + member.tell() == archive.getinfo(name).file_size,
            f"{name} does not hold the numbers that its header describes",
        )
    with archive.open(name) as member:
        return np.asarray(npy.read_array(member, allow_pickle=False))
