"""An answer to each exercise, in the order of the course. Yours need not look the same."""

from collections.abc import Iterator
from dataclasses import replace

import autograd.numpy as np
from autograd import elementwise_grad
from numpy.random import Generator
from scipy.spatial import KDTree

import bayes_pinn
from bayes_pinn import Network, Region
from pdes import Array, Function, Problem

# ---- Notebook 1 ----


def residual(u: Function, x: Array, t: Array, beta: float) -> Array:
    u_x = elementwise_grad(u, 0)(x, t)
    u_t = elementwise_grad(u, 1)(x, t)
    return u_t + beta * u_x


# ---- Notebook 2 ----


def leapfrog(
    q: Array, p: Array, gradient: Function, step_size: float, steps: int
) -> tuple[Array, Array]:
    for _ in range(steps):
        p = p + step_size / 2 * gradient(q)
        q = q + step_size * p
        p = p + step_size / 2 * gradient(q)
    return q, p


def metropolis(log_density: Function, q: Array, p: Array, new_q: Array, new_p: Array) -> float:
    before = -log_density(q) + p @ p / 2
    after = -log_density(new_q) + new_p @ new_p / 2
    return np.exp(min(0.0, before - after))


def dual_averaging(guess: float, target: float, acceptances: list[float]) -> float:
    n = len(acceptances)
    shortfall = sum(target - acceptance for acceptance in acceptances)
    return guess * np.exp(-np.sqrt(n) / 0.05 * shortfall / (n + 10))


# ---- Notebook 3 ----


def log_posterior(weights: Array, misfits: Function, sigmas: dict[str, float]) -> float:
    total = np.sum((weights / sigmas["prior"]) ** 2)
    for kind, r in misfits(weights).items():
        total = total + np.sum((r / sigmas[kind]) ** 2)
    return -total / 2


# ---- Notebook 4 ----


def nearest(points: Array, among: Array, lengths: Array) -> tuple[Array, Array]:
    tree = KDTree(among / lengths)
    return tree.query(points / lengths)


def three_tests(
    distance: Array, error: Array, variance: Array, radius: float, tolerance: float, most: float
) -> tuple[Array, Array, Array]:
    near = distance < radius
    reliable = np.all(abs(error) < tolerance, axis=1)
    agreed = np.all(variance < most, axis=1)
    return near, reliable, agreed


def grow(
    problem: Problem, network: Network, region: Region, starts: Array, rng: Generator
) -> Iterator[tuple[Region, Array]]:
    for _ in range(40):
        known, values = region.known()

        active = {}
        for place, points in region.points.items():
            distance, _ = nearest(points, known, region.lengths)
            active[place] = distance < (0.2 if place == "interior" else 0.25)
        region = replace(region, active=active)

        posterior = bayes_pinn.posterior_of(problem, network, region)
        chains = []
        for weights in starts:
            mode, _ = bayes_pinn.fit(posterior, weights)
            chains.append(bayes_pinn.sample(posterior, mode, rng).draws[0])
        draws = np.array(chains)
        starts = draws[:, -1]

        interior = region.points["interior"]
        distance, neighbour = nearest(interior, known, region.lengths)
        error = bayes_pinn.predictions(network, draws, known).mean(axis=0) - values
        u = bayes_pinn.predictions(network, draws, interior)
        flags = three_tests(distance, error[neighbour], u.var(axis=0), 0.15, 5e-3, 2e-6)
        new = np.all(flags, axis=0) & ~region.labelled
        region = replace(region, labels=np.where(new[:, None], np.median(u, axis=0), region.labels))

        yield region, draws
        if region.covered:
            break


# ---- Notebook 6 ----


def infected(s: Array, i: Array, i_t: Array) -> Array:
    return i_t - (4e-4 * s * i - 0.1 * i)


def lynx_equation(lynx_t: Array, hare: Array, gamma: float, delta: float) -> Array:
    return lynx_t - (delta * np.exp(hare) - gamma)
