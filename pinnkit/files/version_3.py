"""Runs that were saved in format 3, where one curve of shared error serves all fields."""

import numpy as np

from pdes import Array
from pinnkit.files.archive import Contents


def migrated(old: Contents) -> Contents:
    """The same run in format 4, with a copy of that curve for each field."""
    fields = len(old.record["fields"])

    def read(name: str) -> Array:
        array = old.read(name)
        return np.column_stack([array] * fields) if name == "shared_error" else array

    shapes = {**old.shapes, "shared_error": (*old.shapes["shared_error"], fields)}
    return Contents(4, old.record, shapes, read)
