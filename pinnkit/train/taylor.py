"""The quick route to the network's derivatives: carry Taylor series through it in one pass.

Move a point by h, and every signal becomes a series in h, with a coefficient z[a] for each tuple
of orders a. A linear layer acts on each coefficient alone. For y = f(z) and d = f'(z), the rule
y' = d z' along an axis i gives

    y[a] = sum over b <= a of (b_i / a_i) z[b] d[a - b],

where d = 1 - y² for tanh, and d' = -y z' for sin. A change dz changes y by the product of series
d dz, so the reverse pass is

    z_bar[b] = sum over a >= b of y_bar[a] d[a - b].

Signals are shaped (coefficient, point, unit). `bayes_pinn.by_autograd` gives the same numbers.
"""

import warnings
from functools import cache
from itertools import product
from math import factorial, prod

import numpy as np
from autograd.extend import defvjp, primitive

from bayes_pinn import Network, differentiate
from pdes import Array, Function, Problem, Values

Orders = tuple[int, ...]
Splits = list[list[tuple[int, int, float]]]  # for each a: the rows of b and a - b, and b_i / a_i


def by_taylor(
    problem: Problem, network: Network, points: Array, names: set[str], precision: str = "float64"
) -> Function:
    """A function from the weights to the values that residuals name."""
    _keep_freed_memory()
    wanted = {name: found for name in sorted(names) if (found := problem.derivative(name))}
    orders, splits = _plan(frozenset(a for _, a in wanted.values()))
    factorials = [prod(map(factorial, a)) for a in orders]
    with warnings.catch_warnings(action="ignore"):  # autograd warns of a derivative that is 0
        inputs = np.array([differentiate(network.inputs, a)(points) for a in orders])
    inputs = (inputs / np.reshape(factorials, (-1, 1, 1))).astype(precision)
    picks = [(orders.index(a), i, factorials[orders.index(a)]) for i, a in wanted.values()]
    place = dict(zip(problem.domain, points.T, strict=True))

    def values(weights: Array) -> Values:
        found = _traced(weights, Series(network, inputs, splits, picks))
        return place | {name: _row(found, i) for i, name in enumerate(wanted)}

    return values


@cache
def _plan(wanted: frozenset[Orders]) -> tuple[list[Orders], Splits]:
    """The coefficients that the wanted ones rest on, lowest first, and how each splits in two."""

    def below(a: Orders) -> list[Orders]:
        return list(product(*(range(k + 1) for k in a)))

    orders = sorted({b for a in wanted for b in below(a)}, key=lambda a: (sum(a), a))
    splits = []
    for a in orders:
        i = int(np.argmax(a))
        rests = [orders.index(tuple(np.subtract(a, b))) for b in below(a)]
        pairs = zip(below(a), rests, strict=True)
        splits.append([(orders.index(b), rest, b[i] / max(a[i], 1)) for b, rest in pairs])
    return orders, splits


