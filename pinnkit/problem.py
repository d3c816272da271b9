"""Read a `pdes.Problem` of any kind as one list of conditions, each of which holds in some place.

Space is an interval, a rectangle, or nothing at all. With no t, a problem is *steady*. The
functions to be found are *fields*. docs/own-problem.md has an example of every kind.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pdes import Array, Function, Problem
from pinnkit.check.data import as_floats, curve_through

Values = Mapping[str, Any]  # coordinates, fields and their derivatives, by name

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}  # the two ends of each space axis
EVERY_SIDE = SIDES["x"] + SIDES["y"]
HIGHEST_IN_SPACE = 4  # the order of a derivative; a beam has u_xxxx


class Derivative(NamedTuple):
    """A field, or one of its derivatives."""

    field: int  # its place among the problem's fields
    orders: tuple[int, ...]  # along each axis, with time last


@dataclass(frozen=True)
class Condition:
    """A residual that should be zero in some place: equations (3c) and (3d)."""

    name: str  # for messages
    place: str  # "interior", "initial", or a side
    needs: tuple[str, ...]  # the names of the function's arguments, such as ("u_t", "u_xx")
    function: Function
    periodic: bool = False  # If so, it should not be zero, but equal on the opposite side.

    def __call__(self, values: Values) -> Array:
        """The function gets copies, or one that says x -= 1 would move the points themselves."""
        return self.function(**{name: own(values[name]) for name in self.needs})


def own(value: Any) -> Any:
    return value.copy() if type(value) is np.ndarray else value  # autograd's cannot be changed.


class Statement(Problem):
    """A problem, with what the kit asks of it. `check.problem.read` makes one."""

    @property
    def domain(self) -> dict[str, tuple[float, float]]:
        """Each axis with its interval. A point is a row of these coordinates, with time last."""
        axes = {"x": self.x, "y": self.y, "t": self.t}
        return {axis: ends for axis, ends in axes.items() if ends is not None}

    @cached_property
    def conditions(self) -> list[Condition]:
        """The whole problem as one list: its equations, and its conditions of every kind."""
        equations = residuals_of(self, "residual", "interior")
        conditions = equations + starts_of(self)
        for side in EVERY_SIDE:
            conditions += residuals_of(self, side, side)
        for axis in space_axes(self):
            if self.periodic and not is_bounded(self, axis):
                conditions += joins_of(self, axis, equations)
        return conditions

    def derivative(self, name: str) -> Derivative | None:
        """What a name means. In x and t, "u_xx" is field 0 with orders (2, 0), and "x" is None."""
        field, _, letters = name.rpartition("_")
        if field in self.fields and letters and set(letters) <= set(self.domain):
            orders = tuple(letters.count(axis) for axis in self.domain)
            return Derivative(self.fields.index(field), orders)
        if name in self.fields:
            return Derivative(self.fields.index(name), (0,) * len(self.domain))
        return None

    def needs(self, function: Function, role: str = "residual") -> tuple[str, ...]:
        """The names of the values that a residual asks for. Any other name must have a default."""
        needs = []
        for name, parameter in signature(function).parameters.items():
            if self.derivative(name) or name in self.domain or name in self.unknowns:
                needs.append(name)
            elif parameter.default is parameter.empty:
                raise ValueError(
                    f"{role} asks for {name!r}, which is not available: use the axes "
                    f"({', '.join(self.domain)}), the fields ({', '.join(self.fields)}) or "
                    "their derivatives, such as u_t or u_xx, or declare it in fields or unknowns. "
                    "Space can be an interval x or a rectangle x, y: there is no third axis and no "
                    "other shape"
                )
        return tuple(needs)

    @property
    def readings(self) -> list[Any]:
        """The measurements, always as a list."""
        return listed(self.measurements)


def listed(given: Any) -> list[Any]:
    """None, one thing or several, as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def by_field(problem: Statement, given: Any) -> Values:
    """A value that is not in a dict is the first field's. None stands for no value."""
    if isinstance(given, Mapping):
        return given
    return {} if given is None else {problem.fields[0]: given}


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


