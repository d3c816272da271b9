"""Corners, jumps and kinks. A smooth network rounds them off, and every chain does so alike.

So find them before training, and give the network inputs that are rough in the same way:

- Diffusion spreads a mismatch at a distance d as a smooth function of d / rho and rho, where
  rho² = d² + 4 D t. That is a *corner*. It also gets more points, and a lighter residual.
- Waves carry a kink along at their own speed, and a coefficient that jumps leaves one in place.
  That is a *crease*.

Everything that is returned is in natural units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from numpy.random import Generator

from bayes_pinn import Region, initial_values
from pdes import OPPOSITE, SIDES, Array, Condition, Function, Problem, Values
from pinnkit.base.names import highest_orders
from pinnkit.safeguards import linearised
from pinnkit.safeguards.linearised import equations_of, extents, meanings
from pinnkit.safeguards.points import with_points
from pinnkit.safeguards.units import Units, clock_speed, elapsed, stiffness

MOST = 4  # a profile with more breaks than this is treated as smooth


class Corner(NamedTuple):
    axis: int
    position: float
    diffusivity: float


class Crease(NamedTuple):
    axis: int
    position: float
    speed: float
    order: int  # of the derivative that jumps


@dataclass(frozen=True)
class Inputs:
    """What the network is given: the coordinates, and the functions that follow rough places."""

    centre: tuple[float, ...]
    radius: tuple[float, ...]
    stretch: float = 0.0
    corners: tuple[Corner, ...] = ()
    creases: tuple[Crease, ...] = ()

    @property
    def count(self) -> int:
        return len(self.centre) + 2 * len(self.corners) + len(self.creases)

    def __call__(self, points: Array) -> Array:
        plain, more = (points - np.array(self.centre)) / np.array(self.radius), []
        if self.count == len(self.centre):
            return plain
        time = elapsed(anp.abs(points[:, -1] + 1e-14), self.stretch)
        for axis, position, diffusivity in self.corners:
            d, spread = points[:, axis] - position, 4 * diffusivity * time
            rho = anp.sqrt(d * d + spread)
            more += [d / rho, 2 * spread / (spread + rho * min(1, 2 * np.sqrt(diffusivity)))]
        for axis, position, speed, order in self.creases:
            # The period, 4, is twice the domain, so a wave that is reflected twice comes round.
            phase = anp.mod(points[:, axis] - position - speed * time, 4) * np.pi / 4
            more.append(anp.sin(phase) ** order * (1 if order % 2 else anp.cos(phase)))
        return anp.concatenate([plain, anp.stack(more, axis=1)], axis=1)

    def weight(self, axes: list[str], values: Values) -> Array | float:
        """What the equation's residual is multiplied by, so that its size is even.

        At a corner its terms grow like 1 / t. On a stretched clock they shrink with the clock's
        speed, until decay, and not the window, is what limits the harm that a residual can do.
        """
        weight, time, window = 1.0, elapsed(values["t"], self.stretch), 1.0
        if self.stretch:
            window = 1 / np.expm1(self.stretch)  # the time of decay
            weight = 1 / (1 / clock_speed(values["t"], self.stretch) + 1 / window)
        for axis, position, diffusivity in self.corners:
            age = time + (values[axes[axis]] - position) ** 2 / (4 * diffusivity)
            weight = weight * age / (age + 0.05 * window)
        return weight


def crowded(region: Region, corners: tuple[Corner, ...], stretch: float, rng: Generator) -> Region:
    """More collocation points around each corner, and no initial point on it."""
    interior = region.points["interior"]
    initial = region.points["initial"]
    values = region.initial_values
    for axis, position, diffusivity in corners:
        new = interior[: region.even // (2 + len(corners))].copy()
        new[:, -1] = rng.random(len(new)) ** 3
        spread = np.sqrt(4 * diffusivity * elapsed(new[:, -1], stretch))
        d = rng.normal(size=len(new)) * np.minimum(1.5 * spread, 1)
        new[:, axis] = position + np.where(abs(position + d) > 1, -d, d)
        interior = np.vstack([interior, new[abs(new[:, axis]) < 1]])
        apart = abs(initial[:, axis] - position) > 1e-4
        initial, values = initial[apart], values[apart]
    region = with_points(region, interior[len(region.labels) :])
    return replace(
        region,
        points={**region.points, "initial": initial},
        active={**region.active, "initial": np.ones(len(initial), bool)},
        initial_values=values,
    )


# ---- Finding them ----


class Break(NamedTuple):
    """A place where something is not smooth, in the user's units."""

    axis: int
    position: float
    order: int  # 0 for a jump, 1 for a kink
    cause: str


