"""B-PL-PINN, the Bayesian pseudo-label physics-informed network: trust grows out from t = 0.

A network that is trained on the whole domain at once may meet the equation and forget the initial
condition. So enforce the equation only near *known* points, whose value is trusted. Draw networks
from the posterior, and trust a new point once the draws agree there. `grow` is that loop.

    python bplpinn.py --system reaction --plain                   our settings: seconds
    python bplpinn.py --system reaction --plain --preset paper    the paper's: hours

With preset="paper" this is Algorithm 1 as printed. By default, it departs from that in the numbers
of the table below, and in seven steps. Each is marked "Departure" in the code:

    1. a Gauss-Newton fit in every iteration          5. restarts
    2. a mass matrix                                  6. an early stop
    3. steep first weights, fitted to the labels      7. a step size that varies at random
    4. different first weights for each chain

Under both presets, we add a few checks, each marked "Guard". Where the paper is silent or can be
read in two ways, what we do is marked "Our choice".
"""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from inspect import signature
from numbers import Integral, Real
from types import SimpleNamespace as Settings
from typing import Any

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Such small matrices are quicker so.

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

import bayes_pinn
import hmc
import pdes
from bayes_pinn import Network, Posterior, Term, misfit, residual_of
from pdes import Array, Function, Problem

# ---- The settings. Distances are measured with x and t scaled to [0, 1] ----

# fmt: off
TABLE: dict[str, tuple[Any, Any]] = {
    #                       the paper   ours
    #                       (Table I)
    "method":              ("bayes-pl", "bayes-pl"),  # or "bayes-no-pl", which fits no labels
    "layers":              (4,          3),
    "width":               (50,         12),      # Gauss-Newton needs a small network.
    "activation":          ("tanh",     "tanh"),
    "initial_points":      (256,        256),
    "collocation_points":  (1000,       1000),
    "boundary_points":     (100,        120),
    "equation_at_start":   (True,       False),   # Our choice, not in Table I: see `terms_of`.

    # Our choice: the paper calls the sigmas variances, but squares them, so we take them as sds.
    # Our fits are closer than the paper's, so three of our standard deviations can be smaller.
    "sigma_prior":         (5.0,        5.0),     # sigma_p
    "sigma_initial":       (1e-3,       1e-4),    # sigma_ic
    "sigma_boundary":      (1e-3,       3e-4),    # sigma_bc
    "sigma_pde":           (1e-2,       2e-3),    # sigma_pde
    "sigma_label":         (5e-3,       5e-3),    # sigma_pl

    "iterations":          (60,         40),
    "active_radius":       (0.1,        0.35),    # Delta_pde
    "boundary_radius":     (0.1,        0.4),     # Delta_pde for the boundary points
    "label_radius":        (0.05,       0.35),    # Delta. Ours is long, so the variance decides.
    "label_tolerance":     (1e-3,       5e-3),    # epsilon
    "label_variance":      (2e-4,       5e-7),    # sigma_consens squared
    "label":               ("median",   "median"),  # as in Algorithm 1, or "mean" as in (8)

    "first_steps":         (4000,       50),      # of the optimiser, in the first iteration
    "steps":               (0,          50),      # and in each later one
    "learning_rate":       (1e-3,       1e-3),    # Adam's
    "chains":              (2,          2),
    "warmup":              (100,        4),       # burn-in draws of a chain, in each iteration
    "draws":               (100,        8),       # N, for each chain
    "leapfrog_steps":      (128,        4),       # Our choice: the paper has "2^7 = 127".
    "target_acceptance":   (0.6,        0.85),    # A short warm-up must not end on too long a step.

    "optimizer":           ("adam",     "gauss-newton"),  # departure 1
    "mass_matrix":         (False,      True),    # departure 2
    "wavy_start":          (False,      True),    # departure 3: steep first weights
    "separate_starts":     (False,      True),    # departure 4
    "withdraw":            (False,      True),    # departure 5: restart chains that earn no labels
    "stop_early":          (False,      True),    # departure 6
    "patience":            (5,          5),       # the iterations that departure 6 waits for growth
    "jitter":              (0.0,        0.3),     # departure 7: the step size varies by this share
}
# fmt: on
PAPER_BY_CASE: dict[str, dict[str, Any]] = {  # where the paper gives a case numbers of its own
    "diffusion(d=5)": {"iterations": 80},
    "diffusion(d=10)": {"iterations": 100, "first_steps": 40_000},
    "convection(beta=30)": {"iterations": 100},
    "convection(beta=40)": {"iterations": 150},
}
AVERAGES: dict[str, Function] = {"median": np.median, "mean": np.mean}


