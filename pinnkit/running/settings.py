"""Every setting, the two presets, and the limits. Each field is a keyword of `solve` and a flag.

Distances are shares of the domain's sides. In the fast preset, sigmas and tolerances are in natural
units; in the paper's, they are in the user's.
"""

from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from pdes import Problem

METHODS = ("bayes-pl", "bayes-no-pl", "ensemble-pl", "ensemble-no-pl", "pinn")
OPTIMIZERS = ("adam", "adam+lbfgs", "gauss-newton")
MOST = {"layers": 16, "width": 256, "chains": 64, "draws": 10_000, "last_draws": 10_000}


def setting(default: Any, meaning: str, *, choices: tuple[str, ...] = (), least: int = 1) -> Any:
    """A word must be one of `choices`. A number must be positive, or may be 0 with least=0."""
    return field(default=default, metadata={"help": meaning, "choices": choices, "least": least})


@dataclass(frozen=True)
class Settings:
    """The defaults are the fast preset's, for the Bayesian method."""

    method: str = setting("bayes-pl", "how the ensemble is drawn", choices=METHODS)
    preset: str = setting("fast", "where the other defaults come from", choices=("fast", "paper"))
    seed: int = setting(0, "fixes every random choice", least=0)

    # The network
    layers: int = setting(3, "hidden layers")
    width: int = setting(20, "tanh units in each hidden layer")
    scaled: bool = setting(True, "scale x, t, u and the residuals to near 1")
    wavy_start: bool = setting(True, "match the first layer to the problem's waves; needs scaled")
    derivatives: str = setting("taylor", "route to u's derivatives", choices=("taylor", "nested"))
    precision: str = setting("float64", "of the taylor route", choices=("float64", "float32"))

    # The points
    initial_points: int = setting(128, "points on the initial condition")
    collocation_points: int = setting(1000, "points where the equation is enforced")
    boundary_points: int = setting(200, "times on the boundary")
    added_points: int = setting(80, "most collocation points added in an iteration", least=0)

    # The posterior
    sigma_prior: float = setting(5.0, "sd of a weight (sigma_p)")
    sigma_initial: float = setting(4e-5, "sd of an initial residual (sigma_ic)")
    sigma_boundary: float = setting(1e-4, "sd of a boundary residual (sigma_bc)")
    sigma_pde: float = setting(1e-3, "sd of the equation's residual (sigma_pde)")
    sigma_label: float = setting(5e-3, "sd of a pseudo-label (sigma_pl)")

    # The loop
    iterations: int = setting(60, "most iterations")
    active_radius: float = setting(0.3, "a point this near a label is active (Delta_pde)")
    boundary_radius: float = setting(0.35, "the same, for a boundary point")
    label_radius: float = setting(0.3, "the 'near' test's distance (Delta)", least=0)
    label_tolerance: float = setting(2e-3, "the 'reliable' test's error (epsilon)")
    label_variance: float = setting(1e-6, "the 'agreed' test's variance (sigma_consens^2)")
    label: str = setting("median", "which average of the draws", choices=("median", "mean"))
    withdraw: bool = setting(True, "restart strayed networks, and take back contradicted labels")
    drift_tolerance: float = setting(5e-3, "residual, summed over time, that contradicts a label")
    stop_early: bool = setting(True, "stop once the domain is covered, or the front has stalled")
    last_run: bool = setting(True, "end with a longer run, with no labels in the posterior")

    # The optimiser
    optimizer: str = setting("gauss-newton", "how members move downhill", choices=OPTIMIZERS)
    first_steps: int = setting(100, "most optimiser steps in the first iteration", least=0)
    steps: int = setting(30, "most optimiser steps in each later iteration", least=0)
    last_steps: int = setting(40, "most optimiser steps before the last run", least=0)
    learning_rate: float = setting(1e-3, "Adam's rate")
    lbfgs_steps: int = setting(20_000, "most L-BFGS steps after Adam")

    # The sampler
    chains: int = setting(2, "Markov chains, or networks in a plain ensemble")
    separate_starts: bool = setting(True, "give each chain its own initial weights")
    sampler: str = setting("hmc", "how a trajectory's length is set", choices=("hmc", "nuts"))
    warmup: int = setting(8, "warm-up draws of a chain in each iteration", least=0)
    draws: int = setting(8, "kept draws of a chain in each iteration")
    leapfrog_steps: int = setting(4, "steps in a trajectory; NUTS takes under twice as many")
    last_draws: int = setting(40, "kept draws of a chain in the last run, after half as many")
    last_leapfrog_steps: int = setting(16, "steps in a trajectory of the last run")
    target_acceptance: float = setting(0.7, "what dual averaging aims for")
    jitter: float = setting(0.3, "share by which the step size varies at random", least=0)
    mass_matrix: bool = setting(True, "use the posterior's curvature as the mass")

    @property
    def bayesian(self) -> bool:
        return self.method.startswith("bayes")

    @property
    def labels_count(self) -> bool:
        """Do pseudo-labels enter the posterior (PL), or only grow the region (No-PL)?"""
        return self.method in ("bayes-pl", "ensemble-pl")


# What a user is likely to change. `--help` shows these, and `--help-all` the rest.
MAIN = (
    "method", "preset", "seed", "layers", "width", "collocation_points", "iterations",
    "label_radius", "label_variance", "optimizer", "chains", "sampler", "last_draws",
)  # fmt: skip

