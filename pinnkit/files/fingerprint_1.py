"""A problem's fingerprint as format 1 made it. No number or order in this file can change."""

import numpy as np

from pdes import Array, Condition, Problem, Values, derivatives_among
from pinnkit.check.probes import extents, initial_state, probe_count, seen_from, usual_size
from pinnkit.check.problem import is_a_distribution
from pinnkit.files.fingerprint import AWAY, sums_of
from pinnkit.prepare.linearised import linearise

NAMES = ("u", "u_x", "u_xx", "u_xxx", "u_xxxx", "u_t", "u_tt")
PLACES = ("interior", "initial", "left", "right", "periodic")
STILL = 1e-12  # of the offset; a smaller scale is rounding


@np.errstate(all="ignore")
def fingerprint_1(problem: Problem) -> list[float]:
    """It is empty for a problem that format 1 could not hold."""
    one_field_in_x_and_t = list(problem.domain) == ["x", "t"] and problem.fields == ("u",)
    normal_priors = not any(map(is_a_distribution, problem.unknowns.values()))
    if not (one_field_in_x_and_t and normal_priors and len(problem.readings) <= 1):
        return []
    state = initial_state(problem)
    return _numbers(problem, _perturbed(problem, state, _scale(problem, state)))


def _scale(problem: Problem, state: Values) -> float:
    """Half the range of the start, or as far as any other condition would push a flat one."""
    start = state["u"]
    offset = (start.max() + start.min()) / 2
    flat = {**state, **dict.fromkeys(derivatives_among(problem, state), 0 * start)}
    flat["u"] = np.full(start.size, offset)
    linear = linearise(problem, state)
    moves = [np.ptp(start) / 2]
    for condition in problem.conditions:
        if not condition.periodic and condition.name != "initial":
            residual = abs(condition(seen_from(problem, condition.place, flat))).max()
            moves.append(residual / linear.sensitivity(condition, 1 / extents(problem)[-1]).sum())
    scale = max(filter(np.isfinite, moves))
    return float(scale if scale > STILL * abs(offset) else abs(offset) or 1)


def _perturbed(problem: Problem, state: Values, scale: float) -> Values:
    """Each value was moved by a sine wave with a frequency of its own."""
    sizes = {name: sd for name, (_, sd) in problem.unknowns.items()}
    for name, derivative in derivatives_among(problem, state).items():
        sizes[name] = usual_size(derivative, np.array([scale]), extents(problem))
    probes = np.arange(1, probe_count(state) + 1)
    moved = dict(state)
    for frequency, name in enumerate([*NAMES, *problem.unknowns], start=1):
        if name in sizes:
            moved[name] = state[name] + sizes[name] * AWAY * np.sin(frequency * probes)
    return moved


def _numbers(problem: Problem, state: Values) -> list[float]:
    columns = [_residual(problem, condition, state) for condition in problem.conditions]
    for data in problem.readings:
        columns += [data.u, data.x, data.t]
        if not isinstance(data.noise, str):
            columns.append(data.noise)
    priors = np.ravel(list(problem.unknowns.values()))
    places = [PLACES.index("periodic" if c.periodic else c.place) for c in problem.conditions]
    return [*problem.x, *problem.t, *priors, *sums_of(columns), *places]


def _residual(problem: Problem, condition: Condition, state: Values) -> Array:
    if condition.periodic:  # Half of the probes stood for each side.
        one_side, other_side = np.split(condition(state), 2)
        return one_side - other_side
    return condition(seen_from(problem, condition.place, state))
