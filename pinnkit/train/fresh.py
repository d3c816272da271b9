"""Residuals at *fresh* points, which training never saw. A network can cheat between its own."""

import numpy as np
from numpy.random import Generator

from bayes_pinn import Network, latin_hypercube, term_of
from pdes import Array, Condition, Problem, corners_of
from pinnkit.check.probes import locate
from pinnkit.train.taylor import Taylor
from pinnkit.train.unknowns import with_unknowns

FRESH_POINTS = 20_000  # twenty for each collocation point, so that a thin seam is hit
BATCH = 1000  # points in one pass, which bounds its memory
HUGE = 1e9  # This stands for a residual that is not finite: it fails every test, and can be summed.


def fresh_points(problem: Problem, place: str, count: int, rng: Generator) -> Array:
    """Random points of a place, in order of time."""
    unit = latin_hypercube(count, len(problem.domain), rng)
    if place == "initial":
        unit[:, -1] = 0
    elif place != "interior":
        axis, end = locate(place)
        unit[:, axis] = end
    low, high = corners_of(problem)
    return low + (high - low) * unit[np.argsort(unit[:, -1])]


def residuals_at(
    problem: Problem, network: Network, thetas: Array, conditions: list[Condition], points: Array
) -> Array:
    """Some conditions of one place, by each of several networks, as (network, condition, point)."""
    demands = [(condition, 1) for condition in conditions]  # Their sigmas are not used.
    found = np.empty((len(thetas), len(conditions), len(points)))
    for start in range(0, len(points), BATCH):
        batch = slice(start, start + BATCH)
        sides = [points[batch]]
        if conditions[0].periodic:
            sides.append(_opposite(problem, conditions[0].place, points[batch]))
        term = term_of(problem, network, "fresh", sides, demands, with_unknowns(Taylor()))
        with np.errstate(all="ignore"):
            found[:, :, batch] = [term.residuals(theta) for theta in thetas]
    return np.nan_to_num(found, nan=HUGE, posinf=HUGE, neginf=-HUGE)


def _opposite(problem: Problem, low_side: str, points: Array) -> Array:
    axis, _ = locate(low_side)
    _, high = corners_of(problem)
    opposite = points.copy()
    opposite[:, axis] = high[axis]
    return opposite


def time_of_harm(times: Array, sizes: Array, tolerance: float, count: int) -> float:
    """When a residual, summed over time, could first have moved u by `tolerance`; or infinity.

    The times are in order, and each point stands for 1 / count of its whole place.
    """
    harmed = np.cumsum(sizes) / count > tolerance
    return float(times[harmed].min(initial=np.inf))


def worst_of(points: Array, sizes: Array, count: int, above: float, rng: Generator) -> Array:
    """Up to `count` points where `sizes` is large, each drawn with a chance in proportion to it."""
    large = np.flatnonzero(sizes > above)
    if large.size > count:
        chances = sizes[large] / sizes[large].sum()
        large = rng.choice(large, count, replace=False, p=chances)
    return points[large]
