"""Refuse at once a run that would exhaust memory. Within these limits a process needs a few GB."""

from pdes import Problem
from pinnkit.conditions import conditions_of
from pinnkit.network import Network, orders_of
from pinnkit.settings import Settings

MOST = {"layers": 16, "width": 256, "chains": 64, "draws": 10_000, "last_draws": 10_000}
POINTS = 200_000
WEIGHTS = 100_000
DENSE_WEIGHTS = 8_000  # when J'J is formed
NUMBERS = 200_000_000  # in any one table that a run builds


def check_limits(problem: Problem, s: Settings) -> None:
    for name, most in MOST.items():
        _check(getattr(s, name), most, name, name)
    conditions = conditions_of(problem)
    weights = Network((2, *[s.width] * s.layers, 1)).size
    inner = s.collocation_points + s.added_points * min(s.iterations, 200)
    measured = problem.measurements.u.size if problem.measurements else 0
    points = inner + s.initial_points + 2 * s.boundary_points + measured
    draws = s.chains * (max(s.draws, s.last_draws) if s.bayesian else 1)
    rows = 1 + sum(orders_of(name for c in conditions for name in c.needs))

    fewer_points, smaller = "the number of points", "width or layers"
    _check(points, POINTS, "points, counting those that may be added", fewer_points)
    _check(weights, WEIGHTS, "weights", smaller)
    _check(draws * max(weights, points), NUMBERS, "draws times weights or points", "the draws")
    signals = rows * max(points, 4000) * s.layers * s.width
    _check(signals, NUMBERS, "points times units times derivatives", f"{fewer_points}, {smaller}")
    if s.optimizer == "gauss-newton" or (s.bayesian and s.mass_matrix):
        _check(weights, DENSE_WEIGHTS, "weights, for Gauss-Newton or a mass matrix", smaller)
        _check(2 * points * weights, NUMBERS, "Jacobian entries", f"{fewer_points}, {smaller}")


def _check(count: int, most: int, what: str, mend: str) -> None:
    if count > most:
        raise ValueError(f"{count:,} {what} is past the limit of {most:,}: reduce {mend}")
