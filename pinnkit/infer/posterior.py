"""HMC over the unknowns, with the weights following them.

The posterior over weights and unknowns together is a thin, curved sheet: an unknown can move only
if every weight moves with it, and a chain that must find that out by itself hardly moves. So treat
the network as a solver. For each z it is *refitted* to the equation, and misses the readings by
some gaps. Then

    log p(z | readings) = log likelihood(gaps(z)) - |z|² / 2.

A refit is too slow for every leapfrog step, so HMC runs on an emulator of gaps(z). Refits at the
chain's own draws test the emulator, improve it, and become the draws of the network.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

import bayes_pinn
import hmc
from bayes_pinn import Posterior, Region
from pdes import Array, Function
from pinnkit.infer.emulator import Refit, emulator, moves_the_solution, whitening
from pinnkit.prepare.setup import Setup
from pinnkit.train import readings
from pinnkit.train.climb import ALL_THE_WAY
from pinnkit.train.model import Model
from pinnkit.train.sampling import sampler_for
from pinnkit.train.speed import QuickHamiltonian

MOST_ROUNDS = 6  # of sampling and refitting; an emulator that is still poor is then reported
WARMUP = 150  # Draws on the emulator are cheap, so the step size gets time to settle.
SCOUTING_DRAWS = 200  # The first round has only the straight line, and just finds the spread.
FEWEST_REFITS = 12  # in a round; they become the draws of the network, so they must show its spread
REFITS_AN_UNKNOWN = 4
CLOSE = 0.15  # An error in the log density would shift a mean by about as many sds.
OLD_SPREAD = 0.001  # This share of the old covariance keeps a stuck chain's from being singular.
ROUNDING = 1e-13  # of a matrix's trace, which is added to keep it positive definite


class Inference(NamedTuple):
    """What a chain has found out about the unknowns, in z."""

    draws: Array
    precision: Array  # the prior's 1, plus the curvature from the gaps' slope at the mode
    error: float  # the emulator's, in the log density


def infer(model: Model, region: Region, mode: Array, rng: Generator) -> tuple[hmc.Run, Inference]:
    """One chain. Returns the networks at some of its draws, and what it found."""
    setup, settings = model.setup, model.settings
    weights, z_at_mode = np.split(mode, [model.network.size])
    slope, precision = linear_approximation(model, region, mode)
    whiten = whitening(slope, precision)
    count = max(FEWEST_REFITS, REFITS_AN_UNKNOWN * moves_the_solution(slope).sum())
    sampler = sampler_for(settings, settings.last_leapfrog_steps)

    refits = [refit(model, region, weights, z_at_mode)]
    mass = precision
    for turn in range(MOST_ROUNDS):
        scouting = turn == 0
        emulated = emulator(refits, slope, whiten)
        system = QuickHamiltonian(partial(log_density, setup, emulated), mass)
        draws = SCOUTING_DRAWS if scouting else settings.last_draws
        run = sampler(system, z_at_mode, rng, draws=draws, warmup=WARMUP)
        (zs,) = run.draws

        for z in evenly_among(zs, count):
            refits.append(refit(model, region, nearest(refits, z, whiten).weights, z))
        error = error_of(setup, emulated, refits[-count:])
        if error < CLOSE and not scouting:
            break
        mass = mass_from(zs, mass)

    thetas = [np.append(each.weights, each.z) for each in refits[-count:]]
    cost = sum(each.cost for each in refits)
    run = replace(run, draws=np.array([thetas]), gradients=np.array([cost]))
    return run, Inference(zs, precision, error)


def refit(model: Model, region: Region, weights: Array, z: Array) -> Refit:
    """The weights start close by, so the fit stops at the first step that hardly helps."""
    physics = model.physics(region, np.append(weights, z), labels=False, hold=True)
    weights, cost = bayes_pinn.fit(physics, weights, model.settings.steps, ALL_THE_WAY, patience=1)
    return Refit(z, weights, np.concatenate(readings.gaps_of(model.setup, weights)), cost)


def log_density(setup: Setup, gaps: Function, z: Array) -> Any:
    """The formula above."""
    return _log_likelihood(setup, gaps(z), z) - z @ z / 2


def error_of(setup: Setup, emulated: Function, tests: Sequence[Refit]) -> float:
    """The sd of the emulator's error in the log density. A constant error would do no harm."""
    true = np.array([_log_likelihood(setup, test.gaps, test.z) for test in tests])
    guessed = np.array([_log_likelihood(setup, emulated(test.z), test.z) for test in tests])
    return float(np.std(true - guessed))


def _log_likelihood(setup: Setup, gaps: Array, z: Array) -> Any:
    """From the gaps of all the sets of readings, end to end."""
    sets = []
    start = 0
    for data in setup.problem.readings:
        sets.append(gaps[start : start + data.u.size])
        start += data.u.size
    return readings.log_likelihood(setup, sets, z)


def evenly_among(draws: Array, count: int) -> Array:
    return draws[np.linspace(0, len(draws) - 1, count).astype(int)]


def nearest(refits: Sequence[Refit], z: Array, whiten: Array) -> Refit:
    steps = np.array([each.z for each in refits]) - z
    return refits[int(np.argmin(np.linalg.norm(steps @ whiten, axis=1)))]


def mass_from(draws: Array, old_mass: Array) -> Array:
    """The inverse of the draws' covariance."""
    covariance = np.atleast_2d(np.cov(draws.T, ddof=0))
    return np.linalg.inv((1 - OLD_SPREAD) * covariance + OLD_SPREAD * np.linalg.inv(old_mass))


def linear_approximation(model: Model, region: Region, mode: Array) -> tuple[Array, Array]:
    """At the mode: d gaps / dz, and the precision of z if that slope held everywhere."""
    posterior = model.posterior(region, mode, labels=False)
    slope_over_noise = _tangent(posterior, mode, model.network.size)
    precision = np.eye(len(model.problem.unknowns)) + slope_over_noise.T @ slope_over_noise
    noise = np.concatenate(model.setup.noise_at(mode))
    return slope_over_noise * noise[:, None], precision


def _tangent(posterior: Posterior, theta: Array, size: int) -> Array:
    """How the readings' residuals change with z, if the first `size` of theta, the weights, follow.

    A step dz changes the physics' residuals by J_z dz. The weights undo that as best they can, by
    the Gauss-Newton step

        (J_w' J_w + 1) dw = -J_w' J_z dz,

    where the 1 keeps them from wandering in directions that the physics does not feel.
    """
    of_physics = [term for term in posterior.terms if term.place != "readings"]
    of_readings = [term for term in posterior.terms if term.place == "readings"]
    physics = replace(posterior, terms=of_physics).jacobian(theta)  # [J_w, J_z], side by side
    data = replace(posterior, terms=of_readings).jacobian(theta)

    products = physics.T @ physics[:, :size]
    curvature = products[:size]  # J_w' J_w
    coupling = products[size:].T  # J_w' J_z
    damping = (1 + ROUNDING * curvature.trace()) * np.eye(size)
    dw_by_dz = -linalg.cho_solve(linalg.cho_factor(curvature + damping), coupling)
    return data[:, :size] @ dw_by_dz
