"""Read the arguments of `predict`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pinnkit.base.names import Array
from pinnkit.base.number_checks import refuse_dates


def points_at(axes: Sequence[str], **given: Any) -> tuple[Array, tuple[int, ...]]:
    """Coordinates that broadcast, such as x=grid and t=0.5, as points, and their common shape."""
    if {axis for axis in given if given[axis] is not None} != set(axes):
        raise ValueError(f"call it with this problem's axes: predict({'=..., '.join(axes)}=...)")
    refuse_dates("t", given["t"])
    columns = np.broadcast_arrays(*(np.asarray(given[axis], dtype=float) for axis in axes))
    return np.column_stack([column.ravel() for column in columns]), columns[0].shape


def column_of(field: str | None, fields: Sequence[str]) -> int:
    """Which field is meant. If there is only one, it need not be named."""
    if field is None and len(fields) == 1:
        return 0
    if field not in fields:
        raise ValueError(f"field= must be one of {', '.join(fields)}, not {field!r}")
    return fields.index(field)
