"""The run.npz container: arrays, a JSON record and a format version. It never holds a pickle."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from pdes import Array

VERSION = 1  # a change of format raises this, and `read` must still open every older one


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


def read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                version = int(archive["bplpinn_format"]) if "bplpinn_format" in archive else 0
                if version == VERSION:
                    return json.loads(archive["record"].item()), dict(archive)
        except Exception:  # zip, zlib, JSON and NumPy each have their own ways to complain
            raise ValueError(f"{path} is truncated, damaged, or not a bplpinn run") from None
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this bplpinn "
            "reads: upgrade bplpinn"
        )
    raise ValueError(f"{path} is an .npz file, but not a bplpinn run")
