"""HMC over the unknowns, with the weights following them.

The posterior over weights and unknowns together is a thin, curved sheet: an unknown can move only
if every weight moves with it, and a chain that must find that out by itself hardly moves. So treat
the network as a solver. For each z it is refitted to the equation and predicts the readings, and

    log p(z | readings) = log likelihood(prediction(z)) - |z|² / 2.

A refit is too slow for every leapfrog step, so HMC runs on an emulator of prediction(z): its
tangent at the mode, plus a smooth surface through every refit so far. Refits at the chain's own
draws test the emulator, improve it, and become the draws of the network.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from numpy.random import Generator
from scipy import linalg

import hmc
from bayes_pinn import Posterior
from pdes import Array, Function
from pinnkit.train.speed import QuickHamiltonian

ROUNDS = 6
CLOSE = 0.15  # an error in the log density that would shift a mean by about this many sd


class Inference(NamedTuple):
    """What a chain has found out about the unknowns, in z."""

    draws: Array
    precision: Array  # of the normal approximation at the mode
    error: float  # the emulator's, in the log density


def tangent(joint: Posterior, theta: Array, weights: int) -> Array:
    """How the readings' residuals change with z, if the weights follow to keep the physics."""
    physics = replace(joint, terms=[t for t in joint.terms if t.place != "readings"]).jacobian(
        theta
    )
    data = replace(joint, terms=[t for t in joint.terms if t.place == "readings"]).jacobian(theta)
    curvature = physics.T @ physics[:, :weights]
    damping = (1 + 1e-13 * curvature.trace()) * np.eye(weights)
    following = -linalg.cho_solve(
        linalg.cho_factor(curvature[:weights] + damping), curvature[weights:].T
    )
    return data[:, :weights] @ following


def emulator(zs: Array, gaps: Array, slope: Array, whiten: Array) -> Function:
    """A function of z that passes close to `gaps` at `zs`, and far away follows the tangent."""

    def likeness(z: Array) -> Array:
        return anp.exp(-anp.sum(((zs - z) @ whiten) ** 2, axis=1) / (50 * whiten.shape[1]))

    bends = gaps - gaps[0] - (zs - zs[0]) @ slope.T
    gram = np.array([likeness(z) for z in zs])
    # Refits are a little noisy. Smooth by as much as best predicts each from the others.
    inverses = [np.linalg.inv(gram + 10.0**k * np.eye(len(zs))) for k in range(-7, 3)]
    inverse = min(inverses, key=lambda m: np.linalg.norm(m @ bends / np.diag(m)[:, None]))
    heights = inverse @ bends
    return lambda z: gaps[0] + slope @ (z - zs[0]) + likeness(z) @ heights


def sample_unknowns(
    theta: Array,
    slope: Array,
    precision: Array,
    refit: Function,
    log_likelihood: Function,
    chain: Function,
    draws: int,
    rng: Generator,
) -> tuple[hmc.Run, Inference]:
    """Returns the networks at some of the draws, and what the chain found.

    slope, precision  of the predictions in z, and of z's normal approximation, at the mode theta
    refit             (weights, z) -> the weights that solve the equation, their gaps, the cost
    log_likelihood    (gaps, z) -> a number
    chain             (system, start, rng, draws=, warmup=) -> hmc.Run
    """
    weights, z = np.split(theta, [-len(precision)])
    moves = abs(slope).max(axis=0) > 0  # a noise level does not move the solution
    whiten = np.zeros((z.size, max(1, moves.sum())))
    whiten[moves, : moves.sum()] = np.linalg.cholesky(precision[moves][:, moves])
    weights, gap, cost = refit(weights, z)
    zs, networks, gaps, mass = [z], [weights], [gap], precision

    def log_density(predict: Function, z: Array) -> Array:
        return log_likelihood(predict(z), z) - z @ z / 2

    count = max(12, 4 * moves.sum())
    for turn in range(ROUNDS):
        predict = emulator(np.array(zs), np.array(gaps), slope, whiten)
        system = QuickHamiltonian(partial(log_density, predict), mass)
        run = chain(system, zs[0], rng, draws=draws if turn else 200, warmup=150)
        errors, drawn = [], run.draws[0]
        for z in drawn[np.linspace(0, len(drawn) - 1, count).astype(int)]:
            nearest = np.argmin(np.linalg.norm((zs - z) @ whiten, axis=1))
            weights, gap, more = refit(networks[nearest], z)
            errors.append(log_likelihood(gap, z) - log_likelihood(predict(z), z))
            zs, networks, gaps, cost = [*zs, z], [*networks, weights], [*gaps, gap], cost + more
        if turn and np.std(errors) < CLOSE:  # the first, short run only finds the spread
            break
        spread = np.atleast_2d(np.cov(drawn.T, ddof=0))
        mass = np.linalg.inv(0.999 * spread + 0.001 * np.linalg.inv(mass))
    thetas = np.hstack([networks[-count:], zs[-count:]])
    inference = Inference(drawn, precision, float(np.std(errors)))
    return replace(run, draws=thetas[None], gradients=np.array([cost])), inference
