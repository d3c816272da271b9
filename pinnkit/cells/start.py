"""The first mesh, and a first guess at the fields on it."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pdes import Array
from pinnkit.cells.latents import FIRST_LENGTH, latents_of, measured_values
from pinnkit.cells.levels import level_of
from pinnkit.cells.mesh import WIDEST, Mesh
from pinnkit.cells.system import Clock, Layout, System
from pinnkit.check.problem import functions_of
from pinnkit.priors import maps_of, noise_name, typical_values
from pinnkit.problem import Statement, highest_orders, initial_values, names_in

# These go by the number of axes.
WIDTHS = {1: 10, 2: 10, 3: WIDEST}
FIRST_CELLS = {1: 8, 2: 3, 3: 1}  # along each axis; on a line they follow about ten waves
MOST_FIRST_CELLS = 32
MEASUREMENTS_A_CELL = 8  # Many of them may show many waves, which the first mesh should follow.
CELLS_FOR_A_FUNCTION = 16  # on a line, to follow its finest cosine
FIRST_NOISE = 0.05  # of a set's range. An unknown noise starts small, so that the data lead.
MANY_FITS = 4  # Measurements call for so many fits that each must cost as if it had more cells.
SLIVER = 1e-8  # of a cell. Rounding must not leave one so thin.
SHORTEST_FIT = 1e-3  # of the window, if all measurements are at its start


def first_mesh(problem: Statement, cuts: Sequence[Array], whole: bool = False) -> Mesh:
    """Unless `whole`, it ends at the last measurement, so a forecast cannot move the fit."""
    domain = dict(problem.domain)
    if problem.t and problem.readings and not whole:
        start, end = problem.t
        last = max(data.t.max() for data in problem.readings)
        domain["t"] = (start, np.clip(last, start + SHORTEST_FIT * (end - start), end))
    count = FIRST_CELLS[len(domain)]
    if len(domain) == 1:
        most = max((data.u.size for data in problem.readings), default=0)
        count = np.clip(most // MEASUREMENTS_A_CELL, count, MOST_FIRST_CELLS)
        if functions_of(problem):
            count = max(count, CELLS_FOR_A_FUNCTION)

    pairs = zip(cuts, domain.values(), strict=True)
    edges = [edges_through(its_cuts, ends, count) for its_cuts, ends in pairs]
    orders_in_time = highest_orders(problem, problem.conditions)[:, -1] * bool(problem.t)
    mesh = Mesh(tuple(edges), WIDTHS[len(domain)], np.flatnonzero(orders_in_time == 2).tolist())
    return mesh.affordable(len(problem.fields) * (MANY_FITS if problem.readings else 1))


def edges_through(cuts: Array, interval: Any, count: int) -> Array:
    """The cuts, and enough more that no cell is longer than one of `count` equal ones."""
    low, high = interval
    longest = (1 + SLIVER) * (high - low) / count
    ends = [low, *cuts[cuts < high - SLIVER * longest], high]
    parts = [np.linspace(a, b, 2 + int((b - a) / longest)) for a, b in pairwise(ends)]
    return np.unique(np.concatenate(parts))


def first_system(problem: Statement, mesh: Mesh, clock: Clock) -> System:
    latents = latents_of(problem)
    maps = {name: each for name, each in maps_of(problem).items() if name not in problem.fields}
    priors = [latent.prior(FIRST_LENGTH, 1) for latent in latents]
    in_conditions = [name in names_in(problem.conditions) for name in maps]
    seen = []
    for field in problem.fields:
        values = measured_values(problem, field)
        if field in problem.unknowns:
            mean, sd = problem.unknowns[field]
            values = np.append(values, [mean - sd, mean + sd])
        seen.append([values.min(initial=np.inf), values.max(initial=-np.inf)])
    noise = [
        np.full(data.u.size, FIRST_NOISE * (np.ptp(data.u) or maps[data.noise](0.0)))
        if noise_name(data)
        else data.noise
        for data in problem.readings
    ]
    return System(
        Layout(problem, mesh, latents, maps, clock),
        seen=np.transpose(seen),
        prior=np.concatenate([*priors, np.ones(len(maps))]),
        free=np.array([True] * sum(map(len, priors)) + in_conditions, bool),
        noise=noise,
    )


def first_theta(system: System, guess: Mapping[str, Any]) -> Array:
    """Each field is as the user guessed it, or else stays as it starts, or else is level."""
    problem, mesh = system.layout.problem, system.layout.mesh
    points, _ = mesh.nodes()
    values = initial_values(problem, points, typical_values(problem))
    for i, field in enumerate(problem.fields):
        if field in guess:
            values[:, i] = guess[field](*points.T)
        elif np.isnan(values[0, i]):
            values[:, i] = level_of(problem, field)
    return np.append(mesh.through(values), np.zeros(len(system.prior)))
