"""Sample z on an emulator, refit at some of the draws to test it, and improve it with those refits.

An emulator that wrongly has a wall keeps the walkers inside that wall, where every test passes. So
each round starts with *scouts*, which draw from a wider density. Narrowing it by degrees turns them
into draws from the posterior. The tests are at scouts, at draws, and at the loneliest draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from pdes import Array, Function
from pinnkit.infer import swarm
from pinnkit.infer.emulator import emulator
from pinnkit.infer.first_fit import furthest_first
from pinnkit.infer.refits import Refit

MOST_ROUNDS = 8  # An emulator that is still poor after these is reported.
FEWEST_REFITS = 12  # at the walkers; they stand for the network's draws, so must show its spread
REFITS_AN_UNKNOWN = 4
CLOSE = 0.1  # sds. An error e in the log density, shared by n unknowns, shifts each e / √n.

WALKERS = 400  # With half as many, the sd along a ridge varies by a fifth from seed to seed.
MOVES = 20  # to spread out, and again to narrow down; a long ridge needs about this many
WIDER = 5.0  # how many times wider the scouts' density is, where the readings bound it
PRIOR_POWER = 0.25  # The priors widen only by this power of that, since refits fail far outside.
NOISE_AT_FIRST = 0.01  # in z: about as well as thousands of readings would fix a noise
RULED_OUT = 5 * WIDER  # times the noise. Not even a scout goes where a gap has changed so much.


@dataclass(frozen=True)
class Target:
    """The posterior of z, and what is known of it beforehand."""

    refit: Function  # (z, weights to start from) -> the refit at z
    log_likelihood: Function  # (rows of gaps, rows of z) -> a number for each row
    mode: Refit
    noise: Array  # of each reading, at the mode
    precision: Array  # of the normal density that is like the posterior near its mode
    moving: Array  # a flag for each unknown that moves the solution

    def log_density(self, gaps_at: Function, z: Array, widening: float = 1.0) -> Any:
        """If the gaps changed k times more slowly than they do, z could go k times as far."""
        gaps = self.mode.gaps + (gaps_at(z) - self.mode.gaps) / widening
        prior_sd = widening**PRIOR_POWER
        return self.log_likelihood(gaps, z) - anp.sum((z / prior_sd) ** 2, axis=-1) / 2

    def emulator(self, refits: Sequence[Refit]) -> Function:
        """A solution that has blown up would bend the whole spline, so its gaps are capped."""
        zs = np.array([refit.z for refit in refits])
        gaps = np.array([refit.gaps for refit in refits])
        cap = RULED_OUT * self.noise
        return emulator(zs, np.clip(gaps, self.mode.gaps - cap, self.mode.gaps + cap), self.moving)

    def distances(self, zs: Array, others: Array) -> Array:
        """From each row to each other one, in the unknowns that move the solution."""
        return cdist(zs[:, self.moving], others[:, self.moving])


class Result(NamedTuple):
    draws: Array  # of z
    refits: list[Refit]  # all that were made
    at_walkers: list[Refit]  # those at the last round's draws from the posterior
    error: float  # the emulator's, in the log density, before the last refits improved it


def sample_in_rounds(target: Target, draws: int, steps: int, rng: Generator) -> Result:
    """Each trajectory takes `steps` leapfrog steps."""
    unknowns = max(1, target.moving.sum())
    count = max(FEWEST_REFITS, REFITS_AN_UNKNOWN * unknowns)
    scouts = _first_scouts(target, rng)
    refits = [target.mode, *_refits_at(target, scouts[:count], [target.mode])]
    emulated = target.emulator(refits)
    scouts, walkers = _explore(target, emulated, scouts, steps, rng)

    for _ in range(MOST_ROUNDS):
        at_walkers = _refits_at(target, rng.permutation(walkers)[:count], refits)
        refits += at_walkers
        at_the_edge = _refits_at(target, _loneliest(target, walkers, refits, count // 3), refits)
        refits += at_the_edge
        at_scouts = _refits_at(target, rng.permutation(scouts)[: count // 3], refits)
        refits += at_scouts
        error = error_of(target, emulated, at_walkers + at_the_edge + at_scouts, walkers)

        emulated = target.emulator(refits)
        scouts, walkers = _explore(target, emulated, scouts, steps, rng)
        if error / np.sqrt(unknowns) < CLOSE:
            break

    zs = swarm.draws_from(partial(target.log_density, emulated), walkers, draws, steps, rng)
    return Result(zs, refits, at_walkers, error)


def error_of(target: Target, emulated: Function, tests: Sequence[Refit], walkers: Array) -> float:
    """The sd of the emulator's error in the log density. A constant error would do no harm.

    Nor would one where the density is lower than at any of the walkers, so that is the floor.
    """
    zs = np.array([test.z for test in tests])
    gaps = np.array([test.gaps for test in tests])
    true = target.log_density(lambda _: gaps, zs)
    guessed = target.log_density(emulated, zs)
    floor = target.log_density(emulated, walkers).min()
    return float(np.std(np.maximum(true, floor) - np.maximum(guessed, floor)))


def _first_scouts(target: Target, rng: Generator) -> Array:
    """The precision says nothing of a noise. A swarm soon widens, so that starts narrow."""
    steps = rng.multivariate_normal(0 * target.mode.z, np.linalg.inv(target.precision), WALKERS)
    return target.mode.z + steps * np.where(target.moving, 1, NOISE_AT_FIRST)


def _explore(
    target: Target, emulated: Function, scouts: Array, steps: int, rng: Generator
) -> tuple[Array, Array]:
    """Let the scouts spread out. Returns them, and the walkers that they narrow down to."""
    narrowing = [
        partial(target.log_density, emulated, widening=widening)
        for widening in np.geomspace(WIDER, 1, MOVES)
    ]
    scouts = swarm.follow([narrowing[0]] * MOVES, scouts, steps, rng)
    return scouts, swarm.follow(narrowing, scouts, steps, rng)


def _loneliest(target: Target, walkers: Array, refits: list[Refit], count: int) -> Array:
    """The walkers that are furthest from every refit, and from each other."""
    taken = np.array([refit.z for refit in refits])
    order = furthest_first(walkers[:, target.moving], taken[:, target.moving])
    return walkers[order[:count]]


def _refits_at(target: Target, zs: Array, earlier: list[Refit]) -> list[Refit]:
    """Each starts from the refit so far that is nearest to it."""
    new: list[Refit] = []
    for z in zs:
        so_far = earlier + new
        nearest = np.argmin(target.distances(z[None], np.array([refit.z for refit in so_far])))
        new.append(target.refit(z, so_far[nearest].weights))
    return new
