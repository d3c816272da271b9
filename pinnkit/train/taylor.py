"""The quick route to the network's derivatives: carry Taylor series through it in one pass.

A linear layer acts on each coefficient of a series alone, and series.py has the activations. So one
pass gives u and all its derivatives. The way back, for the gradient in the weights, is ordinary
backpropagation, written by hand. `bayes_pinn.by_autograd` gives the same numbers.
"""

import warnings
from functools import cache
from itertools import pairwise
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from autograd.extend import defvjp, primitive

from bayes_pinn import Network, differentiate
from pdes import Array, Function, Problem, Values
from pinnkit.base.names import derivatives_among
from pinnkit.train import series
from pinnkit.train.series import Orders, Plan

LARGE_BLOCK = 30_000_000  # bytes; just under 32 MB, the most that glibc will learn to keep


class Output(NamedTuple):
    """Where one wanted derivative lies in the last layer's series."""

    coefficient: int
    field: int
    factorial: int  # The derivative is the coefficient times this.


def by_taylor(
    problem: Problem, network: Network, points: Array, names: set[str], precision: str = "float64"
) -> Function:
    """A function from the weights to the values that residuals name."""
    _keep_freed_memory()
    wanted = derivatives_among(problem, sorted(names))
    plan = series.plan_for(frozenset(derivative.orders for derivative in wanted.values()))
    inputs = _series_of_inputs(network, points, plan).astype(precision)
    outputs = [
        Output(plan.orders.index(orders), field, _factorial(orders))
        for field, orders in wanted.values()
    ]
    coordinates = dict(zip(problem.domain, points.T, strict=True))

    def values(weights: Array) -> Values:
        rows = _through_network(weights, Pass(network, plan, inputs, outputs))
        return coordinates | {name: _row(rows, i) for i, name in enumerate(wanted)}

    return values


def _series_of_inputs(network: Network, points: Array, plan: Plan) -> Array:
    """The inputs do not depend on the weights, so autograd differentiates them, just once."""
    with warnings.catch_warnings(action="ignore"):  # autograd warns of a derivative that is 0.
        coefficients = [
            differentiate(network.inputs, orders)(points) / _factorial(orders)
            for orders in plan.orders
        ]
    return np.array(coefficients)


def _factorial(orders: Orders) -> int:
    return prod(factorial(order) for order in orders)


class Pass:
    """One pass forward, which remembers what the way back will need."""

    def __init__(self, network: Network, plan: Plan, inputs: Array, outputs: list[Output]) -> None:
        self.network = network
        self.plan = plan
        self.outputs = outputs
        self.signals = [inputs]  # the series that goes into each layer
        self.slopes: list[Array] = []  # the series d of each activation

    def forward(self, weights: Array) -> Array:
        """The wanted derivatives, as (derivative, point)."""
        self.shape_of_weights = weights.shape
        if weights.ndim == 2:  # For a Jacobian each point has its own copy, but they are all equal.
            weights = weights[0]
        self.layers = _layers_in(weights.astype(self.signals[0].dtype), self.network)

        *hidden, last = self.layers
        for i, layer in enumerate(hidden):
            activation = series.sin_of if self.network.sine and i == 0 else series.tanh_of
            signal, slope = activation(_linear(self.signals[i], layer), self.plan)
            self.signals.append(signal)
            self.slopes.append(slope)
        u = _linear(self.signals[-1], last)
        rows = [out.factorial * u[out.coefficient, :, out.field] for out in self.outputs]
        return np.array(rows, dtype=float)

    def backward(self, in_outputs: Array) -> Array:
        """From a number's gradient in what `forward` returned, to its gradient in the weights."""
        inputs = self.signals[0]
        in_z = np.zeros((*inputs.shape[:2], self.network.sizes[-1]), inputs.dtype)
        for out, row in zip(self.outputs, in_outputs, strict=True):
            in_z[out.coefficient, :, out.field] += out.factorial * row

        gradient = np.empty(self.shape_of_weights)
        gradient[..., self.network.size :] = 0  # The network does not depend on any unknowns.
        in_layers = _layers_in(gradient, self.network)  # Filling these fills `gradient`.
        for i in reversed(range(len(self.layers))):
            _fill_gradient(in_layers[i], self.signals[i], in_z)
            if i > 0:
                # BLAS is quicker on a copy, whose rows lie together in memory.
                in_signal = _times(in_z, self.layers[i].matrix.T.copy())
                in_z = series.back_through(in_signal, self.slopes[i - 1], self.plan)
        return gradient


class Layer(NamedTuple):
    matrix: Array
    bias: Array


def _layers_in(weights: Array, network: Network) -> list[Layer]:
    """Views into the weights. This is `Network.layers` again, without autograd's overhead."""
    stack = weights.shape[:-1]
    layers = []
    start = 0
    for rows, columns in pairwise(network.sizes):
        middle = start + rows * columns
        end = middle + columns
        matrix = weights[..., start:middle].reshape(*stack, rows, columns)
        layers.append(Layer(matrix, weights[..., middle:end]))
        start = end
    return layers


def _linear(signal: Array, layer: Layer) -> Array:
    z = _times(signal, layer.matrix)
    z[0] += layer.bias  # A constant has no derivatives, so it adds only to the first coefficient.
    return z


def _fill_gradient(gradient: Layer, signal: Array, in_z: Array) -> None:
    """The gradient in a linear layer's matrix is signal' in_z, and in its bias in_z[0]."""
    if gradient.bias.ndim == 1:  # The points share their weights, so sum over them.
        gradient.matrix[:] = _flat(signal).T.dot(_flat(in_z))
        gradient.bias[:] = np.ones(in_z.shape[1], in_z.dtype).dot(in_z[0])  # quicker than a sum
    else:  # For each point, (input, coefficient) times (coefficient, unit).
        np.matmul(signal.transpose(1, 2, 0), in_z.transpose(1, 0, 2), out=gradient.matrix)
        gradient.bias[:] = in_z[0]


def _times(signal: Array, matrix: Array) -> Array:
    """signal @ matrix, for all the coefficients in one product."""
    return _flat(signal).dot(matrix).reshape(*signal.shape[:2], matrix.shape[1])


def _flat(signal: Array) -> Array:
    return signal.reshape(-1, signal.shape[-1])


@cache
def _keep_freed_memory() -> None:
    """Fetching memory from the system would cost as much as the arithmetic here.

    glibc hands freed arrays straight back. But once it has seen one large block freed, it keeps
    all smaller ones for reuse.
    """
    np.empty(LARGE_BLOCK, dtype=np.uint8)


# ---- autograd does not look inside a *primitive*, and is told the way back by `defvjp` ----


@primitive
def _through_network(weights: Array, one_pass: Pass) -> Array:
    return one_pass.forward(weights)


@primitive
def _row(matrix: Array, i: int) -> Array:
    """matrix[i], for which autograd's own way back is slow."""
    return matrix[i]


def _back_from_row(_result: Array, matrix: Array, i: int) -> Function:
    is_the_row = np.arange(len(matrix)) == i
    return lambda gradient: is_the_row[:, None] * gradient


defvjp(_through_network, lambda _rows, _weights, one_pass: one_pass.backward)
defvjp(_row, _back_from_row)
