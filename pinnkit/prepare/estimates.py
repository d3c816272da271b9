"""A first guess at the natural units. train/rescale.py corrects it as the solution comes in.

A field that is far larger than its guess is soon noticed, and one that is far smaller may never be.
So the guess errs on the small side.
"""

import numpy as np

from pdes import (
    Array,
    Condition,
    Problem,
    Values,
    conditions_at,
    corners_of,
    derivatives_among,
    value_set_by,
)
from pinnkit.check.probes import extents, perturbed, seen_from
from pinnkit.prepare.linearised import Linearised
from pinnkit.prepare.pace import FLAT, Pace
from pinnkit.prepare.units import Units

OTHERS_MOVE = 0.5  # of their scale, which is about their mean over the time that they take
REACTION_TIMES = 4  # On a stretched clock, the first stride ends after about so many.


def units_of(linear: Linearised, pace: Pace) -> Units:
    problem = linear.problem
    offset, scale = _fields(linear, pace)
    low, high = corners_of(problem)
    origin = np.append((low + high)[:-1] / 2, low[-1])
    length = np.append((high - low)[:-1] / 2, high[-1] - low[-1])
    stretch = np.log1p(max(pace.settling, pace.reacting) * length[-1])
    return Units(origin, length, offset, scale, float(stretch))


def _fields(linear: Linearised, pace: Pace) -> tuple[Array, Array]:
    """Each field's offset and scale: the middle and half the range of its start and its readings.

    A flat start shows no size. So the scale is at least what a source, a wall or a field adds.
    """
    problem, state = linear.problem, linear.state
    seen = []
    for field in problem.fields:
        readings = [data.u for data in problem.readings if data.field in (field, None)]
        seen.append(np.concatenate([state[field], *readings]))
    offset = np.array([(values.max() + values.min()) / 2 for values in seen])
    scale = np.array([np.ptp(values) / 2 for values in seen])

    rate = _rate_of_a_push(problem, pace)
    for _ in problem.fields:  # Each round reaches one more link of a chain of fields.
        for i in range(len(problem.fields)):
            flat = _with_a_flat_field(linear, i, offset[i], scale)
            moving_it = _equations_of(linear, i) + _walls_and_rates_of(linear, i)
            pushes = [_push(linear, condition, i, flat, rate) for condition in moving_it]
            scale[i] = max([scale[i], *pushes])
    still = scale <= FLAT * abs(offset)
    return offset, np.where(still, np.where(offset, abs(offset), 1), scale)


def _rate_of_a_push(problem: Problem, pace: Pace) -> float:
    """One over the time for which a push is taken to act."""
    if pace.reacting:
        return pace.reacting / REACTION_TIMES
    if len(problem.fields) > 1:  # One field moves another only until they are in balance.
        return pace.fastest
    return pace.frequency


def _with_a_flat_field(linear: Linearised, i: int, level: float, scale: Array) -> Values:
    """The initial state with field i at one level, and the other fields moved a little."""
    state = dict(perturbed(linear.problem, linear.state, scale, OTHERS_MOVE))
    for name, (field, orders) in derivatives_among(linear.problem, state).items():
        if field == i:
            state[name] = np.full_like(state[name], 0 if any(orders) else level)
    return state


def _equations_of(linear: Linearised, i: int) -> list[Condition]:
    """Those that hold field i's time derivative. If none does, those that hold no field's."""
    evolving = []
    instant = []
    for condition in conditions_at(linear.problem, "interior"):
        by_order = linear.sensitivity(condition, rate=1)  # (field, order in time)
        if by_order[i, 1:].any():
            evolving.append(condition)
        elif by_order[i].any() and not by_order[:, 1:].any():
            instant.append(condition)
    return evolving or instant


def _walls_and_rates_of(linear: Linearised, i: int) -> list[Condition]:
    """Each wall or initial rate that names field i, and no other."""
    problem = linear.problem
    found = []
    for condition in problem.conditions:
        sets_a_value = condition.place == "initial" and value_set_by(condition) in problem.fields
        if condition.place == "interior" or condition.periodic or sets_a_value:
            continue
        fields_named = np.flatnonzero(linear.sensitivity(condition, rate=1).any(axis=1))
        if list(fields_named) == [i]:
            found.append(condition)
    return found


def _push(linear: Linearised, condition: Condition, i: int, state: Values, rate: float) -> float:
    """How far field i must move, at this rate, to cancel a condition's residual."""
    residual = abs(condition(seen_from(linear.problem, condition.place, state)))
    largest = np.max(residual, where=np.isfinite(residual), initial=0)
    return float(largest / linear.sensitivity(condition, rate)[i].sum())


def residual_unit(linear: Linearised, c: Condition, pace: Pace, scale: Array) -> float:
    """The residual that moves the fields by their scale: at once, or for an equation with a time
    derivative, within the window. An oscillator resists by a factor of its frequency."""
    by_order = scale @ linear.sensitivity(c, pace.frequency)
    if c.place == "interior" and by_order[1:].any():
        radians = pace.frequency * extents(linear.problem)[-1]
        return float((by_order[2] or by_order[1]) / radians)
    return float(by_order.sum())
