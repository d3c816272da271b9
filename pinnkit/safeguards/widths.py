"""How tightly each residual is held. That sets both the error and the width of the band."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from bayes_pinn import Network, Posterior, Term, fit, latin_hypercube
from pdes import Array, Function, Problem, conditions_at
from pinnkit.prepare.linearised import slopes_of
from pinnkit.train.taylor import by_taylor


def loosened(posterior: Posterior, factor: Function) -> Posterior:
    """The same posterior with each term's sigmas multiplied by factor(term)."""
    return replace(
        posterior, terms=[replace(t, sigma=t.sigma * factor(t)) for t in posterior.terms]
    )


def tighten(
    posterior: Posterior,
    theta: Array,
    loosenesses: Iterable[float],
    steps: int,
    enough: float = 0.5,
) -> tuple[Array, int]:
    """Fit with the equation held loosely, then ever more tightly, so that the data lead the way."""

    def factor(looseness: float, term: Term) -> float:
        return {"readings": 1, "interior": looseness}.get(term.place, looseness**0.6)

    cost = 0
    for looseness in loosenesses:
        theta, more = fit(loosened(posterior, partial(factor, looseness)), theta, steps, enough, 3)
        cost += more
    return theta, cost


def size_by(times: Array, known: Array, values: Array) -> Array:
    """How far the fields have outgrown their natural size, 1, by each of these times."""
    order = np.argsort(known[:, -1])
    sizes = np.fmax.accumulate(np.fmax(1, np.fmax.reduce(abs(values[order]), axis=1)))
    return np.interp(times, known[order, -1], sizes)


def growth_rates(problem: Problem, network: Network, theta: Array, points: Array) -> Array:
    """How fast the terms with no derivative make an error grow at each point, as in u_t = 5 u."""
    equation, u = conditions_at(problem, "interior")[0], problem.fields[0]
    if (
        len(problem.fields) > 1
        or not {u, f"{u}_t"} <= set(equation.needs)
        or f"{u}_tt" in equation.needs
    ):
        return np.zeros(len(points))
    values = by_taylor(problem, network, points, set(equation.needs))(theta)
    values |= {
        k: np.full(len(points), z)
        for k, z in zip(problem.unknowns, theta[network.size :], strict=True)
    }
    with np.errstate(all="ignore"):
        found = slopes_of(equation, values, [u, f"{u}_t"])
        return np.nan_to_num(-found[u] / found[f"{u}_t"], posinf=0, neginf=0)


def growth(problem: Problem, network: Network, theta: Array, points: Array) -> Array:
    """The most that an error made at each point is multiplied by, at any later time."""
    steps = 24
    span = (problem.t[1] - points[:, -1]) / steps
    logs, later = [np.zeros(len(points))], points.copy()
    for step in range(steps):
        later[:, -1] = points[:, -1] + (step + 0.5) * span
        logs.append(logs[-1] + growth_rates(problem, network, theta, later) * span)
    return np.exp(np.minimum(np.max(logs, axis=0), 50))


def growth_table(problem: Problem, network: Network, theta: Array) -> Function:
    """How much more care each point needs for that growth, looked up at the nearest of many."""
    box = np.array(list(problem.domain.values()))
    points = box[:, 0] + np.ptp(box, axis=1) * latin_hypercube(
        3000, len(box), np.random.default_rng(0)
    )
    care, tree = np.clip(growth(problem, network, theta, points) / 2, 1, 30), KDTree(points)
    return lambda at: care[tree.query(at)[1]]
