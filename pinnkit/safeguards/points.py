"""Networks can agree and be wrong between the collocation points, so try fresh ones.

Where the residual there is large, add points. After the time by which it could have done harm,
take the labels back, and shorten the stride.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

import hmc
from bayes_pinn import Network, Region, latin_hypercube, predictions, term_of
from pdes import OPPOSITE, SIDES, Array, Condition, Problem, conditions_at
from pinnkit.prepare.points import with_points
from pinnkit.train.taylor import by_taylor
from pinnkit.train.unknowns import with_unknowns

FRESH_POINTS = 20_000
BATCH = 1000
SHARED_TIMES = np.linspace(0, 1, 101) ** 2


def fresh_points(problem: Problem, place: str, count: int, rng: Generator) -> Array:
    """Random points of a place, in order of time."""
    box = np.array(list(problem.domain.values()))
    unit = latin_hypercube(count, len(box), rng)
    for axis, sides in enumerate(SIDES.values()):
        if place in sides:
            unit[:, axis] = sides.index(place)
    unit[:, -1] *= place != "initial"
    return box[:, 0] + np.ptp(box, axis=1) * unit[np.argsort(unit[:, -1])]


def residuals(
    problem: Problem, network: Network, thetas: Array, conditions: list[Condition], points: Array
) -> Array:
    """Some residuals of one place, as (member, condition, point)."""
    found, rows = [np.zeros((len(thetas), len(conditions), 0))], [(c, 1) for c in conditions]
    for start in range(0, len(points), BATCH):
        sides = [points[start : start + BATCH]]
        if conditions[0].periodic:
            axis = list(OPPOSITE).index(conditions[0].place)
            sides.append(sides[0].copy())
            sides[1][:, axis] = list(problem.domain.values())[axis][1]
        term = term_of(problem, network, "fresh", sides, rows, with_unknowns(by_taylor))
        with np.errstate(all="ignore"):
            found.append(np.array([term.residuals(theta) for theta in thetas]))
    return np.nan_to_num(np.concatenate(found, axis=2), nan=1e9, posinf=1e9, neginf=-1e9)


def horizon(times: Array, sizes: Array, tolerance: float, count: int = FRESH_POINTS) -> float:
    """When a residual, summed over time, could first have moved u by `tolerance`.

    Each point stands for an equal part of the whole place, 1 / count.
    """
    return float(times[np.cumsum(sizes) / count > tolerance].min(initial=np.inf))


def worst(points: Array, sizes: Array, count: int, above: float, rng: Generator) -> Array:
    """Up to `count` points where `sizes` is large, each drawn with a chance in proportion to it."""
    large = np.flatnonzero(sizes > above)
    if large.size > count:
        large = rng.choice(large, count, replace=False, p=sizes[large] / sizes[large].sum())
    return points[large]


def revise(
    problem: Problem,
    network: Network,
    region: Region,
    chains: hmc.Run,
    rng: Generator,
    *,
    most_added: int,
    add_above: float,
    most_drift: float,
    most_error: float,
    longest: Array,
) -> Region:
    """Add points, and withdraw each label that is too late or that the draws have left."""
    points = fresh_points(problem, "interior", FRESH_POINTS, rng)
    interior = region.points["interior"]
    _, neighbour = KDTree(interior / region.lengths).query(points / region.lengths)
    points, (_, values) = points[region.active["interior"][neighbour]], region.known()
    size = max(1, np.nanmax(abs(values)))
    sizes = residuals(
        problem, network, chains.draws[:, -1], conditions_at(problem, "interior"), points
    )
    sizes = abs(sizes).max(axis=(0, 1)) / size

    failed_at = horizon(points[:, -1], sizes, most_drift)
    start = predictions(network, chains.draws, region.points["initial"]).mean(axis=0)
    failed = failed_at < np.inf or np.nanmean(abs(start - region.initial_values)) > most_error
    stride = np.clip(region.lengths[-1] * (0.5 if failed else 1.4), longest[-1] / 8, longest[-1])
    errors = abs(predictions(network, chains.draws, interior).mean(axis=0) - region.labels) / size
    withdrawn = (interior[:, -1] > failed_at) | np.any(errors > most_error, axis=1)
    labels = np.where(withdrawn[:, None], np.nan, region.labels)
    region = replace(region, labels=labels, lengths=np.append(longest[:-1], stride))
    return with_points(region, worst(points, sizes, most_added, add_above, rng))


def shared_error(
    problem: Problem, network: Network, theta: Array, swing: float, rng: Generator
) -> Array:
    """The rms error that a best fit's own misfit has caused, by each of `SHARED_TIMES`.

    Draws differ only in ways that the network can express. What it cannot express, such as the
    ripples from a kink, every chain lacks alike, and their spread says nothing of it. But it shows
    in the residuals: to first order the error is the initial misfit plus the residual summed over
    time. Errors travel, so take the rms over space, and never let it fall.

    `swing` is the radians in the window for an equation of second order in time, and otherwise 0.
    """
    places, finer = (200, 2) if len(problem.domain) > 1 else (1, 50)
    start = fresh_points(problem, "initial", places, rng)
    edges = np.linspace(0, 1, 1 + finer * (len(SHARED_TIMES) - 1)) ** 2
    grid = np.repeat(start[:, None], len(edges) - 1, axis=1)
    grid[:, :, -1] = times = (edges[1:] + edges[:-1]) / 2
    r = residuals(
        problem, network, theta[None], conditions_at(problem, "interior"), np.concatenate(grid)
    )
    # An oscillator answers a push at time s with sin(swing (t - s)), and anything else with 1.
    turn = np.exp(1j * swing * times)
    summed = turn * np.cumsum(r.reshape(-1, *grid.shape[:2]) * np.diff(edges) / turn, axis=2)
    squares = np.mean((summed.imag if swing else summed.real) ** 2, axis=(0, 1))
    values = [
        c for c in problem.conditions if c.place == "initial" and c.needs[-1] in problem.fields
    ]
    first = np.mean(residuals(problem, network, theta[None], values, start) ** 2)
    return np.sqrt(first + np.maximum.accumulate(np.append(0, squares))[::finer])
