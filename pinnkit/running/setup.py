"""Check the problem once, scale it once, and choose its network and its first points."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import bayes_pinn
import hmc
from bayes_pinn import Network, Region
from pdes import Array, Function, Problem
from pinnkit.inverse.priors import maps_of
from pinnkit.inverse.readings import noise_of
from pinnkit.running.settings import Settings, check_limits
from pinnkit.safeguards import checks, posedness, rough
from pinnkit.safeguards.linearised import extents, meanings
from pinnkit.safeguards.rough import Inputs
from pinnkit.safeguards.units import Units, in_units, pace_of, residual_unit, units_of, users_own
from pinnkit.safeguards.verdict import Sizes

WAVY = 18  # radians in the window from which the first layer is made of sines


@dataclass(frozen=True)
class Setup:
    problem: Problem  # in `units`
    units: Units
    network: Network
    steepness: Array | None  # of a new network's first layer, for each input
    swing: float  # see `shared_error`
    lengths: Array  # what counts as distance 1
    collocation_points: int
    sizes: Sizes
    priors: dict[str, Function]  # from z to each unknown's value
    noises: list[Function]  # of each set of readings
    cautions: list[str]
    faults: list[str]  # known before training
    hopeless: bool

    def unknowns(self, z: Array) -> dict[str, Array]:
        """The value of each unknown, from draws of z shaped (chain, draw, unknown)."""
        return {name: prior(z[:, :, i]) for i, (name, prior) in enumerate(self.priors.items())}


@np.errstate(all="ignore")
def prepare(problem: Problem, s: Settings, saved: tuple[Units, Network] | None = None) -> Setup:
    """A run that is resumed keeps the units and the network that it was saved with."""
    state = checks.check_values(problem)
    pace = pace_of(problem, state)
    natural = units_of(problem, state, pace)
    checks.check_derivatives(problem, state, natural.scale)
    hopeless = posedness.ill_posed(problem, state)
    missing = [] if hopeless else posedness.missing_conditions(problem, state)
    if missing and (len(problem.fields) > 1 or problem.y):
        raise ValueError(" ".join(missing))

    corners, creases, cautions = rough.rough_places(problem, natural)
    waves = np.append(pace.wavenumbers, pace.frequency) * extents(problem) / 2  # centre to edge
    units = natural if s.scaled else users_own(problem)
    box = units.to_natural(np.transpose(list(problem.domain.values())))
    inputs = Inputs(tuple(box.mean(axis=0)), tuple(np.ptp(box, axis=0) / 2), units.stretch)
    if s.scaled:
        inputs = replace(inputs, corners=corners, creases=creases)
    shaped = s.scaled and s.wavy_start
    sizes = (inputs.count, *[s.width] * s.layers, len(problem.fields))
    network = Network(sizes, inputs, sine=bool(shaped and 2 * waves[-1] > WAVY))
    units, network = saved or (units, network)
    assert isinstance(network.inputs, Inputs)

    steepness = np.ones(network.sizes[0])
    steepness[: len(waves)] = np.maximum(1, waves / (1.5 if network.sine else 6))
    # If u swings fast, time counts up to threefold, so that the front advances less, and there
    # are more points, so that a network cannot meet them all and swing freely in between.
    haste = np.clip(waves[-1] / 20, 1, 3) if shaped else 1
    lengths, count = np.ptp(box, axis=0), round(s.collocation_points * min(haste**2, 3))
    lengths[-1] /= haste
    _check_size(problem, s, count, network.size)

    scale = units.scale if s.scaled else natural.scale
    unit = {c.name: residual_unit(problem, c, state, pace, scale) for c in problem.conditions}
    weight = partial(network.inputs.weight, list(problem.domain))
    divisors = unit if s.scaled else {}
    for c in problem.conditions:  # from here on, `unit` is that of the scaled problem's residual
        field, orders = meanings(problem, c.needs).popitem()[1]
        converted = units.scale[field] / np.prod(units.length**orders)
        own = converted if c.periodic or c.place == "initial" else divisors.get(c.name, 1)
        unit = {**unit, c.name: unit[c.name] / own}
    shift = (natural.offset - units.offset) / units.scale
    scaled = in_units(problem, units, divisors, weight if s.scaled else None)
    priors = maps_of(problem)
    scales = dict(zip(problem.fields, units.scale, strict=True))
    return Setup(
        problem=scaled,
        units=units,
        network=network,
        steepness=steepness if shaped else None,
        swing=2 * waves[-1] * (problem.initial_rate is not None),
        lengths=lengths,
        collocation_points=count,
        sizes=Sizes(unit, shift, scale / units.scale),
        priors=priors,
        noises=[noise_of(data, priors, scales[str(data.field)]) for data in scaled.readings],
        cautions=[] if hopeless else cautions + posedness.broken_flux(problem, state, scale),
        faults=hopeless + missing,
        hopeless=bool(hopeless),
    )


def beginning(setup: Setup, s: Settings) -> tuple[Region, hmc.Run]:
    """The first points, and the weights from which each chain starts."""
    problem, network, rng = setup.problem, setup.network, np.random.default_rng([s.seed, 0, 0])
    counts = setup.collocation_points, s.initial_points, s.boundary_points
    region = bayes_pinn.scatter(problem, rng, *counts)
    points, (start, end) = dict(region.points), problem.t
    assert isinstance(network.inputs, Inputs)
    for side in (side for side in points if side not in ("interior", "initial")):
        # A boundary may be switched on suddenly, so its times crowd towards the start. The start
        # itself belongs to the initial condition. A smooth ring keeps its even times.
        if not (problem.walls(side) or network.inputs.corners):
            continue
        share = np.arange(1, s.boundary_points + 1) / s.boundary_points
        points[side] = np.column_stack([points[side][:, :-1], start + (end - start) * share**1.5])
    region = replace(region, points=points, lengths=setup.lengths)
    region = rough.crowded(region, network.inputs.corners, setup.units.stretch, rng)

    starts = [network.random_weights(rng, setup.steepness) for _ in range(s.chains)]
    weights = np.array(starts if s.separate_starts else starts[:1] * s.chains)
    return region, bayes_pinn.unsampled(np.pad(weights, [(0, 0), (0, len(problem.unknowns))]))


def _check_size(problem: Problem, s: Settings, count: int, weights: int) -> None:
    inner = count + s.added_points * min(s.iterations, 200)
    walls = 2 * (len(problem.domain) - 1) * s.boundary_points
    points = inner + s.initial_points + walls + sum(data.u.size for data in problem.readings)
    names = meanings(problem, {name for c in problem.conditions for name in c.needs})
    derivatives = 1 + sum(np.max([orders for _, orders in names.values()], axis=0))
    check_limits(s, weights, points, 2 * len(problem.fields) * points, int(derivatives))