def settings_for(problem: Problem, preset: str = "fast", **chosen: Any) -> Settings:
    """One column of the table, with the user's changes."""
    check_settings({"preset": preset} | chosen)
    if preset == "paper":
        column = {name: paper for name, (paper, _) in TABLE.items()}
        column |= PAPER_BY_CASE.get(problem.name, {})
    else:
        column = {name: ours for name, (_, ours) in TABLE.items()}
    return Settings(**column | chosen)


# ---- Algorithm 1 ----


def grow(
    problem: Problem,
    seed: int = 0,
    *,
    sampler: Any = "hmc",
    criterion: Function | None = None,
    **chosen: Any,
) -> Iterator["Step"]:
    """Activate, sample, label, and again. It yields a `Step` after each iteration.

    sampler    a function (posterior, weights, rng) that gives one chain, shaped (draw, weight)
    criterion  a function (step, x, t) that flags the points which may get a label
    chosen     preset="paper", or any setting of the table
    """
    settings = settings_for(problem, **chosen)
    check_kind(problem)
    check_numbers(problem)
    check_hooks(sampler, criterion)
    sampler = partial(hmc_chain, settings) if sampler == "hmc" else sampler
    rng = np.random.default_rng(seed)

    # At first, only the initial points are known.
    network = network_for(problem, settings)
    region = scatter(problem, settings, rng)
    starts = new_starts(network, region, settings, rng)
    shares = []
    for iteration in range(1, settings.iterations + 1):
        # Activate the points that are close to a known one, and enforce the residuals there.
        region = activate(region, settings.active_radius, settings.boundary_radius)
        posterior = Posterior(network, terms_of(problem, region, settings), settings.sigma_prior)

        # Train, which the paper does in the first iteration only. Then sample the posterior.
        steps = settings.first_steps if iteration == 1 else settings.steps
        starts = [train(posterior, weights, steps, settings) for weights in starts]
        if len(starts) == 1:  # In the paper, all chains begin from the one trained network.
            starts *= settings.chains
        chains = hmc.Run.of([sampler(posterior, weights, rng) for weights in starts])
        starts = list(chains.draws[:, -1])  # Each chain will go on from its last draw.

        # Give a pseudo-label to each active point that passes the three tests.
        step = label(Step(problem, settings, network, region, chains, iteration, {}), criterion)
        region = step.region

        # Departure 6: stop once nothing is left to label, or the region has stopped growing.
        shares.append(region.share)
        done = region.covered or idle_for(shares, settings.patience)
        if iteration == settings.iterations or (settings.stop_early and done):
            yield checked(step, rng)
            return
        yield step

        # Departure 5: restart. Just past the labels, a network may jump to a constant u, and hide
        # the jump between the collocation points. Its residuals are then small, so training cannot
        # correct it. New weights lose nothing, since the labels keep all that was learnt.
        if settings.withdraw and step.counts["labelled"] <= FEW * step.counts["candidates"]:
            starts = new_starts(network, region, settings, rng)


FEW = 0.1  # A good iteration labels most of its candidates, and a stuck one less than this share.
LEAST_GAIN = 0.01  # A labelled share of the domain that rises by less has not grown.