# ---- Each part of it as a condition ----


def residuals_of(problem: Statement, role: str, place: str) -> list[Condition]:
    """The functions in one of a problem's arguments: "residual", or a side such as "left"."""
    functions = listed(getattr(problem, role))
    conditions = []
    for i, function in enumerate(functions):
        name = role if len(functions) == 1 else f"{role}[{i}]"
        conditions.append(Condition(name, place, problem.needs(function, name), function))
    return conditions


def starts_of(problem: Statement) -> list[Condition]:
    """One for each initial value, which sets u, and for each initial rate, which sets u_t."""
    conditions = []
    for role, suffix in (("initial", ""), ("initial_rate", "_t")):
        given = by_field(problem, getattr(problem, role))
        for u in problem.fields:
            if given.get(u) is not None:
                name = role if len(problem.fields) == 1 else f"{role} {u}"
                conditions.append(start_of(problem, name, u + suffix, given[u]))
    return conditions


def start_of(problem: Statement, name: str, target: str, given: Any) -> Condition:
    """The residual is the `target`, such as u, minus what is given for it."""
    if isinstance(given, list | tuple):
        given = curve_through(name, given, problem.domain)
    function = given if callable(given) else lambda: given
    in_order, by_name = arguments_of(problem, name, function)

    def residual(**values: Array) -> Array:
        named = {argument: values[argument] for argument in by_name}
        return values[target] - function(*[values[axis] for axis in in_order], **named)

    # The target comes last, where `value_set_by` looks for it.
    return Condition(name, "initial", (*in_order, *by_name, target), residual)


