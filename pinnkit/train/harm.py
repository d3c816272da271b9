"""Weigh each residual by the harm that it does. The solution so far, a network's theta, shows that.

- A solution that grows from a seed multiplies its early errors too. So a residual counts against
  the size that the solution has at its time, and not against its final size.
- A stiff reaction undoes an error at once. So a residual counts for less in the directions in which
  the reaction pulls, and in full in the others, such as the total mass.

Both need natural units, and change nothing in a mild problem.
"""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np

from bayes_pinn import Term
from pdes import Array, conditions_at
from pinnkit.check.probes import at_rest
from pinnkit.prepare.linearised import slope_matrices
from pinnkit.prepare.setup import Setup
from pinnkit.train.fresh import fresh_points, residuals_at

SIZE_POINTS = 1000  # A size need only be right to within a factor of about two.
# No error in a field counts for more than this many times itself, which a network can still meet.
# With a tenth of it, a fit to Robertson's reactions often strays to a negative concentration.
FIRMEST = 1000


def size_so_far(setup: Setup, theta: Array, times: Array) -> Array:
    """The share of its scale that the most backward field has reached, by each of these times.

    Only a field that has outgrown the `reach` of its start can be backward.
    """
    reach = setup.sizes.reach
    if not setup.settings.scaled or reach.min() >= 1:
        return np.ones(len(times))
    points = fresh_points(setup.problem, "interior", SIZE_POINTS, np.random.default_rng(0))
    furthest = np.maximum.accumulate(abs(setup.network(theta, points)))
    shares = np.clip(furthest, np.minimum(reach, 1), 1).min(axis=1)
    return np.interp(times, points[:, -1], shares)


def discounts(setup: Setup, theta: Array, points: Array) -> Array | None:
    """For each point, a matrix to multiply the equations' residuals by. None if none is stiff.

    The reaction's slopes stretch each of some directions by a rate: their singular values. Along a
    direction whose rate is over FIRMEST, a residual is reduced in proportion.
    """
    if not setup.settings.scaled:
        return None
    problem, network = setup.problem, setup.network
    values = dict(zip(problem.domain, points.T, strict=True))
    values |= dict(zip(problem.fields, network(theta, points).T, strict=True))
    for name, z in zip(problem.unknowns, theta[network.size :], strict=True):
        values[name] = np.full(len(points), z)
    with np.errstate(all="ignore"):
        slopes = slope_matrices(problem, at_rest(problem, values))
    if np.linalg.norm(slopes, axis=(1, 2)).max() <= FIRMEST:  # No rate is larger than this norm.
        return None
    directions, rates, _ = np.linalg.svd(slopes)
    kept = FIRMEST / np.maximum(rates, FIRMEST)
    return np.einsum("pid,pd,pjd->pij", directions, kept, directions)


def weighed_term(setup: Setup, theta: Array, term: Term) -> Term:
    """A term of the posterior, with both of those."""
    term = replace(term, sigma=term.sigma * size_so_far(setup, theta, term.points[:, -1]))
    matrices = discounts(setup, theta, term.points) if term.place == "interior" else None
    if matrices is None:
        return term
    count = matrices.shape[1]

    def rows(weights: Array) -> list[Array]:
        plain = term.rows(weights)  # the equations, and then any labels
        return [*anp.einsum("pij,jp->ip", matrices, anp.array(plain[:count])), *plain[count:]]

    return replace(term, rows=rows)


def weighed_residuals(setup: Setup, thetas: Array, place: str, points: Array) -> Array:
    """A place's residuals at any points, with both of those, as (network, condition, point)."""
    conditions = conditions_at(setup.problem, place)
    found = residuals_at(setup.problem, setup.network, thetas, conditions, points)
    for residuals, theta in zip(found, thetas, strict=True):
        residuals /= size_so_far(setup, theta, points[:, -1])
        matrices = discounts(setup, theta, points) if place == "interior" else None
        if matrices is not None:
            residuals[:] = np.einsum("pij,jp->ip", matrices, residuals)
    return found
