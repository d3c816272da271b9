"""HMC over the unknowns, with the weights following them.

The posterior over weights and unknowns together is a thin, curved sheet: an unknown can move only
if every weight moves with it, and a chain that must find that out by itself hardly moves. So treat
the network as a solver. For each z it is *refitted* to the equation, and misses the readings by
some gaps. Then

    log p(z | readings) = log likelihood(gaps(z)) - |z|² / 2.

A refit is too slow for every leapfrog step, so HMC runs on an emulator of gaps(z). Refits at its
own draws test the emulator, improve it, and become the draws of the network.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import hmc
from bayes_pinn import Region, unsampled
from pdes import Array, Problem, names_in
from pinnkit.infer.refits import precision_at, refit
from pinnkit.infer.rounds import Target, sample_in_rounds
from pinnkit.prepare.setup import Setup
from pinnkit.train import readings
from pinnkit.train.model import Model


class Inference(NamedTuple):
    """What a chain has found out about the unknowns, in z."""

    draws: Array
    precision: Array  # the prior's 1, plus the curvature from the gaps' slope at the mode
    error: float  # the emulator's, in the log density


def infer(model: Model, region: Region, mode: Array, rng: Generator) -> tuple[hmc.Run, Inference]:
    """One chain. Returns the networks at some of its draws, and what it found."""
    settings = model.settings
    weights, z = np.split(mode, [model.network.size])
    target = Target(
        refit=partial(refit, model, region),
        log_likelihood=partial(_log_likelihood, model.setup),
        mode=refit(model, region, z, weights),
        noise=np.concatenate(model.setup.noise_at(mode)),
        precision=precision_at(model, region, mode),
        moving=_in_a_condition(model.problem),
    )
    result = sample_in_rounds(target, settings.last_draws, settings.last_leapfrog_steps, rng)

    thetas = [np.append(each.weights, each.z) for each in result.at_walkers]
    cost = sum(each.cost for each in result.refits)
    networks = replace(unsampled(mode[None]), draws=np.array([thetas]), gradients=np.array([cost]))
    return networks, Inference(result.draws, target.precision, result.error)


def _in_a_condition(problem: Problem) -> Array:
    """A flag for each unknown. Those that no condition names are noises."""
    named = names_in(problem.conditions)
    return np.array([name in named for name in problem.unknowns])


def _log_likelihood(setup: Setup, gaps: Array, z: Array) -> Any:
    """From the gaps of all the sets of readings, end to end."""
    sets = []
    start = 0
    for data in setup.problem.readings:
        sets.append(gaps[..., start : start + data.u.size])
        start += data.u.size
    return readings.log_likelihood(setup, sets, z)
