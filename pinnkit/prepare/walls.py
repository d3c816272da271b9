"""Does each wall have as many conditions as the equations need there, and are they different?"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdes import SIDES, Array, Problem, Values, conditions_at, derivatives_among, space_axes
from pinnkit.check.functions import slopes_of
from pinnkit.check.probes import extents, locate, probe_count, rms, seen_from
from pinnkit.prepare import waves
from pinnkit.prepare.waves import Linearised, LinearTerm, linear_terms


class Wall(NamedTuple):
    side: str
    needed: int
    given: int
    independent: int  # of those given
    degenerate: bool  # A highest derivative vanishes here, so the equations may take more.


def walls_of(linear: Linearised, any_state: Values) -> Iterator[Wall]:
    problem = linear.problem
    joined = {condition.place for condition in problem.conditions if condition.periodic}
    for axis, name in enumerate(space_axes(problem)):
        if joined & set(SIDES[name]):
            continue
        for side in SIDES[name]:
            at_wall = linear_terms(problem, seen_from(problem, side, linear.state))
            survives = _highest_terms_survive(linear, at_wall, axis)
            needed = 0
            if len(survives):
                fading = _fading_changes(linear, at_wall, side)
                needed = np.max(fading, where=survives.any(axis=0), initial=0)
            given = len(problem.walls(side))
            degenerate = not survives.any(axis=1).all()
            yield Wall(side, int(needed), given, _rank(problem, side, any_state), degenerate)


def too_few(walls: list[Wall]) -> list[str]:
    return [
        f"The equation needs {wall.needed} boundary condition(s) on the {wall.side} wall and has "
        f"{wall.given}, so its solution is not unique: add to {wall.side}."
        for wall in walls
        if wall.given < wall.needed
    ]


def repeated(walls: list[Wall]) -> list[str]:
    return [
        f"The equation needs {wall.needed} different boundary conditions on the {wall.side} wall, "
        f"but one of its {wall.given} repeats another, or follows from the others, so its solution "
        f"is not unique: change one in {wall.side}."
        for wall in walls
        if wall.independent < wall.needed <= wall.given
    ]


def too_many(walls: list[Wall]) -> list[str]:
    return [
        f"The equation takes {wall.needed} boundary condition(s) on the {wall.side} wall and has "
        f"{wall.given}, which is too many unless the solution meets them all anyway. If the run "
        f"does not converge, drop one from {wall.side}."
        for wall in walls
        if wall.given > wall.needed and wall.independent >= wall.needed and not wall.degenerate
    ]


# ---- How many are needed ----

LOCAL = 1e3  # radians across the domain: a change so quick that one wall is all that it meets
LEVEL = 1e-6  # A root whose real part is this small a share neither fades nor grows.
VANISHING = 0.01  # A coefficient at this share of its usual size has vanished at the wall.


def _fading_changes(linear: Linearised, at_wall: list[LinearTerm], side: str) -> Array:
    """At each probe, how many kinds of quick change can fade away from the wall, inwards.

    Such a change meets the equation and disturbs nothing else, so only a condition can rule it out.
    """
    problem = linear.problem
    axis, end = locate(side)
    *lengths, duration = extents(problem)
    wavenumber = LOCAL / lengths[axis]
    rate = waves.fastest_of(waves.rates_along(linear, axis, LOCAL), duration)

    # For a change exp(rate * t + root * x), which roots do the equations at the wall allow?
    guesses = waves.along_one_axis(problem, axis, wavenumber)
    roots = waves.roots(at_wall, [*guesses, rate], axis)
    inward_growth = roots.real if end == 0 else -roots.real
    return np.sum(inward_growth < -LEVEL * (abs(roots) + wavenumber), axis=1)


def _highest_terms_survive(linear: Linearised, at_wall: list[LinearTerm], axis: int) -> Array:
    """Flags shaped (term of the highest order, probe). x² u_xx needs no condition at x = 0."""
    survives = []
    for usual, here in zip(linear.terms, at_wall, strict=True):
        if usual.orders[axis] == linear.order_along(axis) > 0:
            survives.append(abs(here.coefficient) > VANISHING * rms(usual.coefficient))
    return np.reshape(survives, (-1, len(at_wall[0].coefficient)))


# ---- How many are independent ----

ANY_FACTOR = np.e  # for a derivative along a wall or in time; no user's formula will cancel it
DEPENDENT = 1e-10  # of the largest singular value; a smaller one is rounding


def _rank(problem: Problem, side: str, any_state: Values) -> int:
    """Of the linearised conditions, as rows over each field and its derivatives across the wall.

    A derivative in time or along the wall says nothing new, so it counts as a multiple.
    """
    conditions = conditions_at(problem, side)
    if not conditions:
        return 0
    axis, _ = locate(side)
    values = seen_from(problem, side, any_state)
    factors = ANY_FACTOR / extents(problem)
    factors[axis] = 1
    shape = (probe_count(values), len(conditions))
    columns: dict[tuple[int, int], Array] = {}
    for row, condition in enumerate(conditions):
        derivatives = derivatives_among(problem, condition.needs)
        for name, slope in slopes_of(condition, values, derivatives).items():
            field, orders = derivatives[name]
            column = columns.setdefault((field, orders[axis]), np.zeros(shape))
            column[:, row] += np.nan_to_num(slope * np.prod(factors**orders), posinf=0, neginf=0)

    matrices = np.stack(list(columns.values()), axis=-1)  # shaped (probe, condition, column)
    for along in (2, 1):  # Units must not matter, so bring each row to 1, and then each column.
        matrices /= np.maximum(abs(matrices).max(axis=along, keepdims=True), waves.TINY)
    return int(np.linalg.matrix_rank(matrices, tol=DEPENDENT).max())