def idle_for(shares: list[float], iterations: int) -> bool:
    """Has the labelled share set no new record in so many iterations?"""
    record = max(shares[:-iterations], default=0)
    return len(shares) >= iterations and max(shares[-iterations:]) < record + LEAST_GAIN


# ---- The points, and which of them are active ----

COVERED = 0.95  # Labels on this share of the points will do, since a few may never earn one.


@dataclass(frozen=True)
class Region:
    """Points are rows of (x, t). Their places are "initial", "left", "right" and "interior"."""

    points: dict[str, Array]  # The interior ones are the collocation points.
    active: dict[str, Array]  # a flag for each point
    initial_values: Array
    labels: Array  # of the collocation points; NaN until a point has its pseudo-label
    labelled_in: Array  # the iteration that gave each its label, or 0; only pictures need it
    lengths: Array  # of the domain's sides

    @property
    def labelled(self) -> Array:
        return ~np.isnan(self.labels)

    @property
    def share(self) -> float:
        return float(self.labelled.mean())

    @property
    def covered(self) -> bool:
        return bool(self.active["interior"].all()) and self.share >= COVERED

    def known(self) -> tuple[Array, Array]:
        """The paper's labelled set, as points and values: the initial ones, then pseudo-labels."""
        points = np.vstack([self.points["initial"], self.points["interior"][self.labelled]])
        return points, np.append(self.initial_values, self.labels[self.labelled])


def scatter(problem: Problem, settings: Settings, rng: Generator) -> Region:
    """Evenly spaced points on the edges of the domain, and random ones inside, with no labels."""
    low, high = np.transpose([problem.x, problem.t])
    in_unit_square = {
        "initial": np.linspace([0, 0], [1, 0], settings.initial_points),
        "left": np.linspace([0, 0], [0, 1], settings.boundary_points),
        "right": np.linspace([1, 0], [1, 1], settings.boundary_points),
        "interior": latin_hypercube(settings.collocation_points, 2, rng),
    }
    points = {place: low + (high - low) * unit for place, unit in in_unit_square.items()}
    active = {place: np.full(len(points[place]), True) for place in points}
    x = points["initial"][:, 0].copy()
    initial = problem.initial(x) if callable(problem.initial) else problem.initial
    no_labels = np.full(settings.collocation_points, np.nan)
    never = np.zeros(settings.collocation_points, int)
    return Region(points, active, np.full(x.size, initial, float), no_labels, never, high - low)


def latin_hypercube(n: int, axes: int, rng: Generator) -> Array:
    """Random points of the unit cube, with one in each of n equal slices along every axis."""
    return np.column_stack([(rng.permutation(n) + rng.random(n)) / n for _ in range(axes)])


def nearest(points: Array, among: Array, lengths: ArrayLike) -> tuple[Array, Array]:
    """For each point, the distance to the nearest of `among`, and which one that is.

    A KD-tree sorts points into nested boxes, so that a search can skip every box that is too far.
    """
    return KDTree(among / lengths).query(points / lengths)


def activate(region: Any, radius: float, boundary_radius: float) -> Any:
    """The region, with each point active if a known one lies within Delta_pde of it."""
    known, _ = region.known()
    active = {}
    for place, points in region.points.items():
        distance, _ = nearest(points, known, region.lengths)
        active[place] = distance < (radius if place == "interior" else boundary_radius)
    return replace(region, active=active)


