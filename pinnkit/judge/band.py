"""The part of the error bar that the spread of the draws misses.

Draws differ only in ways that the network can express. What it cannot express, such as the ripples
from a kink, every chain lacks alike. But it shows in the residuals: to first order, the error is
the initial misfit plus the residual summed over time.
"""

import numpy as np
from numpy.random import Generator

from bayes_pinn import Network
from pdes import Array, Problem, conditions_at
from pinnkit.base.starts import value_set_by
from pinnkit.train.fresh import fresh_points, residuals_at

SHARED_TIMES = np.linspace(0, 1, 101) ** 2  # crowded early, where the error changes fastest

# The residual is summed along lines in time, with so many steps between two of the SHARED_TIMES.
# With no space there is only one line, which can then afford more steps.
LINES = 200
STEPS = 2
STEPS_WITH_NO_SPACE = 50


def no_shared_error() -> Array:
    return np.zeros(len(SHARED_TIMES))


def shared_error(
    problem: Problem, network: Network, theta: Array, oscillation: float, rng: Generator
) -> Array:
    """The error that a best fit's own misfit has caused, by each of `SHARED_TIMES`.

    Errors travel, so this is the rms over space, and it is never allowed to fall.
    """
    lines, steps = (LINES, STEPS) if problem.x else (1, STEPS_WITH_NO_SPACE)
    start = fresh_points(problem, "initial", lines, rng)
    edges = np.linspace(0, 1, 1 + steps * (len(SHARED_TIMES) - 1)) ** 2
    times = (edges[1:] + edges[:-1]) / 2

    pushes = _residuals_along(problem, network, theta, start, times) * np.diff(edges)
    mean_square = np.mean(_response(pushes, times, oscillation) ** 2, axis=(0, 1))
    worst_so_far = np.maximum.accumulate(np.append(0, mean_square))

    values = [c for c in conditions_at(problem, "initial") if value_set_by(c) in problem.fields]
    at_the_start = np.mean(residuals_at(problem, network, theta[None], values, start) ** 2)
    return np.sqrt(at_the_start + worst_so_far[::steps])


def _residuals_along(
    problem: Problem, network: Network, theta: Array, start: Array, times: Array
) -> Array:
    """At the place of each starting point, through time. It is shaped (equation, line, time)."""
    points = np.repeat(start, len(times), axis=0)
    points[:, -1] = np.tile(times, len(start))
    equations = conditions_at(problem, "interior")
    residuals = residuals_at(problem, network, theta[None], equations, points)
    return residuals.reshape(len(equations), len(start), len(times))


def _response(pushes: Array, times: Array, oscillation: float) -> Array:
    """The sum, at each time t, of what is left of the pushes at all earlier times s.

    A first-order equation keeps each push whole. One that oscillates through `oscillation` radians
    keeps sin(oscillation (t - s)) of it, which is the imaginary part of phase(t) / phase(s).
    """
    if not oscillation:
        return np.cumsum(pushes, axis=-1)
    phase = np.exp(1j * oscillation * times)
    return (phase * np.cumsum(pushes / phase, axis=-1)).imag
