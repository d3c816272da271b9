"""The same problem in natural units, where every tolerance can be one fixed number.

Space runs from -1 to 1 and time from 0 to 1, each field moves by about 1, a residual of 1 would
move it as much, and each unknown is a standard normal. The estimates come from the linearised
equations, and need only be right to within a factor of a few.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np

from pdes import Array, Condition, Function, Measurements, Problem, Values
from pinnkit.base.names import highest_orders
from pinnkit.inverse.priors import maps_of
from pinnkit.safeguards import linearised
from pinnkit.safeguards.linearised import equations_of, extents, meanings, rms, seen_from


@dataclass(frozen=True)
class Units:
    """A coordinate is origin + length * the natural one, and a field offset + scale * its own."""

    origin: Array
    length: Array
    offset: Array
    scale: Array
    stretch: float = 0.0  # see `elapsed`

    def to_user(self, points: Array) -> Array:
        time = elapsed(points[:, -1], self.stretch)
        return self.origin + self.length * np.column_stack([points[:, :-1], time])

    def to_natural(self, points: Array) -> Array:
        points = (points - self.origin) / self.length
        if self.stretch:  # a time before the start has no meaning, but must not fail
            grown = np.maximum(points[:, -1] * np.expm1(self.stretch), -0.5)
            points[:, -1] = np.log1p(grown) / self.stretch
        return points


def elapsed(time: Array, stretch: float) -> Array:
    """The share of the window gone by at a natural time. Stretched, the clock starts slowly, so
    that a transient gets its share of the points and of the loop in a window far longer than it."""
    return anp.expm1(stretch * time) / np.expm1(stretch) if stretch else time


@dataclass(frozen=True)
class Pace:
    """How quickly the solution is expected to change, in the user's units."""

    wavenumbers: Array  # along each space axis
    frequency: float  # in radians for each unit of time; at least 1 over the window
    fastest: float  # the rate of any change, swinging or not
    growth: float  # the rate at which a small change grows
    settling: float  # the rate at which every change dies away; 0 if it does not, or too slowly


def pace_of(problem: Problem, state: Values) -> Pace:
    (*lengths, duration), fields = extents(problem), problem.fields
    shape = linearised.GRIDS[len(lengths)]
    profiles = [state[k].reshape(shape) for u in fields for k in (u, f"{u}_t") if k in state]
    k = np.array([
        max(np.pi, *(_radians(u, axis) for u in profiles)) / length
        for axis, length in enumerate(lengths)
    ])  # fmt: skip
    rates = linearised.rates(problem, linearised.terms_of(problem, state), k)
    fastest = np.nan_to_num(abs(rates)).max()
    swinging = np.median(np.nan_to_num(abs(rates.imag)).max(axis=1))
    settling = np.quantile(np.nan_to_num(-rates.real, nan=fastest).min(axis=1), 0.1)
    if highest_orders(problem, equations_of(problem))[:, -1].max() == 2:
        swinging = np.median(np.exp(np.log(np.nan_to_num(abs(rates), nan=fastest)).mean(axis=1)))
        settling = 0
    elif len(fields) == 1 and not problem.periodic:  # what travels leaves through a wall
        swinging, settling = 0, settling + swinging / max([np.pi, *(k * lengths)])
    frequency = max(1 / duration, swinging, _forcing(problem, state) / duration)
    growth = np.median(np.nan_to_num(rates.real).max(axis=1)) * (problem.initial_rate is None)
    settles = settling * duration > 5 and frequency * duration < 4
    return Pace(k, frequency, max(fastest, frequency), growth, settling if settles else 0.0)


def _radians(values: Array, axis: int) -> float:
    """How far a sine wave would turn to go up and down as much as these values do."""
    if not np.ptp(values) > 1e-12 * abs(values).max():
        return 0.0
    return float(np.pi * abs(np.diff(values, axis=axis)).sum(axis=axis).max() / np.ptp(values))


def _forcing(problem: Problem, state: Values) -> float:
    """The radians through which sources and walls turn in the window."""
    times, radians = np.linspace(problem.t[0], problem.t[1], 2001)[1:], [0.0]
    for c in (c for c in problem.conditions if "t" in c.needs):
        there = seen_from(problem, c.place, state)
        for probe in (101, 247, 390):
            values = {k: np.full(times.size, there[k][probe]) for k in c.needs}
            radians.append(_radians(c(values | {"t": times}), 0))
    return max(radians)


