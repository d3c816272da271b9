"""With readings, the loop starts from a fit to them, and from labels over the time that they cover.

Fitting the physics first, with a guess at the unknowns, leads to a solution that the readings can
no longer pull into the right valley. So fit the readings with the physics held loosely, and then
tighten it step by step. There may be several valleys, so the chains start from different unknowns.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import bayes_pinn
from bayes_pinn import Posterior, Region
from pdes import Array, Measurements, Problem
from pinnkit.base.starts import initial_values
from pinnkit.prepare.setup import Setup
from pinnkit.settings import rng_for
from pinnkit.train import readings
from pinnkit.train.climb import ALL_THE_WAY, climb
from pinnkit.train.model import Model
from pinnkit.train.sigmas import fit_in_stages, loosened
from pinnkit.train.speed import QuickPosterior
from pinnkit.train.workers import Team

PAST_THE_LAST_READING = 0.05  # of a stride, so that the reading has points on both sides of it


class Fits(NamedTuple):
    thetas: Array  # one row for each chain
    best: Array
    cost: int


def first_fit(team: Team, region: Region, thetas: Array) -> tuple[Region, Fits]:
    """The region as the best fit labels it, and each chain's fit."""
    problem, network = team.model.problem, team.model.network
    region = up_to_last_reading(problem, region)
    fits = search(team, region, thetas[:, : network.size])

    u = network(fits.best, region.points["interior"])
    labels = np.where(region.active["interior"][:, None], u, np.nan)
    unknowns = dict(zip(problem.unknowns, fits.best[network.size :], strict=True))
    start = initial_values(problem, region.points["initial"], unknowns=unknowns)
    return replace(region, labels=labels, initial_values=start), fits


def up_to_last_reading(problem: Problem, region: Region, at_least: float = -np.inf) -> Region:
    """The region, active wherever the readings depend on the solution, or `at_least` to a time."""
    last_reading = max(data.t.max() for data in problem.readings)
    until = max(at_least, last_reading) + PAST_THE_LAST_READING * region.lengths[-1]
    active = {place: points[:, -1] <= until for place, points in region.points.items()}
    return replace(region, active=active)


# ---- From which unknowns to start ----

MOST_ATTEMPTS = 3  # the first, and up to two that `next_attempt` chooses
APART = 0.8  # in z, which is the mean of each half of a normal
FURTHER_OUT = 2  # times that, near the ends of the prior's 90% interval
FAR_OUT = 3  # in z; a prior that is honest hardly ever leaves the truth beyond this
POORER = 8  # A mode whose log density is this far below another's has no weight: e^-8 is 3e-4.


class Attempt(NamedTuple):
    chains: Array  # the indices of those that try
    z: Array  # where each of them starts
    hold: bool  # Keeping z there until the physics is tight finds the mode nearest to the start.


def search(team: Team, region: Region, weights: Array) -> Fits:
    """Fit each chain, and try again while the best is implausible, or some are far poorer."""
    setup = team.model.setup
    rng = rng_for("first fit", setup.settings.seed)
    z = starts_apart(setup.problem, len(weights), rng)
    attempt = Attempt(np.arange(len(weights)), z, hold=False)
    thetas = np.hstack([weights, z])
    scores = np.full(len(weights), -np.inf)
    cost = 0
    for made in range(1, MOST_ATTEMPTS + 1):
        starts = np.hstack([weights[attempt.chains], attempt.z])
        results = team.each(partial(fit_one, hold=attempt.hold), region, starts, rng)
        for chain, (theta, steps) in zip(attempt.chains, results, strict=True):
            cost += steps
            score = log_posterior(setup, theta)
            if score > scores[chain]:
                thetas[chain], scores[chain] = theta, score
        best = thetas[np.argmax(scores)]
        poorer = np.flatnonzero(scores < scores.max() - POORER)
        another = next_attempt(setup, best, poorer, made, rng)
        if another is None:
            break
        attempt = another
    thetas[poorer] = best
    return Fits(thetas, best, cost)


