"""The quick route to the network's derivatives: read them from the Taylor series of its fields.

One pass of a series through the network, in passes.py, gives u and all its derivatives. They are
the numbers that `bayes_pinn.by_autograd` gives.
"""

import warnings
from dataclasses import dataclass
from math import factorial, prod
from typing import Any

import numpy as np
from autograd.extend import Box, defvjp, primitive

from bayes_pinn import Network, differentiate
from pdes import Array, Function, Problem, Values
from pinnkit.base.names import Derivative, derivatives_among
from pinnkit.train import series
from pinnkit.train.passes import through_network
from pinnkit.train.series import Orders


def by_taylor(
    problem: Problem, network: Network, points: Array, names: set[str], precision: str = "float64"
) -> Function:
    """A function from the weights to the values that residuals name."""
    return SharedPass(precision)(problem, network, points, names)


class SharedPass:
    """Call it like `by_taylor`, for each set of points of one posterior.

    A pass has a fixed cost, about that of 150 points. So when autograd takes a gradient, which
    needs every set, they all go through the network together. Otherwise each goes alone.
    """

    def __init__(self, precision: str) -> None:
        self.precision = precision
        self.sets: list[PointSet] = []
        self.together: Stack | None = None
        self.weights: Any = None  # those of the latest gradient, and the fields that they gave
        self.fields: Any = None

    def __call__(
        self, problem: Problem, network: Network, points: Array, names: set[str]
    ) -> Function:
        wanted = derivatives_among(problem, sorted(names))
        orders = series.needed_for(derivative.orders for derivative in wanted.values())
        own = PointSet(points, _series_of_inputs(network, points, orders, self.precision))
        alone = Stack([own])
        host = self._host_for(own)
        coordinates = dict(zip(problem.domain, points.T, strict=True))

        def values(weights: Array) -> Values:
            # autograd wraps the weights in a Box. For a Jacobian they have a row for each point.
            if isinstance(weights, Box) and weights.ndim == 1:
                stack, fields = self._pass_together(network, weights)
                chosen = stack.last_points(host, len(points))
            else:
                stack, fields = alone, through_network(network, weights, alone.inputs, alone.plan)
                chosen = range(len(points))
            return coordinates | {name: stack.read(fields, chosen, wanted[name]) for name in wanted}

        return values

    def _host_for(self, new: "PointSet") -> "PointSet":
        """The initial points may be the last collocation points too. They then go through once."""
        for host in self.sets:
            ends_with_them = np.array_equal(host.points[-len(new.points) :], new.points)
            if ends_with_them and new.inputs.keys() <= host.inputs.keys():
                return host
        self.sets.append(new)
        return new

    def _pass_together(self, network: Network, weights: Array) -> tuple["Stack", Array]:
        """Each gradient has a new Box. The first set that gets it makes the pass for all."""
        if self.together is None:
            self.together = Stack(self.sets)
        if weights is not self.weights:
            self.fields = None  # This frees the last pass's memory for the next.
            self.fields = through_network(
                network, weights, self.together.inputs, self.together.plan
            )
            self.weights = weights
        return self.together, self.fields


@dataclass(eq=False)
class PointSet:
    points: Array
    inputs: dict[Orders, Array]  # the series of the network's inputs, as far as the set needs it


def _series_of_inputs(
    network: Network, points: Array, orders: list[Orders], precision: str
) -> dict[Orders, Array]:
    """The inputs do not depend on the weights, so autograd differentiates them, just once."""
    with warnings.catch_warnings(action="ignore"):  # autograd warns of a derivative that is 0.
        derivatives = {a: differentiate(network.inputs, a)(points) for a in orders}
    return {a: (derivatives[a] / _factorial(a)).astype(precision) for a in orders}


def _factorial(orders: Orders) -> int:
    return prod(factorial(order) for order in orders)


class Stack:
    """Sets of points, end to end, as one series.

    Those that need most coefficients come first, so a coefficient can end with the last set that
    needs it.
    """

    def __init__(self, sets: list[PointSet]) -> None:
        sets = sorted(sets, key=lambda each: len(each.inputs), reverse=True)
        orders = series.needed_for(a for each in sets for a in each.inputs)
        self.ends: dict[PointSet, int] = {}
        kept = dict.fromkeys(orders, 0)
        end = 0
        for each in sets:
            end += len(each.points)
            self.ends[each] = end
            kept |= dict.fromkeys(each.inputs, end)
        self.plan = series.plan_for(kept)

        values = sets[0].inputs[orders[0]]
        self.inputs = np.zeros((sum(kept.values()), values.shape[1]), values.dtype)
        for each in sets:
            chosen = self.last_points(each, len(each.points))
            for a, coefficient in each.inputs.items():
                self.inputs[self._rows(chosen, a)] = coefficient

    def last_points(self, of: PointSet, count: int) -> range:
        """Where the last points of a set lie in the stack."""
        return range(self.ends[of] - count, self.ends[of])

    def _rows(self, points: range, orders: Orders) -> slice:
        block = self.plan.blocks[self.plan.orders.index(orders)]
        return slice(block.start + points.start, block.start + points.stop)

    def read(self, fields: Array, points: range, derivative: Derivative) -> Array:
        """A derivative is a coefficient of the fields' series, times a factorial."""
        index = (self._rows(points, derivative.orders), derivative.field)
        return _part(fields, index, _factorial(derivative.orders))


@primitive
def _part(matrix: Array, index: tuple, factor: int) -> Array:
    """As one operation, since autograd's own way back from an index is slow."""
    return factor * matrix[index]


def _back_from_part(_result: Array, matrix: Array, index: tuple, factor: int) -> Function:
    def in_matrix(in_part: Array) -> Array:
        gradient = np.zeros(matrix.shape)
        gradient[index] = factor * in_part
        return gradient

    return in_matrix


defvjp(_part, _back_from_part)