def terms_of(problem: Problem, region: Region, settings: Settings) -> list[Term]:
    """What the loss (5) and the posterior (6c) are made of."""
    flags = dict(region.active)
    if problem.periodic:  # Our choice: the two ends are one place, active if either is.
        flags["left"] = flags["left"] | flags["right"]
    active = {place: region.points[place][flags[place]] for place in flags}
    # Our choice: the paper's preset enforces the equation at the initial points too, as the code of
    # its baseline does.
    if settings.equation_at_start:
        active["interior"] = np.vstack([active["interior"], active["initial"]])

    terms = [
        # (6a), for the initial condition
        Term(partial(misfit, region.initial_values), active["initial"], settings.sigma_initial),
        # (6b), for the equation. Our choice: it still counts at points that have a pseudo-label.
        Term(partial(residual_of, problem.residual), active["interior"], settings.sigma_pde),
    ]
    for end, residual in bayes_pinn.boundary_residuals(problem):  # (6b), for the boundary
        terms.append(Term(residual, active[end], settings.sigma_boundary))
    if settings.method == "bayes-pl":  # (6a), for the pseudo-labels. No-PL leaves this out.
        labels = region.labels[region.labelled]
        points = region.points["interior"][region.labelled]
        terms.append(Term(partial(misfit, labels), points, settings.sigma_label))
    return [term for term in terms if len(term.points) > 0]


# ---- Training and sampling ----

CLOSE = 0.02  # the mean r² that ends a fit: far below 1, since an equation may multiply its errors
PLATEAU = 20  # steps. The loss can stay flat for so long before a network learns a high frequency.
IMITATION_STEPS = 150  # at most; ten waves take about a hundred
FIRST_STEP_SIZE = 0.25  # With the curvature as the mass, the best step size is always near this.


def network_for(problem: Problem, settings: Settings) -> Network:
    low, high = np.transpose([problem.x, problem.t])
    return Network(
        sizes=(2, *[settings.width] * settings.layers, 1),
        activations=(bayes_pinn.ACTIVATIONS[settings.activation],) * settings.layers,
        inputs=lambda points: (2 * points - low - high) / (high - low),  # Our choice: to [-1, 1].
    )


def new_starts(network: Network, region: Region, settings: Settings, rng: Generator) -> list[Array]:
    """Random weights: one vector for all the chains, or one for each."""
    # Departure 4: chains that start from the same weights agree even where both are wrong.
    count = settings.chains if settings.separate_starts else 1
    if not settings.wavy_start:
        return [bayes_pinn.uniform_weights(network, rng) for _ in range(count)]

    # Departure 3: steep weights, which are first fitted to the known values alone. The equation
    # would lead random weights to a constant u, since that satisfies it most easily.
    points, values = region.known()
    known = Term(partial(misfit, values), points, settings.sigma_label)
    imitation = Posterior(network, [known], settings.sigma_prior)
    starts = [bayes_pinn.steep_weights(network, rng) for _ in range(count)]
    return [bayes_pinn.fit(imitation, w, IMITATION_STEPS, patience=PLATEAU)[0] for w in starts]


def train(posterior: Posterior, weights: Array, steps: int, settings: Settings) -> Array:
    """The paper's Adam start, on the loss (5) at the active points; or our Gauss-Newton fit."""
    if settings.optimizer == "adam":
        loss = partial(bayes_pinn.loss, network=posterior.network, terms=posterior.terms)
        return bayes_pinn.Adam().minimise(loss, weights, steps, settings.learning_rate)
    # Departure 1: our chains are too short to find the posterior's peak, so a fit takes them there.
    weights, _ = bayes_pinn.fit(posterior, weights, steps, enough=CLOSE)
    return weights


def hmc_chain(settings: Settings, posterior: Posterior, weights: Array, rng: Generator) -> hmc.Run:
    """One chain of Hamiltonian Monte Carlo, with its step size tuned by dual averaging.

    Our choice: that tuning starts afresh in each iteration, since the posterior has changed.

    Our chains are short, and each stays near its own fit, so their R-hat is well above 1. The loop
    can still use them: it asks only whether they agree, and different fits disagree wherever the
    active points do not determine u.
    """
    mass: Any = 1.0
    step_size = None
    if settings.mass_matrix:  # Departure 2
        mass = bayes_pinn.mass_matrix(posterior, weights)
        step_size = FIRST_STEP_SIZE
    return hmc.run_chain(
        hmc.Hamiltonian(posterior.log_density, mass),
        weights,
        rng,
        transition=partial(hmc.hmc_step, steps=settings.leapfrog_steps),
        draws=settings.draws,
        warmup=settings.warmup,
        target=settings.target_acceptance,
        step_size=step_size,
        jitter=settings.jitter,  # Departure 7; hmc.run_chain gives the reason.
    )


