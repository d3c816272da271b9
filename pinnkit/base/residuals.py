"""Read a user's functions as residuals. The names of a function's arguments say what it needs."""

import inspect
from typing import Any, NamedTuple

import numpy as np

from pinnkit.base.names import SIDES, Array, Function, Problem, highest_orders, space_axes

# These cover a beam, which has u_tt and u_xxxx. The checks on a problem know of nothing higher.
HIGHEST_IN_SPACE = 4
HIGHEST_IN_TIME = 2


class Residual(NamedTuple):
    name: str  # for messages
    needs: tuple[str, ...]
    function: Function


def listed(given: Any) -> list[Any]:
    """None, one thing or several, as a list."""
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return list(given)
    return [given]


def residuals_of(problem: Problem, role: str) -> list[Residual]:
    """The functions in one of a problem's arguments: "residual", or a side such as "left"."""
    functions = listed(getattr(problem, role))
    residuals = []
    for i, function in enumerate(functions):
        name = role if len(functions) == 1 else f"{role}[{i}]"
        residuals.append(Residual(name, needs_of(problem, function, name), on_copies(function)))
    return residuals


def on_copies(function: Function) -> Function:
    """A function that says x -= 1 would move the points themselves, so hand it copies."""

    def own(value: Any) -> Any:
        return value.copy() if type(value) is np.ndarray else value  # autograd's cannot be changed.

    def call(*in_order: Any, **by_name: Any) -> Any:
        return function(*map(own, in_order), **{name: own(v) for name, v in by_name.items()})

    return call


def needs_of(problem: Problem, function: Function, role: str) -> tuple[str, ...]:
    """The names of the values that a function asks for."""
    u = problem.fields[0]
    if not callable(function):
        raise ValueError(f"{role} must be a function, as in lambda {u}: {u} - 1, not {function!r}")
    needs = []
    for name, parameter in inspect.signature(function).parameters.items():
        if _is_available(problem, name, role):
            needs.append(name)
        elif parameter.default is parameter.empty:  # Any other name with a default is a constant.
            raise ValueError(_not_available(problem, name, role))
    if not any(map(problem.derivative, needs)):
        raise ValueError(f"{role} must name {u} or a derivative: {u} = 1 is lambda {u}: {u} - 1")
    return tuple(needs)


def _is_available(problem: Problem, name: str, role: str) -> bool:
    derivative = problem.derivative(name)
    if derivative is None:
        return name in problem.domain or name in problem.unknowns
    *in_space, in_time = derivative.orders
    if sum(in_space) > HIGHEST_IN_SPACE or in_time > HIGHEST_IN_TIME:
        raise ValueError(
            f"{role} asks for {name!r}: the limit is order {HIGHEST_IN_SPACE} in space, "
            f"{HIGHEST_IN_TIME} in time"
        )
    return True


def _not_available(problem: Problem, name: str, role: str) -> str:
    u = problem.fields[0]
    examples = ", ".join(f"{u}_{axis}, {u}_{axis}{axis}" for axis in problem.domain)
    return (
        f"{role} asks for {name!r}, which is not available: use the axes "
        f"({', '.join(problem.domain)}), the fields ({', '.join(problem.fields)}) or "
        f"derivatives such as {examples}, or declare it in fields or unknowns. Space can "
        "be an interval x or a rectangle x, y: there is no third axis and no other shape"
    )


def joins_of(problem: Problem, side: str) -> list[Residual]:
    """The values that must be equal on this side, "left" or "bottom", and on the opposite one."""
    for axis in space_axes(problem):
        walled = any(map(problem.walls, SIDES[axis]))
        if side == SIDES[axis][0] and problem.periodic and not walled:
            names = _joined_names(problem, axis)
            return [Residual(f"periodic {name}", (name,), _the_value) for name in names]
    return []


def _joined_names(problem: Problem, axis: str) -> list[str]:
    """Around a ring, an equation of order n joins the orders 0 to n - 1, listed or not."""
    highest = highest_orders(problem, residuals_of(problem, "residual"))
    along_axis = highest[:, space_axes(problem).index(axis)]
    names = []
    for field, equations_order in zip(problem.fields, along_axis, strict=True):
        for order in range(HIGHEST_IN_SPACE + 1):
            name = f"{field}_{axis * order}" if order else field
            if order < equations_order or name in problem.periodic:
                names.append(name)
    return names


def _the_value(**values: Array) -> Array:
    (value,) = values.values()
    return value
