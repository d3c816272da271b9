"""Does the problem have exactly one solution, and is it the one that was meant?

No test of the residuals can tell, since a wrong function may meet them all.
"""

import numpy as np

from pdes import SIDES, Array, Problem, Values
from pinnkit.safeguards import linearised
from pinnkit.safeguards.linearised import equations_of, extents, meanings, rms
from pinnkit.safeguards.rough import coefficient_jumps


@np.errstate(all="ignore")
def ill_posed(problem: Problem, state: Values) -> list[str]:
    """Do ever shorter waves grow ever faster? Then any error at all swamps the solution."""
    if set(problem.unknowns) & {name for c in equations_of(problem) for name in c.needs}:
        return []  # the sign may be an unknown's
    terms, (*lengths, duration) = linearised.terms_of(problem, state), extents(problem)
    for k in np.diag(1 / np.array(lengths)):
        short, shorter = (linearised.rates(problem, terms, n * k) for n in (1e4, 1e5))
        growing = np.where(shorter.real > 1e-3 * abs(shorter), shorter.real, 0).max(axis=1)
        slower = np.nan_to_num(short.real).max(axis=1)
        if np.mean((growing > 2.5 * slower) & (growing * duration > 30)) > 0.2:
            return [
                "The problem is ill-posed in this direction of time: short waves grow without "
                "limit, as in diffusion run backwards, so nothing was trained. Check the sign of "
                "the highest derivative. If your condition holds at the final time T, replace t "
                "by T - t, which flips the sign of each first derivative in t."
            ]
    return []


@np.errstate(all="ignore")
def missing_conditions(problem: Problem, state: Values) -> list[str]:
    """A wall needs one condition for each kind of quick change that can fade away from it inwards.

    It needs none where the coefficient of the highest derivative vanishes.
    """
    messages, everywhere = [], linearised.terms_of(problem, state)
    (*lengths, duration) = extents(problem)
    joined = {c.place for c in problem.conditions if c.periodic}
    for axis, sides in zip(range(len(lengths)), SIDES.values(), strict=False):
        order = max(orders[axis] for _, _, orders, _ in everywhere)
        if order == 0 or sides[0] in joined:
            continue
        k = np.where(np.arange(len(lengths)) == axis, 1e3 / lengths[axis], 0)
        quick = max(
            1 / duration, np.nan_to_num(abs(linearised.rates(problem, everywhere, k))).max()
        )
        for side, inwards in zip(sides, (1, -1), strict=True):
            terms = linearised.terms_of(problem, linearised.seen_from(problem, side, state))
            found = inwards * linearised.roots(terms, [*k, quick], axis)
            needed = np.sum(found.real < -1e-6 * abs(found) - 1e-6 * k[axis], axis=1)
            highest = [
                abs(here[3]) > 0.01 * rms(usual[3])
                for here, usual in zip(terms, everywhere, strict=True)
                if usual[2][axis] == order
            ]
            most, given = np.max(needed * np.any(highest, axis=0)), len(problem.walls(side))
            if given < most:
                messages.append(
                    f"The equation needs {most} boundary condition(s) on the {side} wall and has "
                    f"{given}, so its solution is not unique: add to {side}."
                )
    return messages


@np.errstate(all="ignore")
def broken_flux(problem: Problem, state: Values, scale: Array) -> list[str]:
    """k u_xx is not (k u_x)_x where k jumps."""
    messages, names = [], meanings(problem, state)
    for i, position, _, _ in coefficient_jumps(problem, state, scale):
        axis, step = list(problem.domain)[i], 1e-6 * extents(problem)[i]
        highest = [name for name, (_, orders) in names.items() if orders[i] >= 2 and axis != "t"]
        for c in (c for c in equations_of(problem) if set(highest) & set(c.needs)):
            before, after = (
                linearised.slopes(c, {**state, axis: 0 * state[axis] + position + h}, highest)
                for h in (-step, step)
            )
            messages += [
                f"The coefficient k of {name} jumps at {axis} = {position:.4g}. This form keeps "
                "the slope continuous there, not the flux, so it does not describe two materials "
                "in contact. For that, make the flux a second field: fields=('u', 'q'), with "
                f"residuals u_t + q_{axis} and q + k * u_{axis}."
                for name in before
                if not np.allclose(before[name], after[name], rtol=1e-3, atol=0)
            ]
    return list(dict.fromkeys(messages))
