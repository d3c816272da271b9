"""The readings as terms of the posterior, and a first fit that starts from them.

Fitting the physics first, with a guess at the unknowns, leads to a solution that the readings can
no longer pull into the right valley. So fit the readings with the physics held loosely, and then
tighten it step by step.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.random import Generator

import bayes_pinn
from bayes_pinn import Network, Posterior, Region, equals, initial_values, term_of
from pdes import Array, Function, Problem
from pinnkit.inverse import report
from pinnkit.safeguards.widths import loosened, tighten
from pinnkit.train.speed import QuickPosterior

LOOSENESS = 10 ** np.arange(4, -0.1, -0.5)  # how many times sigma_pde is loosened, in turn
POORER = 8  # a mode whose log density is this far below another's has no weight


def misfits(problem: Problem, network: Network, theta: Array) -> list[Array]:
    """The network minus the readings, for each set."""
    return [
        network(theta, data.points)[:, problem.fields.index(data.field)] - data.u
        for data in problem.readings
    ]


def log_likelihood(gaps: Sequence[Array], noises: Sequence[Function], z: Array) -> Any:
    """noises[i](z) is the noise of set i, for each reading."""
    sds = [noise(z) for noise in noises]
    return -sum(
        anp.sum((gap / sd) ** 2 / 2 + anp.log(sd)) for gap, sd in zip(gaps, sds, strict=True)
    )


def log_posterior(
    problem: Problem, network: Network, theta: Array, noises: Sequence[Function]
) -> float:
    """Of the unknowns, given that the network solves the equation."""
    z = theta[network.size :]
    return float(log_likelihood(misfits(problem, network, theta), noises, z) - z @ z / 2)


def starts_apart(problem: Problem, chains: int, rng: Generator) -> Array:
    """Each pair of chains starts on opposite sides of every prior."""
    z = rng.choice([-0.8, 0.8], (chains, len(problem.unknowns)))
    z[1::2] = -z[: chains // 2 * 2 : 2]
    return z


def plausible(problem: Problem, network: Network, theta: Array, noises: Sequence[Function]) -> bool:
    """Do the misfits look like the noise, with no unknown far out in its prior?"""
    z = theta[network.size :]
    sets = zip(problem.readings, misfits(problem, network, theta), noises, strict=True)
    doubts = [list(report.misfit(gaps / noise(z), data, [])) for data, gaps, noise in sets]
    return not any(doubts) and bool(np.all(abs(z) < 3))


def with_likely_noise(
    problem: Problem, network: Network, theta: Array, noises: Sequence[Function]
) -> Array:
    """Set each unknown noise to its mode. It is no sum of squares, so the fit cannot do that."""
    gaps, z, grid = misfits(problem, network, theta), theta[network.size :], np.linspace(-6, 6, 241)
    for i, name in enumerate(problem.unknowns):
        if any(isinstance(data.noise, str) and data.noise == name for data in problem.readings):
            trials = [np.where(np.arange(z.size) == i, value, z) for value in grid]
            scores = [log_likelihood(gaps, noises, trial) - trial[i] ** 2 / 2 for trial in trials]
            z = trials[np.nanargmax(scores)]
    return np.append(theta[: network.size], z)


def with_readings(
    posterior: Posterior, problem: Problem, network: Network, sds: Sequence[Array], route: Function
) -> Posterior:
    """The posterior over the weights and the unknowns, given the readings and their noise."""
    terms = list(posterior.terms)
    for data, sd in zip(problem.readings, sds, strict=True):
        rows = [equals(str(data.field), data.u, sd)]
        terms.append(term_of(problem, network, "readings", [data.points], rows, route))
    prior = np.append(np.full(network.size, posterior.sigma_prior), [1] * len(problem.unknowns))
    return QuickPosterior(terms, prior)


def fit_from_readings(
    posterior: Posterior, theta: Array, size: int, steps: int
) -> tuple[Array, int]:
    """Fit the readings and the initial values alone, then the rest. `size` counts the weights."""
    alone = [term for term in posterior.terms if term.place in ("readings", "initial")]
    # With no prior to draw them in yet, the unknowns stay where they started.
    prior = np.append(posterior.sigma_prior[:size], np.full(theta.size - size, np.inf))
    start = loosened(
        QuickPosterior(alone, prior), lambda term: 300 if term.place == "initial" else 1
    )
    theta, cost = bayes_pinn.fit(start, theta, steps, enough=1)
    if not np.isfinite(posterior.log_density(theta)):  # the equation has no meaning at this start
        theta[size:] = 0
    theta, more = tighten(posterior, theta, LOOSENESS, steps, enough=0)
    return theta, cost + more


def up_to_last_reading(problem: Problem, region: Region, at_least: float = -np.inf) -> Region:
    """Active wherever the readings depend on the solution."""
    until = max(at_least, *(data.t.max() for data in problem.readings)) + 0.05 * region.lengths[-1]
    return replace(region, active={k: at[:, -1] <= until for k, at in region.points.items()})


def labelled_from_readings(
    problem: Problem,
    network: Network,
    region: Region,
    thetas: Array,
    noises: Sequence[Function],
    fit_each: Function,
    rng: Generator,
) -> tuple[Region, Array, int]:
    """Where the loop starts: each chain's fit, and labels over the time that the readings cover.

    fit_each(region, starts, rng, holds) gives a run for each start. If it holds, the unknowns stay
    at the start until the physics is tight, which finds the mode nearest to there.
    """
    region, starts, size = up_to_last_reading(problem, region), thetas.copy(), network.size
    starts[:, size:] = starts_apart(problem, len(starts), rng)
    found, scores, cost = starts.copy(), np.full(len(starts), -np.inf), 0
    again, hold = np.arange(len(starts)), False
    for attempt in range(3):
        runs = fit_each(region, starts[again], rng, [hold] * len(again))
        for i, run in zip(again, runs, strict=True):
            theta, cost = run.draws[0, -1], cost + int(run.gradients[0])
            if (score := log_posterior(problem, network, theta, noises)) > scores[i]:
                found[i], scores[i] = theta, score
        best, poorer = found[np.argmax(scores)], scores < scores.max() - POORER
        if problem.unknowns and not plausible(problem, network, best, noises):
            # Try the priors' centre and one side, and after that, starts further out.
            again, hold = np.arange(len(starts)), attempt == 0
            starts[:, size:] = starts_apart(problem, len(starts), rng) * (1 if hold else 2)
            starts[0, size:] *= not hold
        elif poorer.any():
            again, hold, starts[:, size:] = np.flatnonzero(poorer), True, best[size:]
        else:
            break
    found[poorer] = best
    u = network(best, region.points["interior"])
    labels = np.where(region.active["interior"][:, None], u, np.nan)
    unknowns = dict(zip(problem.unknowns, best[network.size :], strict=True))
    start = initial_values(problem, region.points["initial"], "", unknowns)
    return replace(region, labels=labels, initial_values=start), found, cost
