"""Draws from the posterior around a mode: of the coefficients by HMC, then of the fields.

Over weights and coefficients together the posterior is a thin, curved sheet, along which a chain
would hardly move. So for each z the weights and latents are *refitted*, and summed out by Laplace's
approximation. A refit is too slow for every leapfrog step, so HMC runs on an emulator.
"""

import autograd.numpy as anp
import numpy as np
from numpy.random import Generator

from pdes import Array
from pinnkit.cells.emulator import Refit, Target, refit_at, sample_in_rounds
from pinnkit.cells.fit import Fit, Linear, corrected, descend, linearised
from pinnkit.priors import noise_name, noises_at

EMULATED = (
    "Approximation: the weights are refitted for each value of the coefficients, and HMC ran on an "
    "emulator of those fits. The error of its log density has an sd of {:.2g}."
)
LINEARISED = "Approximation: the fields' posterior is linearised around their best fit."
INFERRED = "The initial value of {} was not given, and is inferred."


# How many pairs of draws of the fields a chain keeps.
PAIRS = 100  # With two chains, these give an sd to 5%.
REFITTED_PAIRS = {1: 32, 2: 12, 3: 6}  # by the number of axes, since each costs a refit


def draws_around(mode: Fit, chains: int, count: int, rng: Generator) -> tuple:
    """Returns z and theta, each shaped (chain, draw, ...), and the error of any emulator.

    With measurements, each chain has `count` draws of z, and fewer of theta.
    """
    if mode.system.noise and mode.z.size:
        return by_the_emulator(mode, chains, count, rng)
    thetas = np.array([in_pairs(mode.theta, mode.linear, PAIRS, rng) for _ in range(chains)])
    return thetas[..., mode.theta.size - mode.z.size :], thetas, None


def in_pairs(theta: Array, linear: Linear, pairs: int, rng: Generator) -> Array:
    """Draws from the linearised posterior, in opposite pairs, so that their mean is theta."""
    return theta + np.kron(linear.moves(rng, pairs), [[1], [-1]])


REFIT_STEPS = 20  # It must not give up early, since the emulator would take that for a barrier.


def by_the_emulator(mode: Fit, chains: int, count: int, rng: Generator) -> tuple:
    layout = mode.system.layout
    unknowns = len(mode.z)
    latents = len(mode.system.prior) - unknowns

    # With no latents the equations fix the weights, and the data must not bend them. The emulator
    # can then apply any noise by itself. With latents, a noise moves the fit as a coefficient does.
    names = [noise_name(data) if not latents else "" for data in layout.problem.readings]
    held = mode.system.with_z_held()
    if not latents:
        held = held.without_data()
    at_the_mode = linear = linearised(held, mode.theta)

    def refit(z: Array, theta: Array) -> Refit:
        nonlocal linear  # The draws of the fields, below, need that of the latest refit.
        theta = np.append(theta[:-unknowns], z)
        system, noise, linear, is_at_rest = held, mode.system.noise, at_the_mode, False
        if latents:
            noise = noises_at(layout.problem, layout.maps, z)
            system = held.with_noise(noise)
        else:
            theta, _, is_at_rest = corrected(system, linear, theta)
        if not is_at_rest:
            theta, linear, _ = descend(system, theta, REFIT_STEPS)
        r, of_prior = system.residuals(theta)
        sets = list(map(np.divide, system.misfits(theta), noise))
        others = np.append(r[: -sum(map(len, sets))], of_prior)
        if not latents:  # These are then all near 0, and their length says as much.
            others = np.linalg.norm([others], axis=1)
        widths = np.concatenate([np.diag(linear.factor.corner)[:latents], *noise])
        return Refit(z, theta, [*sets, others], -np.log(abs(widths)).sum())

    def noises(z: Array) -> Array:
        """Over what they are at the mode, with a column for each group of residuals."""
        ones = np.ones(len(z))
        ratios = {
            name: value(z[:, i]) / value(mode.z[i])
            for i, (name, value) in enumerate(layout.maps.items())
            if name in names
        }
        return anp.stack([*(ratios.get(name, ones) for name in names), ones], axis=1)

    moving = mode.system.free[latents:] | bool(latents)
    target = Target(refit, noises, refit(mode.z, mode.theta), mode.precision, moving)
    z, error, refits = sample_in_rounds(target, chains, count, rng)

    thetas = []
    kept = REFITTED_PAIRS[len(layout.mesh.edges)]
    for each in z[:, np.linspace(0, count - 1, kept, dtype=int)].reshape(-1, unknowns):
        (found,) = refit_at(target, refits, each[None])
        pair = in_pairs(found.theta, linear, 1, rng)
        pair[:, -unknowns:] = each
        thetas.append(pair)
    return z, np.reshape(thetas, (chains, 2 * kept, -1)), error
