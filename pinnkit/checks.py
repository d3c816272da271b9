"""Try a problem's functions before any training, and say what is wrong and how to mend it."""

import warnings

import numpy as np

from pdes import FIELDS, Array, Problem
from pinnkit.conditions import Condition, Values, conditions_of
from pinnkit.scales import GRID, initial_state, scales_of, seen_by

USE_AUTOGRAD = (
    "write it with `import autograd.numpy as np`, not math or plain numpy, "
    "and with np.where in place of if"
)


def check_functions(problem: Problem) -> None:
    conditions = conditions_of(problem)
    for name in problem.unknowns:
        if not any(name in c.needs for c in conditions):
            raise ValueError(
                f"the unknown {name!r} is never used: name it in a residual, or drop it"
            )
    names = (*FIELDS, *problem.unknowns)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        blank = dict.fromkeys(FIELDS, np.zeros(2 * GRID + 1)) | problem.prior_means
        for condition in conditions:
            if condition.place == "initial":
                _check_result(condition, blank | {"x": np.linspace(*problem.x, 2 * GRID + 1)})
        start = initial_state(problem)
        own = [c for c in conditions if c.place != "periodic"]
        for condition in own:
            _check_result(condition, seen_by(problem, condition, start))
            _slopes(condition, seen_by(problem, condition, start), names)
        scales = scales_of(problem)
        for condition in scales.conditions[: len(own)]:
            state = seen_by(problem, condition, start)
            _check_derivatives(condition, state, _steps(problem, scales.scale))


def _check_result(condition: Condition, values: Values) -> None:
    name, size = condition.name, len(values["x"])
    try:
        result = np.asarray(condition(values))
    except Exception as error:
        raise ValueError(
            f"{name} failed on arrays of points ({type(error).__name__}: {error}). It must return "
            f"one number for each point; {USE_AUTOGRAD}"
        ) from error
    if result.dtype.kind == "c":
        raise ValueError(f"{name} returns complex numbers: u must be one real field")
    if result.shape != (size,) or result.dtype.kind not in "fiu":
        raise ValueError(
            f"{name} returns the wrong shape or type: give one number for each point, with no "
            "sum, reshape or comparison. Several conditions at one end go in a list of functions"
        )
    if not np.isfinite(result).all():
        where = values["x"][~np.isfinite(result)][0]
        raise ValueError(
            f"{name} is not finite at x = {where:g}: look for a division by zero, or the log or "
            "root of a negative number"
        )


def _slopes(condition: Condition, values: Values, names: tuple[str, ...]) -> dict[str, Array]:
    try:
        return condition.slopes(values, names)
    except Exception as error:
        raise ValueError(
            f"autograd cannot differentiate {condition.name} ({type(error).__name__}: {error}): "
            f"{USE_AUTOGRAD}"
        ) from error


def _check_derivatives(condition: Condition, state: Values, sizes: dict[str, float]) -> None:
    """Compare autograd with finite differences, away from the special values of the start."""
    rng = np.random.default_rng(0)
    values = {
        **state,
        **{k: state[k] + size * rng.normal(0, 0.1, GRID) for k, size in sizes.items()},
    }
    result, moved = condition(values), rng.random(GRID) < 0.5
    noise = 1e-9 * condition.unit + 1e-12 * abs(result)
    for name, slope in _slopes(condition, values, tuple(sizes)).items():
        step = 1e-4 * sizes[name] * moved
        up, down = (condition({**values, name: values[name] + h}) for h in (step, -step))
        wrong = abs((up - down) / 2 - slope * step) > 1e-3 * abs(up - down) + noise
        if wrong[~moved].any():
            raise ValueError(
                f"{condition.name} mixes values from different points: drop any sum, mean or "
                "difference over points, and name derivatives as arguments, such as u_x"
            )
        if wrong[moved].mean() > 0.02:  # a kink may upset a few
            raise ValueError(
                f"autograd loses the derivative of {condition.name} in {name}: {USE_AUTOGRAD}"
            )
    if not condition.unit > 0:
        raise ValueError(f"{condition.name} does not change with u at the start: check its terms")


def _steps(problem: Problem, scale: float) -> dict[str, float]:
    """A natural size for each value that a residual can name."""
    length, duration = np.ptp(problem.x), np.ptp(problem.t)
    sizes = {k: scale / length ** k.count("x") / duration ** k.count("t") for k in FIELDS}
    return sizes | {name: sd for name, (_, sd) in problem.unknowns.items()}


def fingerprint(problem: Problem) -> list[float]:
    """Numbers that tell one problem from another, since functions cannot be saved and compared."""
    conditions = conditions_of(problem)
    start = initial_state(problem)
    sizes = _steps(problem, scales_of(problem).scale)
    ripple = 0.1 * np.sin(np.outer(np.arange(1, len(sizes) + 1), np.arange(1, GRID + 1)))
    values = {**start, **{k: start[k] + sizes[k] * r for k, r in zip(sizes, ripple, strict=True)}}
    numbers = [*problem.x, *problem.t, *np.ravel(list(problem.unknowns.values()))]
    with np.errstate(all="ignore"):
        columns = [c(seen_by(problem, c, values)) for c in conditions]
    columns += vars(problem.measurements).values() if problem.measurements else []
    for column in columns:
        weighted = np.nan_to_num(column, posinf=0, neginf=0) * (2 + np.sin(np.arange(len(column))))
        numbers += [weighted.clip(min=0).sum(), weighted.clip(max=0).sum()]
    places = ("interior", "initial", "left", "right", "periodic")
    return [float(n) for n in numbers + [places.index(c.place) for c in conditions]]
