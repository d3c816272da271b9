"""The run.npz container: arrays, a JSON record and a format version. It never holds a pickle."""

import json
import math
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from pdes import Array

VERSION = 2  # a change of format raises this, and formats.py must still open every older one
MOST_BYTES = 2_000_000_000  # of arrays, which is more than the largest run within the limits
MOST_TEXT = 40_000_000  # bytes of the record
MOST_SWELLING = 20  # runs are not compressed, and their numbers would hardly shrink if they were

Shapes = dict[str, tuple[int, ...]]


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Write beside `path`, then rename, so that a crash leaves the old file or the new."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def prepare(folder: Path) -> None:
    """Make a folder, and find out now, not after training, whether it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write to {folder} ({error.strerror}): choose another") from None


def write(path: Path, record: dict[str, Any], arrays: dict[str, Array], overwrite: bool) -> None:
    if not overwrite and path.exists() and path.stat().st_size:
        raise FileExistsError(f"{path} exists: choose another name, or pass overwrite=True")
    prepare(path.parent)
    entries: dict[str, Any] = {"bplpinn_format": VERSION, "record": json.dumps(record), **arrays}
    with atomic(path) as file:
        np.savez(file, **entries)


@contextmanager
def opened(path: Path) -> Iterator[tuple[int, Any, Shapes, Callable[[str], Array]]]:
    """The version, the record, each array's shape, and a function that reads an array.

    The shapes come from the headers alone, so they can be checked before any memory is taken.
    """

    def read(name: str) -> Array:
        with _complaints(path), archive.open(f"{name}.npy") as entry:
            return np.lib.format.read_array(entry, allow_pickle=False)

    with path.open("rb") as file:
        with _complaints(path):
            archive = zipfile.ZipFile(file)
            headers = {name[:-4]: _header(archive, name) for name in archive.namelist()}
        sizes = {k: math.prod(shape) * kind.itemsize for k, (shape, kind) in headers.items()}
        most = min(MOST_BYTES, 1_000_000 + MOST_SWELLING * path.stat().st_size)
        if sum(sizes.values()) > most or sizes.get("record", 0) > MOST_TEXT:
            raise ValueError(
                f"{path} is damaged or too large: it claims {sum(sizes.values()):,} bytes. "
                f"The limit is {MOST_BYTES:,}, and {MOST_SWELLING} times the file's own size"
            )
        with _complaints(path):
            version = int(read("bplpinn_format")) if "bplpinn_format" in headers else 0
            record = json.loads(read("record").item()) if 1 <= version <= VERSION else None
        if version > VERSION:
            raise ValueError(
                f"{path} has format version {version}, newer than the {VERSION} that this bplpinn "
                "reads: upgrade bplpinn"
            )
        if version < 1:
            raise ValueError(f"{path} is an .npz file, but not a bplpinn run")
        yield version, record, {name: shape for name, (shape, _) in headers.items()}, read


def _header(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], np.dtype]:
    with archive.open(name) as entry:
        old = np.lib.format.read_magic(entry) == (1, 0)
        reader = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, kind = reader(entry)
    if min(shape, default=0) < 0:
        raise ValueError("a negative length")
    return shape, kind


@contextmanager
def _complaints(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception:  # zip, zlib, JSON and NumPy each have their own ways to complain
        raise ValueError(f"{path} is truncated, damaged, or not a bplpinn run") from None
