"""How quickly the solution will change. That sets the clock and the network, so it cannot wait."""

from dataclasses import dataclass

import numpy as np

from pdes import Array, Problem, Values, conditions_at
from pinnkit.check.probes import at_rest, extents, grid_of, seen_from
from pinnkit.prepare.linearised import Linearised, slope_matrices
from pinnkit.prepare.waves import TIME, growth_rates


@dataclass(frozen=True)
class Pace:
    """Rates, in the user's units."""

    wavenumbers: Array  # along each space axis
    frequency: float  # in radians for each unit of time; at least 1 over the window
    fastest: float  # of any change, swinging or not
    settling: float  # at which every change dies away; 0 if it does not, or too slowly
    reacting: float  # at which a *stiff* reaction comes into balance; 0 if there is none


def pace_of(linear: Linearised) -> Pace:
    wavenumbers = _wavenumbers(linear.problem, linear.state)
    rates = growth_rates(linear.problem, linear.terms, wavenumbers)  # shaped (probe, root)
    frequency = _frequency(linear, rates)
    settling = reacting = 0.0
    if linear.order_along(TIME) < 2:  # A stretched clock is worked out only for first order.
        settling = _settling(linear.problem, rates, wavenumbers, frequency)
        reacting = _reacting(linear, frequency)
    fastest = max(_fastest(rates), frequency, reacting)
    return Pace(wavenumbers, frequency, fastest, settling, reacting)


def _fastest(rates: Array) -> float:
    return float(np.nan_to_num(abs(rates)).max())


# ---- Waves ----

FORCING_TIMES = 2000  # which resolve faster swings than a network can follow
FORCING_PROBES = (101, 247, 390)  # any three that lie apart, since a source may vanish at one
FLAT = 1e-12  # of the values; a smaller range is rounding


def _wavenumbers(problem: Problem, state: Values) -> Array:
    """Those of the start's waviest field or rate, and at least half a wave across the domain."""
    names = [name for u in problem.fields for name in (u, f"{u}_t") if name in state]
    profiles = [state[name].reshape(grid_of(problem)) for name in names]
    wavenumbers = []
    for axis, length in enumerate(extents(problem)[:-1]):
        radians = max(np.pi, *(_radians(profile, axis) for profile in profiles))
        wavenumbers.append(radians / length)
    return np.array(wavenumbers)


def _radians(values: Array, axis: int) -> float:
    """How far a sine wave would turn to go up and down as much as these values do."""
    if not np.ptp(values) > FLAT * abs(values).max():
        return 0.0
    ups_and_downs = abs(np.diff(values, axis=axis)).sum(axis=axis).max()
    return float(np.pi * ups_and_downs / np.ptp(values))


def _frequency(linear: Linearised, rates: Array) -> float:
    """The faster of the equations' own swing, and that of the sources and walls."""
    if linear.order_along(TIME) == 2:  # The two rates multiply to its square, however damped.
        sizes = np.nan_to_num(abs(rates), nan=_fastest(rates))
        own = np.median(np.exp(np.log(sizes).mean(axis=1)))
    elif _drains(linear.problem):
        own = 0
    else:
        own = _swinging(rates)
    duration = extents(linear.problem)[-1]
    return max(1 / duration, own, _forcing(linear.problem, linear.state) / duration)


def _swinging(rates: Array) -> float:
    return float(np.median(np.nan_to_num(abs(rates.imag)).max(axis=1)))


def _drains(problem: Problem) -> bool:
    """One field of first order travels one way, and so leaves through a wall with no echo."""
    return len(problem.fields) == 1 and not problem.periodic


def _forcing(problem: Problem, state: Values) -> float:
    """The radians through which sources and walls turn in the window."""
    start, end = problem.t
    times = np.linspace(start, end, FORCING_TIMES + 1)[1:]
    radians = [0.0]
    for condition in problem.conditions:
        if "t" not in condition.needs:
            continue
        there = seen_from(problem, condition.place, state)
        for probe in FORCING_PROBES:
            values = {name: np.full(times.size, there[name][probe]) for name in condition.needs}
            radians.append(_radians(condition(values | {"t": times}), axis=0))
    return max(radians)


# ---- Decay ----

SLOW_PLACES = 0.1  # the quantile of the probes that is taken, since the slowest part sets the pace
LONG_WINDOW = 5  # times of decay, after which under 1% of the change is left
NO_SWING = 4  # radians in the window, which is under one period
STIFF = 100  # times the frequency. A network follows a slower decay with no help.


def _settling(problem: Problem, rates: Array, wavenumbers: Array, frequency: float) -> float:
    *lengths, duration = extents(problem)
    slowest = np.nan_to_num(-rates.real, nan=_fastest(rates)).min(axis=1)
    settling = float(np.quantile(slowest, SLOW_PLACES))
    if _drains(problem):  # It has settled once it has crossed the domain.
        radians_across = max([np.pi, *(wavenumbers * lengths)])
        settling += _swinging(rates) / radians_across
    settles = settling * duration > LONG_WINDOW and frequency * duration < NO_SWING
    return settling if settles else 0.0


def _reacting(linear: Linearised, frequency: float) -> float:
    """One over the longest of Euler's steps that does not overshoot a reaction's balance.

    The decay is taken where the step lands. At the start, u_t = 1 - 1e8 u² shows none.
    """
    problem, state = linear.problem, linear.state
    inverse = np.linalg.pinv(slope_matrices(problem, state, "_t"))
    residuals = np.column_stack([c(state) for c in conditions_at(problem, "interior")])
    velocities = -np.einsum("pfe,pe->fp", inverse, residuals)  # each field's rate at the start

    def overshoots(step: float) -> bool:
        moved = {
            u: state[u] + step * u_t for u, u_t in zip(problem.fields, velocities, strict=True)
        }
        landed = at_rest(problem, {**state, **moved})
        decays = np.linalg.eigvals(inverse @ slope_matrices(problem, landed)).real
        return bool(step * np.median(decays.max(axis=1)) > 1)

    step = 1 / (STIFF * frequency)
    if not overshoots(step):
        return 0.0
    while overshoots(step):
        step /= 2
    return 1 / step
