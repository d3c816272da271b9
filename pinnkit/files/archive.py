"""The run.npz container: arrays, a JSON record and a format version. It never holds a pickle."""

import json
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdes import Array
from pinnkit.files.folders import atomic, make_writable

VERSION = 4  # A change of format raises this, and every older one must still open.
MOST_BYTES = 2_000_000_000  # of arrays, which is more than the largest run within the limits
MOST_TEXT = 40_000_000  # bytes of the record
MOST_SWELLING = 20  # Runs are not compressed, and their numbers would hardly shrink if they were.
HARMLESS_BYTES = 1_000_000  # So little is allowed, however small the file.

Record = dict[str, Any]


class Contents(NamedTuple):
    """An open archive. The shapes come from headers, so they can be checked before any reading."""

    version: int
    record: Record
    shapes: Mapping[str, tuple[int, ...]]
    read: Callable[[str], Array]


class Header(NamedTuple):
    shape: tuple[int, ...]
    size: int  # in bytes


def write(path: Path, record: Record, arrays: Mapping[str, Array], overwrite: bool) -> None:
    if not overwrite and path.exists() and path.stat().st_size:
        raise FileExistsError(f"{path} exists: choose another name, or pass overwrite=True")
    make_writable(path.parent)
    entries: dict[str, Any] = {"bplpinn_format": VERSION, "record": json.dumps(record), **arrays}
    with atomic(path) as file:
        np.savez(file, **entries)


@contextmanager
def opened(path: Path) -> Iterator[Contents]:
    with path.open("rb") as file:
        with _as_one_error(path):
            archive = zipfile.ZipFile(file)
            headers = {n.removesuffix(".npy"): _header(archive, n) for n in archive.namelist()}
        _check_sizes(path, headers)

        def read(name: str) -> Array:
            with _as_one_error(path), archive.open(f"{name}.npy") as entry:
                return np.lib.format.read_array(entry, allow_pickle=False)

        with _as_one_error(path):
            version = int(read("bplpinn_format")) if "bplpinn_format" in headers else 0
        _check_version(path, version)
        with _as_one_error(path):
            record = json.loads(read("record").item())
        shapes = {name: header.shape for name, header in headers.items()}
        yield Contents(version, record, shapes, read)


def _header(archive: zipfile.ZipFile, name: str) -> Header:
    with archive.open(name) as entry:
        if np.lib.format.read_magic(entry) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(entry)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(entry)
    if any(length < 0 for length in shape):
        raise ValueError("a negative length")
    return Header(shape, math.prod(shape) * dtype.itemsize)


def _check_sizes(path: Path, headers: Mapping[str, Header]) -> None:
    """A small file must not be able to take a great deal of memory."""
    claimed = sum(header.size for header in headers.values())
    allowed = min(MOST_BYTES, HARMLESS_BYTES + MOST_SWELLING * path.stat().st_size)
    text = headers["record"].size if "record" in headers else 0
    if claimed > allowed or text > MOST_TEXT:
        raise ValueError(
            f"{path} is damaged or too large: it claims {claimed:,} bytes. "
            f"The limit is {MOST_BYTES:,}, and {MOST_SWELLING} times the file's own size"
        )


def _check_version(path: Path, version: int) -> None:
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this bplpinn "
            "reads: upgrade bplpinn"
        )
    if version < 1:
        raise ValueError(f"{path} is an .npz file, but not a bplpinn run")


@contextmanager
def _as_one_error(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception:  # zip, zlib, JSON and NumPy each have their own ways to complain.
        raise ValueError(f"{path} is truncated, damaged, or not a bplpinn run") from None
