"""Does the problem have exactly one solution, and is it the one that was meant?

No test of the residuals can tell, since a wrong function may meet them all. Each check here returns
its messages, and none if all is well.
"""

import numpy as np

from pdes import SIDES, Array, conditions_at
from pinnkit.base.names import derivatives_among, names_in, space_axes
from pinnkit.prepare import waves
from pinnkit.prepare.breaks import Break
from pinnkit.prepare.linearised import Linearised, LinearTerm, linear_terms, slopes_of
from pinnkit.prepare.measures import extents, rms
from pinnkit.prepare.probes import locate, probe_count, seen_from

# ---- Ill-posed: ever shorter waves grow ever faster, so any error at all swamps the solution ----

SHORT = 1e4  # radians across the domain: so many that only the highest derivatives count
SHORTER = 1e5
UNBOUNDED = 2.5  # Ten times shorter waves grow this much faster only if growth has no limit.
RUINOUS = 30  # e^30 turns a rounding error into the whole solution.
NEUTRAL = 1e-3  # Growth that is this small beside a wave's oscillation may be rounding.
WIDESPREAD = 0.2  # of the probes; at fewer, a nonlinear term may be to blame, and may pass


def ill_posed(linear: Linearised) -> list[str]:
    problem = linear.problem
    if set(problem.unknowns) & names_in(conditions_at(problem, "interior")):
        return []  # The sign may be an unknown's.
    for axis in range(len(space_axes(problem))):
        if np.mean(_grows_without_limit(linear, axis)) > WIDESPREAD:
            return [
                "The problem is ill-posed in this direction of time: short waves grow without "
                "limit, as in diffusion run backwards, so nothing was trained. Check the sign of "
                "the highest derivative. If your condition holds at the final time T, replace t "
                "by T - t, which flips the sign of each first derivative in t."
            ]
    return []


def _grows_without_limit(linear: Linearised, axis: int) -> Array:
    """A flag for each probe."""
    short = _rates(linear, axis, SHORT)
    shorter = _rates(linear, axis, SHORTER)
    growth_of_short = np.nan_to_num(short.real).max(axis=1)
    growth_of_shorter = np.where(shorter.real > NEUTRAL * abs(shorter), shorter.real, 0).max(axis=1)
    duration = extents(linear.problem)[-1]
    unbounded = growth_of_shorter > UNBOUNDED * growth_of_short
    return unbounded & (growth_of_shorter * duration > RUINOUS)


def _rates(linear: Linearised, axis: int, radians: float) -> Array:
    """The growth rates of a wave that turns through so many radians along one axis."""
    problem = linear.problem
    wavenumbers = waves.along_one_axis(problem, axis, radians / extents(problem)[axis])
    return waves.growth_rates(problem, linear.terms, wavenumbers)


# ---- Too few boundary conditions ----

LOCAL = 1e3  # radians across the domain: a change so quick that one wall is all that it meets
LEVEL = 1e-6  # A root whose real part is this small a share neither fades nor grows.
VANISHING = 0.01  # A coefficient at this share of its usual size has vanished at the wall.


def missing_conditions(linear: Linearised) -> list[str]:
    problem = linear.problem
    joined = {condition.place for condition in problem.conditions if condition.periodic}
    messages = []
    for axis, name in enumerate(space_axes(problem)):
        if linear.order_along(axis) == 0 or joined & set(SIDES[name]):
            continue
        for side in SIDES[name]:
            needed = _conditions_needed(linear, side)
            given = len(problem.walls(side))
            if given < needed:
                messages.append(
                    f"The equation needs {needed} boundary condition(s) on the {side} wall and has "
                    f"{given}, so its solution is not unique: add to {side}."
                )
    return messages


def _conditions_needed(linear: Linearised, side: str) -> int:
    """One for each kind of quick change that can fade away from the wall, inwards.

    Such a change meets the equation and disturbs nothing else, so only a condition can rule it out.
    """
    problem = linear.problem
    axis, end = locate(side)
    *lengths, duration = extents(problem)
    wavenumber = LOCAL / lengths[axis]
    rate = waves.fastest_of(_rates(linear, axis, LOCAL), duration)

    # For a change exp(rate * t + root * x), which roots do the equations at the wall allow?
    at_wall = linear_terms(problem, seen_from(problem, side, linear.state))
    guesses = waves.along_one_axis(problem, axis, wavenumber)
    roots = waves.roots(at_wall, [*guesses, rate], axis)
    inward_growth = roots.real if end == 0 else -roots.real
    fading = np.sum(inward_growth < -LEVEL * (abs(roots) + wavenumber), axis=1)
    return int(np.max(fading, where=_keeps_its_order(linear, at_wall, axis), initial=0))


def _keeps_its_order(linear: Linearised, at_wall: list[LinearTerm], axis: int) -> Array:
    """At which probes does the highest derivative survive? x² u_xx needs no condition at x = 0."""
    survives = []
    for usual, here in zip(linear.terms, at_wall, strict=True):
        if usual.orders[axis] == linear.order_along(axis):
            survives.append(abs(here.coefficient) > VANISHING * rms(usual.coefficient))
    return np.any(survives, axis=0)


# ---- Not the equation that was meant: k u_xx is not (k u_x)_x where k jumps ----

BESIDE = 1e-6  # of the axis: past the doubt in the jump's position, and too near for other changes
A_JUMP = 1e-3  # So near, a smooth coefficient changes by a far smaller share than this.


def broken_flux(linear: Linearised, jumps: list[Break]) -> list[str]:
    axes = list(linear.problem.domain)
    messages = []
    for jump in jumps:
        axis = axes[jump.axis]
        if axis == "t":
            continue
        for name in _derivatives_whose_coefficient_jumps(linear, jump):
            messages.append(
                f"The coefficient k of {name} jumps at {axis} = {jump.position:.4g}. This form "
                "keeps the slope continuous there, not the flux, so it does not describe two "
                "materials in contact. For that, make the flux a second field: fields=('u', 'q'), "
                f"with residuals u_t + q_{axis} and q + k * u_{axis}."
            )
    return list(dict.fromkeys(messages))


def _derivatives_whose_coefficient_jumps(linear: Linearised, jump: Break) -> list[str]:
    """Among those of second order or more along the jump's axis."""
    problem, state = linear.problem, linear.state
    axis = list(problem.domain)[jump.axis]
    step = BESIDE * extents(problem)[jump.axis]
    just_before = {**state, axis: np.full(probe_count(state), jump.position - step)}
    just_after = {**state, axis: np.full(probe_count(state), jump.position + step)}
    found = []
    for equation in conditions_at(problem, "interior"):
        for name, derivative in derivatives_among(problem, sorted(equation.needs)).items():
            if derivative.orders[jump.axis] < 2:
                continue
            before = slopes_of(equation, just_before, [name])[name]
            after = slopes_of(equation, just_after, [name])[name]
            if not np.allclose(before, after, rtol=A_JUMP, atol=0):
                found.append(name)
    return found
