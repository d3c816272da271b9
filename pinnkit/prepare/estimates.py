"""How large the fields will be, and how quickly they will change, which set the natural units.

The estimates come from the linearised equations, and need only be right to within a factor of a
few.
"""

from dataclasses import dataclass

import numpy as np

from pdes import Array, Condition, Problem, Values
from pinnkit.base.names import derivatives_among
from pinnkit.prepare.linearised import Linearised, linear_terms
from pinnkit.prepare.measures import extents, rms
from pinnkit.prepare.probes import grid_of, seen_from
from pinnkit.prepare.units import Units
from pinnkit.prepare.waves import TIME, growth_rates


@dataclass(frozen=True)
class Pace:
    """How quickly the solution is expected to change, in the user's units."""

    wavenumbers: Array  # along each space axis
    frequency: float  # in radians for each unit of time; at least 1 over the window
    fastest: float  # the rate of any change, swinging or not
    growth: float  # the rate at which a small change grows
    settling: float  # the rate at which every change dies away; 0 if it does not, or too slowly


def pace_of(linear: Linearised) -> Pace:
    problem, state = linear.problem, linear.state
    (*lengths, duration), fields = extents(problem), problem.fields
    shape = grid_of(problem)
    profiles = [state[k].reshape(shape) for u in fields for k in (u, f"{u}_t") if k in state]
    k = np.array([
        max(np.pi, *(_radians(u, axis) for u in profiles)) / length
        for axis, length in enumerate(lengths)
    ])  # fmt: skip
    rates = growth_rates(problem, linear.terms, k)
    fastest = np.nan_to_num(abs(rates)).max()
    swinging = np.median(np.nan_to_num(abs(rates.imag)).max(axis=1))
    settling = np.quantile(np.nan_to_num(-rates.real, nan=fastest).min(axis=1), 0.1)
    if linear.order_along(TIME) == 2:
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


def units_of(linear: Linearised, pace: Pace) -> Units:
    """A field's scale is the furthest that its start, its readings or a push on it will take it."""
    problem, state = linear.problem, linear.state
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
    table = [linear.sensitivity(c, rate) for c in conditions]
    for i in list(range(len(fields))) * len(fields):
        own = {
            k: any(a) for k, (field, a) in derivatives_among(problem, state).items() if field == i
        }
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
    scale = scale * max(1, _room_to_grow(linear, scale, pace.growth * duration) / 4)

    centres = [sum(ends) / 2 for ends in list(problem.domain.values())[:-1]]
    origin, length = [*centres, problem.t[0]], [*np.divide(lengths, 2), duration]
    stretch = float(np.log1p(pace.settling * duration))
    return Units(np.array(origin), np.array(length), offset, scale, stretch)


def _room_to_grow(linear: Linearised, scale: Array, log_growth: float) -> float:
    """A small seed, such as one infected person, grows until the equations stop being linear.
    How many times `scale` is that? It is 1 if they stay linear."""
    problem, state = linear.problem, linear.state
    for times in 2.0 ** np.arange(min(40, log_growth / np.log(2))):
        moved = {u: state[u] + times * size for u, size in zip(problem.fields, scale, strict=True)}
        later = linear_terms(problem, {**state, **moved})
        for before, after in zip(linear.terms, later, strict=True):
            change = rms(after.coefficient - before.coefficient)
            if change * extents(problem)[-1] > log_growth and not any(before.orders):
                return float(times)
    return 1.0


def residual_unit(linear: Linearised, c: Condition, pace: Pace, scale: Array) -> float:
    """The residual that moves the fields by their scale: at once, or for an equation with a time
    derivative, within the window. An oscillator resists by a factor of its frequency."""
    by_order = scale @ linear.sensitivity(c, pace.frequency)
    if c.place == "interior" and by_order[1:].any():
        radians = pace.frequency * extents(linear.problem)[-1]
        return float((by_order[2] or by_order[1]) / radians)
    return float(by_order.sum())
