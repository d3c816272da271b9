"""The numbers that a user brings: measurements of a field, and tables of initial values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdes import Array, Function

# ---- Any column of numbers ----

ROUNDING = 1e-6  # the share of an interval by which a coordinate in float32 may miss its end


def lies_outside(values: Array, low: Any, high: Any) -> Array:
    """Which values miss the interval by more than rounding? A NaN does."""
    beyond = abs(values - np.clip(values, low, high))
    return ~(beyond <= ROUNDING * (high - low))


def as_floats(name: str, given: Any) -> Array:
    """A number, a list, an array or part of a table, as floats of the same shape."""
    try:
        values: Any = np.ma.asarray(given)
        if values.dtype.kind in "mMc":  # NumPy would count nanoseconds, or drop imaginary parts.
            raise TypeError(f"they are {values.dtype}")
        return np.asarray(values.astype(float).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be real numbers, in rows of one length ({error}). For dates or "
            'durations, choose a unit, as in (times - times.min()) / np.timedelta64(1, "s")'
        ) from None


def as_numbers(name: str, given: Any) -> Array:
    """The same, and each must be finite."""
    numbers = as_floats(name, given)
    if not np.isfinite(numbers).all():
        row, *others = np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[0]
        place = f"row {row}" + "".join(f", column {column}" for column in others)
        raise ValueError(f"{name} is NaN or infinite in {place}: drop it, or fill it in")
    return numbers


# ---- The arguments of `pdes.Measurements` ----

Shape = tuple[int, ...]


def columns_of(given: dict[str, Any]) -> dict[str, Array]:
    """Flat arrays, as long as u. A noise that names an unknown is left out."""
    if not {"u", "noise"} < set(given):
        raise ValueError("measurements need coordinates, u and noise: Measurements(t=, u=, noise=)")
    if isinstance(given["noise"], str) and given["noise"].isidentifier():
        del given["noise"]
    arrays = {name: as_numbers(f"measurements' {name}", each) for name, each in given.items()}
    if "noise" in arrays and np.any(arrays["noise"] <= 0):
        raise ValueError("measurement noise is a standard deviation, so it must be positive")
    if arrays["u"].size == 0:
        raise ValueError("measurements are empty: give at least one, or leave them out")
    # u sets the shape, unless one value stands for all. A flat u may go with tables of its size.
    shapers = [array for array in arrays.values() if arrays["u"].size in (1, array.size)]
    table = max(shapers, key=lambda array: (array.size, array.squeeze().ndim)).shape

    for name, array in arrays.items():  # A DataFrame's own labels show which axis they are on.
        if given[name] is getattr(given["u"], "index", None):
            arrays[name] = array.reshape(-1, 1)
        elif given[name] is getattr(given["u"], "columns", None):
            arrays[name] = array.reshape(1, -1)
    coordinates = [arrays[axis] for axis in "xyt" if axis in arrays]
    taken = [array.shape for array in coordinates if array.squeeze().ndim == 1]
    return {
        name: _spread(name, array, table, taken if name != "noise" else [])
        for name, array in arrays.items()
    }


def _spread(name: str, array: Array, table: Shape, taken: list[Shape]) -> Array:
    """One value for each entry of the table, row by row.

    A flat list lies along the axis that has its length. If several do, it avoids those that other
    coordinates have `taken`, such as the rows, by t[:, None].
    """
    size = math.prod(table)
    if array.squeeze().shape in ((), (size,), tuple(n for n in table if n > 1)):
        return np.resize(array, size)
    if array.ndim == 1:
        along_each_axis = np.where(np.eye(len(table)), table, 1).tolist()
        shapes = [tuple(shape) for shape in along_each_axis if math.prod(shape) == array.size]
        shapes = [shape for shape in shapes if shape not in taken] or shapes
        if len(shapes) > 1:
            raise ValueError(
                f"measurements are shaped {table}, so it is ambiguous which axis the {array.size} "
                f"values of {name} belong to: give np.reshape({name}, {shapes[0]}) for one in each "
                f"row, or np.reshape({name}, {shapes[-1]}) for one in each column"
            )
        array = array.reshape(*shapes or array.shape)
    try:
        return np.broadcast_to(array, table).flatten()
    except ValueError:
        raise ValueError(
            f"measurements are shaped {table}, but {name} is shaped {array.shape}: give one {name} "
            "for each value of u, or one for each row or column of a table"
        ) from None


# ---- A table of initial values, (xs, values) ----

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
    xs, values = table
    if np.size(values) != np.size(xs):
        raise ValueError(
            f"{name} has {np.size(xs)} xs but {np.size(values)} values: give one value for each x"
        )
    xs = as_numbers(f"{name}'s x", xs).ravel()
    values = as_numbers(f"{name}'s value", values).ravel()
    _check_xs(name, xs, *domain["x"])

    curve: Any = CubicSpline(xs, values)
    probes = np.linspace(*domain["x"], PROBES_A_ROW * xs.size)
    if np.ptp(curve(probes)) > OVERSHOOT * np.ptp(values):
        curve = PchipInterpolator(xs, values)
    return lambda x: curve(x)


def _check_xs(name: str, xs: Array, low: float, high: float) -> None:
    """They must rise, and cover the interval."""
    falls = np.diff(xs) <= 0
    if falls.any():
        row = np.argmax(falls) + 1
        raise ValueError(
            f"{name}'s x = {xs[row]:g} in row {row} is repeated or unsorted: sort the rows by x, "
            "and average any repeats"
        )
    first, last = xs[0], xs[-1]
    if lies_outside(np.array([low, high]), first, last).any():
        raise ValueError(
            f"{name}'s xs cover [{first:g}, {last:g}], not all of x = [{low:g}, {high:g}]: "
            "add the missing values at the ends, or narrow x"
        )
