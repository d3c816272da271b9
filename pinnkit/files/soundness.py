"""Checks that the parts of a saved run fit each other. Each error names the part at fault."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_pinn import Network, Region
from pdes import Array
from pinnkit.files.archive import Contents, Record
from pinnkit.prepare.network import inputs_of
from pinnkit.prepare.units import Units

# The shape that each array should have. A word stands for a length that several arrays share.
Layout = dict[str, tuple[int | str, ...]]

AS_THEY_ARE = {  # the parts of a solution that JSON holds as they are, and their types
    "name": str, "history": list, "finished": bool, "converged": bool, "warnings": list,
    "trusted_until": float | int, "gradients": int, "seconds": float | int, "fingerprint": list,
    "emulator_error": float | None,
}  # fmt: skip
MAY_BE_NAN = ("region.labels", "region.initial_values", "chains.acceptance", "chains.step_size")


def read_arrays(contents: Contents, layout: Layout) -> dict[str, Array]:
    """Read the arrays, but only once every shape fits."""
    shared: dict[str, int] = {}
    for name, wanted in layout.items():
        shape = contents.shapes[name]
        if not _fits(shape, wanted, shared):
            raise ValueError(f"{name} has the shape {shape}, which does not fit the rest")
    return {name: contents.read(name) for name in layout}


def _fits(shape: tuple[int, ...], wanted: tuple[int | str, ...], shared: dict[str, int]) -> bool:
    """The first array that has a word in its shape sets that word's length, in `shared`."""
    if len(shape) != len(wanted) or 0 in shape:
        return False
    for length, expected in zip(shape, wanted, strict=True):
        if isinstance(expected, str):
            expected = shared.setdefault(expected, length)
        if length != expected:
            return False
    return True


def check_values(arrays: Mapping[str, Array]) -> None:
    for name, array in arrays.items():
        kinds = "b" if name.startswith("active") else "fi"  # flags, or else floats or integers
        if array.dtype.kind not in kinds:
            raise ValueError(f"{name} holds {array.dtype}")
        if np.isinf(array).any() or (np.isnan(array).any() and name not in MAY_BE_NAN):
            raise ValueError(f"{name} holds values that are not finite")


def check_record(record: Record, network: Network, units: Units, region: Region) -> None:
    for name, kind in AS_THEY_ARE.items():
        _require(name, isinstance(record[name], kind))
    _require("rows", all({"labelled", "acceptance"} <= set(row) for row in record["history"]))
    _require("times", np.isfinite([record["trusted_until"], record["seconds"]]).all())
    _require("region", 0 < region.even <= len(region.labels))
    _require("adam_steps", len(record["adam_steps"]) in (0, record["settings"]["chains"]))
    _require("adam_steps", all(isinstance(n, int) and n >= 0 for n in record["adam_steps"]))
    _check_counts(record, network, units, region)
    _check_numbers(record, network, units, region)


def _check_counts(record: Record, network: Network, units: Units, region: Region) -> None:
    """Every part must agree on how many axes, fields and inputs there are."""
    inputs = inputs_of(network)
    axes = len(record["domain"])
    fields = len(record["fields"])
    per_axis: list[Any] = [units.origin, units.length, region.lengths, inputs.centre, inputs.radius]
    _require("domain", "".join(record["domain"]) in ("t", "xt", "xyt"))
    _require("domain", all(len(values) == axes for values in per_axis))
    _require("fields", network.sizes[-1] == len(units.offset) == len(units.scale) == fields)
    _require("network", network.sizes[0] == inputs.count)
    _require("network", all(corner.axis in range(axes) for corner in inputs.corners))
    _require("network", all(kink.axis in range(axes) for kink in inputs.kinks))


def _check_numbers(record: Record, network: Network, units: Units, region: Region) -> None:
    inputs = inputs_of(network)
    extents = [high - low for low, high in record["domain"].values()]
    lengths = np.hstack([extents, units.length, units.scale, region.lengths, inputs.radius])
    places: list[Any] = [units.origin, units.offset, inputs.centre, *inputs.corners, *inputs.kinks]
    everything = np.hstack([lengths, *places, units.stretch, inputs.stretch])
    _require("units", np.isfinite(everything).all() and lengths.min() > 0)


def _require(part: str, sound: bool | np.bool_) -> None:
    if not sound:
        raise ValueError(f"the record's {part}")
