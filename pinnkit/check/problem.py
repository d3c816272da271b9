"""Checks on what a problem is made of. Its functions are tried later, in functions.py."""

import dataclasses
import keyword
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

import numpy as np

from pdes import Problem
from pinnkit.check.data import as_floats, lies_outside
from pinnkit.measurements import Measurements
from pinnkit.problem import (
    EVERY_SIDE,
    HIGHEST_IN_SPACE,
    SIDES,
    Condition,
    Statement,
    by_field,
    conditions_at,
    derivatives_among,
    highest_orders,
    is_bounded,
    is_number,
    listed,
    names_in,
    space_axes,
    value_set_by,
)

HIGHEST_IN_TIME = 2  # the order of a derivative; the checks know of nothing beyond a wave's


def read(given: Any) -> Statement:
    """The user's problem, once it is checked. An error names the first fault."""
    if not isinstance(given, Problem):
        raise ValueError(f"expected a Problem, such as pdes.reaction(), not {given!r}")
    parts = {part.name: getattr(given, part.name) for part in dataclasses.fields(Problem)}
    for role in ("fields", "periodic"):
        parts[role] = _names_from(parts[role])
    problem = Statement(**parts)
    _check_domain(problem)
    _check_lists_of_names(problem)
    _check_each_name(problem)
    for name, prior in problem.unknowns.items():
        if name in problem.fields and not _is_pair(prior):
            raise ValueError(
                f"{name!r} is a field, so it is an unknown function: give a rough (mean, sd) for "
                "its values. For one unknown number, drop it from fields"
            )
        _check_prior(name, prior)
    _check_sides(problem)
    _check_residuals_are_functions(problem)
    _check_forms_of_starts(problem)
    for condition in problem.conditions:  # Building them reads what each function takes.
        _check_needs(problem, condition)
    _check_equations(problem)
    _check_readings(problem)
    if problem.t:
        _check_starts(problem)
    named = list(map(copy, problem.readings))
    for data in named:
        data.field = data.field or problem.fields[0]
    return dataclasses.replace(problem, measurements=named)


