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
from pdes import Array, Function, Problem
from pinnkit.base.processes import Workers
from pinnkit.prepare.linearised import slopes_of
from pinnkit.prepare.setup import Setup
from pinnkit.train.fresh import fresh_points
from pinnkit.train.model import Model

WATCH_SECONDS = 0.2  # between two looks at the parent: soon enough for a person, and nearly free
WITNESS_POINTS = 500  # These meet a change to a small part of the domain, and are nearly free too.


@dataclass(frozen=True)
class Team:
    """A model, and the processes that work on it."""

    model: Model
    workers: Workers

    @classmethod
    def of(cls, model: Model, jobs: int) -> "Team":
        return cls(model, Workers(jobs, initializer=_follow_parent, initargs=(os.getpid(),)))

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
        return self.workers.run(tasks, witness=partial(_values_and_slopes, self.model.problem))


@np.errstate(all="ignore")
def _values_and_slopes(problem: Problem) -> Array:
    """Of every condition, at fixed points all over its place, and with fixed arguments."""
    rng = np.random.default_rng(0)
    found = []
    for condition in problem.conditions:
        others = [name for name in condition.needs if name not in problem.domain]
        points = fresh_points(problem, condition.place, WITNESS_POINTS, rng)
        values = dict(zip(problem.domain, points.T, strict=True))
        values |= {name: rng.uniform(-1, 1, WITNESS_POINTS) for name in others}
        found += [condition(values), *slopes_of(condition, values, others).values()]
    return np.array(found)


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
