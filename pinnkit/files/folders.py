"""Where results go. Nothing here can leave half a file, or take a folder that is in use."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

RUNS = Path("runs")  # The command line keeps its results in runs/SYSTEM-N.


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
    except OSError as error:
        message = (
            f"cannot write {path} ({error.strerror}). What it held before is intact, so once that "
            "is mended a run can go on with resume"
        )
        raise OSError(error.errno, message) from error
    finally:
        partial.unlink(missing_ok=True)


def make_writable(folder: Path) -> None:
    """Make a folder, and find out now, not after training, whether it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write to {folder} ({error.strerror}): choose another") from None


def new_folder(system: str) -> Path:
    """The next runs/SYSTEM-N. Only one of two runs that start together can make it."""
    make_writable(RUNS)
    number = max(_numbered(system), default=0)
    while True:
        number += 1
        folder = RUNS / f"{system}-{number}"
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def latest_folder(system: str) -> Path:
    """The runs/SYSTEM-N with the highest N that holds a run."""
    with_runs = [n for n, folder in _numbered(system).items() if (folder / "run.npz").exists()]
    return RUNS / f"{system}-{max(with_runs, default=1)}"


def _numbered(system: str) -> dict[int, Path]:
    folders = {}
    for folder in RUNS.glob(f"{system}-*"):
        number = folder.name.removeprefix(f"{system}-")
        if number.isdecimal():
            folders[int(number)] = folder
    return folders


def remove_if_empty(folder: Path) -> None:
    """Undo `new_folder`. Removing a folder fails if it holds anything."""
    with suppress(OSError):
        folder.rmdir()
        RUNS.rmdir()
