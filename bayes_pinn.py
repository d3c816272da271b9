"""A Bayesian physics-informed network: a network u(x, t), and a posterior over its weights.

The network is a function with adjustable numbers, its *weights*. The *posterior* p says how likely
each choice of them is. List every residual at every point where it is enforced, each divided by how
far it may stray, in one vector r. Add a *prior* belief that weights are small. Then the *energy*

    -log p(weights) = |r|² / 2 + |weights / sigma_prior|² / 2

is a sum of squares. With J = dr / dweights, and J' its transpose, the energy's *curvature*, or
matrix of second derivatives, is nearly J'J + 1 / sigma_prior². `fit` steers by that to a *mode*, a
peak of p. `sample` then walks around the mode, and gives a *chain* of random *draws* of weights.

Points are shaped (n, axes), and values (n, fields). Notebooks 1 to 3 take all this more slowly.
Read down to the double line, then go on to hmc.py.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import autograd.numpy as np
from autograd import make_jvp, make_vjp
from autograd.extend import defvjp_argnum, primitive
from numpy.random import Generator
from scipy import linalg

import hmc
from pdes import OPPOSITE, SIDES, Array, Condition, Function, Problem, Values

__all__ = [
    "Network", "Posterior", "Region", "Sigmas", "fit", "mass_matrix", "network_for",
    "posterior_of", "predictions", "sample", "scatter",
]  # fmt: skip


# ---- The network and its derivatives ----


@dataclass(frozen=True)
class Network:
    """Layers that each take tanh(signal @ matrix + bias). The weights, one vector, live apart."""

    sizes: tuple[int, ...]  # of the layers, from the inputs to the fields
    inputs: Callable[[Array], Array]  # turns points into numbers from about -1 to 1
    sine: bool = False  # should the first layer use sin, which suits waves, in place of tanh?

    @property
    def size(self) -> int:
        return sum((m + 1) * n for m, n in pairwise(self.sizes))

    def layers(self, weights: Array) -> list[tuple[Array, Array]]:
        """Cut the vector into each layer's matrix and bias. A stack of vectors gives stacks."""
        shapes = list(pairwise(self.sizes))
        cuts = np.cumsum([count for m, n in shapes for count in (m * n, n)])
        pieces = np.split(weights, cuts, axis=weights.ndim - 1)
        return [
            (np.reshape(pieces[2 * i], (*weights.shape[:-1], *shape)), pieces[2 * i + 1])
            for i, shape in enumerate(shapes)
        ]

    def __call__(self, weights: Array, points: Array) -> Array:
        """The fields at the points. `weights` is one vector, or one row for each point."""
        signal = self.inputs(points)
        for i, (matrix, bias) in enumerate(self.layers(weights)):
            if i > 0:
                signal = np.sin(signal) if self.sine and i == 1 else np.tanh(signal)
            stacked = matrix.ndim == 3
            signal = bias + (
                np.einsum("pi,pij->pj", signal, matrix) if stacked else signal @ matrix
            )
        return signal

    def random_weights(self, rng: Generator, steepness: Any = 1.5) -> Array:
        """Weights that keep each layer's signal at one size (Glorot's rule) give an almost linear
        u, which learns slowly. So steepen the first layer, and scatter it over the domain."""
        weights = np.zeros(self.size)
        layers = self.layers(weights)  # views: filling them fills `weights`
        for matrix, _ in layers:
            matrix[:] = rng.normal(0, np.sqrt(2 / sum(matrix.shape)), matrix.shape)
        if steepness is not None:
            matrix, bias = layers[0]
            matrix[:] = rng.normal(size=matrix.shape) * np.reshape(steepness, (-1, 1))
            bias[:] = -np.sum(matrix * rng.uniform(-1, 1, matrix.shape), axis=0)
            layers[-1][0][:] /= 10  # start with u near 0
        return weights


def network_for(problem: Problem, layers: int = 3, width: int = 12) -> Network:
    """A network whose inputs are the coordinates, each scaled to run from -1 to 1."""
    low, high = np.transpose(list(problem.domain.values()))
    sizes = (len(low), *[width] * layers, len(problem.fields))
    return Network(sizes, lambda points: (2 * points - low - high) / (high - low))


def predictions(network: Network, draws: Array, points: Array) -> Array:
    """The fields by each draw of the weights, as (draw, n, fields), with the chains pooled."""
    return np.array([network(weights, points) for chain in draws for weights in chain])


def differentiate(function: Function, orders: Sequence[int]) -> Function:
    """Differentiate a function of points orders[0] times along the first axis, and so on."""

    def slope(function: Function, axis: int, points: Array) -> Array:
        direction = np.zeros(points.shape)
        direction[:, axis] = 1
        # autograd applies the chain rule to each operation, for the exact rate along `direction`.
        return make_jvp(function)(points)(direction)[1]

    for axis, order in enumerate(orders):
        for _ in range(order):
            function = partial(slope, function, axis)
    return function


