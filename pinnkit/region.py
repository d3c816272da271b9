"""The points of a run, and which of them are active or labelled.

This is only the record; bplpinn.py holds the rules that change it. Read pinnkit/posterior.py next.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from pdes import Array, Problem
from pinnkit.conditions import initial_values, points_of
from pinnkit.model import Model


@dataclass(frozen=True)
class Region:
    """Points are rows of (x, t), in the user's units."""

    initial: Array
    initial_values: Array
    collocation: Array
    labels: Array  # one for each collocation point; NaN until it has a pseudo-label
    active: Array  # one flag for each collocation point
    added: Array  # one flag for each collocation point: did it join during the run?
    boundary: Array  # the left end at each boundary time, then the right end
    boundary_active: Array  # one flag for each boundary point

    @property
    def labelled(self) -> Array:
        return ~np.isnan(self.labels)

    @property
    def share(self) -> float:
        """How much of the domain is labelled. Added points crowd together, so they do not count."""
        return float(self.labelled[~self.added].mean())

    @property
    def covered(self) -> bool:
        """A few isolated points may never get a label."""
        return bool(self.active.all() and self.share >= 0.95)

    def known(self) -> tuple[Array, Array]:
        """The labelled set, as points and values: the initial points and the pseudo-labels."""
        points = np.vstack([self.initial, self.collocation[self.labelled]])
        return points, np.concatenate([self.initial_values, self.labels[self.labelled]])

    def points(self, place: str) -> Array:
        """The active points of a place. A periodic pair is active if either of its ends is."""
        if place == "initial":
            return self.initial
        if place == "interior":
            return self.collocation[self.active]
        left, right = self.boundary_active.reshape(2, -1)
        none = np.zeros_like(left)
        later = np.arange(len(left)) > 0  # a corner belongs to the initial condition, not the wall
        ends = {
            "left": (left & later, none),
            "right": (none, right & later),
            "periodic": (left | right, left | right),
        }
        return self.boundary[np.concatenate(ends[place])]

    def behind_front(self) -> "Region":
        """Only the labelled part active, so that trouble beyond it cannot spoil the fit."""
        front = self.known()[0][:, 1].max()
        return replace(self, active=self.labelled, boundary_active=self.boundary[:, 1] <= front)

    def with_points(self, points: Array) -> "Region":
        """The same region with more collocation points, active and not yet labelled."""
        return replace(
            self,
            collocation=np.vstack([self.collocation, points]),
            labels=np.append(self.labels, np.full(len(points), np.nan)),
            active=np.append(self.active, np.ones(len(points), bool)),
            added=np.append(self.added, np.ones(len(points), bool)),
        )


def first_region(model: Model, rng: Generator) -> Region:
    problem, settings = model.problem, model.settings
    x = np.linspace(*problem.x, settings.initial_points)
    # A wall may be switched on suddenly, so its times crowd towards the start.
    crowding = 1 if problem.periodic else 1.5
    t = problem.t[0] + np.ptp(problem.t) * np.linspace(0, 1, settings.boundary_points) ** crowding
    return Region(
        initial=points_of(problem, "initial", x, t),
        initial_values=initial_values(problem, x),
        collocation=latin_hypercube(problem, settings.collocation_points, rng),
        labels=np.full(settings.collocation_points, np.nan),
        active=np.zeros(settings.collocation_points, bool),
        added=np.zeros(settings.collocation_points, bool),
        boundary=points_of(problem, "periodic", x, t),
        boundary_active=np.zeros(2 * len(t), bool),
    )


def latin_hypercube(problem: Problem, n: int, rng: Generator) -> Array:
    """Random points, one in each of n equal slices of x, and one in each of n slices of t."""
    return np.column_stack([
        low + (high - low) * (rng.permutation(n) + rng.random(n)) / n
        for low, high in (problem.x, problem.t)
    ])  # fmt: skip
