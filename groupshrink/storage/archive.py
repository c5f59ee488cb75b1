"""The container: an uncompressed ZIP file of one JSON document and NumPy arrays."""

import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from groupshrink.support.aliases import Array
from groupshrink.support.files import replacing
from groupshrink.support.resources import check_memory
from groupshrink.support.version import VERSION

FORMAT, FORMAT_VERSION = "groupshrink", 1
_MANIFEST = "manifest.json"
_LARGEST_MANIFEST = 100_000_000


class FileFormatError(ValueError):
    """A file cannot be opened as a fit; the message is meant for the user."""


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


def read_archive(path: str | os.PathLike[str]) -> tuple[Any, list[Array]]:
    """Return the content and arrays, checking every size before anything is allocated."""
    path = Path(path).expanduser()
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise FileFormatError(
                f"{path} is not a groupshrink fit. Fits are written by res.save()."
            )
    check_memory(size, f"Opening {path}", "Open it on a larger machine.")
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if _MANIFEST not in archive.namelist():
            raise FileFormatError(f"{path} is a ZIP file, but not a groupshrink fit.")
        compressed = any(each.compress_type != zipfile.ZIP_STORED for each in members)
        claimed = sum(each.file_size for each in members)
        if compressed or claimed > size or archive.getinfo(_MANIFEST).file_size > _LARGEST_MANIFEST:
            raise FileFormatError(
                f"{path} is compressed or too large in its parts ({claimed:,} bytes), so it was "
                "not written by groupshrink, or was altered since."
            )
        manifest = json.loads(archive.read(_MANIFEST))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise FileFormatError(f"{path} is not a groupshrink fit.")
        if manifest["version"] != FORMAT_VERSION:
            raise FileFormatError(
                f"{path} has format version {manifest['version']}, and this groupshrink reads up "
                f"to version {FORMAT_VERSION}. Upgrade groupshrink to open a newer file."
            )
        arrays = [
            _read_array(archive, f"arrays/{number}.npy") for number in range(len(members) - 1)
        ]
    return manifest["fit"], arrays


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        if (
            dtype.hasobject
            or math.prod(shape) * dtype.itemsize + member.tell() != archive.getinfo(name).file_size
        ):
            raise ValueError(f"{name} does not hold the numbers that its header describes")
    with archive.open(name) as member:
        return np.asarray(npy.read_array(member, allow_pickle=False))
