"""Readings of a field, from which unknown coefficients are inferred. `pdes` offers the class."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinnkit.base.names import Array
from pinnkit.base.number_checks import as_column


class Measurements:
    """Readings u of one field, at times t, and at x and y if the problem has them.

    `noise` is their standard deviation: one number, one for each, or the name of an unknown.
    """

    def __init__(
        self,
        x: ArrayLike | None = None,
        t: ArrayLike | None = None,
        u: ArrayLike | None = None,
        noise: ArrayLike | str | None = None,
        *,
        y: ArrayLike | None = None,
        field: str | None = None,
    ) -> None:
        if t is None or u is None or noise is None:
            raise ValueError("measurements need t, u and noise: Measurements(t=, u=, noise=)")
        count = np.size(u)
        if count == 0:
            raise ValueError("measurements are empty: give at least one, or leave them out")
        self.field = field
        self.u = _for_each_reading("u", u, count)
        self.t = _for_each_reading("t", t, count)
        self.x: Any = None if x is None else _for_each_reading("x", x, count)
        self.y: Any = None if y is None else _for_each_reading("y", y, count)
        self.noise: Any = _noise(noise, count)

    @property
    def points(self) -> Array:
        return np.column_stack([axis for axis in (self.x, self.y, self.t) if axis is not None])


def _for_each_reading(name: str, given: Any, count: int) -> Array:
    """One number stands for all the readings."""
    column = as_column(f"measurements' {name}", given)
    if column.size not in (1, count):
        raise ValueError(
            f"measurements have {count} of u but {column.size} of {name}: give one each"
        )
    return np.resize(column, count)


def _noise(given: Any, count: int) -> Array | str:
    if isinstance(given, str) and given.isidentifier():
        return given
    noise = _for_each_reading("noise", given, count)
    if noise.min() <= 0:
        raise ValueError("measurement noise is a standard deviation, so it must be positive")
    return noise
