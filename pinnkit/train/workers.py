"""The processes that share the chains."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from bayes_pinn import Region
from pdes import Array, Function, Problem, names_in
from pinnkit.pool import Pool
from pinnkit.prepare.setup import Setup
from pinnkit.train.fresh import fresh_points
from pinnkit.train.model import Model

CHECKSUM_POINTS = 500  # These meet a change to a small part of the domain, and are nearly free.


@dataclass(frozen=True)
class Team:
    """A model, and the processes that work on it."""

    model: Model
    workers: Pool

    @classmethod
    def of(cls, model: Model, jobs: int) -> "Team":
        return cls(model, Pool(jobs))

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
        return self.workers.run(tasks, *_as_one_function(self.model.problem))


def _as_one_function(problem: Problem) -> tuple[Function, Array]:
    """For the pool's checksum: every condition, at fixed points, as a function of a vector."""
    rng = np.random.default_rng(0)
    names = sorted(names_in(problem.conditions) - set(problem.domain))
    points = [fresh_points(problem, c.place, CHECKSUM_POINTS, rng) for c in problem.conditions]

    def residuals(vector: Array) -> Array:
        values = dict(zip(names, vector.reshape(len(names), -1), strict=True))
        rows = [
            condition(values | dict(zip(problem.domain, at.T, strict=True)))
            for condition, at in zip(problem.conditions, points, strict=True)
        ]
        return anp.concatenate(rows)

    return residuals, rng.uniform(-1, 1, len(names) * CHECKSUM_POINTS)


def _on_one_thread(work: Function, *arguments: Any) -> Any:
    """The chains already fill the cores. An overflow needs no warning, as its step is rejected."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        return work(*arguments)
