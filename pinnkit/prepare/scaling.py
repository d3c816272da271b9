"""Restate a problem in other units. The result is an ordinary `Problem`, and is what gets solved.

In *natural* units space runs from -1 to 1, time from 0 to 1, and each field moves by about 1. The
clock may be *stretched*: it then runs slowly at first, like a logarithm. units.py has both.

Each new function takes natural values, converts them to the user's, calls the user's function, and
scales what it returns.
"""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdes import (
    Array,
    Condition,
    Function,
    Problem,
    Values,
    conditions_at,
    corners_of,
    derivatives_among,
    value_set_by,
)
from pinnkit.check.data import Measurements
from pinnkit.check.probes import extents, has_a_rate, usual_size
from pinnkit.prepare.inputs import Inputs
from pinnkit.prepare.units import Units, clock_speed, elapsed
from pinnkit.priors import maps_of

STANDARD_NORMAL = (0, 1)


def in_units(
    problem: Problem, units: Units, sizes: Mapping[str, float], weight: Function | None = None
) -> Problem:
    """The same problem in `units`, with residuals of about the same size as each other.

    sizes   by the name of an equation or a wall's condition, the number that it is divided by
    weight  a function of an equation and the values at a point, which multiplies it there
    """
    to_user = _converters(problem, units)

    def residuals(place: str, weight: Function | None = None) -> list[Function]:
        return [
            _residual(problem, condition, to_user, sizes.get(condition.name, 1.0), weight)
            for condition in conditions_at(problem, place)
            if not condition.periodic
        ]

    corners = units.to_natural(corners_of(problem))
    domain: dict[str, Any] = dict(zip(problem.domain, map(tuple, corners.T), strict=True))
    return replace(
        problem,
        **domain,
        residual=residuals("interior", weight),
        initial=_starts(problem, units, to_user, suffix=""),
        initial_rate=_starts(problem, units, to_user, suffix="_t"),
        left=residuals("left"),
        right=residuals("right"),
        bottom=residuals("bottom"),
        top=residuals("top"),
        unknowns=dict.fromkeys(problem.unknowns, STANDARD_NORMAL),
        measurements=[_readings(problem, units, data, corners) for data in problem.readings],
        exact=None,
    )


def equation_weight(
    problem: Problem, inputs: Inputs, settling: float, equation: Condition, values: Values
) -> Array | float:
    """A corner must not outweigh the rest of the domain, nor a brief moment the rest of the window.

    A wrong rate does harm for as long as the clock dwells on it, or until that harm has decayed.
    """
    weight = inputs.corner_weight(list(problem.domain), values)
    if inputs.stretch and has_a_rate(problem, equation):
        dwell = clock_speed(values["t"], inputs.stretch)
        return weight / (1 / dwell + settling * extents(problem)[-1])
    return weight


class Named:
    """A function of a dict of values, made to look like one that names them as its arguments."""

    def __init__(self, needs: Sequence[str], function: Function) -> None:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in needs])
        self.needs = needs
        self.function = function

    def __call__(self, *in_order: Array, **by_name: Array) -> Array:
        return self.function(dict(zip(self.needs, in_order, strict=False)) | by_name)


def _residual(
    problem: Problem,
    condition: Condition,
    to_user: Mapping[str, Function],
    size: float,
    weight: Function | None,
) -> Function:
    def residual(values: Values) -> Array:
        unscaled = condition({name: to_user[name](values) for name in condition.needs})
        if weight:
            return unscaled * (weight(condition, values) / size)
        return unscaled if size == 1 else unscaled / size

    # The weight and a stretched clock need the coordinates, even if the user's function does not.
    needs = dict.fromkeys([*problem.domain, *condition.needs])
    return Named(list(needs), residual)


def _starts(
    problem: Problem, units: Units, to_user: Mapping[str, Function], suffix: str
) -> dict[str, Function]:
    """The initial value of each field that has one, or with suffix "_t" its rate."""
    starts = {value_set_by(start): start for start in conditions_at(problem, "initial")}
    return {
        field: _start(problem, units, to_user, starts[field + suffix])
        for field in problem.fields
        if field + suffix in starts
    }


def _start(
    problem: Problem, units: Units, to_user: Mapping[str, Function], condition: Condition
) -> Function:
    target = value_set_by(condition)
    needs = [name for name in condition.needs if name != target]
    shift, factor = _shift_and_factor(problem, units, target)

    def natural_value(values: Values) -> Array:
        # We want (given - shift) / factor, but have only the residual, target - given. So put the
        # shift in for the target, and change the sign.
        converted = {name: to_user[name](values) for name in needs}
        return -condition(converted | {target: shift}) / factor

    return Named(needs, natural_value)


def _readings(problem: Problem, units: Units, data: Measurements, corners: Array) -> Measurements:
    """A noise that is an unknown keeps its name, and stays in the user's units."""
    field = data.field or problem.fields[0]
    i = problem.fields.index(field)
    points = np.clip(units.to_natural(data.points), *corners)
    return Measurements(
        **dict(zip(problem.domain, points.T, strict=True)),
        u=(data.u - units.offset[i]) / units.scale[i],
        noise=data.noise if isinstance(data.noise, str) else data.noise / units.scale[i],
        field=field,
    )


# ---- From natural values to the user's ----


def _converters(problem: Problem, units: Units) -> dict[str, Function]:
    """For each name, a function from all the natural values to that one in the user's units."""
    converters = {}
    for name, prior in maps_of(problem).items():
        converters[name] = _unknown(name, prior)
    for axis, name in enumerate(problem.domain):
        converters[name] = _coordinate(name, axis, units)
    for condition in problem.conditions:
        for name in derivatives_among(problem, condition.needs):
            converters[name] = _field(name, problem, units)
    return converters


def _unknown(name: str, prior: Function) -> Function:
    return lambda values: prior(values[name])


def _coordinate(name: str, axis: int, units: Units) -> Function:
    stretch = units.stretch if name == "t" else 0
    return lambda values: units.origin[axis] + units.length[axis] * elapsed(values[name], stretch)


def _field(name: str, problem: Problem, units: Units) -> Function:
    """The converter for a field or a derivative: shift + factor * its natural value.

    autograd records every operation, so one that would change nothing is left out.
    """
    shift, factor = _shift_and_factor(problem, units, name)
    order_in_time = derivatives_among(problem, [name])[name].orders[-1]
    if units.stretch and order_in_time:  # Only first-order equations get a stretched clock.
        return lambda values: values[name] * (factor / clock_speed(values["t"], units.stretch))
    if shift != 0:
        return lambda values: values[name] * factor + shift
    if factor != 1:
        return lambda values: values[name] * factor
    return lambda values: values[name]


def _shift_and_factor(problem: Problem, units: Units, name: str) -> tuple[float, float]:
    """A field or a derivative is shift + factor * its natural value."""
    derivative = derivatives_among(problem, [name])[name]
    shift = 0 if any(derivative.orders) else units.offset[derivative.field]
    factor = usual_size(derivative, units.scale, units.length)  # exact, by the chain rule
    return shift, factor