def stiffness(problem: Problem, c: Condition, state: Values, rate: float) -> Array:
    """How much a residual changes when a field changes by 1, smoothly across the domain and at
    this rate in time. It is shaped (field, order of the time derivative that does it)."""
    names, found = meanings(problem, c.needs), np.zeros((len(problem.fields), 3))
    factors = np.append(2 / extents(problem)[:-1], rate)
    for name, slope in linearised.slopes(c, seen_from(problem, c.place, state), names).items():
        field, orders = names[name]
        found[field, orders[-1]] += rms(slope) * np.prod(factors**orders)
    return found


def units_of(problem: Problem, state: Values, pace: Pace) -> Units:
    fields, (*lengths, duration) = problem.fields, extents(problem)
    seen = [
        np.concatenate([state[u], *(m.u for m in problem.readings if m.field in (u, None))])
        for u in fields
    ]
    offset = np.array([(u.max() + u.min()) / 2 for u in seen])
    scale = np.array([np.ptp(u) / 2 for u in seen])

    # A source, a wall, an initial rate or another field can move a field further than that.
    rate = pace.frequency if len(fields) == 1 else pace.fastest
    starts = [c for c in problem.conditions if c.place == "initial" and c.needs[-1] in fields]
    conditions = [c for c in problem.conditions if not c.periodic and c not in starts]
    table = [stiffness(problem, c, state, rate) for c in conditions]
    for i in list(range(len(fields))) * len(fields):
        own = {k: a.any() for k, (field, a) in meanings(problem, state).items() if field == i}
        flat = {**state} | {
            k: 0 * state[k] + (0 if derived else offset[i]) for k, derived in own.items()
        }
        evolves = any(stiff[i, 1:].any() for stiff in table)
        for c, stiff in zip(conditions, table, strict=True):
            others = np.delete(stiff.sum(axis=1) * scale, i).sum()
            drives = stiff[i, 1:].any() if evolves else not stiff[:, 1:].any()
            if stiff[i].any() and (drives if c.place == "interior" else others == 0):
                force = abs(c(seen_from(problem, c.place, flat))).max()
                push, later = np.nan_to_num(np.array([force, others]) / stiff[i].sum(), posinf=0)
                scale[i] = max(scale[i], push)
                if scale[i] < later / 20:  # it is still at the start, but the others will move it
                    scale[i] = later
    still = scale <= 1e-12 * abs(offset)
    scale = np.where(still, np.where(offset, abs(offset), 1), scale)
    scale = scale * max(1, _room_to_grow(problem, state, scale, pace.growth * duration) / 4)

    centres = [sum(ends) / 2 for ends in list(problem.domain.values())[:-1]]
    origin, length = [*centres, problem.t[0]], [*np.divide(lengths, 2), duration]
    stretch = float(np.log1p(pace.settling * duration))
    return Units(np.array(origin), np.array(length), offset, scale, stretch)


def _room_to_grow(problem: Problem, state: Values, scale: Array, log_growth: float) -> float:
    """A small seed, such as one infected person, grows until the equations stop being linear.
    How many times `scale` is that? It is 1 if they stay linear."""
    start = linearised.terms_of(problem, state)
    for times in 2.0 ** np.arange(min(40, log_growth / np.log(2))):
        moved = {u: state[u] + times * size for u, size in zip(problem.fields, scale, strict=True)}
        for before, after in zip(
            start, linearised.terms_of(problem, {**state, **moved}), strict=True
        ):
            if (
                rms(after[3] - before[3]) * extents(problem)[-1] > log_growth
                and not before[2].any()
            ):
                return float(times)
    return 1.0


def users_own(problem: Problem) -> Units:
    """Units that change nothing, as in the paper."""
    axes, fields = np.ones(len(problem.domain)), np.ones(len(problem.fields))
    return Units(0 * axes, axes, 0 * fields, fields)


def residual_unit(problem: Problem, c: Condition, state: Values, pace: Pace, scale: Array) -> float:
    """The residual that moves the fields by their scale: at once, or for an equation with a time
    derivative, within the window. An oscillator resists by a factor of its frequency."""
    by_order = scale @ stiffness(problem, c, state, pace.frequency)
    if c.place == "interior" and by_order[1:].any():
        return float((by_order[2] or by_order[1]) / (pace.frequency * extents(problem)[-1]))
    return float(by_order.sum())


