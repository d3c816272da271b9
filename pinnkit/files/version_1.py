"""Runs that were saved in format 1: one field in x and t, with all points in the user's units.

Its network scaled its own inputs by a `centre` and a `radius`, and its own output by an `offset`
and a `scale`. Format 2 keeps the same weights, and moves that scaling into the units.
"""

from itertools import pairwise

import numpy as np

from pdes import Array
from pinnkit.files.archive import Contents, Record
from pinnkit.files.soundness import Layout, read_arrays
from pinnkit.judge.band import SHARED_TIMES
from pinnkit.prepare.units import Units

PARTS_OF_CHAINS = ("draws", "acceptance", "divergences", "step_size", "gradients")


def migrated(old: Contents) -> Contents:
    """The same run in format 2."""
    arrays = read_arrays(old, _layout(old.record))
    units = _units(old.record)
    evenly_spread = int(np.sum(~arrays["region.added"]))
    record = _record(old.record, units, evenly_spread)
    new = _region(arrays, units) | _draws(arrays, old.record)
    shapes = {name: array.shape for name, array in new.items()}
    return Contents(version=2, record=record, shapes=shapes, read=lambda name: new[name])


def _weights(record: Record) -> int:
    return sum((rows + 1) * columns for rows, columns in pairwise(record["network"]["sizes"]))


def _layout(record: Record) -> Layout:
    layout: Layout = {f"ensemble.{name}": ("chains",) for name in PARTS_OF_CHAINS}
    return layout | {
        "ensemble.draws": ("chains", "draws", _weights(record) + len(record["priors"])),
        "region.collocation": ("interior", 2),
        "region.labels": ("interior",),
        "region.active": ("interior",),
        "region.added": ("interior",),
        "region.initial": ("initial", 2),
        "region.initial_values": ("initial",),
        "region.boundary": ("ends", 2),  # all the left points, and then all the right
        "region.boundary_active": ("ends",),
    }


def _units(record: Record) -> Units:
    """A scaled run gets today's natural units, with x from -1 to 1 and t from 0 to 1.

    An unscaled one was saved with a radius and a scale of 1, and so keeps the user's units.
    """
    network = record["network"]
    x_centre, _ = network["centre"]
    x_radius, t_radius = network["radius"]
    origin = [0.0, 0.0]
    length = [x_radius, t_radius]
    if record["settings"]["scaled"]:  # Its network took t from -1 to 1, so the length doubles.
        origin = [x_centre, record["t"][0]]
        length = [x_radius, 2 * t_radius]
    offset = [network["offset"]]
    scale = [network["scale"]]
    return Units(np.array(origin), np.array(length), np.array(offset), np.array(scale))


def _record(old: Record, units: Units, evenly_spread: int) -> Record:
    network = old["network"]
    inputs = {
        "centre": (network["centre"] - units.origin) / units.length,
        "radius": network["radius"] / units.length,
        "stretch": 0.0,
        "corners": [],
        "creases": [],
    }
    extents = np.ptp([old["x"], old["t"]], axis=1)
    return old | {
        "domain": {"x": old["x"], "t": old["t"]},
        "fields": ["u"],
        "units": vars(units),
        "network": {"sizes": network["sizes"], "sine": False, "inputs": inputs},
        "region": {"lengths": extents / units.length, "even": evenly_spread},
        "unknowns": list(old["priors"]),
        "readings": [],
        "emulator_error": None,  # Format 1 had no emulator.
    }


def _region(old: dict[str, Array], units: Units) -> dict[str, Array]:
    left, right = np.split(old["region.boundary"], 2)
    left_active, right_active = np.split(old["region.boundary_active"], 2)

    def natural(u: Array) -> Array:
        return (u[:, None] - units.offset) / units.scale

    return {
        "points.interior": units.to_natural(old["region.collocation"]),
        "points.initial": units.to_natural(old["region.initial"]),
        "points.left": units.to_natural(left),
        "points.right": units.to_natural(right),
        "active.interior": old["region.active"],
        "active.initial": np.full(len(old["region.initial"]), True),
        "active.left": left_active,
        "active.right": right_active,
        "region.labels": natural(old["region.labels"]),
        "region.initial_values": natural(old["region.initial_values"]),
    }


def _draws(old: dict[str, Array], record: Record) -> dict[str, Array]:
    new = {f"chains.{name}": old[f"ensemble.{name}"] for name in PARTS_OF_CHAINS}
    new["shared_error"] = np.zeros(len(SHARED_TIMES))  # Its band was the draws' spread alone.
    z = old["ensemble.draws"][:, :, _weights(record) :]
    if not record["finished"]:  # The unknowns were held at their priors' means until the last run.
        z = np.zeros(z.shape)
    for i, (mean, sd) in enumerate(record["priors"].values()):
        new[f"unknowns.{i}"] = mean + sd * z[:, :, i]
    return new
