"""tanh and sin of a Taylor series, and the way back for a gradient.

Move a point by h, and a signal z becomes z[0] + z[1] h + z[2] h² + ..., where z[a] is its
derivative of order a, over a!. Let y = f(z) and d = f'(z). Comparing the powers of h in the chain
rule, y' = d z', gives

    y[1] = z[1] d[0],    y[2] = z[2] d[0] + z[1] d[1] / 2,    and in general

    y[a] = sum over b <= a of (b / a) z[b] d[a - b].

For tanh, d = 1 - y². For sin, d is cos z, whose own chain rule is d' = -y z'. So each coefficient
needs only the lower ones. With several axes, a and b are tuples of orders, and b / a is taken along
any one axis on which a is not 0.

A series is one matrix, with a column for each unit and a block of rows for each coefficient. A
higher coefficient may be kept for only the first few points. Most of a run is spent here, so
results are written into arrays that exist already, with `out=`.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np

from pdes import Array

Orders = tuple[int, ...]  # of a derivative, along each axis


class Product(NamedTuple):
    """factor * p[left] * q[right], for two series p and q."""

    left: int
    right: int
    factor: float


class Sums(NamedTuple):
    """The products that add up to one coefficient a, for each formula."""

    plain: list[Product]  # of p q: every b <= a with its a - b, ending with b = a
    chain_rule: list[Product]  # the formula above
    minus_chain_rule: list[Product]
    minus_square: list[Product]  # of -p p


class Plan(NamedTuple):
    """Which coefficients are carried, lowest first, and how to find each."""

    orders: list[Orders]
    sums: list[Sums]
    blocks: list[slice]  # of a series' rows

    def split(self, series: Array) -> list[Array]:
        """A view of each coefficient."""
        return [series[block] for block in self.blocks]


def plan_for(points: Mapping[Orders, int]) -> Plan:
    """`points` says for how many points each coefficient is kept, with the lowest first."""
    orders = list(points)
    edges = accumulate(points.values(), initial=0)
    blocks = [slice(start, end) for start, end in pairwise(edges)]
    return Plan(orders, [_sums_for(a, tuple(orders)) for a in orders], blocks)


def needed_for(wanted: Iterable[Orders]) -> list[Orders]:
    """These coefficients and all that they depend on, lowest first."""
    needed = {b for a in wanted for b in _up_to(a)}
    return sorted(needed, key=lambda a: (sum(a), a))


def _up_to(a: Orders) -> Iterable[Orders]:
    """Every b <= a."""
    return product(*(range(order + 1) for order in a))


@cache
def _sums_for(a: Orders, orders: tuple[Orders, ...]) -> Sums:
    axis = int(np.argmax(a))
    sums = Sums([], [], [], [])
    for b in _up_to(a):
        left = orders.index(b)
        right = orders.index(tuple(np.subtract(a, b)))
        sums.plain.append(Product(left, right, 1.0))
        if b[axis] > 0:
            share = b[axis] / a[axis]
            sums.chain_rule.append(Product(left, right, share))
            sums.minus_chain_rule.append(Product(left, right, -share))
        if left == right:
            sums.minus_square.append(Product(left, right, -1.0))
        elif left < right:  # This one stands for its mirror image too.
            sums.minus_square.append(Product(left, right, -2.0))
    return sums


def tanh_of(series: Array, plan: Plan) -> tuple[Array, list[Array]]:
    """The series y, and the coefficients of d. It may overwrite the series z that it is given."""
    first_order = sum(plan.orders[-1]) <= 1  # Then y[a] needs no part of z but z[a].
    result = series if first_order else np.empty_like(series)
    z = plan.split(series)
    y = plan.split(result)
    d = plan.split(np.empty_like(series))
    scratch = np.empty_like(z[0])
    _tanh(z[0], out=y[0])
    np.square(y[0], out=d[0])
    np.subtract(1, d[0], out=d[0])
    for a in range(1, len(z)):
        _add_up(plan.sums[a].chain_rule, z, d, out=y[a], scratch=scratch)
        _add_up(plan.sums[a].minus_square, y, y, out=d[a], scratch=scratch)
    return result, d


def sin_of(series: Array, plan: Plan) -> tuple[Array, list[Array]]:
    """The series y, and the coefficients of d."""
    result = np.empty_like(series)
    z = plan.split(series)
    y = plan.split(result)
    d = plan.split(np.empty_like(series))
    scratch = np.empty_like(z[0])
    np.sin(z[0], out=y[0])
    np.cos(z[0], out=d[0])
    for a in range(1, len(z)):
        _add_up(plan.sums[a].chain_rule, z, d, out=y[a], scratch=scratch)
        _add_up(plan.sums[a].minus_chain_rule, z, y, out=d[a], scratch=scratch)
    return result, d


def back_through(series: Array, d: list[Array], plan: Plan) -> Array:
    """Turn the gradient of some number in y into its gradient in z, in place.

    A change dz changes y by the product of the series d and dz. So z[b] acts on each y[a] with
    a >= b, by the factor d[a - b], and

        gradient in z[b] = sum over a >= b of (gradient in y[a]) d[a - b].
    """
    gradient = plan.split(series)
    scratch = np.empty_like(d[0])
    for a, sums in enumerate(plan.sums):
        n = len(gradient[a])
        # Block a hands its share down to the lower blocks, before it is changed itself.
        for b, a_minus_b, _ in sums.plain[:-1]:
            gradient[b][:n] += np.multiply(gradient[a], d[a_minus_b][:n], out=scratch[:n])
        gradient[a] *= d[0][:n]
    return series


@np.errstate(over="ignore")  # An infinity gives the right answer, 1.
def _tanh(z: Array, out: Array) -> None:
    """1 - 2 / (exp(2z) + 1), since NumPy's exp takes half the time of its tanh."""
    np.add(z, z, out=out)
    np.exp(out, out=out)
    out += 1
    np.divide(2, out, out=out)
    np.subtract(1, out, out=out)


def _add_up(
    products: list[Product], p: list[Array], q: list[Array], out: Array, scratch: Array
) -> None:
    first, *rest = products
    _multiply(first, p, q, out)
    for each in rest:
        out += _multiply(each, p, q, scratch[: len(out)])


def _multiply(term: Product, p: list[Array], q: list[Array], out: Array) -> Array:
    n = len(out)
    np.multiply(p[term.left][:n], q[term.right][:n], out=out)
    if term.factor != 1:
        out *= term.factor
    return out
