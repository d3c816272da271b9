"""Read a problem's initial values as residuals: u minus what is given, or u_t minus it."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pinnkit.base.names import Array, Function, Problem, Values, space_axes
from pinnkit.base.residuals import Residual, on_copies
from pinnkit.base.tables import curve_through


def starts_of(problem: Problem) -> list[Residual]:
    starts = []
    for role, suffix in (("initial", ""), ("initial_rate", "_t")):
        for field, given in by_field(problem, role).items():
            name = role if len(problem.fields) == 1 else f"{role} {field}"
            starts.append(_start(problem, name, field + suffix, given))
    return starts


def value_set_by(start: Any) -> str:
    """The name of what an initial condition sets, such as u or u_t."""
    return start.needs[-1]


def initial_values(
    problem: Problem, points: Array, suffix: str = "", unknowns: Values | None = None
) -> Array:
    """The fields at the start, or with suffix "_t" their rates. One that has none gets NaN."""
    given = dict(zip(problem.domain, points.T, strict=True)) | dict(unknowns or {})
    starts = {value_set_by(c): c for c in problem.conditions if c.place == "initial"}
    found = np.full((len(points), len(problem.fields)), np.nan)
    for i, field in enumerate(problem.fields):
        if start := starts.get(field + suffix):
            # Its residual is u minus the value, so with u = 0 it is minus the value.
            zeros = dict.fromkeys(start.needs, np.zeros(len(points)))
            found[:, i] = -start(zeros | given)
    return found


def by_field(problem: Problem, role: str) -> Mapping[str, Any]:
    """What "initial" or "initial_rate" gives, for each field that it gives anything."""
    given = getattr(problem, role)
    if not isinstance(given, Mapping):
        if given is not None and len(problem.fields) > 1:
            raise ValueError(f"with several fields, {role} must be a dict from field to value")
        given = {problem.fields[0]: given}
    if strangers := set(given) - set(problem.fields):
        raise ValueError(f"{role} names {strangers.pop()!r}, which is not among the fields")
    return {field: given[field] for field in problem.fields if given.get(field) is not None}


def _start(problem: Problem, name: str, target: str, given: Any) -> Residual:
    """The residual `target` - `given`, where `given` is a number, a table or a function."""
    space = space_axes(problem)
    if isinstance(given, str):
        raise ValueError(
            f"{name} must be a number, a table or a function, not the text {given!r}: for an "
            "unknown start called u0, write lambda u0: u0"
        )
    if isinstance(given, list | tuple):
        given = curve_through(name, given, problem.domain)
    if not callable(given):
        return Residual(name, (*space, target), lambda **values: values[target] - given)

    in_order, by_name = _arguments_of(name, given, space, problem.unknowns)
    unknowns = [argument for argument in by_name if argument in problem.unknowns]

    def residual(**values: Array) -> Array:
        positional = [values[axis] for axis in in_order]
        named = {argument: values[argument] for argument in by_name}
        return values[target] - on_copies(given)(*positional, **named)

    return Residual(name, (*space, *unknowns, target), residual)


def _arguments_of(
    name: str, function: Function, space: list[str], unknowns: Collection[str]
) -> tuple[list[str], list[str]]:
    """What an initial function is given in order, and what it is given by name.

    Unknowns go by name. So do the axes of a rectangle if it names them, as in lambda y, x. Any
    other arguments are taken to be the axes, in order.
    """
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # A built-in function, such as np.sin, may have no signature.
        return space, []
    its_unknowns = [argument for argument in parameters if argument in unknowns]
    others = [p for p in parameters.values() if p.name not in unknowns]
    required = [p.name for p in others if _is_required(p)]
    if not others:
        return [], its_unknowns
    if len(space) > 1 and required and set(required) <= set(space):
        return [], its_unknowns + required
    if len(required) in (0, len(space)):
        return space, its_unknowns
    takes = f"{', '.join(space)} and then" if space else "only"
    raise ValueError(f"{name} takes {takes} any unknowns, not {', '.join(parameters)}")


def _is_required(parameter: inspect.Parameter) -> bool:
    positional = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    return positional and parameter.default is parameter.empty
