"""A solution to and from the parts of an archive: a record that JSON can hold, and arrays."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

import hmc
from bayes_pinn import Network, Region
from pdes import SIDES, Array
from pinnkit.files import soundness, version_1, version_2, version_3
from pinnkit.files.archive import Contents, Record
from pinnkit.files.soundness import AS_THEY_ARE, Layout
from pinnkit.judge.band import SHARED_TIMES
from pinnkit.prepare.inputs import Corner, Inputs, Kink
from pinnkit.prepare.network import inputs_of
from pinnkit.prepare.units import Units
from pinnkit.settings import Settings, checked
from pinnkit.train.optimisers import Adam

Solution = Any  # solution.py's, which imports this file

# ---- Writing ----


def record_of(solution: Solution) -> Record:
    return {
        **{name: getattr(solution, name) for name in AS_THEY_ARE},
        "domain": solution.domain,
        "fields": solution.fields,
        "settings": asdict(solution.settings),
        "units": {name: np.asarray(value).tolist() for name, value in vars(solution.units).items()},
        "network": _network_record(solution.network),
        "region": {"lengths": solution.region.lengths.tolist(), "even": solution.region.even},
        "unknowns": list(solution.draws),
        "readings": [field for field, _ in solution.readings],
        "adam_steps": [adam.steps for adam in solution.adams],
    }


def _network_record(network: Network) -> Record:
    inputs = inputs_of(network)
    return {
        "sizes": network.sizes,
        "sine": network.sine,
        "inputs": {
            "centre": inputs.centre,
            "radius": inputs.radius,
            "stretch": inputs.stretch,
            "corners": inputs.corners,
            "creases": inputs.kinks,  # This is the format's word for them.
        },
    }


def arrays_of(solution: Solution) -> dict[str, Array]:
    region = solution.region
    groups = {
        "region": {"labels": region.labels, "initial_values": region.initial_values},
        "points": region.points,
        "active": region.active,
        "chains": vars(solution.chains),
        "unknowns": dict(enumerate(solution.draws.values())),
        "readings": dict(enumerate(rows for _, rows in solution.readings)),
        "adam": dict(enumerate(np.array([adam.mean, adam.square]) for adam in solution.adams)),
    }
    arrays = {"shared_error": solution.shared_error}
    for group, members in groups.items():
        arrays |= {f"{group}.{key}": array for key, array in members.items()}
    return arrays


# ---- Reading ----


def attributes_from(contents: Contents) -> dict[str, Any]:
    """The attributes of a solution. A part that is missing or does not fit raises an error."""
    contents = _up_to_date(contents)
    record = contents.record
    network = _network_from(record["network"])
    arrays = soundness.read_arrays(contents, _layout(record, network.size))
    soundness.check_values(arrays)
    units = _units_from(record["units"])
    region = _region_from(record["region"], arrays)
    soundness.check_record(record, network, units, region)

    settings = {name: checked(name, value) for name, value in record["settings"].items()}
    return {
        **{name: record[name] for name in AS_THEY_ARE},
        "domain": {axis: tuple(ends) for axis, ends in record["domain"].items()},
        "fields": tuple(record["fields"]),
        "settings": Settings(**settings),
        "draws": {name: arrays[f"unknowns.{i}"] for i, name in enumerate(record["unknowns"])},
        "readings": [(u, arrays[f"readings.{i}"]) for i, u in enumerate(record["readings"])],
        "shared_error": arrays["shared_error"],
        "units": units,
        "network": network,
        "region": region,
        "chains": hmc.Run(**_group("chains", arrays)),
        "adams": _adams_from(record["adam_steps"], arrays),
    }


def _up_to_date(contents: Contents) -> Contents:
    """Each migration takes the contents one version on."""
    if contents.version == 1:
        contents = version_1.migrated(contents)
    if contents.version == 2:
        contents = version_2.migrated(contents)
    if contents.version == 3:
        contents = version_3.migrated(contents)
    return contents


def _layout(record: Record, weights: int) -> Layout:
    """Each array's shape. A word stands for any length, which must be the same wherever it is."""
    axes = len(record["domain"])
    layout = _layout_of_the_region(record)
    for field in fields(hmc.Run):
        layout[f"chains.{field.name}"] = ("chains",)
    theta = weights + len(record["unknowns"])
    layout["chains.draws"] = ("chains", "draws", theta)
    for i in range(len(record["adam_steps"])):
        layout[f"adam.{i}"] = (2, theta)
    layout["shared_error"] = (len(SHARED_TIMES), len(record["fields"]))
    for i in range(len(record["unknowns"])):
        layout[f"unknowns.{i}"] = ("chains", "draws of an unknown")
    for i in range(len(record["readings"])):
        layout[f"readings.{i}"] = (f"readings in set {i}", axes + 1)
    return layout


def _layout_of_the_region(record: Record) -> Layout:
    axes = len(record["domain"])
    places = ["interior", "initial"]
    for axis in record["domain"]:
        places += SIDES.get(axis, ())

    layout: Layout = {}
    for place in places:
        layout[f"points.{place}"] = (place, axes)
        layout[f"active.{place}"] = (place,)
    layout["region.labels"] = ("interior", len(record["fields"]))
    layout["region.initial_values"] = ("initial", len(record["fields"]))
    return layout


def _network_from(record: Record) -> Network:
    given = record["inputs"]
    inputs = Inputs(
        centre=tuple(given["centre"]),
        radius=tuple(given["radius"]),
        stretch=given["stretch"],
        corners=tuple(Corner(*corner) for corner in given["corners"]),
        kinks=tuple(Kink(*kink) for kink in given["creases"]),
    )
    return Network(tuple(record["sizes"]), inputs, record["sine"])


def _units_from(record: Record) -> Units:
    return Units(
        origin=np.array(record["origin"], float),
        length=np.array(record["length"], float),
        offset=np.array(record["offset"], float),
        scale=np.array(record["scale"], float),
        stretch=float(record["stretch"]),
    )


def _region_from(record: Record, arrays: Mapping[str, Array]) -> Region:
    return Region(
        points=_group("points", arrays),
        active=_group("active", arrays),
        initial_values=arrays["region.initial_values"],
        labels=arrays["region.labels"],
        lengths=np.array(record["lengths"], float),
        even=record["even"],
    )


def _adams_from(steps_of_each: list[int], arrays: Mapping[str, Array]) -> list[Adam]:
    adams = []
    for i, steps in enumerate(steps_of_each):
        mean, square = arrays[f"adam.{i}"]
        adams.append(Adam(mean=mean, square=square, steps=steps))
    return adams


def _group(group: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays called GROUP.KEY, by their keys."""
    prefix = f"{group}."
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