def arguments_of(problem: Statement, name: str, start: Function) -> tuple[list[str], list[str]]:
    """What an initial function is given in order, and what it is given by name.

    Unknowns go by name. So do the axes of a rectangle if it names them, as in lambda y, x. Any
    other arguments are taken to be the axes, in order. One with a default asks for no unknown:
    the `nu` of a SciPy spline, for example, is the order of a derivative.
    """
    space = space_axes(problem)
    try:
        parameters = signature(start).parameters
    except ValueError:  # A built-in function, such as np.sin, may have no signature.
        return space, []
    without_default = [p.name for p in parameters.values() if p.default is p.empty]
    unknowns = [argument for argument in without_default if argument in problem.unknowns]
    others = [p for p in parameters.values() if p.name not in unknowns]
    positional = [p for p in others if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = [p.name for p in positional if p.name in without_default]
    names_its_axes = len(space) > 1 and required and set(required) <= set(space)
    if names_its_axes or not others:
        return [], unknowns + required
    if len(required) in (0, len(space)):
        return space, unknowns
    allowed = ", ".join([*space, "names from unknowns"])
    raise ValueError(f"{name} may take only {allowed}, but it takes {', '.join(parameters)}")


def joins_of(problem: Statement, axis: str, equations: list[Condition]) -> list[Condition]:
    """Around a ring, an equation of order n joins the orders 0 to n - 1, listed or not.

    The function of a join is just that value, which must be the same on the opposite side.
    """

    def the_value(**values: Array) -> Array:
        (value,) = values.values()
        return value

    side, _ = SIDES[axis]
    highest = highest_orders(problem, equations)[:, space_axes(problem).index(axis)]
    joins = []
    for u, equations_order in zip(problem.fields, highest, strict=True):
        for order in range(HIGHEST_IN_SPACE + 1):
            name = f"{u}_{axis * order}" if order else u
            if order < equations_order or name in problem.periodic:
                joins.append(Condition(f"periodic {name}", side, (name,), the_value, periodic=True))
    return joins


# ---- What the other files ask of a problem ----


def face_of(place: str) -> tuple[int, int]:
    """The axis across which a condition's place lies, and its end: 0 for low, and 1 for high."""
    return (-1, 0) if place == "initial" else divmod(EVERY_SIDE.index(place), 2)


def space_axes(problem: Statement) -> list[str]:
    return [axis for axis in problem.domain if axis != "t"]


def is_bounded(problem: Statement, axis: str) -> bool:
    return any(listed(getattr(problem, side)) for side in SIDES[axis])


def corners_of(problem: Any) -> Array:
    """The lowest point of a problem's or a solution's domain, and the highest, as two rows."""
    return np.transpose(list(problem.domain.values()))


def coordinates_of(problem: Statement, points: Array) -> dict[str, Array]:
    """Each column of the points, by its axis's name."""
    return dict(zip(problem.domain, points.T, strict=True))


def conditions_at(problem: Statement, place: str) -> list[Condition]:
    return [condition for condition in problem.conditions if condition.place == place]


def names_in(conditions: Iterable[Condition]) -> set[str]:
    """Every name that some of these conditions need."""
    return {name for condition in conditions for name in condition.needs}


def derivatives_among(problem: Statement, names: Iterable[str]) -> dict[str, Derivative]:
    """The meaning of each name that is a field or a derivative."""
    return {name: meaning for name in names if (meaning := problem.derivative(name))}


def highest_orders(problem: Statement, conditions: Iterable[Condition]) -> Array:
    """The highest derivative that these conditions take, shaped (field, axis)."""
    highest = np.zeros((len(problem.fields), len(problem.domain)), int)
    for i, orders in derivatives_among(problem, names_in(conditions)).values():
        highest[i] = np.maximum(highest[i], orders)
    return highest


def has_spare_conditions(problem: Statement) -> bool:
    """Are there more boundary conditions than the equations' orders in space call for?"""
    orders = highest_orders(problem, conditions_at(problem, "interior"))
    given = sum(condition.place in EVERY_SIDE for condition in problem.conditions)
    return given > orders[:, : len(space_axes(problem))].sum()


def value_set_by(start: Condition) -> str:
    """The name of what an initial condition sets, such as u or u_t."""
    return start.needs[-1]


def initial_values(problem: Statement, points: Array, unknowns: Values) -> Array:
    """The initial value of each field. One that has none gets NaN."""
    given = coordinates_of(problem, points) | dict(unknowns)
    starts = {value_set_by(start): start for start in conditions_at(problem, "initial")}
    found = np.full((len(points), len(problem.fields)), np.nan)
    for i, u in enumerate(problem.fields):
        if start := starts.get(u):
            # Its residual is u minus the value, so with u = 0 it is minus the value.
            zeros = dict.fromkeys(start.needs, np.zeros(len(points)))
            found[:, i] = -start(zeros | given)
    return found


def points_at(axes: Sequence[str], **given: Any) -> tuple[Array, tuple[int, ...]]:
    """Coordinates that broadcast, such as x=grid and t=0.5, as points, and their common shape."""
    if {axis for axis in given if given[axis] is not None} != set(axes):
        raise ValueError(f"call it with this problem's axes: predict({'=..., '.join(axes)}=...)")
    columns = np.broadcast_arrays(*(as_floats(axis, given[axis]) for axis in axes))
    return np.column_stack([column.ravel() for column in columns]), columns[0].shape


def column_of(field: str | None, fields: Sequence[str]) -> int:
    """Which field is meant. If there is only one, it need not be named."""
    if field is None and len(fields) == 1:
        return 0
    if field not in fields:
        raise ValueError(f"field= must be one of {', '.join(fields)}, not {field!r}")
    return fields.index(field)


def truth_of(exact: Any, field: str, at: Values) -> Array:
    """A field of a problem's `exact` solution, at these coordinates. Only reports ask for it."""
    function = exact[field] if isinstance(exact, dict) else exact
    return function(*np.broadcast_arrays(*at.values()))
