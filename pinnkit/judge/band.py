"""The part of the error bar that the spread of the draws misses.

Draws differ only in ways that the network can express. What it cannot express, such as the ripples
from a kink, every chain lacks alike. But it shows in the residuals: to first order, the error is
the initial misfit plus the residual summed over time.
"""

import numpy as np
from numpy.random import Generator

import hmc
from bayes_pinn import predictions
from pdes import Array, conditions_at, highest_orders, value_set_by
from pinnkit.check.probes import has_a_rate
from pinnkit.prepare.setup import Setup
from pinnkit.train.validation import validation_points as fresh_points
from pinnkit.train.weights import size_so_far
from pinnkit.train.weights import weighted_residuals as weighed_residuals

SHARED_TIMES = np.linspace(0, 1, 101) ** 2  # crowded early, where the error changes fastest

# The residual is summed along lines in time, with so many steps between two of the SHARED_TIMES.
# With no space there is only one line, which can then afford more steps.
LINES = 200
STEPS = 2
STEPS_WITH_NO_SPACE = 50
POINTS_FOR_THE_FITS = 500  # Every draw is evaluated at these, and only an rms is needed.


def no_shared_error(fields: int) -> Array:
    return np.zeros((len(SHARED_TIMES), fields))


def shared_error(setup: Setup, chains: hmc.Run, from_misfits: list[Array], rng: Generator) -> Array:
    """Of each field by each of `SHARED_TIMES`, given each chain's `error_from_misfit`.

    A field with no time derivative follows the others' derivatives, whose errors are larger than
    theirs. The chains' fits show how large, but they cross in places, so take the rms over all.
    """
    problem = setup.problem
    evolves = highest_orders(problem, conditions_at(problem, "interior"))[:, -1] > 0
    between_fits = np.zeros(len(problem.fields))
    if not evolves.all() and len(chains.draws) > 1:
        points = fresh_points(problem, "interior", POINTS_FOR_THE_FITS, rng)
        fits = [predictions(setup.network, chain[None], points).mean(0) for chain in chains.draws]
        variance = np.var(fits, axis=0, ddof=1).mean(axis=0)
        between_fits = np.where(evolves, 0, np.sqrt(variance))
    return np.hypot(np.mean(from_misfits, axis=0)[:, None], between_fits)


def error_from_misfit(setup: Setup, theta: Array, rng: Generator) -> Array:
    """The error that a best fit's own misfit has caused, by each of `SHARED_TIMES`.

    Errors travel, so this is the rms over space and the fields, and it is never allowed to fall.
    """
    problem = setup.problem
    lines, steps = (LINES, STEPS) if problem.x else (1, STEPS_WITH_NO_SPACE)
    start = fresh_points(problem, "initial", lines, rng)
    edges = np.linspace(0, 1, 1 + steps * (len(SHARED_TIMES) - 1)) ** 2
    times = (edges[1:] + edges[:-1]) / 2

    errors = _residuals_along(setup, theta, start, times)  # With no rate, that is the error itself.
    for i, equation in enumerate(conditions_at(problem, "interior")):
        if has_a_rate(problem, equation):
            errors[i] = _response(errors[i] * np.diff(edges), times, setup.oscillation)
    mean_square = np.mean(errors**2, axis=(0, 1))
    worst_so_far = np.maximum.accumulate(np.append(0, mean_square))

    of_values = [value_set_by(c) in problem.fields for c in conditions_at(problem, "initial")]
    (misfits,) = weighed_residuals(setup, theta[None], "initial", start)
    share_of_size = np.sqrt(np.mean(misfits[of_values] ** 2) + worst_so_far[::steps])
    return share_of_size * size_so_far(setup, theta, SHARED_TIMES)


def _residuals_along(setup: Setup, theta: Array, start: Array, times: Array) -> Array:
    """At the place of each starting point, through time. It is shaped (equation, line, time)."""
    points = np.repeat(start, len(times), axis=0)
    points[:, -1] = np.tile(times, len(start))
    residuals = weighed_residuals(setup, theta[None], "interior", points)
    return residuals.reshape(-1, len(start), len(times))


def _response(pushes: Array, times: Array, oscillation: float) -> Array:
    """The sum, at each time t, of what is left of the pushes at all earlier times s.

    A first-order equation keeps each push whole. One that oscillates through `oscillation` radians
    keeps sin(oscillation (t - s)) of it, which is the imaginary part of phase(t) / phase(s).
    """
    if not oscillation:
        return np.cumsum(pushes, axis=-1)
    phase = np.exp(1j * oscillation * times)
    return (phase * np.cumsum(pushes / phase, axis=-1)).imag
