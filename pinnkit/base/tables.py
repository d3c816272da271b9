"""A curve through a table of initial values, (xs, values)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pinnkit.base.names import Array, Function
from pinnkit.base.number_checks import as_numbers, lies_outside

# A spline's range may exceed the table's by a little, since a smooth peak lies between two rows.
# At a step it overshoots by several times this.
OVERSHOOT = 1.03
PROBES_A_ROW = 20  # enough to see the spline's peak between two rows


def curve_through(
    name: str, table: Sequence[Any], domain: Mapping[str, tuple[float, float]]
) -> Function:
    """A smooth curve through the values, or a shape-keeping one if that would overshoot."""
    from scipy.interpolate import CubicSpline, PchipInterpolator  # slow to import

    if list(domain) != ["x", "t"] or len(table) != 2 or np.size(table[0]) < 2:
        raise ValueError(f"a table for {name} must be (xs, values), on a problem in x and t")
    xs, values = _columns(name, *table)
    _check_rising(name, xs)
    _check_covers(name, xs, *domain["x"])

    curve: Any = CubicSpline(xs, values)
    probes = np.linspace(*domain["x"], PROBES_A_ROW * xs.size)
    if np.ptp(curve(probes)) > OVERSHOOT * np.ptp(values):
        curve = PchipInterpolator(xs, values)
    return lambda x: curve(x)


def _columns(name: str, xs: Any, values: Any) -> tuple[Array, Array]:
    rows = np.size(xs)
    if np.size(values) != rows:
        raise ValueError(
            f"{name} has {rows} xs but {np.size(values)} values: give one value for each x"
        )
    return as_numbers(f"{name}'s x", xs).ravel(), as_numbers(f"{name}'s value", values).ravel()


def _check_rising(name: str, xs: Array) -> None:
    falls = np.flatnonzero(np.diff(xs) <= 0)
    if falls.size == 0:
        return
    row = falls[0] + 1
    if xs[row] in xs[:row]:
        raise ValueError(f"{name}'s x = {xs[row]:g} in row {row} is repeated: average its values")
    raise ValueError(f"{name}'s x = {xs[row]:g} in row {row} is unsorted: sort the rows by x")


def _check_covers(name: str, xs: Array, low: float, high: float) -> None:
    first, last = xs[0], xs[-1]
    if lies_outside(np.array([low, high]), first, last).any():
        raise ValueError(
            f"{name}'s xs cover [{first:g}, {last:g}], not all of x = [{low:g}, {high:g}]: "
            "add the missing values at the ends, or narrow x"
        )