class Series:
    """One forward pass, which remembers what the reverse pass needs."""

    def __init__(
        self, network: Network, inputs: Array, splits: Splits, picks: list[tuple[int, int, int]]
    ) -> None:
        self.network, self.splits, self.picks = network, splits, picks
        self.inputs = [inputs]
        self.slopes: list[Array] = []
        self.matrices: list[Array] = []

    def forward(self, weights: Array) -> Array:
        self.shape = weights.shape  # if each point has its own copy, the copies are all equal
        vector = (weights if weights.ndim == 1 else weights[0]).astype(self.inputs[0].dtype)
        start, last = 0, len(self.network.sizes) - 2
        for i, n in enumerate(self.network.sizes[1:]):
            rows, points, m = self.inputs[i].shape
            block = vector[start : start + (m + 1) * n].reshape(m + 1, n)  # the matrix, then bias
            start += block.size
            self.matrices.append(block[:m])
            z = _flat(self.inputs[i]).dot(block[:m]).reshape(rows, points, n)
            z[0] += block[m]
            if i < last:
                y, d = activate(z, self.splits, sine=self.network.sine and i == 0)
                self.inputs.append(y)
                self.slopes.append(d)
        return np.array([factor * z[a, :, i] for a, i, factor in self.picks], dtype=float)

    def backward(self, cotangents: Array) -> Array:
        """The gradient of sum(cotangents * derivatives) in the weights, or in each copy of them."""
        (rows, points, _), kind = self.inputs[0].shape, self.inputs[0].dtype
        z_bar = np.zeros((rows, points, self.network.sizes[-1]), kind)
        for (a, i, factor), cotangent in zip(self.picks, cotangents, strict=True):
            z_bar[a, :, i] += factor * cotangent
        gradient, end = np.empty(self.shape), self.network.size
        gradient[..., end:] = 0
        for i, matrix in reversed(list(enumerate(self.matrices))):
            middle = end - matrix.shape[1]
            start = middle - matrix.size
            if gradient.ndim == 1:
                gradient[middle:end] = np.ones(points, kind).dot(z_bar[0])
                gradient[start:middle] = _flat(self.inputs[i]).T.dot(_flat(z_bar)).ravel()
            else:
                gradient[:, middle:end] = z_bar[0]
                block = gradient[:, start:middle].reshape(points, *matrix.shape)
                np.matmul(self.inputs[i].transpose(1, 2, 0), z_bar.transpose(1, 0, 2), out=block)
            if i > 0:
                y_bar = _flat(z_bar).dot(matrix.T.copy()).reshape(self.inputs[i].shape)
                z_bar, end = activate_backward(y_bar, self.slopes[i - 1], self.splits), start
        return gradient


def activate(z: Array, splits: Splits, sine: bool) -> tuple[Array, Array]:
    """The series of y = f(z) and d = f'(z). Results are written in place, to spare copies."""
    reread = sine or any(len(split) > 2 for split in splits)  # if not, y can take the place of z
    y, d, scratch = np.empty_like(z) if reread else z, np.empty_like(z), np.empty_like(z[0])
    if sine:
        np.sin(z[0], out=y[0])
        np.cos(z[0], out=d[0])
    else:  # tanh z = 1 - 2 / (exp(2z) + 1), and NumPy's exp takes half the time of its tanh
        with np.errstate(over="ignore"):
            np.exp(np.add(z[0], z[0], out=scratch), out=scratch)
        scratch += 1
        np.subtract(1, np.divide(2, scratch, out=scratch), out=y[0])
        np.subtract(1, np.square(y[0], out=scratch), out=d[0])
    for a, split in enumerate(splits[1:], 1):
        chain = [(b, rest, share) for b, rest, share in split if share]
        _sum_of_products(z, d, chain, y[a], scratch)
        if sine:
            _sum_of_products(z, y, [(b, rest, -share) for b, rest, share in chain], d[a], scratch)
        else:
            pairs = [(b, rest, -1.0 if b == rest else -2.0) for b, rest, _ in split if b <= rest]
            _sum_of_products(y, y, pairs, d[a], scratch)
    return y, d


def activate_backward(bar: Array, d: Array, splits: Splits) -> Array:
    """Turn y_bar into z_bar in place. Row a hands its share to the lower rows, then is scaled."""
    scratch = np.empty_like(d[0])
    for a, split in enumerate(splits):
        for b, rest, _ in split[:-1]:
            bar[b] += np.multiply(bar[a], d[rest], out=scratch)
        bar[a] *= d[0]
    return bar


def _sum_of_products(
    p: Array, q: Array, terms: list[tuple[int, int, float]], out: Array, scratch: Array
) -> None:
    for count, (i, j, factor) in enumerate(terms):
        target = np.multiply(p[i], q[j], out=scratch if count else out)
        if factor != 1:
            target *= factor
        if count:
            out += target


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


@primitive
def _row(matrix: Array, i: int) -> Array:
    """matrix[i], for which autograd's own reverse pass is slow."""
    return matrix[i]


defvjp(_traced, lambda _result, _weights, series: series.backward)
defvjp(_row, lambda _result, matrix, i: lambda g: (np.arange(len(matrix)) == i)[:, None] * g)
