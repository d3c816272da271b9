"""Try a problem's functions before any training, and say what is wrong and how to mend it."""

import re
import warnings

import numpy as np

from pdes import Condition, Problem, Values
from pinnkit.inverse.priors import typical_values
from pinnkit.safeguards import linearised
from pinnkit.safeguards.linearised import extents, meanings, seen_from

USE_AUTOGRAD = "write `import autograd.numpy as np` in place of plain numpy"
OR_A_FORMULA = "If autograd.numpy has no such function, as for interp, use a formula that it has"
CURES = {  # what the error says, and what cures it; the first that matches is given
    "truth value": "use np.where(condition, a, b) in place of `if`, np.maximum and np.minimum in "
    "place of max and min, and & and | in place of `and` and `or`",
    "to Python scalars|real number, not": "math and float() take one number at a time: use "
    "autograd.numpy, not math, and autograd.scipy.special for erf or gamma",
    r"VJP of \w+": "autograd has no derivative for that function: rewrite it with others",
    r"ufunc '(?!isfinite)|__array_ufunc__": "take special functions from autograd.scipy.special "
    f"in place of scipy.special if it has them, or else use a formula; and {USE_AUTOGRAD}",
    "ArrayBox|with a sequence|Cannot cast": f"{USE_AUTOGRAD}. {OR_A_FORMULA}",
}


def check_values(problem: Problem) -> Values:
    """Can every function be evaluated and differentiated? Returns the initial state."""
    used = {name for c in problem.conditions for name in c.needs}
    noises = {m.noise for m in problem.readings if isinstance(m.noise, str)}
    for name in set(problem.unknowns) - used - noises:
        raise ValueError(f"the unknown {name!r} is never used: name it in a residual, or drop it")
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        side = 1025 if len(problem.domain) < 3 else 33
        grid = np.meshgrid(
            *(np.linspace(*ends, side) for ends in list(problem.domain.values())[:-1])
        )
        place = {axis: values.ravel() for axis, values in zip(problem.domain, grid, strict=False)}
        zero = np.zeros(grid[0].size if grid else 2)
        unknowns = {name: zero + value for name, value in typical_values(problem).items()}
        for c in (c for c in problem.conditions if c.place == "initial"):
            _check_result(c, place | unknowns | {c.needs[-1]: zero}, zero.size)
        state = linearised.initial_state(problem)
        for c in (c for c in problem.conditions if not c.periodic):
            _check_result(c, seen_from(problem, c.place, state), len(state["t"]))
            _slopes(
                c, seen_from(problem, c.place, state), [k for k in state if k not in problem.domain]
            )
    return state


@np.errstate(all="ignore")
def check_derivatives(problem: Problem, state: Values, scale: np.ndarray) -> None:
    """Compare autograd with finite differences, away from the special values of the start."""
    sizes = {
        k: scale[i] / np.prod(extents(problem) ** a)
        for k, (i, a) in meanings(problem, state).items()
    }
    sizes |= {k: high - state[k][0] for k, high in typical_values(problem, 1).items()}
    moved = np.random.default_rng(0).random(len(state["t"])) < 0.5
    for c in (c for c in problem.conditions if not c.periodic):
        values = linearised.stirred(problem, seen_from(problem, c.place, state), scale, 0.2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # autograd's remark that nothing depends on the input
            slopes = _slopes(c, values, list(sizes))
        usual = sum(np.nanmean(abs(slope)) * sizes[name] for name, slope in slopes.items())
        noise = 1e-9 * usual + 1e-12 * abs(c(values))
        for name, slope in slopes.items():
            step = 1e-4 * sizes[name] * moved
            up, down = (c({**values, name: values[name] + h}) for h in (step, -step))
            wrong = abs((up - down) / 2 - slope * step) > 1e-3 * abs(up - down) + noise
            if wrong[~moved].any():
                raise ValueError(
                    f"{c.name} mixes values from different points: drop any sum, mean or "
                    "difference over points, and name derivatives as arguments, such as u_x"
                )
            if wrong[moved].mean() > 0.02:  # a kink may upset a few
                raise ValueError(
                    f"autograd's derivative of {c.name} in {name} disagrees with finite "
                    f"differences: {USE_AUTOGRAD}, and check any derivative that you defined"
                )
        if not any(slopes[name].any() for name in meanings(problem, slopes)):
            raise ValueError(f"{c.name} does not change with the fields: check its terms")


def _check_result(c: Condition, values: Values, size: int) -> None:
    try:
        result = np.asarray(c(values))
    except Exception as error:
        raise ValueError(f"{c.name} failed on arrays of points{_explained(error)}") from error
    if result.dtype.kind == "c":
        raise ValueError(f"{c.name} returns complex numbers: use one real field for each part")
    if result.shape != (size,) or result.dtype.kind not in "fiu":
        raise ValueError(
            f"{c.name} returns the wrong shape or type: give one number for each point, with no "
            "sum, reshape or comparison. Several residuals go in a list of functions"
        )
    for row in np.flatnonzero(~np.isfinite(result)):
        where = ", ".join(f"{axis} = {values[axis][row]:g}" for axis in "xyt" if axis in values)
        raise ValueError(
            f"{c.name} is not finite at {where or 'the start'}: look for a division by zero, or "
            "the log or root of a negative number"
        )


def _slopes(c: Condition, values: Values, names: list[str]) -> dict[str, np.ndarray]:
    try:
        return linearised.slopes(c, values, names)
    except Exception as error:
        raise ValueError(f"autograd cannot differentiate {c.name}{_explained(error)}") from error


def _explained(error: Exception) -> str:
    text = f"{type(error).__name__}: {error}"
    cures = [cure for sign, cure in CURES.items() if re.search(sign, text)]
    shown = " ".join(text.split())[:160]
    return f" ({shown}): {cures[0] if cures else 'it must return one number for each point'}"
