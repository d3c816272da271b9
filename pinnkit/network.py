"""The network u(x, t), a pure function of one flat vector of weights, and its derivatives.

`mlp` and `nested_derivatives` are the definition. pinnkit/taylor.py gets the same numbers several
times faster, and can be skipped at first. Read pinnkit/conditions.py next.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import autograd.numpy as np
from autograd import elementwise_grad
from numpy.random import Generator

from pdes import T_DERIVATIVES, X_DERIVATIVES, Array

Orders = tuple[int, int]  # the highest derivative wanted in x, and in t


@dataclass(frozen=True)
class Network:
    """u = offset + scale * mlp(((x, t) - centre) / radius), so the MLP sees numbers near 1."""

    sizes: tuple[int, ...]  # of the layers, from the 2 inputs to the 1 output
    centre: tuple[float, float] = (0.0, 0.0)
    radius: tuple[float, float] = (1.0, 1.0)
    offset: float = 0.0
    scale: float = 1.0

    @property
    def size(self) -> int:
        return sum((inputs + 1) * outputs for inputs, outputs in pairwise(self.sizes))

    def layers(self, weights: Array) -> list[tuple[Array, Array]]:
        """Cut the vector into each layer's matrix and bias."""
        layers, start = [], 0
        for inputs, outputs in pairwise(self.sizes):
            middle = start + inputs * outputs
            end = middle + outputs
            layers.append((weights[start:middle].reshape(inputs, outputs), weights[middle:end]))
            start = end
        return layers


def mlp(network: Network, weights: Array, points: Array) -> Array:
    """u at points shaped (n, 2), whose columns are x and t."""
    *hidden, (last_matrix, last_bias) = network.layers(weights)
    signal = (points - np.array(network.centre)) / np.array(network.radius)
    for matrix, bias in hidden:
        signal = np.tanh(signal @ matrix + bias)
    return network.offset + network.scale * (signal @ last_matrix + last_bias)[:, 0]


def nested_derivatives(network: Network, weights: Array, points: Array, orders: Orders) -> Array:
    """u and its derivatives, one row for each of `names(orders)`, by differentiating `mlp`."""

    def u(x: Array, t: Array) -> Array:
        return mlp(network, weights, np.stack([x, t], axis=1))

    rows = [u(*points.T)]
    for axis, order in enumerate(orders):
        derivative = u
        for _ in range(order):
            derivative = elementwise_grad(derivative, axis)
            rows.append(derivative(*points.T))
    return np.stack(rows)


def names(orders: Orders) -> tuple[str, ...]:
    return ("u", *X_DERIVATIVES[: orders[0]], *T_DERIVATIVES[: orders[1]])


def orders_of(wanted: Iterable[str]) -> Orders:
    """The lowest orders whose `names` hold every derivative that is wanted."""
    letters = [name[2:] for name in wanted if name in X_DERIVATIVES + T_DERIVATIVES] or [""]
    return max(word.count("x") for word in letters), max(word.count("t") for word in letters)


def random_weights(network: Network, rng: Generator, waves: Array | None = None) -> Array:
    """Glorot's normal weights and zero biases.

    Such a network is almost linear, and slow to learn a wavy function. Given `waves`, the radians
    that u turns through from the centre to the edge in x and in t, the first layer is made steep
    enough to follow, and its units are scattered over the domain.
    """
    weights = np.zeros(network.size)
    layers = network.layers(weights)  # views: filling them fills `weights`
    for matrix, _ in layers:
        matrix[:] = rng.normal(0, np.sqrt(2 / sum(matrix.shape)), matrix.shape)
    if waves is not None:
        matrix, bias = layers[0]
        matrix[:] = rng.normal(size=matrix.shape) * np.maximum(1, waves / 6)[:, None]
        bias[:] = -np.sum(matrix * rng.uniform(-1, 1, matrix.shape), axis=0)
        layers[-1][0][:] /= 10  # u starts near its offset, where any residual should be defined
    return weights
