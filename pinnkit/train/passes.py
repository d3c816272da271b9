"""One pass of a Taylor series through the network, and the way back for the weights' gradient.

A linear layer acts on each coefficient of a series alone, and series.py has the activations. The
way back is ordinary backpropagation, written by hand.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from autograd.extend import defvjp, primitive

from bayes_pinn import Network
from pdes import Array
from pinnkit.train import series
from pinnkit.train.series import Plan

LARGE_BLOCK = 30_000_000  # bytes; just under 32 MB, the most that glibc will learn to keep


def through_network(network: Network, weights: Array, inputs: Array, plan: Plan) -> Array:
    """The series of the fields, from that of the inputs. autograd can differentiate it once."""
    _keep_freed_memory()
    return _forward(weights, Pass(network, plan, inputs))


class Layer(NamedTuple):
    matrix: Array
    bias: Array


class Pass:
    """One pass forward, which remembers what the way back will need."""

    def __init__(self, network: Network, plan: Plan, inputs: Array) -> None:
        self.network = network
        self.plan = plan
        self.precision = inputs.dtype
        self.signals = [inputs]  # the series that goes into each layer
        self.slopes: list[list[Array]] = []  # the series d of each activation

    def forward(self, weights: Array) -> Array:
        self.shape_of_weights = weights.shape
        if weights.ndim == 2:  # For a Jacobian each point has its own copy, but they are all equal.
            weights = weights[0]
        self.layers = _layers_in(weights.astype(self.precision), self.network)

        *hidden, last = self.layers
        for i, layer in enumerate(hidden):
            activation = series.sin_of if self.network.sine and i == 0 else series.tanh_of
            signal, slope = activation(self._linear(self.signals[i], layer), self.plan)
            self.signals.append(signal)
            self.slopes.append(slope)
        return self._linear(self.signals[-1], last).astype(float)

    def _linear(self, signal: Array, layer: Layer) -> Array:
        """A constant has no derivatives, so the bias adds only to the first coefficient."""
        z = signal.dot(layer.matrix)
        z[self.plan.blocks[0]] += layer.bias
        return z

    def backward(self, in_fields: Array) -> Array:
        """From a number's gradient in what `forward` returned, to its gradient in the weights."""
        gradient = np.empty(self.shape_of_weights)
        gradient[..., self.network.size :] = 0  # The network does not depend on any unknowns.
        in_layers = _layers_in(gradient, self.network)  # Filling these fills `gradient`.
        fill = self._fill_shared if gradient.ndim == 1 else self._fill_each_copy
        in_z = in_fields.astype(self.precision)
        for i in reversed(range(len(self.layers))):
            fill(in_layers[i], self.signals[i], in_z)
            if i > 0:
                # BLAS is quicker on a copy, whose rows lie together in memory.
                in_signal = in_z.dot(self.layers[i].matrix.T.copy())
                in_z = series.back_through(in_signal, self.slopes[i - 1], self.plan)
        return gradient

    def _fill_shared(self, gradient: Layer, signal: Array, in_z: Array) -> None:
        """The gradient in a layer's matrix is signal' in_z, and in its bias in_z's first block."""
        first = in_z[self.plan.blocks[0]]
        gradient.matrix[:] = signal.T.dot(in_z)
        gradient.bias[:] = np.ones(len(first), self.precision).dot(first)  # quicker than a sum

    def _fill_each_copy(self, gradient: Layer, signal: Array, in_z: Array) -> None:
        """The same without the sum over points. Every coefficient must have all the points."""
        by_coefficient = (len(self.plan.blocks), len(gradient.bias), -1)
        signal = signal.reshape(by_coefficient)
        in_z = in_z.reshape(by_coefficient)
        # For each point, this is (input, coefficient) times (coefficient, unit).
        np.matmul(signal.transpose(1, 2, 0), in_z.transpose(1, 0, 2), out=gradient.matrix)
        gradient.bias[:] = in_z[0]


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


@cache
def _keep_freed_memory() -> None:
    """Fetching memory from the system would cost as much as the arithmetic here.

    glibc hands freed arrays straight back. But once it has seen one large block freed, it keeps
    all smaller ones for reuse.
    """
    np.empty(LARGE_BLOCK, dtype=np.uint8)


@primitive  # autograd does not look inside a *primitive*, and is told the way back by `defvjp`.
def _forward(weights: Array, one_pass: Pass) -> Array:
    return one_pass.forward(weights)


defvjp(_forward, lambda _fields, _weights, one_pass: one_pass.backward)