def by_autograd(problem: Problem, network: Network, points: Array, names: set[str]) -> Function:
    """A function from the weights to the values that residuals name: x, t, u, u_t, u_xx ..."""

    def values(weights: Array) -> Values:
        found = dict(zip(problem.domain, points.T, strict=True))
        for name in sorted(names):
            if meaning := problem.derivative(name):
                field, orders = meaning
                found[name] = differentiate(partial(network, weights), orders)(points)[:, field]
        return found

    return values


# ---- The points ----


@dataclass(frozen=True)
class Region:
    """The points of each place, where the conditions are enforced so far, and the labels.

    A label, or pseudo-label, is a predicted value that the loop in bplpinn.py has come to trust.
    """

    points: Mapping[str, Array]  # the "interior" ones are called collocation points
    active: Mapping[str, Array]  # a flag for each point
    initial_values: Array  # NaN for a field that has none
    labels: Array  # of the collocation points; NaN until a point has its pseudo-label
    lengths: Array  # how far along each axis counts as distance 1
    even: int  # so many collocation points are spread evenly; any after those were added

    @property
    def labelled(self) -> Array:
        return ~np.isnan(self.labels[:, 0])

    @property
    def share(self) -> float:
        """How much of the domain is labelled."""
        return float(self.labelled[: self.even].mean())

    @property
    def covered(self) -> bool:
        """Is every point active, and nearly every one labelled? A few may never pass the tests."""
        return bool(self.active["interior"].all()) and self.share >= 0.95

    def known(self) -> tuple[Array, Array]:
        """The known points and their values: the initial points, then the labelled ones."""
        points = np.vstack([self.points["initial"], self.points["interior"][self.labelled]])
        return points, np.vstack([self.initial_values, self.labels[self.labelled]])

    def everywhere(self) -> "Region":
        """The same region with every point active, as in an ordinary PINN."""
        return replace(self, active={k: np.ones(len(v), bool) for k, v in self.points.items()})


def scatter(
    problem: Problem, rng: Generator, interior: int = 500, initial: int = 64, boundary: int = 120
) -> Region:
    """Points for every place. None is labelled yet, and only the initial ones are active."""
    low, high = np.transpose(list(problem.domain.values()))
    space = len(low) - 1
    unit = {"interior": latin_hypercube(interior, space + 1, rng)}
    unit["initial"] = np.insert(lattice(initial, space), space, 0, axis=1)
    for axis, sides in zip(range(space), SIDES.values(), strict=False):
        for end, side in enumerate(sides):
            unit[side] = np.insert(lattice(boundary, space), axis, end, axis=1)
    points = {place: low + (high - low) * spread for place, spread in unit.items()}
    active = {place: np.full(len(points[place]), place == "initial") for place in points}
    labels = np.full((interior, len(problem.fields)), np.nan)
    start = initial_values(problem, points["initial"])
    return Region(points, active, start, labels, high - low, interior)


def latin_hypercube(n: int, axes: int, rng: Generator) -> Array:
    """Random points of the unit cube, with one in each of n equal slices along every axis."""
    return np.column_stack([(rng.permutation(n) + rng.random(n)) / n for _ in range(axes)])


def lattice(n: int, axes: int) -> Array:
    """Evenly spread points of the unit interval or square. With no axes there is only one."""
    golden = np.arange(n) * (np.sqrt(5) - 1) / 2 % 1  # steps of the golden ratio never bunch up
    even = np.linspace(0, 1, n)
    return [np.empty((1, 0)), even[:, None], np.column_stack([golden, even])][axes]


def initial_values(
    problem: Problem, points: Array, suffix: str = "", unknowns: Values | None = None
) -> Array:
    """The fields at the start, or with suffix "_t" their rates."""
    found = np.full((len(points), len(problem.fields)), np.nan)
    place = dict(zip(problem.domain, points.T, strict=True)) | dict(unknowns or {})
    for i, field in enumerate(problem.fields):
        for c in problem.conditions:
            if c.place == "initial" and field + suffix in c.needs:
                # Its residual is u - the value, so with u = 0 it is minus the value.
                found[:, i] = -c(dict.fromkeys(c.needs, np.zeros(len(points))) | place)
    return found


# ---- The posterior ----

BATCH = 4000  # points in one term, at most, which bounds the memory that a pass needs


@dataclass(frozen=True)
class Sigmas:
    """How far each kind of residual may stray from zero. The paper's first three are looser."""

    initial: float = 1e-4
    boundary: float = 3e-4
    pde: float = 2e-3
    label: float = 5e-3
    prior: float = 5.0


