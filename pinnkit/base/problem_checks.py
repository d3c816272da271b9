"""Checks on what a problem is made of. Its functions are tried later, in pinnkit/prepare/."""

import keyword
from collections.abc import Mapping
from typing import Any

import numpy as np

from pinnkit.base.measurements import Measurements
from pinnkit.base.names import (
    SIDES,
    Problem,
    derivatives_among,
    highest_orders,
    names_in,
    space_axes,
)
from pinnkit.base.number_checks import is_number, is_pair, lies_outside, refuse_dates
from pinnkit.base.residuals import HIGHEST_IN_SPACE, listed, residuals_of
from pinnkit.base.starts import by_field


def check_problem(problem: Problem) -> None:
    """Raise an error that names the first fault. Lists of names and intervals become tuples."""
    _tidy_names(problem)
    _tidy_domain(problem)
    _check_names(problem)
    for name, prior in problem.unknowns.items():
        _check_prior(name, prior)
    _check_walls(problem)
    _check_periodic(problem)
    _check_equations(problem)
    _check_starts(problem)
    problem.conditions  # noqa: B018 (Building them checks what each function takes.)
    _check_readings(problem)


def _replace(problem: Problem, argument: str, value: Any) -> None:
    object.__setattr__(problem, argument, value)  # A problem is frozen, once it has been made.


def _tidy_names(problem: Problem) -> None:
    for role in ("periodic", "fields"):
        given = getattr(problem, role) or ()
        if isinstance(given, str):
            given = [given]
        if not isinstance(given, list | tuple):
            raise ValueError(f"{role} must list names, as in ('u',), not {given!r}")
        _replace(problem, role, tuple(given))
    if not problem.fields:
        raise ValueError("fields must name at least one, as in ('u',): leave it out for u alone")


def _tidy_domain(problem: Problem) -> None:
    if problem.t is None:
        raise ValueError("give the time window, t=(start, end): steady problems are not supported")
    if problem.x is None and problem.y is not None:
        raise ValueError("y is the second space axis: call a single one x")
    for axis, ends in problem.domain.items():
        for end in listed(ends):
            refuse_dates(f"the ends of {axis}", end)
        if not is_pair(ends):
            raise ValueError(f"{axis} must be an interval of two finite numbers, not {ends!r}")
        low, high = ends
        if low >= high:
            raise ValueError(f"{axis}={ends} is empty or reversed: put its lower end first")
        _replace(problem, axis, (float(low), float(high)))


def _check_names(problem: Problem) -> None:
    if not isinstance(problem.unknowns, Mapping):
        raise ValueError("unknowns must map names to priors, such as {'D': (0.2, 0.1)}")
    names = [*problem.fields, *problem.unknowns]
    for name in names:
        kind = "an unknown" if name in problem.unknowns else "a field"
        if not _can_name_an_argument(name):
            raise ValueError(f"{kind} cannot be called {name!r}: no function could name it")
        if _reads_as_a_derivative(problem, name) or name in problem.domain or names.count(name) > 1:
            raise ValueError(
                f"{kind} cannot be called {name!r}: it clashes with an axis, field or derivative"
            )


def _can_name_an_argument(name: Any) -> bool:
    return isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)


def _reads_as_a_derivative(problem: Problem, name: str) -> bool:
    field, _, letters = name.rpartition("_")
    return field in problem.fields and letters != "" and set(letters) <= set(problem.domain)


def _check_prior(name: str, prior: Any) -> None:
    if is_a_distribution(prior):
        if not is_number(prior.median()):
            raise ValueError(f"the prior of {name!r} has invalid or several parameter values")
    elif not is_pair(prior) or prior[1] <= 0:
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


def _has_walls(problem: Problem, axis: str) -> bool:
    return any(map(problem.walls, SIDES[axis]))


def _check_walls(problem: Problem) -> None:
    for axis, sides in SIDES.items():
        if _has_walls(problem, axis) and axis not in problem.domain:
            raise ValueError(f"{' and '.join(sides)} are the ends of {axis}: give {axis}=(a, b)")


def _check_periodic(problem: Problem) -> None:
    if problem.periodic and all(_has_walls(problem, axis) for axis in space_axes(problem)):
        raise ValueError("periodic ends cannot have walls: leave one pair of sides to be joined")
    for name in problem.periodic:
        if not _can_be_joined(problem, name):
            raise ValueError(f"periodic must list names like ('u', 'u_x'), not {name!r}")


def _can_be_joined(problem: Problem, name: Any) -> bool:
    """A field can, and so can its derivatives along a single space axis."""
    if not isinstance(name, str) or not problem.derivative(name):
        return False
    *in_space, in_time = problem.derivative(name).orders
    axes = int(np.count_nonzero(in_space))
    return in_time == 0 and axes <= 1 and sum(in_space) <= HIGHEST_IN_SPACE


def _check_equations(problem: Problem) -> None:
    equations = residuals_of(problem, "residual")
    fields = problem.fields
    if len(equations) != len(fields):
        raise ValueError(
            f"there are {len(equations)} residual(s) for {len(fields)} field(s), {fields}: give "
            "one residual for each field, and name the fields in fields="
        )
    if not highest_orders(problem, equations)[:, -1].any():
        raise ValueError(
            f"residual must name {fields[0]}_t or {fields[0]}_tt: the method marches forward in "
            "time, so steady problems are not supported"
        )
    named = {fields[d.field] for d in derivatives_among(problem, names_in(equations)).values()}
    for u in fields:
        if u not in named:
            raise ValueError(f"no residual names the field {u!r}: use it, or drop it from fields")


def _check_starts(problem: Problem) -> None:
    """A field needs one initial condition for each order of its derivative in time."""
    orders_in_time = highest_orders(problem, residuals_of(problem, "residual"))[:, -1]
    values = by_field(problem, "initial")
    rates = by_field(problem, "initial_rate")
    for u, order in zip(problem.fields, orders_in_time, strict=True):
        if order > 0 and u not in values:
            raise ValueError(f"the initial value of {u!r} is missing: add it to initial")
        if order == 2 and u not in rates:
            raise ValueError(f"residual uses {u}_tt, so give {u}_t at the start in initial_rate")
        if order < 2 and u in rates:
            raise ValueError(
                f"initial_rate is for equations with {u}_tt, and this has none: drop it"
            )


def _check_readings(problem: Problem) -> None:
    if problem.unknowns and not problem.readings:
        raise ValueError("unknowns are inferred from data: add measurements=Measurements(...)")
    for i, data in enumerate(problem.readings):
        which = f"measurements[{i}]" if len(problem.readings) > 1 else "measurements"
        _check_what_is_read(problem, data, which)
        _check_where_it_is_read(problem, data, which)


def _check_what_is_read(problem: Problem, data: Any, which: str) -> None:
    if not isinstance(data, Measurements):
        raise ValueError(f"{which} must be a pdes.Measurements(x, t, u, noise)")
    goes_without_saying = not data.field and len(problem.fields) == 1
    if data.field not in problem.fields and not goes_without_saying:
        raise ValueError(f"{which} need field= to be one of {problem.fields}, not {data.field}")
    if isinstance(data.noise, str) and data.noise not in problem.unknowns:
        raise ValueError(f"the noise {data.noise!r} needs a prior: add it to unknowns")


def _check_where_it_is_read(problem: Problem, data: Measurements, which: str) -> None:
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
