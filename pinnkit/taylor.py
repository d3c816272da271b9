"""The tuned route to the network's derivatives: carry Taylor series through it in one pass.

Move the input by h along one axis, and every signal becomes a series z_0 + z_1 h + z_2 h² + ...
A linear layer acts on each coefficient alone. For y = tanh z and d = 1 - y², y' = d z' gives

    k y_k = sum_{j=1..k} j z_j d_{k-j}          d_k = [k = 0] - sum_{j=0..k} y_j y_{k-j}

and since a change dz changes y by the product of series d * dz, the reverse pass is

    z_bar_j = sum_{k>=j} y_bar_k d_{k-j}.

Signals are shaped (coefficient, point, unit). The series in x and in t share coefficient 0, so
the coefficients run in the order of `network.names`: u, u_x, u_xx ..., u_t, ...
"""

from collections.abc import Iterator
from functools import cache
from math import factorial

import numpy as np
from autograd.extend import defvjp, primitive

from pdes import Array
from pinnkit.network import Network, Orders


def taylor_derivatives(
    network: Network, weights: Array, points: Array, orders: Orders, precision: str = "float64"
) -> Array:
    """The same rows as `nested_derivatives`, as one step that autograd can differentiate."""
    return _traced(weights, Series(network, points, orders, precision))


class Series:
    """One forward pass, which remembers what the reverse pass needs."""

    def __init__(
        self, network: Network, points: Array, orders: Orders, precision: str = "float64"
    ) -> None:
        _keep_freed_memory()
        self.network = network
        rows = range(1 + sum(orders))
        self.axes = [[0, *rows[1 : 1 + orders[0]]], [0, *rows[1 + orders[0] :]]]
        self.seed = np.zeros((len(rows), len(points), 2), precision)
        self.seed[0] = (points - network.centre) / network.radius
        # These turn coefficients into derivatives, in the user's units.
        self.factors = np.full((len(rows), 1), float(network.scale))
        for axis, series in enumerate(self.axes):
            self.seed[series[1:2], :, axis] = 1  # the input itself is z_0 + h
            for k in range(1, len(series)):
                self.factors[series[k]] *= factorial(k) / network.radius[axis] ** k

    def forward(self, weights: Array) -> Array:
        self.layers = self.network.layers(weights.astype(self.seed.dtype))
        self.inputs, self.slopes = [self.seed], []
        for matrix, bias in self.layers:
            z = self.inputs[-1] @ matrix
            z[0] += bias
            if len(self.inputs) < len(self.layers):
                y, d = tanh_forward(z, self.axes)
                self.inputs.append(y)
                self.slopes.append(d)
        derivatives = z[:, :, 0] * self.factors
        derivatives[0] += self.network.offset
        return derivatives

    def backward(self, cotangent: Array) -> Iterator[tuple[Array, Array]]:
        """Each layer's input and z_bar, last layer first."""
        z_bar = (cotangent * self.factors).astype(self.seed.dtype)[:, :, None]
        for i in reversed(range(len(self.layers))):
            yield self.inputs[i], z_bar
            if i > 0:
                y_bar = _flat(z_bar).dot(self.layers[i][0].T).reshape(self.inputs[i].shape)
                z_bar = tanh_backward(y_bar, self.slopes[i - 1], self.axes)

    def gradient(self, cotangent: Array) -> Array:
        """The gradient of sum(cotangent * derivatives) in the weights."""
        pieces, ones = [], np.ones(cotangent.shape[1], self.seed.dtype)
        for inputs, z_bar in self.backward(cotangent):
            pieces += [ones @ z_bar[0], (_flat(inputs).T @ _flat(z_bar)).ravel()]
        return np.concatenate(pieces[::-1], dtype=float)

    def jacobian(self, cotangent: Array) -> Array:
        """The same, left unsummed: one row for each point."""
        pieces = []
        for inputs, z_bar in self.backward(cotangent):
            outer = inputs.transpose(1, 2, 0) @ z_bar.transpose(1, 0, 2)
            pieces += [z_bar[0], outer.reshape(len(outer), -1)]
        return np.concatenate(pieces[::-1], axis=1, dtype=float)


def tanh_forward(z: Array, axes: list[list[int]]) -> tuple[Array, Array]:
    """The series of y = tanh z and d = 1 - y². Results are written in place, to spare copies."""
    y, d = np.empty_like(z), np.empty_like(z)
    np.tanh(z[0], out=y[0])
    np.subtract(1, y[0] * y[0], out=d[0])
    minus_2y = -2 * y[0]
    for at in axes:  # at[k] is the row of coefficient k
        for k in range(1, len(at)):
            np.multiply(z[at[k]], d[0], out=y[at[k]])
            for j in range(1, k):
                y[at[k]] += j / k * z[at[j]] * d[at[k - j]]
            np.multiply(minus_2y, y[at[k]], out=d[at[k]])
            for j in range(1, k):
                d[at[k]] -= y[at[j]] * y[at[k - j]]
    return y, d


def tanh_backward(bar: Array, d: Array, axes: list[list[int]]) -> Array:
    """Turn y_bar into z_bar in place. Row j needs only rows k >= j, so go upwards."""
    bar[0] *= d[0]
    for at in axes:
        for j in range(len(at)):
            if j > 0:
                bar[at[j]] *= d[0]
            for k in range(j + 1, len(at)):
                bar[at[j]] += bar[at[k]] * d[at[k - j]]
    return bar


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed arrays back to the system, and fetching them again costs as much as the
    arithmetic here. Once it has seen one large block freed, it keeps smaller ones for reuse."""
    np.empty(30_000_000, dtype=np.uint8)


def _flat(signal: Array) -> Array:
    return signal.reshape(-1, signal.shape[-1])


@primitive
def _traced(weights: Array, series: Series) -> Array:
    return series.forward(weights)


defvjp(_traced, lambda _result, _weights, series: series.gradient)
