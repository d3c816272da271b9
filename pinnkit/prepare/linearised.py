"""The conditions near the initial state, as linear ones.

A small change in u, u_x, u_t ... changes a residual by the sum of each change times a slope. Those
slopes are the coefficients of a linear equation. It tells how quickly things will change, which
walls need conditions, and what becomes of a rough start. None of this solves the problem.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdes import Array, Condition, Problem, Values, conditions_at, derivatives_among
from pinnkit.check.functions import slopes_of
from pinnkit.check.probes import extents, probe_count, rms, seen_from
from pinnkit.check.problem import HIGHEST_IN_TIME

FEW_PROBES = 32  # Each costs an eigenvalue problem, and this many give a fair median.


class LinearTerm(NamedTuple):
    """One term of a linear equation: a coefficient times a derivative of a field."""

    equation: int
    field: int
    orders: tuple[int, ...]
    coefficient: Array  # at each of a few probes


@dataclass(frozen=True)
class Linearised:
    problem: Problem
    state: Values
    slopes: Mapping[tuple[str, str], Values]  # of each condition, by its place and name
    terms: list[LinearTerm]  # of the equations

    def sensitivity(self, condition: Condition, rate: float) -> Array:
        """How much a residual changes when a field changes by 1.

        The change is smooth across the domain, and happens at this rate in time. The result has a
        row for each field, and a column for each order of the time derivative that is responsible.
        """
        slopes = self.slopes[condition.place, condition.name]
        factors = np.append(2 / extents(self.problem)[:-1], rate)  # what each derivative brings
        found = np.zeros((len(self.problem.fields), HIGHEST_IN_TIME + 1))
        for name, (field, orders) in derivatives_among(self.problem, condition.needs).items():
            found[field, orders[-1]] += rms(slopes[name]) * np.prod(factors**orders)
        return found

    def order_along(self, axis: int) -> int:
        """The highest derivative that the equations take along an axis."""
        return max(term.orders[axis] for term in self.terms)


def linearise(problem: Problem, state: Values) -> Linearised:
    variables = [name for name in state if name not in problem.domain]
    slopes = {}
    for condition in problem.conditions:
        values = seen_from(problem, condition.place, state)
        slopes[condition.place, condition.name] = slopes_of(condition, values, variables)
    return Linearised(problem, state, slopes, linear_terms(problem, state))


def linear_terms(problem: Problem, state: Values) -> list[LinearTerm]:
    """The terms of the equations about any state, at a few of its probes."""
    count = probe_count(state)
    stride = count // FEW_PROBES + 1  # The extra 1 makes it cut across the rows of a square grid.
    few = np.arange(FEW_PROBES) * stride % count
    values = {name: column[few] for name, column in state.items()}
    derivatives = derivatives_among(problem, state)
    terms = []
    for i, equation in enumerate(conditions_at(problem, "interior")):
        for name, slope in slopes_of(equation, values, derivatives).items():
            field, orders = derivatives[name]
            terms.append(LinearTerm(i, field, orders, np.nan_to_num(slope, posinf=0, neginf=0)))
    return terms


def slope_matrices(problem: Problem, values: Values, suffix: str = "") -> Array:
    """d equation / d field, or with suffix "_t" d / d its rate, as (point, equation, field)."""
    names = [field + suffix for field in problem.fields]
    equations = conditions_at(problem, "interior")
    matrices = np.zeros((probe_count(values), len(equations), len(names)))
    for i, equation in enumerate(equations):
        for name, slope in slopes_of(equation, values, names).items():
            matrices[:, i, names.index(name)] = slope
    return np.nan_to_num(matrices, posinf=0, neginf=0)
