"""Is this the problem that was saved? Functions cannot be kept, so compare their values.

A *fingerprint* is a short list of numbers that any change to the problem would alter. Saved runs
hold theirs, so no number or order in this file can change.
"""

import numpy as np

from pdes import Array, Condition, Measurements, Problem, Values
from pinnkit.base.names import derivatives_among
from pinnkit.prepare.checks import checked_state
from pinnkit.prepare.measures import extents, usual_size
from pinnkit.prepare.priors import is_a_distribution, typical_values
from pinnkit.prepare.probes import initial_state, perturbed, probe_count, seen_from

PLACES = ("interior", "initial", "left", "bottom", "right", "top")
AWAY = 0.1  # of each value's usual size, so that no term vanishes as it may at the start
ROUNDING = 1e-9  # Another processor or library may round differently.


def same_problem(saved: list[float], scale: Array, problem: Problem) -> bool:
    """`scale` is that of the saved run's fields."""
    if _match(saved, fingerprint(problem)):
        return True
    return any(_match(saved, old) for old in _version_1_guesses(problem, scale[0]))


def _match(saved: list[float], numbers: list[float]) -> bool:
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
    return [float(number) for number in (*ends, *priors, *_sums(columns), *places)]


def _columns_of(data: Measurements, problem: Problem) -> list[Array]:
    noise = data.noise
    if isinstance(noise, str):
        noise = list(problem.unknowns).index(noise)
    field = problem.fields.index(data.field or problem.fields[0])
    return [data.points.ravel(), data.u, np.append(noise, field)]


def _sums(columns: list[Array]) -> list[float]:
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


# ---- As format 1 made them ----

NAMES_1 = ("u", "u_x", "u_xx", "u_xxx", "u_xxxx", "u_t", "u_tt")
PLACES_1 = ("interior", "initial", "left", "right", "periodic")


def _version_1_guesses(problem: Problem, saved_scale: float) -> list[list[float]]:
    """Format 1 used u's scale, which an unscaled run did not save, so there are two guesses."""
    one_field_in_x_and_t = list(problem.domain) == ["x", "t"] and problem.fields == ("u",)
    normal_priors = not any(map(is_a_distribution, problem.unknowns.values()))
    if not (one_field_in_x_and_t and normal_priors and len(problem.readings) <= 1):
        return []
    with np.errstate(all="ignore"):
        state = initial_state(problem)
        scales = (saved_scale, np.ptp(state["u"]) / 2)
        return [_version_1(problem, _perturbed_1(problem, state, scale)) for scale in scales]


def _perturbed_1(problem: Problem, state: Values, scale: float) -> Values:
    """Each value was moved by a sine wave with a frequency of its own."""
    sizes = {name: sd for name, (_, sd) in problem.unknowns.items()}
    for name, derivative in derivatives_among(problem, state).items():
        sizes[name] = usual_size(derivative, np.array([scale]), extents(problem))
    probes = np.arange(1, probe_count(state) + 1)
    moved = dict(state)
    for frequency, name in enumerate([*NAMES_1, *problem.unknowns], start=1):
        if name in sizes:
            moved[name] = state[name] + sizes[name] * AWAY * np.sin(frequency * probes)
    return moved


def _version_1(problem: Problem, state: Values) -> list[float]:
    columns = [_residual_1(problem, condition, state) for condition in problem.conditions]
    for data in problem.readings:
        columns += [data.u, data.x, data.t]
        if not isinstance(data.noise, str):
            columns.append(data.noise)
    priors = np.ravel(list(problem.unknowns.values()))
    places = [PLACES_1.index("periodic" if c.periodic else c.place) for c in problem.conditions]
    return [*problem.x, *problem.t, *priors, *_sums(columns), *places]


def _residual_1(problem: Problem, condition: Condition, state: Values) -> Array:
    if condition.periodic:  # Half of the probes stood for each side.
        one_side, other_side = np.split(condition(state), 2)
        return one_side - other_side
    return condition(seen_from(problem, condition.place, state))