PAPER: dict[str, Any] = dict(
    layers=4, width=50, scaled=False, wavy_start=False, precision="float32",
    initial_points=256, boundary_points=100, added_points=0,
    sigma_initial=1e-3, sigma_boundary=1e-3, sigma_pde=1e-2, sigma_label=5e-3,
    active_radius=0.1, boundary_radius=0.1, label_radius=0.05, label_tolerance=1e-3,
    label_variance=2e-4,
    withdraw=False, stop_early=False, last_run=False, optimizer="adam",
    warmup=100, draws=100, leapfrog_steps=128, last_draws=100, last_leapfrog_steps=128,
    target_acceptance=0.6, jitter=0.0, mass_matrix=False,
)  # fmt: skip
BY_SPACE_AXES: list[dict[str, Any]] = [
    dict(collocation_points=400, added_points=30, last_draws=10),
    {},
    dict(collocation_points=2000, initial_points=400, boundary_points=300),
]
PAPER_ITERATIONS = {
    "diffusion(d=5)": 80,
    "diffusion(d=10)": 100,
    "convection(beta=30)": 100,
    "convection(beta=40)": 150,
}
# The plain PINN is the same loop, with one network, fitted once, and every point active.
PINN: dict[str, Any] = dict(
    chains=1, iterations=1, active_radius=10.0, boundary_radius=10.0, label_radius=0.0,
    withdraw=False, added_points=0, last_run=False,
)  # fmt: skip


def settings_for(problem: Problem, **chosen: Any) -> Settings:
    """The user's choices, over the defaults of their preset, method and optimiser."""
    chosen = {name: checked(name, value) for name, value in chosen.items()}
    paper = chosen.get("preset") == "paper"
    defaults = dict(PAPER if paper else BY_SPACE_AXES[len(problem.domain) - 1])
    s = Settings(**(defaults | chosen))
    if s.optimizer != "gauss-newton":
        later = 0 if s.bayesian else 5000
        last = 5000 if problem.measurements else later
        defaults |= {"first_steps": later or 4000, "steps": later, "last_steps": last}
    if problem.unknowns:  # an interval needs more draws than a mean and an sd do
        defaults["last_draws"] = 150
        if s.optimizer == "gauss-newton":  # and the emulator makes them cheap
            defaults |= {"last_draws": 1000, "last_leapfrog_steps": 5}
    if paper:
        defaults |= {"separate_starts": not s.bayesian, "chains": 2 if s.bayesian else 5}
        defaults["iterations"] = PAPER_ITERATIONS.get(problem.name, 60)
        if problem.name == "diffusion(d=10)" and s.bayesian and s.optimizer != "gauss-newton":
            defaults["first_steps"] = 40_000
    if s.method == "pinn":
        defaults["first_steps"] = 300 if s.optimizer == "gauss-newton" else 20_000
        chosen |= PINN
    return Settings(**(defaults | chosen))


def check_limits(s: Settings, weights: int, points: int, residuals: int, derivatives: int) -> None:
    """Refuse at once a run that would exhaust memory. Within these, a process needs a few GB."""
    draws = s.chains * (max(s.draws, s.last_draws) if s.bayesian else 1)
    fewer, smaller, table = "the number of points", "width or layers", 200_000_000
    signals = derivatives * max(points, 4000) * s.layers * s.width
    limits = [
        (points, 200_000, "points, counting those that may be added", fewer),
        (weights, 100_000, "weights", smaller),
        (draws * max(weights, points), table, "draws times weights or points", "the draws"),
        (signals, table, "points times units times derivatives", f"{fewer}, {smaller}"),
    ]
    if s.optimizer == "gauss-newton" or (s.bayesian and s.mass_matrix):
        limits += [
            (weights, 8000, "weights, for Gauss-Newton or a mass matrix", smaller),
            (residuals * weights, table, "Jacobian entries", f"{fewer}, {smaller}"),
        ]
    for count, most, what, mend in limits:
        if count > most:
            raise ValueError(f"{count:,} {what} is past the limit of {most:,}: reduce {mend}")


def checked(name: str, value: Any) -> Any:
    known = {f.name: f for f in fields(Settings)}
    if name not in known:
        guesses = get_close_matches(
            name, [*known, "jobs", "out", "resume", "overwrite", "quiet", "max_seconds"]
        )
        mend = f"did you mean {guesses[0]!r}?" if guesses else f"choose from {', '.join(known)}"
        raise ValueError(f"there is no setting {name!r}: {mend}")
    kind: Any = type(known[name].default)
    rules = known[name].metadata
    number = isinstance(value, Real) and not isinstance(value, bool)
    if kind is str:
        fits, wanted = value in rules["choices"], f"one of {', '.join(rules['choices'])}"
    elif kind is bool:
        fits, wanted = isinstance(value, bool | np.bool_), "True or False"
    elif kind is int:
        fits = number and isinstance(value, Integral) and int(value) >= rules["least"]
        wanted = f"a whole number of at least {rules['least']}"
        if fits and value > MOST.get(name, np.inf):
            raise ValueError(f"{value:,} {name} is past the limit of {MOST[name]:,}: reduce {name}")
    else:
        top = 1 if name in ("target_acceptance", "jitter") else np.inf
        fits = number and (0 < value < top or value == 0 == rules["least"])
        wanted = "a positive number" if rules["least"] else "0 or a positive number"
        wanted += " below 1" if top == 1 else ", and finite"
    if not fits:
        raise ValueError(f"{name} must be {wanted}, not {value!r}")
    return kind(value)