@np.errstate(all="ignore")
def rough_places(
    problem: Problem, units: Units
) -> tuple[tuple[Corner, ...], tuple[Crease, ...], list[str]]:
    """The corners, the creases, and a warning for each jump that is neither."""
    corners, creases, messages = set(), set(), []
    state = linearised.initial_state(problem, z=0.3)  # at a prior's centre, a mismatch may vanish
    orders = highest_orders(problem, equations_of(problem)).max(axis=0)
    varied = linearised.stirred(problem, state, units.scale, 1.0)
    jumps = coefficient_jumps(problem, state, units.scale)
    for axis, position, order, cause in [*_at_the_start(problem, state, units), *jumps]:
        natural = round(float((position - units.origin[axis]) / units.length[axis]), 10)
        if cause == "coefficient" and not (units.stretch and axis == len(orders) - 1):
            creases.add(Crease(axis, natural, 0.0, int(orders[axis])))
        if axis == len(orders) - 1 or (cause == "coefficient" and orders[axis] != 1):
            continue
        diffusivity, speeds = _transport(problem, varied, units, axis, position)
        if diffusivity and cause != "moving wall":
            corners.add(Corner(axis, natural, diffusivity))
        elif speeds and cause != "coefficient" and (order or len(speeds) == 1):
            image = (natural + 2 if problem.periodic else 2 - natural,) * (
                len(speeds) > 1 or bool(problem.periodic)
            )
            places = {round(p % 4, 10) for p in (natural, *image)}
            creases |= {Crease(axis, p, speed, order) for p in places for speed in speeds}
        elif order == 0 and cause != "coefficient":
            messages.append(
                f"The initial condition contradicts {cause} at {list(problem.domain)[axis]} = "
                f"{position:.3g}, and nothing smooths the jump out. Expect errors from there that "
                "the error bars miss: make the two agree, say by a short ramp."
            )
    lowest = {c[:3]: c for c in sorted(creases, reverse=True)}  # a jump can follow a kink too
    return tuple(sorted(corners)), tuple(sorted(lowest.values())), list(dict.fromkeys(messages))


def _transport(
    problem: Problem, state: Values, units: Units, axis: int, position: float
) -> tuple[float, list[float]]:
    """How very short waves behave: their diffusivity near a place, or else their fixed speeds."""
    name, length, duration = list(problem.domain)[axis], units.length[axis], units.length[-1]
    k = np.where(np.arange(len(units.length) - 1) == axis, 1e5 / length, 0)
    nearby = {**state, name: position + 0.02 * (state[name] - position)}
    terms = linearised.terms_of(problem, nearby)
    decay, faster = (
        np.quantile(np.nan_to_num(-linearised.rates(problem, terms, n * k).real).max(axis=1), 0.9)
        for n in (1, 2)
    )
    if decay > 0 and 3.5 < faster / decay < 4.5:
        return float(f"{decay * duration / 1e10:.3g}"), []
    rates = linearised.rates(problem, linearised.terms_of(problem, state), k)
    speeds = np.sort(-rates.imag * duration / 1e5, axis=1)
    fixed = np.ptp(speeds, axis=0).max() <= 1e-6 * abs(speeds).max() < 1e-3
    simple = len(problem.domain) == 2 and not problem.unknowns
    return 0.0, [float(f"{speed:.9g}") for speed in speeds[0]] if fixed and simple else []


def _at_the_start(problem: Problem, state: Values, units: Units) -> Iterator[Break]:
    """Where the initial state is rough, or disagrees with the boundary."""
    *space, _ = problem.domain
    unknowns = {name: state[name][0] for name in problem.unknowns}

    for i, axis in enumerate(space):
        for u, scale in zip(problem.fields, units.scale, strict=True):

            def profile(values: Values, field: int = problem.fields.index(u)) -> Array:
                points = np.column_stack([values[a] for a in problem.domain])
                return initial_values(problem, points, "", unknowns)[:, field]

            for position, order in _straight_breaks(profile, problem, state, axis, scale):
                yield Break(i, position, order, "itself")

    for c in problem.conditions:
        names = meanings(problem, c.needs)
        started = {k for s in problem.conditions if s.place == "initial" for k in s.needs}
        usable = all(problem.fields[f] in started and not a[-1] for f, a in names.values())
        if c.place in ("interior", "initial") or not usable:
            continue
        i = [c.place in sides for sides in SIDES.values()].index(True)
        sides = [c.place, OPPOSITE[c.place]] if c.periodic else [c.place]
        ends = [problem.domain[space[i]][side in OPPOSITE.values()] for side in sides]
        gaps = [c(_at_wall(problem, c, state, i, end)) for end in ends]
        size = units.scale @ stiffness(problem, c, state, 0).sum(axis=1)
        order = min(1, max(int(a[i]) for _, a in names.values()))
        if abs(gaps[0] - (gaps[1] if c.periodic else 0)).max() > (0.05 if order else 0.002) * size:
            yield from (Break(i, end, order, f"the boundary condition '{c.name}'") for end in ends)
        elif "t" in c.needs:  # it may agree at the start, and move off with a jerk
            yield Break(i, ends[0], 1, "moving wall")


