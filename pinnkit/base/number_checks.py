"""Checks on the numbers that a user gives."""

from numbers import Real
from typing import Any

import numpy as np

from pinnkit.base.names import Array

ROUNDING = 1e-6  # the share of an interval by which a coordinate in float32 may miss its end


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def is_pair(value: Any) -> bool:
    sized = isinstance(value, list | tuple | np.ndarray)
    return sized and len(value) == 2 and all(map(is_number, value))


def lies_outside(values: Array, low: float, high: float) -> Array:
    """Which values miss the interval by more than rounding? A NaN does."""
    beyond = abs(values - np.clip(values, low, high))
    return ~(beyond <= ROUNDING * (high - low))


def check_finite(**numbers: Any) -> None:
    for name, value in numbers.items():
        if not is_number(value):
            raise ValueError(f"{name} must be a finite number, not {value!r}")


def check_positive(**numbers: Any) -> None:
    check_finite(**numbers)
    for name, value in numbers.items():
        if value <= 0:
            raise ValueError(f"{name} must be positive, not {value}")


def check_whole_waves(d: Any) -> None:
    check_finite(d=d)
    if d == 0 or d != round(d):
        raise ValueError(f"d must be a whole number other than 0, for a periodic sin(dx), not {d}")


def as_column(name: str, given: Any) -> Array:
    """A number, a list, an array or a column of a table, as a flat array of finite floats."""
    try:
        if np.iscomplexobj(given) or np.asarray(given).dtype.kind in "mM":
            raise TypeError("they are complex, or dates")
        masked: Any = np.ma.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None
    column: Array = np.ma.filled(masked, np.nan).flatten()
    if not np.isfinite(column).all():
        row = np.argmin(np.isfinite(column))
        raise ValueError(f"{name} is NaN or infinite in row {row}: drop that row, or fill it in")
    return column