def in_units(
    problem: Problem, units: Units, sizes: Mapping[str, float], weight: Function | None = None
) -> Problem:
    """The problem that is solved. Each residual is divided by its entry in `sizes`, and each
    equation is multiplied by weight(values)."""
    priors = maps_of(problem)
    parts: dict[str, Any] = {"initial": {}, "initial_rate": {}}
    for c in (c for c in problem.conditions if not c.periodic):
        converters = {name: _converter(problem, units, priors, name) for name in c.needs}
        if c.place == "initial":
            *needs, name = c.needs
            role, u = ("initial", name) if name in problem.fields else ("initial_rate", name[:-2])
            parts[role][u] = Named(
                needs, partial(_start, c, converters, *_affine(problem, units, name))
            )
        else:
            factor = weight if c.place == "interior" else None
            residual = partial(_residual, c, converters, sizes.get(c.name, 1.0), factor)
            needs = list(dict.fromkeys([*problem.domain, *c.needs]))
            role = "residual" if c.place == "interior" else c.place
            parts.setdefault(role, []).append(Named(needs, residual))
    box = units.to_natural(np.transpose(list(problem.domain.values())))
    parts |= dict(zip(problem.domain, map(tuple, box.T), strict=True))
    readings = [_readings(problem, units, data, box) for data in problem.readings]
    unknowns = dict.fromkeys(problem.unknowns, (0, 1))
    return replace(problem, **parts, unknowns=unknowns, measurements=readings, exact=None)


class Named:
    """A function of a dict of values, made to look like one that names them as its arguments."""

    def __init__(self, needs: list[str], function: Function) -> None:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in needs])
        self.needs, self.function = needs, function

    def __call__(self, *place: Array, **values: Array) -> Array:
        return self.function(dict(zip(self.needs, place, strict=False)) | values)


def _converter(
    problem: Problem, units: Units, priors: Mapping[str, Function], name: str
) -> Function:
    """A function from the natural values to this one in the user's units."""
    a = units.stretch
    if name in priors:
        return lambda values: priors[name](values[name])
    if name in problem.domain:
        i = list(problem.domain).index(name)
        stretch = a if name == "t" else 0
        return lambda values: units.origin[i] + units.length[i] * elapsed(values[name], stretch)
    shift, factor = _affine(problem, units, name)
    if a and meanings(problem, [name])[name][1][-1]:  # only first-order equations are stretched
        return lambda values: values[name] * (factor / clock_speed(values["t"], a))
    if factor == 1 and shift == 0:
        return lambda values: values[name]
    return lambda values: values[name] * factor + shift if shift else values[name] * factor


def _affine(problem: Problem, units: Units, name: str) -> tuple[float, float]:
    """A field or a derivative is shift + factor * its natural value."""
    field, orders = meanings(problem, [name])[name]
    shift = 0 if orders.any() else units.offset[field]
    return shift, units.scale[field] / np.prod(units.length**orders)


def clock_speed(time: Array, stretch: float) -> Array:
    return stretch * np.exp(stretch * time) / np.expm1(stretch)


def _residual(
    c: Condition, converters: Mapping[str, Function], size: float, weight: Any, values: Values
) -> Array:
    residual = c({name: convert(values) for name, convert in converters.items()})
    if weight:
        return residual * (weight(values) / size)
    return residual if size == 1 else residual / size


def _start(
    c: Condition, converters: Mapping[str, Function], shift: float, factor: float, values: Values
) -> Array:
    *needs, name = c.needs  # the residual is this value minus the given one
    return -c({k: converters[k](values) for k in needs} | {name: shift}) / factor


def _readings(problem: Problem, units: Units, data: Measurements, box: Array) -> Measurements:
    """A noise that is an unknown keeps its name, and stays in the user's units."""
    i = problem.fields.index(data.field or problem.fields[0])
    points = np.clip(units.to_natural(data.points), *box)
    return Measurements(
        **dict(zip(problem.domain, points.T, strict=True)),
        u=(data.u - units.offset[i]) / units.scale[i],
        noise=data.noise if isinstance(data.noise, str) else data.noise / units.scale[i],
        field=problem.fields[i],
    )
