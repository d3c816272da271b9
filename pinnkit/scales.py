"""Units. How large is u, how large is each residual, and how wavy will the solution be?

The answers come from the problem's own functions, tried on the initial state. Each one changes in
step with the user's units, so a problem in metres and kelvin trains just like its dimensionless
twin. They need only be right to within a factor of a few. A first reading can skip this file.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdes import FIELDS, X_DERIVATIVES, Array, Problem
from pinnkit.conditions import Condition, Values, conditions_of, initial_values

GRID = 512  # probes along x, and along t


@dataclass(frozen=True)
class Scales:
    offset: float  # the middle of u's initial range
    scale: float  # how far from there u is expected to go
    waves: Array  # the radians that u turns through from the domain's centre to its edge, in x, t
    conditions: list[Condition]  # with their units filled in


def scales_of(problem: Problem) -> Scales:
    equation, _, *others = conditions = conditions_of(problem)
    length, duration = np.ptp(problem.x), np.ptp(problem.t)
    start = initial_state(problem)
    offset, spread = (start["u"].max() + start["u"].min()) / 2, np.ptp(start["u"]) / 2
    flat = {**start, **dict.fromkeys(FIELDS, 0 * start["u"]), "u": offset + 0 * start["u"]}

    def stiffness(condition: Condition, names: tuple[str, ...] = FIELDS) -> float:
        """The change in a residual when u changes by 1, smoothly, across the domain."""
        slopes = condition.slopes(seen_by(problem, condition, start), names)
        return sum(
            rms(slope) / (length / 2) ** name.count("x") / duration ** name.count("t")
            for name, slope in slopes.items()
        )

    # A source, a wall or an initial velocity can move u further than it varies at the start.
    with np.errstate(all="ignore"):
        pushes = [
            np.divide(abs(c(seen_by(problem, c, flat))).max(), stiffness(c))
            for c in (equation, *others)
            if c.place != "periodic"
        ]
    scale = max([spread, *filter(np.isfinite, pushes)])
    if scale <= 1e-12 * abs(offset):  # nothing moves u
        scale = abs(offset) or 1.0

    # The equation's unit is the residual that would move u by `scale` within the time window.
    rate = "u_tt" if "u_tt" in equation.needs else "u_t"
    inertia = stiffness(equation, (rate,)) or stiffness(equation)
    turns = rms(equation(start)) / (inertia * scale / np.sqrt(2))
    waves = np.array([
        rms(start["u_x"]) / (scale / np.sqrt(2)) * length / 2,
        turns ** (1 / rate.count("t")) / 2,
    ])  # fmt: skip
    units = [inertia, 1.0] + [stiffness(c) for c in others]
    conditions = [replace(c, unit=scale * unit) for c, unit in zip(conditions, units, strict=True)]
    return Scales(float(offset), float(scale), waves, conditions)


def initial_state(problem: Problem) -> Values:
    """u and its derivatives at the start, along x. The times are spread, to meet every source."""
    x = np.linspace(*problem.x, 2 * GRID + 1)[1::2]  # a coefficient such as 1/x may spoil the ends
    golden = np.arange(1, GRID + 1) * (np.sqrt(5) - 1) / 2 % 1  # even in t, and unrelated to x
    state: dict[str, Any] = dict.fromkeys(FIELDS, np.zeros(GRID))
    state |= {"x": x, "t": problem.t[0] + np.ptp(problem.t) * golden, **problem.prior_means}
    state["u"] = initial_values(problem, x)
    if problem.initial_rate is not None:
        state["u_t"] = initial_values(problem, x, "initial_rate")
    for lower, name in zip(("u", *X_DERIVATIVES), X_DERIVATIVES, strict=False):
        state[name] = np.gradient(state[lower], x[1] - x[0], edge_order=2)
    return state


def seen_by(problem: Problem, condition: Condition, state: Values) -> Values:
    """The state as a condition meets it: a wall sees only its own end, at all times."""
    if condition.place not in ("left", "right"):
        return state
    end = 0 if condition.place == "left" else -1
    there = {name: state[name][end] for name in FIELDS} | {"x": problem.x[end]}
    return {**state, **{name: np.full(GRID, value) for name, value in there.items()}}


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
