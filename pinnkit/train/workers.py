"""The processes that share the chains."""

import os
import signal
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from bayes_pinn import Region
from pdes import Array, Function
from pinnkit.base.processes import in_parallel
from pinnkit.prepare.setup import Setup
from pinnkit.train.model import Model

WATCH_SECONDS = 0.2  # between two looks at the parent: soon enough for a person, and nearly free


@dataclass(frozen=True)
class Team:
    """A model, and how many processes work on it."""

    model: Model
    jobs: int

    def on(self, setup: Setup) -> "Team":
        return replace(self, model=replace(self.model, setup=setup))

    def each(
        self, work: Function, region: Region, thetas: Array, rng: Generator, *more: Iterable
    ) -> list[Any]:
        """Call work(model, region, theta, rng, ...) for each chain, with its own row of `more`.

        Each chain has random numbers of its own, so that `jobs` never changes the result.
        """
        rows = zip(thetas, rng.spawn(len(thetas)), *more, strict=True)
        tasks = [partial(_on_one_thread, work, self.model, region, *row) for row in rows]
        return in_parallel(tasks, self.jobs, initializer=_follow_parent, initargs=(os.getpid(),))


def _on_one_thread(work: Function, *arguments: Any) -> Any:
    """The chains already fill the cores. An overflow needs no warning, as its step is rejected."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        return work(*arguments)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # On Windows, getppid does not change when the parent dies.
        threading.Thread(target=watch, daemon=True).start()
