"""With readings, the loop starts from a fit to them, and from labels over the time that they cover.

The posterior may have several valleys, so fit from starts that are spread over the priors.
model.py says what z and theta are.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from bayes_pinn import Region
from pdes import Array, Problem, initial_values
from pinnkit.prepare.setup import Setup
from pinnkit.settings import rng_for
from pinnkit.train import readings
from pinnkit.train.fresh import FRESH_POINTS, fresh_points, time_of_harm
from pinnkit.train.harm import weighed_residuals
from pinnkit.train.staged_fit import fit_one
from pinnkit.train.workers import Team

PAST_THE_LAST_READING = 0.05  # of region.lengths[-1], so that it has points on both sides


class Fits(NamedTuple):
    thetas: Array  # one row for each chain, with the best first
    modes: Array  # the z of each fit that is about as good as the best; the chains' come first
    cost: int


def first_fit(team: Team, region: Region, thetas: Array) -> tuple[Region, Fits]:
    """The region as the best fit labels it, and each chain's fit."""
    problem, network = team.model.problem, team.model.network
    region = up_to_last_reading(problem, region)
    fits = search(team, region, thetas[:, : network.size])

    best = fits.thetas[0]
    u = network(best[: network.size], region.points["interior"])
    labels = np.where(region.active["interior"][:, None], u, np.nan)
    unknowns = dict(zip(problem.unknowns, best[network.size :], strict=True))
    start = initial_values(problem, region.points["initial"], unknowns=unknowns)
    return replace(region, labels=labels, initial_values=start), fits


def up_to_last_reading(problem: Problem, region: Region, at_least: float = -np.inf) -> Region:
    """The region, active wherever the readings depend on the solution, or `at_least` to a time."""
    until = max(at_least, _last_reading(problem)) + PAST_THE_LAST_READING * region.lengths[-1]
    active = {place: points[:, -1] <= until for place, points in region.points.items()}
    return replace(region, active=active)


def _last_reading(problem: Problem) -> float:
    return max(data.t.max() for data in problem.readings)


# ---- From which unknowns to start ----

STARTS = 8  # A valley that takes up a quarter of the priors is then seldom missed.
WITHIN_A_SLICE = (0.25, 0.75)  # A start keeps to the middle, since the outer slices never end.
FAR_OUT = 3  # in z; a prior that is honest hardly ever leaves the truth beyond this
POORER = 8  # A mode whose log density is this far below another's has no weight: e^-8 is 3e-4.


def search(team: Team, region: Region, weights: Array) -> Fits:
    """Fit from many starts, and hand the chains those good fits that lie furthest apart."""
    setup = team.model.setup
    rng = rng_for("first fit", setup.settings.seed)
    fits, cost = fits_from_new_starts(team, region, weights, rng)
    good = good_ones(setup, fits, rng)
    if setup.problem.unknowns and not plausible(setup, good[0]):
        more_fits, more_cost = fits_from_new_starts(team, region, weights, rng)
        good = good_ones(setup, fits + more_fits, rng)
        cost += more_cost

    size = setup.network.size
    best, others = np.split(good, [1])
    good = np.vstack([best, others[furthest_first(others[:, size:], best[:, size:])]])
    for_each_chain = np.arange(len(weights)) % len(good)
    return Fits(good[for_each_chain], good[:, size:], cost)


def fits_from_new_starts(
    team: Team, region: Region, weights: Array, rng: Generator
) -> tuple[list[Array], int]:
    """The starts take the chains' weights in turn. Also returns the cost."""
    chains = len(weights)
    unknowns = len(team.model.problem.unknowns)
    count = max(chains, STARTS) if unknowns else chains
    starts = np.hstack([weights[np.arange(count) % chains], starts_apart(count, unknowns, rng)])
    holds = np.resize([False, False, True, True], count)  # Every other pair has its z held.
    thetas, costs = zip(*team.each(fit_one, region, starts, rng, holds), strict=True)
    return list(thetas), sum(costs)


def good_ones(setup: Setup, fits: list[Array], rng: Generator) -> Array:
    """The best fit, followed by those that are nearly as good."""
    sound = [theta for theta in fits if holds_between_points(setup, theta, rng)]
    if any(plausible(setup, theta) for theta in sound):
        fits = sound
    scores = np.nan_to_num([log_posterior(setup, theta) for theta in fits], nan=-np.inf)
    best_first = np.argsort(-scores, kind="stable")
    return np.array([fits[i] for i in best_first if scores[i] >= scores.max() - POORER])


def starts_apart(count: int, unknowns: int, rng: Generator) -> Array:
    """Rows of z, with one in each of `count` equal slices of every prior.

    They come in opposite pairs, so that both sides of any symmetry get a start.
    """
    pairs = (count + 1) // 2
    z = np.empty((pairs, unknowns))
    for i in range(unknowns):
        lower_half = (rng.permutation(pairs) + rng.uniform(*WITHIN_A_SLICE, pairs)) / (2 * pairs)
        z[:, i] = rng.choice([-1, 1], pairs) * ndtri(lower_half)
    return np.stack([z, -z], axis=1).reshape(2 * pairs, unknowns)[:count]


def furthest_first(zs: Array, taken: Array) -> list[int]:
    """An order for the rows of `zs`. Each is the furthest from `taken` and from those before it."""
    to_the_nearest = cdist(zs, taken).min(axis=1)
    order: list[int] = []
    for _ in zs:
        furthest = int(np.argmax(to_the_nearest))
        order.append(furthest)
        to_the_nearest = np.minimum(to_the_nearest, np.linalg.norm(zs - zs[furthest], axis=1))
        to_the_nearest[furthest] = -np.inf  # It is not chosen again, even if others coincide.
    return order


def log_posterior(setup: Setup, theta: Array) -> float:
    """Of the unknowns, given that the network solves the equation."""
    z = theta[setup.network.size :]
    return float(readings.log_likelihood(setup, readings.gaps_of(setup, theta), z) - z @ z / 2)


def holds_between_points(setup: Setup, theta: Array, rng: Generator) -> bool:
    """A network can meet the readings with the wrong unknowns, by cheating between its points."""
    fresh = fresh_points(setup.problem, "interior", FRESH_POINTS, rng)
    (residuals,) = weighed_residuals(setup, theta[None], "interior", fresh)
    misfit = abs(residuals).max(axis=0)
    failed_at = time_of_harm(fresh[:, -1], misfit, setup.settings.drift_tolerance, FRESH_POINTS)
    return failed_at > _last_reading(setup.problem)


def plausible(setup: Setup, theta: Array) -> bool:
    """Do the gaps look like the noise, with no unknown far out in its prior?"""
    all_gaps = readings.gaps_of(setup, theta)
    for data, gaps, sd in zip(setup.problem.readings, all_gaps, setup.noise_at(theta), strict=True):
        if readings.too_large(gaps / sd) or readings.in_a_pattern(gaps / sd, data):
            return False
    return bool(np.all(abs(theta[setup.network.size :]) < FAR_OUT))
