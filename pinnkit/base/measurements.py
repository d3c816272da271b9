"""Readings of a field, from which unknown coefficients are inferred. `pdes` offers the class."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinnkit.base.names import Array
from pinnkit.base.number_checks import as_numbers


class Measurements:
    """Readings u of one field, at times t, and at x and y if the problem has them.

    `noise` is their standard deviation: one number, one for each, or the name of an unknown.
    Shapes broadcast, so u may be a table of times by sensors.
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
        given = {"u": u, "t": t, "x": x, "y": y}
        is_an_unknown = isinstance(noise, str) and noise.isidentifier()
        if not is_an_unknown:
            given["noise"] = noise
        columns = _as_columns({name: each for name, each in given.items() if each is not None})
        if not is_an_unknown and columns["noise"].min() <= 0:
            raise ValueError("measurement noise is a standard deviation, so it must be positive")
        self.field = field
        self.u = columns["u"]
        self.t = columns["t"]
        self.x: Any = columns.get("x")
        self.y: Any = columns.get("y")
        self.noise: Any = columns.get("noise", noise)

    @property
    def points(self) -> Array:
        return np.column_stack([axis for axis in (self.x, self.y, self.t) if axis is not None])


def _as_columns(given: dict[str, Any]) -> dict[str, Array]:
    """Flat arrays, with one entry for each reading."""
    arrays = {name: as_numbers(f"measurements' {name}", each) for name, each in given.items()}
    if arrays["u"].size == 0:
        raise ValueError("measurements are empty: give at least one, or leave them out")
    # The readings set the shape, unless one value of u stands for them all.
    largest = "u" if arrays["u"].size > 1 else max(arrays, key=lambda name: arrays[name].size)
    if arrays[largest].squeeze().ndim == 1:  # A flat list may go with a table of the same size.
        same_size = [name for name in arrays if arrays[name].size == arrays[largest].size]
        largest = max(same_size, key=lambda name: arrays[name].squeeze().ndim)
    return {name: _spread(name, array, largest, arrays[largest]) for name, array in arrays.items()}


def _spread(name: str, array: Array, tables_name: str, table: Array) -> Array:
    """One value of `array` for each entry of `table`, row by row."""
    shape = array.squeeze().shape
    if shape in ((), (table.size,), table.squeeze().shape):
        return np.resize(array, table.size)
    try:
        return np.broadcast_to(array, table.shape).flatten()
    except ValueError:
        raise ValueError(
            f"measurements have {table.size} of {tables_name}, shaped {table.shape}, but "
            f"{array.size} of {name}, shaped {array.shape}: give one each in the same shape, or a "
            "shape that broadcasts, such as t[:, None] for a table with a row for each time"
        ) from None
