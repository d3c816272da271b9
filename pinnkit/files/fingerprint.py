"""Is this the problem that was saved? Functions cannot be kept, so compare their values.

A *fingerprint* is a short list of numbers that any change to the problem would alter. Saved runs
hold theirs, so no number or order in this file can change.
"""

import numpy as np

from pdes import Array, Problem
from pinnkit.check.data import Measurements
from pinnkit.check.functions import checked_state
from pinnkit.check.probes import perturbed, seen_from
from pinnkit.priors import typical_values

PLACES = ("interior", "initial", "left", "bottom", "right", "top")
AWAY = 0.1  # of each value's usual size, so that no term vanishes as it may at the start
ROUNDING = 1e-9  # Another processor or library may round differently.


def matches(saved: list[float], numbers: list[float]) -> bool:
    return len(numbers) == len(saved) and np.allclose(numbers, saved, rtol=ROUNDING, atol=0)


@np.errstate(all="ignore")
def fingerprint(problem: Problem) -> list[float]:
    state = checked_state(problem)
    scale = np.array([np.ptp(state[u]) or abs(state[u]).max() or 1 for u in problem.fields])
    state = perturbed(problem, state, scale, AWAY)
    columns = [c(seen_from(problem, c.place, state)) for c in problem.conditions]
    for data in problem.readings:
        columns += _columns_of(data, problem)

    ends = np.ravel(list(problem.domain.values()))
    priors = [value for z in (-1, 0, 1) for value in typical_values(problem, z).values()]
    places = [PLACES.index(condition.place) for condition in problem.conditions]
    return [float(number) for number in (*ends, *priors, *sums_of(columns), *places)]


def _columns_of(data: Measurements, problem: Problem) -> list[Array]:
    noise = data.noise
    if isinstance(noise, str):
        noise = list(problem.unknowns).index(noise)
    field = problem.fields.index(data.field or problem.fields[0])
    return [data.points.ravel(), data.u, np.append(noise, field)]


def sums_of(columns: list[Array]) -> list[float]:
    """Two numbers for each column.

    The weights vary, so that order matters. The positive and negative parts are summed apart, so
    that they cannot cancel and leave only rounding.
    """
    sums = []
    for column in columns:
        weights = 2 + np.sin(np.arange(len(column)))
        weighted = np.nan_to_num(column, posinf=0, neginf=0) * weights
        sums += [weighted.clip(min=0).sum(), weighted.clip(max=0).sum()]
    return sums
