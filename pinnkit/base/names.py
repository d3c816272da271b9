"""What the names in a problem mean: its sides, its fields and their derivatives."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[..., Any]
Values = Mapping[str, Any]  # coordinates, fields and their derivatives, by name
Problem = Any  # a pdes.Problem, which this folder is handed and may not import

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}  # the two ends of each space axis


class Derivative(NamedTuple):
    """A field, or one of its derivatives."""

    field: int  # its place among the problem's fields
    orders: tuple[int, ...]  # along each axis, with time last


def derivative_named(problem: Problem, name: str) -> Derivative | None:
    """What u, u_x or v_xt means. Any other name, such as an axis or an unknown, gives None."""
    if name in problem.fields:
        return Derivative(problem.fields.index(name), (0,) * len(problem.domain))
    field, _, letters = name.rpartition("_")
    if field in problem.fields and letters and set(letters) <= set(problem.domain):
        orders = tuple(letters.count(axis) for axis in problem.domain)
        return Derivative(problem.fields.index(field), orders)
    return None


def derivatives_among(problem: Problem, names: Iterable[str]) -> dict[str, Derivative]:
    """The meaning of each name that is a field or a derivative."""
    meanings = {name: derivative_named(problem, name) for name in names}
    return {name: meaning for name, meaning in meanings.items() if meaning}


def names_in(residuals: Iterable[Any]) -> set[str]:
    """Every name that some of these residuals or conditions need."""
    return {name for residual in residuals for name in residual.needs}


def fields_in(problem: Problem, residual: Any) -> list[int]:
    """The place of each field that a residual names, itself or by a derivative."""
    return sorted({field for field, _ in derivatives_among(problem, residual.needs).values()})


def highest_orders(problem: Problem, residuals: Iterable[Any]) -> Array:
    """The highest derivative that these residuals take, shaped (field, axis)."""
    highest = np.zeros((len(problem.fields), len(problem.domain)), int)
    for field, orders in derivatives_among(problem, names_in(residuals)).values():
        highest[field] = np.maximum(highest[field], orders)
    return highest


def has_a_rate(problem: Problem, residual: Any) -> bool:
    """Does it take any derivative in time? If not, it ties the fields together at each instant."""
    return bool(highest_orders(problem, [residual])[:, -1].any())


def space_axes(problem: Problem) -> list[str]:
    return [axis for axis in problem.domain if axis != "t"]
