"""Refuse at once a run that would exhaust memory. Within these limits, a process needs a few GB."""

from pdes import Problem, highest_orders, space_axes
from pinnkit.prepare.points import points_a_corner
from pinnkit.settings import Settings

MOST_POINTS = 200_000
MOST_WEIGHTS = 100_000
MOST_WEIGHTS_FOR_A_MATRIX = 8000  # A matrix of weights by weights then takes 0.5 GB.
MOST_ENTRIES = 200_000_000  # of any one table, which then takes 1.6 GB
MOST_ADDITIONS = 200  # iterations' worth of added points. Hardly any run lasts so long.
LAST_ADDITIONS = 6  # what the last run may add, in the same measure
FEWEST_POINTS_COUNTED = (
    4000  # Validation points and predictions pass through in batches of thousands.
)

FEWER_POINTS = "the number of points"
SMALLER_NETWORK = "width or layers"
EITHER = f"{FEWER_POINTS}, {SMALLER_NETWORK}"


def most_collocation_points(settings: Settings, even: int, corners: int) -> int:
    """Those that are evenly spread, those near corners, and all that the run will let be added."""
    additions = min(settings.iterations + LAST_ADDITIONS, MOST_ADDITIONS)
    return even + corners * points_a_corner(even, corners) + additions * settings.added_points


def check_size(problem: Problem, settings: Settings, collocation_points: int, weights: int) -> None:
    points = _all_points(problem, settings, collocation_points)
    _check(
        points,
        MOST_POINTS,
        "points, counting those at corners and those that may be added",
        FEWER_POINTS,
    )
    _check(weights, MOST_WEIGHTS, "weights", SMALLER_NETWORK)

    draws_a_chain = max(settings.draws, settings.last_draws) if settings.bayesian else 1
    drawn = settings.chains * draws_a_chain * max(weights, points)
    _check(drawn, MOST_ENTRIES, "draws times weights or points", "the draws")

    derivatives = 1 + int(highest_orders(problem, problem.conditions).max(axis=0).sum())
    signals = derivatives * max(points, FEWEST_POINTS_COUNTED) * settings.layers * settings.width
    _check(signals, MOST_ENTRIES, "points times units times derivatives", EITHER)

    if settings.gauss_newton or (settings.bayesian and settings.mass_matrix):
        what = "weights, for Gauss-Newton or a mass matrix"
        _check(weights, MOST_WEIGHTS_FOR_A_MATRIX, what, SMALLER_NETWORK)
        residuals = 2 * len(problem.fields) * points  # an equation and a label for each field
        _check(residuals * weights, MOST_ENTRIES, "Jacobian entries", EITHER)


def _all_points(problem: Problem, settings: Settings, collocation_points: int) -> int:
    on_sides = 2 * len(space_axes(problem)) * settings.boundary_points
    readings = sum(data.u.size for data in problem.readings)
    at_the_start = settings.initial_points * (2 if settings.equation_at_start else 1)
    return collocation_points + at_the_start + on_sides + readings


def _check(count: int, limit: int, what: str, to_reduce: str) -> None:
    if count > limit:
        raise ValueError(f"{count:,} {what} is past the limit of {limit:,}: reduce {to_reduce}")
