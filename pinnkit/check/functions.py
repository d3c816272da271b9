"""Try a problem's functions before any training, and say what is wrong and how to mend it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdes import Array, Function
from pinnkit.cells.sigmas import extremes_of
from pinnkit.cells.start import first_mesh, first_system, first_theta
from pinnkit.cells.system import Clock
from pinnkit.priors import typical_values, unknown_noises
from pinnkit.problem import (
    Condition,
    Statement,
    Values,
    by_field,
    corners_of,
    initial_values,
    names_in,
)
from pinnkit.slopes import USE_AUTOGRAD, explained, slopes_of

PROBES = {1: 64, 2: 16, 3: 12}  # along each axis of a cell, by the number of axes
AWAY = 0.2  # of each value's usual size: far from the first guess's special values, yet not absurd


def checked_guess(problem: Statement, guess: Any) -> dict[str, Function]:
    """For each field that has one, a function of the coordinates."""
    functions = {}
    try:
        for field, given in by_field(problem, guess).items():
            problem.fields.index(field)
            functions[field] = given if callable(given) else lambda *_, u=float(given): u  # noqa: B008
            np.asarray_chkfinite(functions[field](*corners_of(problem).T), float)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"guess must be a finite number, a function of {', '.join(problem.domain)}, or a dict "
            f"of these by field ({', '.join(problem.fields)})"
        ) from error
    return functions


def checked_states(problem: Statement, guess: Mapping[str, Any]) -> dict[str, Values]:
    """For each condition, values near the first guess at which it and its slopes are sound."""
    with warnings.catch_warnings(action="ignore"):
        _check_unknowns_are_used(problem)
        medians, above = typical_values(problem), typical_values(problem, z=1)
        mesh = first_mesh(problem, [np.empty(0)] * len(problem.domain), whole=True)
        system = first_system(problem, mesh, Clock())
        layout = replace(system.layout, fresh=PROBES[len(problem.domain)])
        for term in layout.terms:  # The first guess needs the initial conditions, so they go first.
            if term.condition and term.place == "initial":
                zeros = np.zeros(np.prod(layout.shape) + len(system.prior))
                _check_result(term.condition, layout.values(term, zeros))
        ends_and_middle = np.quantile(corners_of(problem), [0, 0.5, 1], axis=0)
        if np.isinf(initial_values(problem, ends_and_middle, medians)).any():
            raise ValueError("initial is not finite at an end or in the middle: look for 1 / 0")
        theta = first_theta(system, guess)
        low, high = extremes_of(layout.split(theta)[0], system.seen)
        scale = np.where(high > low, (high - low) / 2, np.where(high, abs(high), 1))

        rng = np.random.default_rng(0)
        states: dict[str, Values] = {}
        for term in layout.terms:
            if term.condition:
                values = layout.values(term, theta)
                _check_result(term.condition, values)
                sizes = {name: above[name] - medians[name] for name in layout.maps}
                for name, (field, orders) in term.needs.items():
                    sizes[name] = scale[field] / np.prod(layout.lengths**orders)
                    values[name] += sizes[name] * rng.uniform(-AWAY, AWAY, len(term.cells))
                _check_derivatives(term.condition, values, sizes, set(term.needs))
                states[term.name] = values
    return states


def _check_unknowns_are_used(problem: Statement) -> None:
    used = names_in(problem.conditions) | unknown_noises(problem)
    for name in problem.unknowns:
        if name not in used:
            raise ValueError(
                f"the unknown {name!r} is never used: name it in a residual, or drop it"
            )


def _check_result(condition: Condition, values: Values) -> None:
    name, count = condition.name, len(next(iter(values.values())))
    try:
        returned = condition(values)
        result = np.asarray(returned)
    except Exception as error:
        raise ValueError(f"{name} failed on arrays of points {explained(error)}") from error
    if hasattr(returned, "to_numpy"):
        raise ValueError(
            f"{name} mixes in a pandas Series, which autograd cannot follow: take its values, as "
            "in series.asof(t).to_numpy()"
        )
    if np.iscomplexobj(result):
        raise ValueError(f"{name} returns complex numbers: use one real field for each part")
    if result.shape != (count,) or result.dtype.kind not in "fiu":  # floats, or integers
        raise ValueError(
            f"{name} returns the wrong shape or type: give one number for each point, with no "
            "sum, reshape or comparison. Several residuals go in a list of functions"
        )
    if not np.isfinite(result).all():
        raise ValueError(
            f"{name} is not finite at {_place_of(values, np.argmin(np.isfinite(result)))}: look "
            "for a division by zero, or the log or root of a negative number"
        )
    if not np.array_equal(result, condition(values)):
        raise ValueError(
            f"{name} gives other values each time that it is called: draw any random numbers "
            "once, outside the function"
        )


def _place_of(values: Values, point: np.intp) -> str:
    coordinates = [f"{axis} = {values[axis][point]:g}" for axis in "xyt" if axis in values]
    return ", ".join(coordinates) or "the initial time"


# ---- Derivatives ----

STEP = 1e-6  # of each value's usual size, which is only a guess, so the step errs on the short side
DISAGREEMENT = 1e-3  # of a difference: far above its error, and far below a wrong derivative's
KINKED_SHARE = 0.02  # A kink, as in abs(u), upsets the differences at a few of the probes.
ROUNDING = 1e-13  # of the residual's terms, which leaves a wide margin


def _check_derivatives(
    condition: Condition, values: Values, sizes: Mapping[str, float], of_fields: set[str]
) -> None:
    """Compare autograd's derivatives with finite differences."""
    slopes = slopes_of(condition, values, sizes)
    half = np.random.default_rng(0).random(len(next(iter(slopes.values())))) < 0.5
    for moved in (half, ~half):  # A maximum over the points follows only one of these.
        _check_slopes(condition, values, slopes, sizes, moved)
    if not any(slopes[name].any() for name in of_fields):
        raise ValueError(f"{condition.name} does not change with the fields: check its terms")


def _check_slopes(
    condition: Condition, values: Values, slopes: Values, sizes: Mapping[str, float], moved: Array
) -> None:
    """Move one value at some of the probes. The residual must follow there, and only there."""
    terms = [abs(slope) * (abs(values[name]) + sizes[name]) for name, slope in slopes.items()]
    rounding = ROUNDING * (np.nanmean(sum(terms)) + sum(terms) + abs(condition(values)))
    for name, slope in slopes.items():
        step = np.where(moved, STEP * sizes[name], 0)
        up = condition({**values, name: values[name] + step})
        down = condition({**values, name: values[name] - step})
        wrong = abs((up - down) / 2 - slope * step) > DISAGREEMENT * abs(up - down) + rounding
        if wrong[~moved].any():
            raise ValueError(
                f"{condition.name} mixes values from different points: drop any sum, mean, max "
                "or difference over points. The larger of two is np.maximum(u, 0), and a "
                "derivative is an argument, such as u_x"
            )
        if wrong[moved].sum() > KINKED_SHARE * moved.sum():
            raise ValueError(
                f"autograd's derivative of {condition.name} in {name} disagrees with finite "
                f"differences: {USE_AUTOGRAD}, and check any derivative that you defined"
            )