@dataclass(frozen=True)
class Term:
    """Residuals that share their points, and so one pass through the network."""

    place: str
    points: Array
    rows: Function  # from the weights to a list of residuals, one array for each condition
    sigma: Array  # shaped (condition, point); infinite where a residual does not count

    def residuals(self, weights: Array) -> Array:
        return np.array(self.rows(weights))


@primitive
def log_normal(sigmas: list[Array], *rows: Array) -> float:
    """-|r / sigma|² / 2, summed over the rows r."""
    return -sum(((r / sigma) ** 2).sum() for r, sigma in zip(rows, sigmas, strict=True)) / 2


# Only for speed: told that the slope in each row is -r / sigma², autograd need not work it out.
defvjp_argnum(log_normal, lambda i, _, args, __: lambda g: -g * args[i] / args[0][i - 1] ** 2)


@dataclass(frozen=True)
class Posterior:
    terms: Sequence[Term]
    sigma_prior: Any  # one number, or one for each weight

    def residuals(self, weights: Array) -> Array:
        """r: every residual that counts, in standard deviations."""
        return np.concatenate(
            [(t.residuals(weights) / t.sigma)[t.sigma < np.inf] for t in self.terms]
        )

    def log_density(self, weights: Array) -> Any:
        rows = [row for term in self.terms for row in term.rows(weights)]
        sigmas = [sigma for term in self.terms for sigma in term.sigma]
        return log_normal([*sigmas, self.sigma_prior], *rows, weights)

    def jacobian(self, weights: Array) -> Array:
        """J, with one row for each residual.

        A gradient adds up what every point contributes. If each point has its own copy of the
        weights, nothing is added, and the gradient in the copies is a block of rows of J.
        """
        counted = [term.sigma < np.inf for term in self.terms]
        jacobian, row = np.empty((sum(map(np.sum, counted)), weights.size)), 0
        for term, counts in zip(self.terms, counted, strict=True):
            copies = np.broadcast_to(weights, (len(term.points), weights.size))
            gradient, _ = make_vjp(term.residuals)(copies)  # of any weighted sum of the residuals
            for i, chosen in enumerate(np.eye(len(counts))):
                block = gradient(np.outer(chosen, 1 / term.sigma[i]))[counts[i]]
                jacobian[row : row + len(block)], row = block, row + len(block)
        return jacobian


def posterior_of(
    problem: Problem,
    network: Network,
    region: Region,
    sigmas: Sigmas = Sigmas(),  # noqa: B008 (it is frozen)
    derivatives: Function = by_autograd,
) -> Posterior:
    """The paper's posterior: each condition at its active points, and the labels."""
    terms = []
    for place in dict.fromkeys(c.place for c in problem.conditions):
        conditions = [c for c in problem.conditions if c.place == place]
        sides = [place, OPPOSITE[place]] if conditions[0].periodic else [place]
        active = np.flatnonzero(np.any([region.active[side] for side in sides], axis=0))
        sigma = {"interior": sigmas.pde, "initial": sigmas.initial}.get(place, sigmas.boundary)
        for batch in (active[i : i + BATCH] for i in range(0, len(active), BATCH)):
            rows = [(c, np.full(len(batch), sigma)) for c in conditions]
            if place == "interior" and sigmas.label < np.inf and region.labelled.any():
                for field, labels in zip(problem.fields, region.labels[batch].T, strict=True):
                    rows.append(equals(field, labels, sigmas.label))
            points = [region.points[side][batch] for side in sides]
            terms.append(term_of(problem, network, place, points, rows, derivatives))
    return Posterior(terms, sigmas.prior)


def equals(field: str, targets: Array, sigma: Any) -> tuple[Condition, Array]:
    """The condition that a field has given values, and its sigmas. A NaN does not count."""
    known = np.nan_to_num(targets)
    condition = Condition("labels", "interior", (field,), lambda **values: values[field] - known)
    return condition, np.where(np.isnan(targets), np.inf, sigma)


def term_of(
    problem: Problem,
    network: Network,
    place: str,
    sides: list[Array],
    rows: Sequence[tuple[Condition, Any]],
    derivatives: Function,
) -> Term:
    """Conditions, with their sigmas, at some points. Given two sides, they are differences."""
    conditions, sigmas = zip(*rows, strict=True)
    names = {name for c in conditions for name in c.needs}
    routes = [derivatives(problem, network, points, names) for points in sides]

    def residuals(weights: Array) -> list[Array]:
        here, *opposite = (route(weights) for route in routes)
        return [c(here) - c(*opposite) if opposite else c(here) for c in conditions]

    return Term(place, sides[0], residuals, np.array(sigmas))


# ---- Finding the mode, and sampling around it ----


