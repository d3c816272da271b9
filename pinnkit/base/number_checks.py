"""Checks on the numbers that a user gives."""

from datetime import date, time, timedelta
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


def refuse_dates(name: str, given: Any) -> None:
    """A date or a duration would turn into a count of nanoseconds, or of some other unit."""
    values = np.asarray(given)
    if any(map(_is_a_time, values.flat if values.dtype == object else [values])):
        raise ValueError(
            f"{name} must be real numbers, not dates or durations: choose a unit, as in "
            '(times - times.min()) / np.timedelta64(1, "s")'
        )


def _is_a_time(value: Any) -> bool:
    of_python = isinstance(value, date | time | timedelta)  # pandas builds on these,
    is_a_period = hasattr(value, "to_timestamp")  # but for its periods.
    return of_python or is_a_period or np.asarray(value).dtype.kind in "mM"


def as_numbers(name: str, given: Any) -> Array:
    """A number, a list, an array or part of a table, as finite floats of the same shape."""
    try:
        is_complex = np.iscomplexobj(given)
    except ValueError:
        raise ValueError(f"{name} must be real numbers, in rows of one length") from None
    refuse_dates(name, given)
    try:
        if is_complex:
            raise TypeError("they are complex")
        masked: Any = np.ma.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers: {error}") from None
    numbers: Array = np.ma.filled(masked, np.nan)
    if not np.isfinite(numbers).all():
        row, *others = np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[0]
        place = f"row {row}" + "".join(f", column {column}" for column in others)
        raise ValueError(f"{name} is NaN or infinite in {place}: drop it, or fill it in")
    return numbers
