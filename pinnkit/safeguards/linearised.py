"""The equations near the initial state, with their coefficients frozen.

A small change exp(rate * t + k · x) turns each derivative into a factor, so the equations become a
matrix of polynomials in the rate and k, which must be singular. Its roots tell how fast things
decay, swing and travel, and which walls need conditions. None of this solves the problem.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from autograd import elementwise_grad
from scipy import linalg

from bayes_pinn import initial_values
from pdes import SIDES, Array, Condition, Problem, Values
from pinnkit.inverse.priors import typical_values

GRIDS = {0: (512,), 1: (512,), 2: (64, 64)}  # the probes, by the number of space axes


def equations_of(problem: Problem) -> list[Condition]:
    return [c for c in problem.conditions if c.place == "interior"]


def extents(problem: Problem) -> Array:
    return np.ptp(list(problem.domain.values()), axis=1)


def meanings(problem: Problem, names: Iterable[str]) -> dict[str, tuple[int, Array]]:
    """The field and the orders of each name that is a field or a derivative."""
    return {k: (found[0], np.array(found[1])) for k in names if (found := problem.derivative(k))}


def initial_state(problem: Problem, z: float = 0.0) -> Values:
    """Every value that a condition names, on a grid of probes at the start.

    The probes avoid the walls, where a coefficient such as 1 / x may be infinite. Their times are
    spread over the window, to meet every source.
    """
    *space, _ = problem.domain
    shape, lengths = GRIDS[len(space)], extents(problem)
    size, unknowns = int(np.prod(shape)), typical_values(problem, z)
    cells = (np.indices(shape).reshape(len(shape), -1)[: len(space)] + 0.5) / shape[0]
    golden = np.arange(1, size + 1) * (np.sqrt(5) - 1) / 2 % 1  # even in t, and unrelated to x
    points = np.vstack([cells, golden]).T * lengths + [low for low, _ in problem.domain.values()]
    starts = [np.nan_to_num(initial_values(problem, points, s, unknowns)) for s in ("", "_t")]
    state = dict(zip(problem.domain, points.T, strict=True))
    state |= {name: np.full(size, value) for name, value in unknowns.items()}
    names = {name for c in problem.conditions for name in c.needs} | set(problem.fields)
    for name, (field, orders) in meanings(problem, sorted(names)).items():
        u = (starts[orders[-1]][:, field] if orders[-1] < 2 else np.zeros(size)).reshape(shape)
        for axis in np.repeat(np.arange(len(space)), orders[:-1]):
            u = np.gradient(u, lengths[axis] / shape[axis], axis=axis, edge_order=2)
        state[name] = u.ravel()
    return state


def seen_from(problem: Problem, place: str, state: Values) -> Values:
    """The state as a place meets it: a wall sees only its own side, at all times."""
    for i, (axis, sides) in enumerate(SIDES.items()):
        if place in sides:
            end, shape = -sides.index(place), GRIDS[len(problem.domain) - 1]
            there = {
                name: np.broadcast_to(values.reshape(shape).take([end], i), shape).ravel()
                for name, values in state.items()
            }
            wall = np.full(len(state["t"]), problem.domain[axis][end])
            return there | {"t": state["t"], axis: wall}
    return state


def stirred(problem: Problem, state: Values, scale: Array, share: float) -> Values:
    """The state with every field and derivative moved at random, by a share of its usual size."""
    rng, lengths = np.random.default_rng(0), extents(problem)
    return {**state} | {
        name: state[name]
        + rng.uniform(-share, share, len(state["t"])) * scale[i] / np.prod(lengths**a)
        for name, (i, a) in meanings(problem, state).items()
    }


def slopes(condition: Condition, values: Values, names: Iterable[str]) -> dict[str, Array]:
    """d residual / d value at each point, for those of `names` that the residual needs."""
    varied = {name: values[name] for name in names if name in condition.needs}
    return elementwise_grad(lambda varied: condition({**values, **varied}))(varied)


Terms = list[tuple[int, int, Array, Array]]  # equation, field, orders, coefficient at each probe


def terms_of(problem: Problem, state: Values) -> Terms:
    """The linearised equations, at 32 of the probes."""
    few = np.arange(32) * (len(state["t"]) // 32 + 1) % len(state["t"])
    state, names = {k: v[few] for k, v in state.items()}, meanings(problem, state)
    return [
        (e, *names[name], np.nan_to_num(slope, posinf=0, neginf=0))
        for e, equation in enumerate(equations_of(problem))
        for name, slope in slopes(equation, state, names).items()
    ]


def roots(terms: Terms, factors: Sequence[complex], axis: int = -1) -> Array:
    """Given what a derivative multiplies by along the other axes, what can it be along this one?

    The result is (probe, root), with NaN for the roots that are missing. factors[axis] is a guess
    at their size, which keeps the eigenvalue problem well scaled.
    """
    n, degree = 1 + max(term[0] for term in terms), max(1, *(term[2][axis] for term in terms))
    matrices = np.zeros((len(terms[0][3]), n, degree + 1, n), complex)
    for equation, field, orders, coefficient in terms:
        matrices[:, equation, orders[axis], field] += coefficient * np.prod(
            np.power(factors, orders)
        )
    for over in ((2, 3), (1, 2)):  # every equation, then every field, is brought to size 1
        matrices /= np.maximum(abs(matrices).max(axis=over, keepdims=True), 1e-300)
    found = []
    for matrix in matrices:  # the companion form of a polynomial with matrices as coefficients
        a, b = np.eye(n * degree, k=n, dtype=complex), np.eye(n * degree, dtype=complex)
        a[-n:], b[-n:, -n:] = -matrix[:, :-1].reshape(n, -1), matrix[:, -1]
        found.append(linalg.eigvals(a, b))
    return np.where(np.abs(found) < 1e13, found, np.nan) * factors[axis]


def rates(problem: Problem, terms: Terms, wavenumbers: Array) -> Array:
    """The complex growth rates of a wave, as (probe, mode)."""
    (*lengths, duration), order = extents(problem), max(sum(term[2][:-1]) for term in terms)
    guess = np.max(wavenumbers * lengths, initial=1) ** (order / 2) / duration
    for _ in range(2):
        found = roots(terms, [*(1j * wavenumbers), guess])
        guess = max(1 / duration, np.nan_to_num(abs(found)).max())
    return found


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
