"""The arguments of `solve` that say how to run. None of them changes a finished result."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from pinnkit.prepare.setup import Setup
from pinnkit.solution import Solution
from pinnkit.train.model import Model
from pinnkit.train.workers import Team

EVERY_CORE = (None, -1)  # -1 is how joblib and scikit-learn say it.
TURNS = threading.RLock()


@dataclass(frozen=True)
class Options:
    """`solve` says what each one means."""

    jobs: Any
    out: str | Path | None
    resume: bool
    overwrite: bool
    quiet: bool
    callback: Callable[[Solution], Any] | None
    max_seconds: Any
    started: float = field(default_factory=time.time)

    def __post_init__(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be a function of one solution, not {self.callback!r}")
        if self.jobs not in EVERY_CORE and not _positive(self.jobs, (int, np.integer)):
            raise ValueError(f"jobs must be a whole number of at least 1, not {self.jobs!r}")
        if self.max_seconds is not None and not _positive(self.max_seconds, Real):
            raise ValueError(f"max_seconds must be a positive number, not {self.max_seconds!r}")
        if self.resume and self.overwrite:
            raise ValueError("resume keeps the earlier run and overwrite replaces it: choose one")

    @property
    def path(self) -> Path | None:
        """Where the run is kept, if anywhere."""
        return None if self.out is None else Path(self.out).expanduser() / "run.npz"

    def team_for(self, setup: Setup) -> Team:
        deadline = self.started + (self.max_seconds or np.inf)
        jobs = cpu_count() if self.jobs in EVERY_CORE else self.jobs
        return Team.of(Model(setup, deadline), min(jobs, setup.settings.chains))


def _positive(value: Any, kind: Any) -> bool:
    return isinstance(value, kind) and value > 0


@contextmanager
def undisturbed() -> Iterator[None]:
    """Runs in several threads take turns, since autograd keeps one trace for a whole process.

    BLAS gets one thread, so that its sums add up in one order, and a seed fixes every bit.
    """
    with TURNS, threadpool_limits(1):
        yield