@np.errstate(all="ignore")  # a step that overflows is rejected like any that goes uphill
def fit(
    posterior: Posterior, weights: Array, steps: int = 50, enough: float = 0.5, patience: int = 4
) -> tuple[Array, int]:
    """Lower the energy, towards a mode. Returns the weights, and the steps that it took.

    A Gauss-Newton step goes to where the energy would be least if r were linear. Damping shortens
    it, and is raised until the step goes downhill (Levenberg and Marquardt). The fit stops once the
    mean of r² is below `enough`, or `patience` steps have hardly helped.
    """
    energies = [-posterior.log_density(weights)]
    damping = 1e-3 * energies[0]
    for _ in range(steps):
        weights, energy, damping = _downhill(posterior, weights, energies[-1], damping)
        energies.append(energy)
        level = len(energies) > patience and energies[-1 - patience] < 1.03 * energy + 1
        if level or np.mean(posterior.residuals(weights) ** 2) < enough:
            break
    return weights, len(energies) - 1


def _downhill(
    posterior: Posterior, start: Array, energy: float, damping: float
) -> tuple[Array, float, float]:
    """One step: solve (J'J + prior + damping) step = -gradient.

    The valley is narrow and curved, so a straight step soon climbs its wall. Solving again from
    where it lands, with the same J, leads back down, and costs little: `dpotrf` factors the matrix
    once (Cholesky), and `dpotrs` solves with the factor.
    """
    jacobian, prior = posterior.jacobian(start), np.ones(start.size) / posterior.sigma_prior**2
    curvature, first_r = jacobian.T @ jacobian, posterior.residuals(start)
    for _ in range(12):
        best, lowest, r = start, np.inf, first_r
        factor, failed = linalg.lapack.dpotrf((curvature + np.diag(prior + damping)).T, lower=True)
        for _ in range(0 if failed else 4):
            gradient = r @ jacobian + prior * best + damping * (best - start)
            trial = best - linalg.lapack.dpotrs(factor, gradient, lower=True)[0]
            r = posterior.residuals(trial)
            if not (r @ r + prior @ trial**2) / 2 < lowest:
                break
            best, lowest = trial, (r @ r + prior @ trial**2) / 2
        if lowest < energy:
            return best, lowest, damping / 4
        damping *= 4
    return start, energy, damping


def mass_matrix(posterior: Posterior, weights: Array) -> Array:
    """The posterior's curvature, with a floor under it.

    With the curvature alone, the weights would race straight along flat valleys, which bend. Going
    a distance h then adds about |J| h² to the residuals, and that must stay near 1. A mass m gives
    h² near 1 / m, hence a floor of about |J|. The factor 3 was found by trial.
    """
    jacobian = posterior.jacobian(weights)
    curvature = jacobian.T @ jacobian + np.eye(weights.size) / posterior.sigma_prior**2
    return curvature + 3 * np.sqrt(np.trace(curvature)) * np.eye(weights.size)


def sample(
    posterior: Posterior,
    weights: Array,
    rng: Generator,
    draws: int = 8,
    warmup: int = 8,
    transition: Function = partial(hmc.hmc_step, steps=4),  # noqa: B008
    mass: Any = None,
    **options: Any,
) -> hmc.Run:
    """One chain from `weights`, by Hamiltonian Monte Carlo. The options go to `hmc.run_chain`."""
    mass = mass_matrix(posterior, weights) if mass is None else mass
    system = hmc.Hamiltonian(posterior.log_density, mass)
    return hmc.run_chain(
        system, weights, rng, transition=transition, draws=draws, warmup=warmup, **options
    )


# ==================================================================================================
# The rest can wait.
# ==================================================================================================


def resting(weights: Array) -> hmc.Run:
    """Networks that have not been sampled, one row each, as chains of a single draw."""
    nothing, zeros = np.full(len(weights), np.nan), np.zeros(len(weights), int)
    return hmc.Run(weights[:, None], nothing, zeros, nothing, zeros)


def points_at(axes: Sequence[str], **given: Any) -> tuple[Array, tuple[int, ...]]:
    """Coordinates that broadcast, such as x=grid and t=0.5, as points, and their common shape."""
    if {axis for axis in given if given[axis] is not None} != set(axes):
        raise ValueError(f"call it with this problem's axes: predict({'=..., '.join(axes)}=...)")
    columns = np.broadcast_arrays(*(np.asarray(given[axis], dtype=float) for axis in axes))
    return np.column_stack([column.ravel() for column in columns]), columns[0].shape


def column_of(field: str | None, fields: Sequence[str]) -> int:
    if field not in fields and (field is not None or len(fields) > 1):
        raise ValueError(f"field= must be one of {', '.join(fields)}, not {field!r}")
    return fields.index(field) if field else 0
