"""How much the equation itself multiplies an error, as u_t = 5 u does by e^5 in a unit of time."""

import numpy as np
from scipy.spatial import KDTree

from bayes_pinn import Network, latin_hypercube
from pdes import Array, Function, Problem, conditions_at, corners_of
from pinnkit.check.functions import slopes_of
from pinnkit.train.taylor import Taylor
from pinnkit.train.unknowns import with_unknowns

STEPS = 24  # in time; the result need only be right to within a factor of about two
MOST_LOG_GROWTH = 50  # This only keeps the exponential finite.
TABLE_POINTS = 3000  # three for each collocation point
HARMLESS = 2  # An error that no more than doubles needs no tighter sigma.
MOST_TIGHTNESS = 30  # The network could not meet sigmas that were tighter still.


def growth_rate(problem: Problem, network: Network, theta: Array, points: Array) -> Array:
    """How fast the terms with no derivative make an error grow at each point.

    Near this network's u, the equation is a u_t + b u + ... = 0, so the rate is -b / a. It is
    worked out only for one field and first order in time, and is otherwise taken as 0.
    """
    equation = conditions_at(problem, "interior")[0]
    needs = set(equation.needs)
    u = problem.fields[0]
    u_t = f"{u}_t"
    if len(problem.fields) > 1 or not {u, u_t} <= needs or f"{u}_tt" in needs:
        return np.zeros(len(points))
    values = with_unknowns(Taylor())(problem, network, points, needs)(theta)
    with np.errstate(all="ignore"):
        slopes = slopes_of(equation, values, [u, u_t])
        return np.nan_to_num(-slopes[u] / slopes[u_t], posinf=0, neginf=0)


def amplification(problem: Problem, network: Network, theta: Array, points: Array) -> Array:
    """The most that an error made at each point is multiplied by, at any later time."""
    _, end = problem.t
    step = (end - points[:, -1]) / STEPS
    later = points.copy()
    log_growth = np.zeros(len(points))
    peak = np.zeros(len(points))
    for i in range(STEPS):
        later[:, -1] = points[:, -1] + (i + 0.5) * step
        log_growth = log_growth + growth_rate(problem, network, theta, later) * step
        peak = np.maximum(peak, log_growth)
    return np.exp(np.minimum(peak, MOST_LOG_GROWTH))


def growth_table(problem: Problem, network: Network, theta: Array) -> Function:
    """A function of points: how many times tighter their sigmas must be, to offset that growth."""
    low, high = corners_of(problem)
    unit = latin_hypercube(TABLE_POINTS, len(low), np.random.default_rng(0))
    table = low + (high - low) * unit
    tightness = np.clip(amplification(problem, network, theta, table) / HARMLESS, 1, MOST_TIGHTNESS)
    tree = KDTree(table)

    def at_the_nearest(points: Array) -> Array:
        _, nearest = tree.query(points)
        return tightness[nearest]

    return at_the_nearest