def _at_wall(problem: Problem, c: Condition, state: Values, axis: int, end: float) -> Values:
    """The initial state on a wall itself, from a polynomial through seven points beside it."""
    name = list(problem.domain)[axis]
    step = extents(problem)[axis] / 2000 * (1 if end == problem.domain[name][0] else -1)
    values = {k: v[::37] for k, v in state.items()}
    values |= {name: 0 * values["t"] + end, "t": 0 * values["t"] + problem.t[0]}
    unknowns = {k: values[k][0] for k in problem.unknowns}
    points = np.column_stack([values[a] for a in problem.domain])
    shift = step * np.eye(points.shape[1])[axis]
    u = np.array([initial_values(problem, points + n * shift, "", unknowns) for n in range(7)])
    for k, (field, orders) in meanings(problem, c.needs).items():
        if orders.sum() == orders[axis]:
            series = np.polynomial.polynomial.polyfit(range(7), u[:, :, field] - u[0, :, field], 6)
            slope = np.polynomial.polynomial.polyder(series, orders[axis], 1 / step)[0]
            values[k] = slope if orders[axis] else u[0, :, field]
    return values


def coefficient_jumps(problem: Problem, state: Values, scale: Array) -> list[Break]:
    """Where a residual jumps although the fields do not."""
    varied, found = linearised.stirred(problem, state, scale, 0.3), []
    for c in equations_of(problem):
        size = 1e-3 * np.nanmedian(abs(c(varied)))
        for i, axis in enumerate(problem.domain):
            breaks = _straight_breaks(c, problem, varied, axis, size) if axis in c.needs else []
            found += [
                Break(i, position, 0, "coefficient") for position, order in breaks if not order
            ]
    return found


def _straight_breaks(
    function: Function, problem: Problem, state: Values, axis: str, size: float
) -> list[tuple[float, int]]:
    """The breaks along an axis that lie at the same place on two different lines."""

    def along(probe: int) -> list[tuple[float, int]]:
        def line(x: Array) -> Array:
            return function({k: np.full(x.size, v[probe]) for k, v in state.items()} | {axis: x})

        return breaks(line, *problem.domain[axis], size)

    count, close = len(state["t"]), 1e-8 * np.ptp(problem.domain[axis])
    first, second = along(int(0.3793 * count)), along(int(0.6197 * count))
    return [(x, order) for x, order in first if any(abs(x - y) < close for y, _ in second)]


def breaks(function: Function, low: float, high: float, size: float) -> list[tuple[float, int]]:
    """Where a function jumps (0) or kinks (1) by enough to matter beside `size`.

    There its second difference stands out from its neighbours', however closely one looks.
    """
    x = np.linspace(low, high, 2002)[1:-1]
    bend = np.pad(np.nan_to_num(abs(np.diff(function(x), 2))), 1)
    around = np.maximum(np.roll(bend, 3), np.roll(bend, -3))
    peaks = (bend > 5 * around) & (bend > 5e-5 * size) & (bend > np.roll(bend, 1))
    found = []
    inside = abs(x - (low + high) / 2) < 0.497 * (high - low)  # 1 / x may be steep at a wall
    for centre in x[peaks & (bend >= np.roll(bend, -1)) & inside]:
        step = x[1] - x[0]
        for _ in range(12):
            step /= 4
            close = centre + step * np.arange(-8, 9)
            bends = abs(np.diff(function(close), 2))
            centre = close[1 + np.argmax(bends)]
        if bends.max() > 1e-3 * size:
            found.append((float(centre), 0))
        elif bends.max() > 0.02 * size * step / (high - low):
            found.append((float(centre), 1))
    return found if len(found) <= MOST else []
