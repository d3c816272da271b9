"""What a saved run holds: packing a solution, checking a file, and migrating version 1."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

import hmc
from bayes_pinn import Network, Region
from pdes import SIDES, Array
from pinnkit.prepare.inputs import Corner, Inputs, Kink
from pinnkit.prepare.units import Units
from pinnkit.running.storage import Shapes
from pinnkit.safeguards.points import SHARED_TIMES
from pinnkit.settings import Settings, checked

Record = dict[str, Any]
PLAIN = {  # the parts of a solution that JSON holds as they are
    "name": str, "history": list, "finished": bool, "converged": bool, "warnings": list,
    "trusted_until": float | int, "gradients": int, "seconds": float | int, "fingerprint": list,
    "emulator_error": float | None,
}  # fmt: skip
MAY_BE_NAN = ("region.labels", "region.initial_values", "chains.acceptance", "chains.step_size")


def pack(parts: Mapping[str, Any]) -> tuple[Record, dict[str, Array]]:
    """From the attributes of a solution to a record and arrays."""
    region, network = parts["region"], parts["network"]
    record = {name: parts[name] for name in (*PLAIN, "domain", "fields")} | {
        "settings": asdict(parts["settings"]),
        "units": {name: np.asarray(value).tolist() for name, value in vars(parts["units"]).items()},
        "network": {
            "sizes": network.sizes,
            "sine": network.sine,
            "inputs": _inputs(network.inputs),
        },
        "region": {"lengths": region.lengths.tolist(), "even": region.even},
        "unknowns": list(parts["draws"]),
        "readings": [field for field, _ in parts["readings"]],
    }
    arrays = {"region.labels": region.labels, "region.initial_values": region.initial_values}
    arrays["shared_error"] = parts["shared_error"]
    groups = {"points": region.points, "active": region.active, "chains": vars(parts["chains"])}
    groups["unknowns"] = dict(enumerate(parts["draws"].values()))
    groups["readings"] = dict(enumerate(rows for _, rows in parts["readings"]))
    return record, arrays | {f"{g}.{k}": v for g, group in groups.items() for k, v in group.items()}


def _inputs(inputs: Inputs) -> Record:
    record = dict(vars(inputs))
    record["creases"] = record.pop("kinks")
    return record


def unpack(version: int, record: Record, shapes: Shapes, read: Callable[[str], Array]) -> Record:
    """The reverse. It raises an error for any part that is missing or does not fit the rest."""
    if version == 1:
        record, arrays = _from_version_1(record, shapes, read)
        shapes, read = {name: array.shape for name, array in arrays.items()}, arrays.__getitem__
    given = record["network"]["inputs"]
    inputs = Inputs(
        tuple(given["centre"]),
        tuple(given["radius"]),
        given["stretch"],
        tuple(Corner(*corner) for corner in given["corners"]),
        tuple(Kink(*crease) for crease in given["creases"]),
    )
    network = Network(tuple(record["network"]["sizes"]), inputs, record["network"]["sine"])
    axes, n = len(record["domain"]), len(record["fields"])
    places = [
        "interior",
        "initial",
        *(s for sides in list(SIDES.values())[: axes - 1] for s in sides),
    ]
    layout: dict[str, tuple] = {f"points.{place}": (place, axes) for place in places}
    layout |= {f"active.{place}": (place,) for place in places}
    layout |= {"region.labels": ("interior", n), "region.initial_values": ("initial", n)}
    layout |= {f"chains.{f.name}": ("chains",) for f in fields(hmc.Run)}
    layout["shared_error"] = SHARED_TIMES.shape
    layout["chains.draws"] = ("chains", "draws", network.size + len(record["unknowns"]))
    layout |= {f"unknowns.{i}": ("chains", "kept") for i in range(len(record["unknowns"]))}
    layout |= {f"readings.{i}": (f"set {i}", axes + 1) for i in range(len(record["readings"]))}
    arrays = _read_all(layout, shapes, read)
    for name, array in arrays.items():
        if array.dtype.kind not in ("b" if name.startswith("active") else "fi"):
            raise ValueError(f"{name} holds {array.dtype}")
        if np.isinf(array).any() or (np.isnan(array).any() and name not in MAY_BE_NAN):
            raise ValueError(f"{name} holds values that are not finite")

    def group(name: str) -> dict[str, Array]:
        return {k.split(".")[1]: v for k, v in arrays.items() if k.startswith(f"{name}.")}

    numbers: Record = {name: np.array(v, float)[()] for name, v in record["units"].items()}
    units = Units(**numbers)
    lengths, even = np.array(record["region"]["lengths"], float), record["region"]["even"]
    _check_record(record, network, units, lengths, 0 < even <= len(arrays["region.labels"]))
    return {name: record[name] for name in PLAIN} | {
        "domain": {axis: (low, high) for axis, (low, high) in record["domain"].items()},
        "fields": tuple(record["fields"]),
        "settings": Settings(**{k: checked(k, v) for k, v in record["settings"].items()}),
        "draws": dict(zip(record["unknowns"], group("unknowns").values(), strict=True)),
        "readings": list(zip(record["readings"], group("readings").values(), strict=True)),
        "shared_error": arrays["shared_error"],
        "units": units,
        "network": network,
        "region": Region(
            group("points"), group("active"), **group("region"), lengths=lengths, even=even
        ),
        "chains": hmc.Run(**group("chains")),
    }


def _read_all(
    layout: Mapping[str, tuple], shapes: Shapes, read: Callable[[str], Array]
) -> dict[str, Array]:
    """Read arrays only once every shape fits. A word in a shape is a length that they share."""
    lengths: dict[str, int] = {}
    for name, wanted in layout.items():
        pairs = zip(wanted, shapes[name], strict=False)
        fits = [n == (lengths.setdefault(w, n) if isinstance(w, str) else w) for w, n in pairs]
        if len(wanted) != len(shapes[name]) or not all(fits) or 0 in shapes[name]:
            raise ValueError(f"{name} has the shape {shapes[name]}, which does not fit the rest")
    return {name: read(name) for name in layout}


def _check_record(
    record: Record, network: Network, units: Units, lengths: Array, even: bool
) -> None:
    inputs: Any = network.inputs
    axes, n, rough = len(record["domain"]), len(record["fields"]), inputs.corners + inputs.kinks
    per_axis = [units.origin, units.length, lengths, inputs.centre, inputs.radius]
    positive = np.hstack(
        [
            units.length,
            units.scale,
            lengths,
            inputs.radius,
            np.diff(list(record["domain"].values())).ravel(),
        ]
    )
    numbers = np.hstack([*per_axis, positive, units.offset, units.stretch, inputs.stretch, *rough])
    names, sizes = "".join(record["domain"]), network.sizes
    sound = {name: isinstance(record[name], kind) for name, kind in PLAIN.items()} | {
        "domain": names in ("t", "xt", "xyt") and {len(a) for a in per_axis} == {axes},
        "fields": sizes[-1] == len(units.offset) == len(units.scale) == n,
        "units": np.isfinite(numbers).all() and positive.min() > 0,
        "network": sizes[0] == inputs.count and all(r.axis in range(axes) for r in rough),
        "region": even,
        "rows": all({"labelled", "acceptance"} <= set(row) for row in record["history"]),
        "times": np.isfinite([record["trusted_until"], record["seconds"]]).all(),
    }
    for name in (name for name, good in sound.items() if not good):
        raise ValueError(f"the record's {name}")


# ---- Version 1: one field in x and t, with points and labels in the user's units ----


def _from_version_1(
    old: Record, shapes: Shapes, read: Callable[[str], Array]
) -> tuple[Record, dict[str, Array]]:
    net, scaled = old["network"], old["settings"]["scaled"]
    size = Network(tuple(net["sizes"]), np.asarray).size
    layout: dict[str, tuple] = {f"ensemble.{f.name}": ("chains",) for f in fields(hmc.Run)}
    layout["ensemble.draws"] = ("chains", "draws", size + len(old["priors"]))
    layout |= {f"region.{k}": ("interior",) for k in ("labels", "active", "added")}
    layout |= {"region.collocation": ("interior", 2), "region.initial": ("initial", 2)}
    layout |= {"region.boundary": ("ends", 2), "region.boundary_active": ("ends",)}
    layout["region.initial_values"] = ("initial",)
    a = {name.split(".")[1]: array for name, array in _read_all(layout, shapes, read).items()}

    box = np.transpose([old["x"], old["t"]])
    origin = np.array([net["centre"][0], old["t"][0]]) * scaled
    length = np.multiply(net["radius"], [1, 1 + scaled])
    inputs = Inputs(tuple((net["centre"] - origin) / length), tuple(net["radius"] / length))
    record = old | {
        "domain": {"x": old["x"], "t": old["t"]},
        "fields": ["u"],
        "units": dict(
            origin=origin, length=length, offset=[net["offset"]], scale=[net["scale"]], stretch=0
        ),
        "network": {"sizes": net["sizes"], "sine": False, "inputs": _inputs(inputs)},
        "region": {"lengths": np.ptp(box, axis=0) / length, "even": int(np.sum(~a["added"]))},
        "unknowns": list(old["priors"]),
        "readings": [],
        "emulator_error": None,
    }
    points = dict(zip(SIDES["x"], np.split(a["boundary"], 2), strict=True))
    points |= {"interior": a["collocation"], "initial": a["initial"]}
    active = dict(zip(SIDES["x"], np.split(a["boundary_active"], 2), strict=True))
    active |= {"interior": a["active"], "initial": np.ones(len(a["initial"]), bool)}
    arrays = {f"points.{place}": (at - origin) / length for place, at in points.items()}
    arrays |= {f"active.{place}": flags for place, flags in active.items()}
    arrays |= {
        f"region.{k}": (a[k][:, None] - net["offset"]) / net["scale"]
        for k in ("labels", "initial_values")
    }
    arrays |= {f"chains.{f.name}": a[f.name] for f in fields(hmc.Run)}
    arrays["shared_error"] = 0 * SHARED_TIMES
    for i, (mean, sd) in enumerate(old["priors"].values()):  # they were held until the last run
        arrays[f"unknowns.{i}"] = mean + sd * a["draws"][:, :, size + i] * old["finished"]
    return record, arrays
