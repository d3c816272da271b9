"""Many HMC chains side by side, called *walkers*. z has a row for each.

On the emulator, autograd's own bookkeeping is much of a gradient's cost, so a swarm costs little
more than one chain. It can also follow a density that changes, by copying the walkers that the
change favours and dropping the others. That is known as sequential Monte Carlo.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from autograd import elementwise_grad
from numpy.random import Generator
from scipy.special import softmax

import hmc
from pdes import Array, Function

# Each trajectory draws its step size from this range, in sds of the swarm. A ridge is far narrower
# in some places than in others, so no one step size would suit all of it.
SHORTEST_STEP = 0.01
LONGEST_STEP = 0.4
ROUNDING = 1e-14  # a variance in z that keeps the covariance positive definite


def follow(log_densities: Sequence[Function], z: Array, steps: int, rng: Generator) -> Array:
    """Turn draws from the first density into draws from the last, by way of those between."""
    for before, after in pairwise(log_densities):
        shape = shape_of(z)  # Taken before the copying, it cannot collapse.
        z = _copies(z, softmax(after(z) - before(z)), rng)
        z = move(after, z, shape, steps, rng)
    return z


def draws_from(log_density: Function, z: Array, count: int, steps: int, rng: Generator) -> Array:
    """Move on until there are enough. Each walker's draws stay together, as R-hat and ESS need."""
    shape = shape_of(z)
    paths: list[Array] = []
    while len(paths) * len(z) < count:
        z = move(log_density, z, shape, steps, rng)
        paths.append(z)
    return np.stack(paths, axis=1).reshape(-1, z.shape[1])[:count]


def _copies(z: Array, shares: Array, rng: Generator) -> Array:
    """Each walker gets its share of the new swarm. With equal shares, each stays as it is."""
    evenly = (np.arange(len(z)) + rng.random()) / len(z)
    return z[np.searchsorted(np.cumsum(shares)[:-1], evenly)]


def shape_of(z: Array) -> Array:
    """A matrix that turns a standard normal into a normal with the swarm's covariance."""
    return np.linalg.cholesky(np.cov(z.T) + ROUNDING * np.eye(z.shape[1]))


@np.errstate(all="ignore")  # A trajectory that overflows is rejected.
def move(log_density: Function, z: Array, shape: Array, steps: int, rng: Generator) -> Array:
    """`hmc.hmc_step` for each walker. Its mass is 1 in coordinates that `shape` makes round."""
    slope = elementwise_grad(log_density)
    step_size = np.exp(rng.uniform(np.log(SHORTEST_STEP), np.log(LONGEST_STEP), (len(z), 1)))
    kick = rng.normal(size=z.shape)

    end = z
    momentum = kick
    force = slope(end) @ shape
    for _ in range(steps):
        momentum = momentum + step_size / 2 * force
        end = end + step_size * momentum @ shape.T
        force = slope(end) @ shape
        momentum = momentum + step_size / 2 * force

    energy_before = np.sum(kick**2, axis=1) / 2 - log_density(z)
    energy_after = np.sum(momentum**2, axis=1) / 2 - log_density(end)
    error = energy_after - energy_before
    accepted = np.log(rng.random(len(z))) < -error
    accepted &= abs(error) < hmc.DIVERGENCE  # One walker that flew off would spoil the covariance.
    return np.where(accepted[:, None], end, z)