def next_attempt(
    setup: Setup, best: Array, poorer: Array, attempts_made: int, rng: Generator
) -> Attempt | None:
    if setup.problem.unknowns and not plausible(setup, best):
        everyone = np.arange(setup.settings.chains)
        z = starts_apart(setup.problem, len(everyone), rng)
        if attempts_made > 1:
            return Attempt(everyone, FURTHER_OUT * z, hold=False)
        z[0] = 0  # One chain tries the priors' centre.
        return Attempt(everyone, z, hold=True)
    if poorer.size:  # They start again from the best unknowns, with their own weights.
        best_z = best[setup.network.size :]
        return Attempt(poorer, np.tile(best_z, (poorer.size, 1)), hold=True)
    return None


def starts_apart(problem: Problem, chains: int, rng: Generator) -> Array:
    """Each pair of chains starts on opposite sides of every prior."""
    z = rng.choice([-APART, APART], (chains, len(problem.unknowns)))
    for second in range(1, chains, 2):
        z[second] = -z[second - 1]
    return z


def log_posterior(setup: Setup, theta: Array) -> float:
    """Of the unknowns, given that the network solves the equation."""
    z = theta[setup.network.size :]
    return float(readings.log_likelihood(setup, readings.gaps_of(setup, theta), z) - z @ z / 2)


def plausible(setup: Setup, theta: Array) -> bool:
    """Do the gaps look like the noise, with no unknown far out in its prior?"""
    all_gaps = readings.gaps_of(setup, theta)
    for data, gaps, sd in zip(setup.problem.readings, all_gaps, setup.noise_at(theta), strict=True):
        if readings.too_large(gaps / sd) or readings.in_a_pattern(gaps / sd, data):
            return False
    return bool(np.all(abs(theta[setup.network.size :]) < FAR_OUT))


# ---- One chain's fit ----

FIRST_NOISE = 0.05  # of a field's size. An unknown noise starts small, so that the readings lead.
LOOSE_START = 300  # times sigma_initial, which makes an initial value count about like a reading
WITHIN_THE_NOISE = 1  # A mean r² below this would be fitting the noise itself.
STAGES = 10 ** np.arange(4, -0.1, -0.5)  # The equation starts 10,000 times looser, and ends as set.


def fit_one(
    model: Model, region: Region, start: Array, _: Generator, hold: bool
) -> tuple[Array, int]:
    """Fit the data alone, bring in the physics by stages, and climb. Also returns the cost."""
    settings = model.settings
    size = model.network.size
    physics = model.physics(region, start, labels=False, hold=hold)
    noise = [_first_noise(data) for data in model.problem.readings]
    posterior = readings.with_readings(
        physics, model.problem, model.network, noise, model.derivatives()
    )

    theta, alone = bayes_pinn.fit(
        _data_alone(posterior, size), start, settings.steps, WITHIN_THE_NOISE
    )
    if not np.isfinite(posterior.log_density(theta)):  # The equation has no meaning at this z.
        theta[size:] = 0
    theta, staged = fit_in_stages(posterior, theta, STAGES, settings.steps, ALL_THE_WAY)
    if hold:  # Nothing but their prior has acted on the unknowns, so put them back.
        theta = np.append(theta[:size], start[size:])

    theta = readings.with_likely_noise(model.setup, theta)
    theta, climbed = climb(
        model, region, theta, settings.first_steps, labels=False, enough=ALL_THE_WAY
    )
    return theta, alone + staged + climbed


def _first_noise(data: Measurements) -> Array:
    return np.full(data.u.size, FIRST_NOISE) if isinstance(data.noise, str) else data.noise


def _data_alone(posterior: Posterior, weights: int) -> Posterior:
    """Only the readings and the initial values.

    The unknowns get no prior, so each stays put unless an initial value names it.
    """
    terms = [term for term in posterior.terms if term.place in ("readings", "initial")]
    prior = posterior.sigma_prior.copy()
    prior[weights:] = np.inf
    alone = QuickPosterior(terms, prior)
    return loosened(alone, lambda term: LOOSE_START if term.place == "initial" else 1)