# ---- Pseudo-labels ----


def three_tests(
    distance: Array, error: Array, variance: Array, radius: float, tolerance: float, most: float
) -> tuple[Array, Array, Array]:
    """Three flags for each point, which must all be true for it to get a label.

    Our choice: the inequalities are strict, as in Algorithm 1. The paper's text allows equality.
    """
    near = distance < radius  # (7a): the distance to its nearest known neighbour
    reliable = abs(error) < tolerance  # (7b): the error of the draws' mean at that neighbour
    agreed = variance < most  # (7c): the variance of the draws at the point itself
    return near, reliable, agreed


def label(step: "Step", criterion: Function | None = None) -> "Step":
    """Label the active points that pass the three tests, or a `criterion` in their place."""
    region, settings = step.region, step.settings
    points = region.points["interior"]
    known, values = region.known()

    distance, neighbour = nearest(points, known, region.lengths)
    error = step.samples(*known.T).mean(axis=(0, 1)) - values
    u = np.concatenate(step.samples(*points.T))  # the chains pooled, as (draw, point)
    limits = (settings.label_radius, settings.label_tolerance, settings.label_variance)
    near, reliable, agreed = three_tests(distance, error[neighbour], u.var(axis=0), *limits)
    passed = criterion(step, *points.T) if criterion else near & reliable & agreed

    unlabelled = region.active["interior"] & ~region.labelled  # Our choice: a label never changes.
    # Guard: a stuck chain has no variance, which must not pass for agreement.
    new = unlabelled & passed & (not step.chains.stuck)
    labels = np.where(new, AVERAGES[settings.label](u, axis=0), region.labels)  # (8)
    labelled_in = np.where(new, step.iteration, region.labelled_in)
    region = replace(region, labels=labels, labelled_in=labelled_in)

    candidates = unlabelled & near
    counts = {
        "candidates": candidates.sum(),
        "unreliable": np.sum(candidates & ~reliable),
        "disagreed": np.sum(candidates & reliable & ~agreed),
        "labelled": new.sum(),
    }
    counts = {name: int(count) for name, count in counts.items()}
    return replace(step, region=region, counts=counts)


@dataclass(frozen=True, repr=False)
class Step:
    """Where the loop stands after an iteration. In its methods, x and t broadcast."""

    problem: Problem
    settings: Settings
    network: Network
    region: Region
    chains: hmc.Run  # the latest draws of the weights
    iteration: int
    counts: dict[str, int]  # of the candidates for a label, and of each outcome of the tests

    def predict(self, x: ArrayLike, t: ArrayLike) -> tuple[Array, Array]:
        """The mean of the draws, and their standard deviation: infinite past the labels."""
        u = self.samples(x, t)
        trusted = np.less_equal(t, self.trusted_until)
        return u.mean(axis=(0, 1)), u.std(axis=(0, 1)) + np.where(trusted, 0, np.inf)

    def samples(self, x: ArrayLike, t: ArrayLike) -> Array:
        """u by each draw, shaped (chain, draw, ...)."""
        return self.for_each_draw(lambda u, x, t: u(x, t), x, t)

    def residuals(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The equation's residual by each draw, shaped (chain, draw, ...)."""
        return self.for_each_draw(partial(residual_of, self.problem.residual), x, t)

    def for_each_draw(self, function: Function, x: ArrayLike, t: ArrayLike) -> Array:
        x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
        networks = map(self.network.function, np.concatenate(self.chains.draws))
        values = [function(u, x.ravel(), t.ravel()) for u in networks]
        return np.reshape(values, self.chains.draws.shape[:2] + x.shape)

    @property
    def trusted_until(self) -> float:
        """The last time if the labels cover the domain, else that of the first unlabelled point."""
        if self.region.covered:
            return self.problem.t[1]
        return self.region.points["interior"][~self.region.labelled, 1].min()

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:3} {name}" for name, count in self.counts.items())
        return (
            f"iteration {self.iteration:2}: {self.region.share:4.0%} labelled, "
            f"acceptance {self.chains.acceptance.mean():.2f}; {counts}"
        )


