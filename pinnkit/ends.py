"""Do the boundary conditions suit the problem? Faults here get a warning, and the run goes on."""

from dataclasses import replace
from math import factorial

import numpy as np

from pdes import FIELDS, T_DERIVATIVES, X_DERIVATIVES, Problem
from pinnkit.conditions import conditions_of, initial_values
from pinnkit.network import orders_of
from pinnkit.scales import initial_state, rms, scales_of, seen_by


def contradictions(problem: Problem) -> list[str]:
    """Where the initial condition breaks a boundary condition. A periodic kink is fine."""
    conditions = scales_of(problem).conditions
    ends = []
    for end, inwards in zip(problem.x, (1, -1), strict=True):
        step = inwards * np.ptp(problem.x) / 2000
        x = end + step * np.arange(7)
        u = initial_values(problem, x)
        series = np.polynomial.polynomial.polyfit(np.arange(7), u - u[0], 6)
        slopes = {n: series[k] * factorial(k) / step**k for k, n in enumerate(X_DERIVATIVES, 1)}
        ends.append({"x": end, "t": problem.t[0], "u": u[0], **slopes})
    corners = {"left": ends[:1], "right": ends[1:], "periodic": ends}
    messages = []
    for c in conditions:
        kink = c.place == "periodic" and c.needs != ("u",)
        if c.place in corners and not kink and not set(c.needs) & set(T_DERIVATIVES):
            values = {k: np.array([end[k] for end in corners[c.place]]) for k in ends[0]}
            gap = abs(c(values | problem.prior_means)).max()
            if gap > 0.01 * c.unit:
                messages.append(
                    f"The initial condition contradicts the boundary condition '{c.name}', whose "
                    f"residual starts at {gap:.3g}. Expect errors from that corner which the "
                    "error bars miss: make the two agree, say by ramping the boundary value up."
                )
    return messages


@np.errstate(all="ignore")
def missing_conditions(problem: Problem) -> list[str]:
    """With too few, many functions meet every residual, and no test of those can tell.

    An equation of order n in x needs n // 2 conditions at each end, and for odd n one more where
    its waves come in. It needs none at an end where its highest derivative's coefficient vanishes.
    """
    equation = conditions_of(problem)[0]
    order, time_order = orders_of(equation.needs)
    if problem.periodic or order == 0:
        return []
    start, highest, messages = initial_state(problem), X_DERIVATIVES[order - 1], []
    typical = rms(equation.slopes(start, FIELDS)[highest])
    for side, inwards in (("left", 1), ("right", -1)):
        slopes = equation.slopes(seen_by(problem, replace(equation, place=side), start), FIELDS)
        needed = np.full(len(start["x"]), order // 2)  # at each of many times
        if order % 2 and time_order == 1:
            needed += inwards * (-1) ** (order // 2) * slopes[highest] * slopes["u_t"] > 0
        needed[abs(slopes[highest]) <= 0.01 * typical] = 0
        if len(problem.walls(side)) < needed.max():
            messages.append(
                f"The equation needs {needed.max()} boundary condition(s) at the {side} end and "
                f"has {len(problem.walls(side))}, so its solution is not unique: add to {side}."
            )
    return messages
