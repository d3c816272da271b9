"""The processes that share the members of an ensemble."""

import os
import signal
import threading
import time
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from bayes_pinn import Region
from pdes import Array, Function
from pinnkit.base.processes import in_parallel


def each(
    work: Function, jobs: int, region: Region, thetas: Array, rng: Generator, *more: Array
) -> list[Any]:
    """work(region, theta, rng, ...) for each member. Each has random numbers of its own, so that
    `jobs` changes nothing."""
    rows = zip(thetas, rng.spawn(len(thetas)), *more, strict=True)
    tasks = [partial(_alone, work, region, *row) for row in rows]
    return in_parallel(tasks, jobs, initializer=_follow_parent, initargs=(os.getpid(),))


def _alone(work: Function, *arguments: Any) -> Any:
    """One thread each, as the members already fill the cores. A step that overflows is rejected."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        return work(*arguments)


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # on Windows, getppid does not change when the parent dies
        threading.Thread(target=watch, daemon=True).start()