# ---- The method ends here. Next come the guards against a wrong answer that looks right ----

FRESH_POINTS = 10_000  # ten for each collocation point, so that a thin shock is hit
CELLS = 100  # along x and along t, so that a cell holds about one fresh point of the interior
MOST_HARM = 0.02  # the share of u's range by which the residuals may have moved it
NUDGE = 1e-6  # for finite differences: far below u, and far above rounding
NEAR_1 = 30  # The table's sigmas and tolerances suit numbers that are within this factor of 1.


def checked(step: Step, rng: Generator) -> Step:
    """Guard: draws can agree and be wrong between the points, so try the last ones at fresh points.

    The labels are taken back from the time when the residuals may have moved u too far. A region
    that is then not covered gets a warning.
    """
    problem, region = step.problem, step.region
    settings = settings_for(
        problem,
        initial_points=FRESH_POINTS,
        boundary_points=FRESH_POINTS,
        collocation_points=FRESH_POINTS,
    )
    terms = terms_of(problem, scatter(problem, settings, rng), settings)
    networks = map(step.network.function, step.chains.draws[:, -1])
    harm = np.max([harm_by_time(problem, terms, u) for u in networks], axis=0)
    allowed = MOST_HARM * np.ptp(region.known()[1])  # So a u that stays flat is never trusted.
    times = problem.t[0] + np.ptp(problem.t) * np.arange(CELLS) / CELLS
    failed_at = times[~(harm <= allowed)].min(initial=np.inf)

    too_late = region.points["interior"][:, 1] > failed_at
    region = replace(
        region,
        active=region.active | {"interior": region.active["interior"] & ~too_late},
        labels=np.where(too_late, np.nan, region.labels),
        labelled_in=np.where(too_late, 0, region.labelled_in),
    )
    step = replace(step, region=region)
    if not region.covered:
        cause = "the labels stop" if failed_at == np.inf else "a validation residual is large"
        message = f"Trust the result only up to t = {step.trusted_until:.3g}: {cause} ({step})."
        warnings.warn(message, stacklevel=3)
    return step


@np.errstate(all="ignore")  # A harm that overflows is too large, like any other.
def harm_by_time(problem: Problem, terms: list[Term], u: Function) -> Array:
    """Roughly how far the residuals have moved u, on average over x, in each slice of time.

    On a grid of cells, each residual adds to the error in its cell. From one slice of time to the
    next, the equation multiplies the error that is already there.
    """
    added = np.zeros((CELLS, CELLS))  # shaped (t, x)
    for term in terms:
        x, t = term.points.T
        duration = np.ptp(t) or 1  # The initial condition has none.
        sums, _, _ = np.histogram2d(t, x, CELLS, [problem.t, problem.x], weights=abs(term.at(u)))
        added += sums * duration * CELLS / FRESH_POINTS

    growth = np.exp(growth_rates(problem, u) * np.ptp(problem.t) / CELLS)
    errors = [np.zeros(CELLS)]
    for factor, more in zip(growth, added, strict=True):
        errors.append(factor * errors[-1] + more)
    return np.mean(errors[1:], axis=1)


