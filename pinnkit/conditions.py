"""Everything that a problem asks of u, in one form: a residual that should be zero in some place.

Read pinnkit/model.py next.
"""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import autograd.numpy as np
from autograd import elementwise_grad

from pdes import X_DERIVATIVES, Array, Function, Problem
from pinnkit.network import orders_of

Values = Mapping[str, Any]  # x, t, u, its derivatives and the unknowns, by name


@dataclass(frozen=True)
class Condition:
    name: str  # as the user knows it
    place: str  # "initial", "interior", "left", "right" or "periodic"
    needs: tuple[str, ...]
    function: Function
    unit: float = 1.0  # the size of a residual that changes u by as much as u itself varies

    def __call__(self, values: Values) -> Array:
        return self.function(**{name: values[name] for name in self.needs})

    def slopes(self, values: Values, names: Iterable[str]) -> dict[str, Array]:
        """d residual / d value at each point, for those of `names` that the residual needs."""
        ones = np.ones(len(values["x"]))
        varied = {name: values[name] * ones for name in names if name in self.needs}
        return elementwise_grad(lambda varied: self({**values, **varied}))(varied)


def conditions_of(problem: Problem) -> list[Condition]:
    """The equation first, the initial value second, then the rest."""
    conditions = [
        Condition("residual", "interior", problem.needs(problem.residual), problem.residual),
        _starts_at(problem, "initial", "u"),
    ]
    if problem.initial_rate is not None:
        conditions.append(_starts_at(problem, "initial_rate", "u_t"))
    for side in ("left", "right"):
        conditions += [Condition(side, side, problem.needs(f), f) for f in problem.walls(side)]
    if problem.periodic:  # on a ring, an equation of order n in x joins n derivatives
        implied = ("u", *X_DERIVATIVES)[: orders_of(conditions[0].needs)[0]]
        conditions += [_periodic(name) for name in dict.fromkeys([*problem.periodic, *implied])]
    return conditions


def initial_values(problem: Problem, x: Array, role: str = "initial") -> Array:
    """What `initial` or `initial_rate` gives at x, with any unknowns at their prior means."""
    gap = _starts_at(problem, role, "u")  # u - given
    return -gap({"x": x, "u": np.zeros(len(x)), **problem.prior_means})


def points_of(problem: Problem, place: str, x: Array, t: Array) -> Array:
    """Where a place lies, as rows of (x, t): at each x on the initial line, or each t on an end."""
    if place == "initial":
        return np.column_stack([x, np.full(len(x), problem.t[0])])
    left, right = (np.column_stack([np.full(len(t), end), t]) for end in problem.x)
    return {"left": left, "right": right, "periodic": np.concatenate([left, right])}[place]


def _periodic(name: str) -> Condition:
    def jump(**values: Array) -> Array:
        left, right = values[name].reshape(2, -1)  # its points are the left end's, then the right's
        return left - right

    return Condition(f"periodic {name}", "periodic", (name,), jump)


def _starts_at(problem: Problem, role: str, name: str) -> Condition:
    given = getattr(problem, role)
    try:
        parameters = inspect.signature(given).parameters
    except (TypeError, ValueError):  # a plain number, or a built-in function such as np.sin
        parameters = inspect.signature(lambda x: x).parameters
    unknowns = [name for name in parameters if name in problem.unknowns]
    others = [p for p in parameters.values() if p.name not in unknowns]
    if sum(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in others) > 1:
        raise ValueError(f"{role} takes x and then any unknowns, not {', '.join(parameters)}")

    def gap(x: Array, **values: Array) -> Array:
        field = values.pop(name)
        if not callable(given):
            return field - given
        return field - (given(x, **values) if others else given(**values))

    return Condition(role, "initial", ("x", name, *unknowns), gap)