def _names_from(given: Any) -> tuple[Any, ...]:
    """Any collection will do, such as a table's columns. A single name stands for a list of one."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return (given,) if given else ()


def functions_of(problem: Statement) -> set[str]:
    """The fields that are unknown functions."""
    return set(problem.unknowns) & set(problem.fields)


def lost_starts(problem: Statement) -> list[str]:
    """Each value, such as u or u_t, that the equations need at the start, and that is not given."""
    if problem.t is None:
        return []
    orders_in_time = highest_orders(problem, conditions_at(problem, "interior"))[:, -1]
    given = set(map(value_set_by, conditions_at(problem, "initial")))
    needed = []
    for u, order in zip(problem.fields, orders_in_time, strict=True):
        needed += [] if u in problem.unknowns else [u, f"{u}_t"][:order]
    return [name for name in needed if name not in given]


def _is_pair(value: Any) -> bool:
    sized = isinstance(value, list | tuple | np.ndarray)
    return sized and len(value) == 2 and all(map(is_number, value))


def _check_domain(problem: Statement) -> None:
    has_a_start = problem.initial is not None or problem.initial_rate is not None
    if problem.t is None and (has_a_start or problem.x is None):
        raise ValueError("give t=(start, end), or for a steady problem, give x and no initial")
    if problem.x is None and problem.y is not None:
        raise ValueError("y is the second space axis: call a single one x")
    for axis, ends in problem.domain.items():
        as_floats(f"the ends of {axis}", ends)  # This refuses dates.
        if not _is_pair(ends):
            raise ValueError(f"{axis} must be an interval of two finite numbers, not {ends!r}")
        low, high = ends
        if low >= high:
            raise ValueError(f"{axis}={ends} is empty or reversed: put its lower end first")
        object.__setattr__(problem, axis, (float(low), float(high)))  # The problem is frozen.


def _check_lists_of_names(problem: Statement) -> None:
    if not problem.fields:
        raise ValueError("fields must name at least one, as in ('u',): leave it out for u alone")
    if not isinstance(problem.unknowns, Mapping):
        raise ValueError("unknowns must map names to priors, such as {'D': (0.2, 0.1)}")


def _check_each_name(problem: Statement) -> None:
    names = [*problem.fields, *(name for name in problem.unknowns if name not in problem.fields)]
    for i, name in enumerate(names):
        kind = "a field" if i < len(problem.fields) else "an unknown"
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(f"{kind} cannot be called {name!r}: no function could name it")
        meaning = problem.derivative(name)
        if (meaning and any(meaning.orders)) or name in (*problem.domain, "t") or name in names[:i]:
            raise ValueError(
                f"{kind} cannot be called {name!r}: it clashes with an axis, field or derivative"
            )


def _check_prior(name: str, prior: Any) -> None:
    if is_a_distribution(prior):
        if not is_number(prior.median()):
            raise ValueError(f"the prior of {name!r} has invalid or several parameter values")
    elif not _is_pair(prior) or prior[1] <= 0:
        raise ValueError(
            f"unknown {name!r} needs as prior a (mean, positive sd), or a frozen scipy.stats "
            "distribution of one continuous variable, such as lognorm(1). A discrete or "
            f"multivariate one cannot be used, nor can {prior!r}"
        )


def is_a_distribution(prior: Any) -> bool:
    """Is it one of SciPy's, and continuous? Any other prior must be a normal's (mean, sd).

    SciPy has older ones, such as stats.norm(0, 1), and newer ones, such as stats.Normal().
    """
    if hasattr(prior, "icdf") and not isinstance(prior, type):
        return "DiscreteDistribution" not in [kind.__name__ for kind in type(prior).__mro__]
    return hasattr(prior, "dist") and hasattr(prior, "ppf") and not hasattr(prior.dist, "pmf")


def _check_sides(problem: Statement) -> None:
    for axis, sides in SIDES.items():
        if is_bounded(problem, axis) and axis not in problem.domain:
            raise ValueError(f"{' and '.join(sides)} are the ends of {axis}: give {axis}=(a, b)")
    if problem.periodic and all(is_bounded(problem, axis) for axis in space_axes(problem)):
        raise ValueError(
            "periodic joins the ends of an axis in space that has no boundary conditions, and this "
            "problem has no such axis: drop periodic, or those conditions"
        )
    for name in problem.periodic:
        if not _can_be_joined(problem, name):
            raise ValueError(f"periodic must list names like ('u', 'u_x'), not {name!r}")


def _can_be_joined(problem: Statement, name: Any) -> bool:
    """A field can, and so can its derivatives along a single space axis."""
    meaning = isinstance(name, str) and problem.derivative(name)
    if not meaning:
        return False
    *in_space, in_time = meaning.orders if problem.t else (*meaning.orders, 0)
    return in_time == 0 and max(in_space) == sum(in_space) <= HIGHEST_IN_SPACE


def _check_residuals_are_functions(problem: Statement) -> None:
    for role in ("residual", *EVERY_SIDE):
        for given in listed(getattr(problem, role)):
            if not callable(given):
                raise ValueError(f"{role} must be a function, as in lambda u: u - 1, not {given!r}")


def _check_forms_of_starts(problem: Statement) -> None:
    for role in ("initial", "initial_rate"):
        given = getattr(problem, role)
        if len(problem.fields) > 1 and not isinstance(given, Mapping | None):
            raise ValueError(f"with several fields, {role} must be a dict from field to value")
        for name, start in by_field(problem, given).items():
            if name not in problem.fields:
                raise ValueError(f"{role} names {name!r}, which is not among the fields")
            if isinstance(start, str):
                raise ValueError(
                    f"{role} must be a number, a table or a function, not the text {start!r}: for "
                    "an unknown initial value called u0, write lambda u0: u0"
                )


def _check_needs(problem: Statement, condition: Condition) -> None:
    derivatives = derivatives_among(problem, condition.needs)
    if not derivatives:
        raise ValueError(
            f"{condition.name} must name {' or '.join(problem.fields)}, or a derivative: u = 1 is "
            "lambda u: u - 1"
        )
    for name, (_, orders) in derivatives.items():
        *in_space, in_time = orders if problem.t else (*orders, 0)
        if sum(in_space) > HIGHEST_IN_SPACE or in_time > HIGHEST_IN_TIME:
            raise ValueError(
                f"{condition.name} asks for {name!r}: the limit is order {HIGHEST_IN_SPACE} in "
                f"space, {HIGHEST_IN_TIME} in time"
            )


def _check_equations(problem: Statement) -> None:
    equations = conditions_at(problem, "interior")
    fields = problem.fields
    fewest = max(1, len(fields) - len(functions_of(problem)))
    if not fewest <= len(equations) <= len(fields):
        raise ValueError(
            f"there are {len(equations)} residual(s) for {len(fields)} field(s), {fields}: give "
            "one residual for each field, and name the fields in fields=. An unknown function "
            "needs none, if it is named in unknowns too"
        )
    if problem.t and not highest_orders(problem, equations)[:, -1].any():
        raise ValueError(
            "residual must name a derivative in time, such as u_t or u_tt: for a steady problem, "
            "leave out t and initial"
        )
    named = {fields[d.field] for d in derivatives_among(problem, names_in(equations)).values()}
    for u in fields:
        if u not in named:
            raise ValueError(f"no residual names the field {u!r}: use it, or drop it from fields")


def _check_starts(problem: Statement) -> None:
    """A field needs an initial condition for each order in time, unless there are measurements."""
    for name in [] if problem.readings else lost_starts(problem):
        if name in problem.fields:
            raise ValueError(
                f"the initial value of {name!r} is missing: add it to initial, or give "
                "measurements to infer it from"
            )
        raise ValueError(f"residual uses {name}t, so give the initial {name} in initial_rate")
    orders_in_time = highest_orders(problem, conditions_at(problem, "interior"))[:, -1]
    given = set(map(value_set_by, conditions_at(problem, "initial")))
    for u, order in zip(problem.fields, orders_in_time, strict=True):
        if order < 2 and f"{u}_t" in given:
            raise ValueError(
                f"initial_rate is for equations with {u}_tt, and this has none: drop it"
            )


def _check_readings(problem: Statement) -> None:
    may_be_an_eigenvalue = problem.t is None and not functions_of(problem)
    if problem.unknowns and not (problem.readings or may_be_an_eigenvalue):
        raise ValueError("unknowns are inferred from data: add measurements=Measurements(...)")
    for i, data in enumerate(problem.readings):
        which = f"measurements[{i}]" if len(problem.readings) > 1 else "measurements"
        _check_what_is_read(problem, data, which)
        _check_where_it_is_read(problem, data, which)


def _check_what_is_read(problem: Statement, data: Any, which: str) -> None:
    if not isinstance(data, Measurements):
        raise ValueError(f"{which} must be a pdes.Measurements(x, t, u, noise)")
    goes_without_saying = not data.field and len(problem.fields) == 1
    if data.field not in problem.fields and not goes_without_saying:
        raise ValueError(f"{which} need field= to be one of {problem.fields}, not {data.field}")
    numbers = set(problem.unknowns) - set(problem.fields)
    if isinstance(data.noise, str) and data.noise not in numbers:
        raise ValueError(f"the noise {data.noise!r} needs a prior: add it to unknowns")


def _check_where_it_is_read(problem: Statement, data: Measurements, which: str) -> None:
    axes = [axis for axis in "xyt" if getattr(data, axis) is not None]
    if axes != list(problem.domain):
        raise ValueError(f"{which} must give the problem's axes: {', '.join(problem.domain)}")
    for axis, (low, high) in problem.domain.items():
        values = getattr(data, axis)
        outside = lies_outside(values, low, high)
        if outside.any():
            row = np.argmax(outside)
            raise ValueError(
                f"in row {row} of {which}, {axis} = {values[row]:g} lies outside the domain "
                f"[{low:g}, {high:g}]: drop it, or widen {axis}"
            )