def growth_rates(problem: Problem, u: Function) -> Array:
    """In each cell, a small error in u grows at the rate -(dr / du) / (dr / du_t)."""
    shares = (np.arange(CELLS) + 0.5) / CELLS
    centres = [low + (high - low) * shares for low, high in (problem.x, problem.t)]
    x, t = map(np.ravel, np.meshgrid(*centres))
    r = residual_of(problem.residual, u, x, t)
    higher_u = residual_of(problem.residual, lambda x, s: u(x, s) + NUDGE, x, t)
    higher_u_t = residual_of(problem.residual, lambda x, s: u(x, s) + NUDGE * (s - t), x, t)
    rates = np.reshape((r - higher_u) / (higher_u_t - r), (CELLS, CELLS))
    if bayes_pinn.order_in_x(problem) > 0:  # Then an error may travel to where it grows fastest.
        rates = rates.max(axis=1, keepdims=True)
    return np.maximum(rates, 0)  # To be safe, never count on an error to fade.


ADVICE = "Use bplpinn.solve, which takes any Problem in any units"


def check_kind(problem: Problem) -> None:
    """Guard: refuse a problem that is not of the paper's kind."""
    extras = (problem.y, problem.initial_rate, problem.unknowns or None, problem.measurements)
    has_initial = callable(problem.initial) or np.isscalar(problem.initial)
    is_plain = callable(problem.residual) and has_initial and all(e is None for e in extras)
    if not (is_plain and np.size(problem.x) == np.size(problem.t) == 2):
        raise ValueError(f"grow needs one equation for u(x, t), and u's initial value. {ADVICE}")
    if "u_t" not in bayes_pinn.arguments_of(problem.residual):
        raise ValueError(f"grow needs an equation in u and u_t. {ADVICE}")
    if problem.periodic and (problem.left or problem.right):
        raise ValueError("give left and right, or periodic, but not both")
    if len(bayes_pinn.boundary_residuals(problem)) < bayes_pinn.order_in_x(problem):
        raise ValueError("a boundary condition is missing: give left and right, or periodic")


def check_numbers(problem: Problem) -> None:
    """Guard: refuse sizes that are far from 1, and residuals that are not finite."""
    settings = settings_for(problem)
    rng = np.random.default_rng(0)
    region = scatter(problem, settings, rng)
    sizes = {
        "the length of x": region.lengths[0],
        "the length of t": region.lengths[1],
        "the largest initial value": abs(region.initial_values).max() or 1,  # u may start at 0.
    }
    for name, size in sizes.items():
        if not 1 / NEAR_1 <= size <= NEAR_1:
            raise ValueError(f"grow needs numbers near 1, and {name} is {size:g}. {ADVICE}")

    # Try each residual on a random u that stays close to the mean initial value.
    network = network_for(problem, settings)
    weights = bayes_pinn.steep_weights(network, rng)
    weights[-1] = region.initial_values.mean()  # This is the output's bias.
    for term in terms_of(problem, region, settings):
        try:
            r = term.at(network.function(weights))
        except TypeError as error:
            raise ValueError(f"grow could not call a residual: {error}. {ADVICE}") from error
        if getattr(r, "shape", None) != (len(term.points),) or not np.isfinite(r).all():
            raise ValueError("each residual must give one finite number for each point")


def check_hooks(sampler: Any, criterion: Any) -> None:
    if not (sampler == "hmc" or callable(sampler)):
        raise ValueError(f"grow's sampler is 'hmc' or a function, not {sampler!r}. solve has NUTS")
    if not (criterion is None or callable(criterion)):
        raise ValueError(f"grow's criterion must be a function of (step, x, t), not {criterion!r}")


WORDS: dict[str, Any] = {
    "preset": ("fast", "paper"),
    "method": ("bayes-pl", "bayes-no-pl"),
    "optimizer": ("adam", "gauss-newton"),
    "activation": bayes_pinn.ACTIVATIONS,
    "label": AVERAGES,
}
MAY_BE_ZERO = ("first_steps", "steps", "warmup", "jitter", "label_radius")
KINDS: dict[type, Any] = {bool: bool, int: Integral, float: Real}  # what each type accepts


def check_settings(chosen: dict[str, Any]) -> None:
    for name, value in chosen.items():
        if name in WORDS:
            if value not in list(WORDS[name]):
                raise ValueError(f"grow's {name} must be {' or '.join(WORDS[name])}, not {value!r}")
        elif name not in TABLE:
            raise ValueError(f"grow has no setting {name!r}: choose from {', '.join(TABLE)}")
        elif not isinstance(value, KINDS[kind := type(TABLE[name][1])]):
            raise ValueError(f"{name} must be of type {kind.__name__}, not {value!r}")
        elif kind is not bool and not (value > 0 or (value == 0 and name in MAY_BE_ZERO)):
            raise ValueError(f"{name} must be positive, not {value}")


# ---- The command line ----

SYSTEMS = ("reaction", "diffusion", "reaction-diffusion", "convection")
PARAMETERS = {
    "rho": "reaction rate (5)",
    "d": "wavenumber in diffusion (5); diffusivity in reaction-diffusion (2)",
    "beta": "convection speed (30)",
}


def system_from(flags: dict[str, Any]) -> Problem:
    """The problem that --system and its parameters name. Those are taken out of `flags`."""
    name = flags.pop("system")
    system = getattr(pdes, name.replace("-", "_"))
    parameters = {flag: flags.pop(flag) for flag in PARAMETERS if flag in flags}
    for flag, value in parameters.items():
        if flag not in signature(system).parameters:
            raise ValueError(f"--{flag} does not apply to {name}")
        if not np.isfinite(value):
            raise ValueError(f"--{flag} must be a finite number, not {value}")
    return system(**parameters)


def relative_l2(step: Step) -> float:
    """The paper's measure of a result: |mean - truth| / |truth|, at random points."""
    low, high = np.transpose([step.problem.x, step.problem.t])
    x, t = np.random.default_rng(0).uniform(low, high, (FRESH_POINTS, 2)).T
    mean, _ = step.predict(x, t)
    truth = step.problem.exact(x, t)
    return float(np.linalg.norm(mean - truth) / np.linalg.norm(truth))


def plain(arguments: list[str] | None = None) -> int:
    """Each setting of the table is a flag. The exit status is 3 if the loop stops short."""
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS, allow_abbrev=False)
    parser.add_argument("--system", choices=SYSTEMS, required=True)
    for flag, meaning in PARAMETERS.items():
        parser.add_argument(f"--{flag}", type=float, help=meaning)
    parser.add_argument("--plain", action="store_true", help="this is always the plain loop")
    parser.add_argument("--preset")
    parser.add_argument("--seed", type=int)
    for name, (_, ours) in TABLE.items():
        is_switch = isinstance(ours, bool)  # A switch has both --name and --no-name.
        how: Any = {"action": argparse.BooleanOptionalAction} if is_switch else {"type": type(ours)}
        parser.add_argument("--" + name.replace("_", "-"), **how)
    flags = vars(parser.parse_args(arguments))
    flags.pop("plain", None)
    try:
        for step in grow(system_from(flags), **flags):
            print(step, flush=True)
    except ValueError as error:
        parser.error(str(error))
    print(f"relative L2 error {relative_l2(step):.2e}")
    return 0 if step.region.covered else 3


# ---- Names that the optional kit, pinnkit/, provides ----


def main(arguments: list[str] | None = None) -> int:
    """The kit's command line adds `solve`, more systems, saved runs and pictures."""
    if find_spec("pinnkit"):
        return pdes.from_kit("cli", "main")(arguments)
    print("The kit, pinnkit/, is absent. So this is the plain lesson, with no picture.")
    return plain(arguments)


def __getattr__(name: str) -> Any:
    """Python calls this for a name that the file lacks, as in `bplpinn.solve`."""
    if name in ("solve", "Solution", "load"):
        return pdes.from_kit("solve", name)
    raise AttributeError(f"module 'bplpinn' has no attribute {name!r}")


if __name__ == "__main__":
    sys.exit(main())
