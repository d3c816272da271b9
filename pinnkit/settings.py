"""Every setting, and the values that it may take. Each is a keyword of `solve`, and a flag.

Distances are shares of the domain's sides. In the fast preset, sigmas and tolerances are in natural
units (see prepare/units.py); in the paper's, they are in the user's.
"""

from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.random import Generator

from pinnkit.check.arguments import check_count, check_number

METHODS = ("bayes-pl", "bayes-no-pl", "ensemble-pl", "ensemble-no-pl", "pinn")
OPTIMIZERS = ("adam", "adam+lbfgs", "gauss-newton")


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
    uniform_start: bool = setting(False, "with no wavy start, uniform weights and not Glorot's")
    derivatives: str = setting("taylor", "route to u's derivatives", choices=("taylor", "nested"))
    precision: str = setting("float64", "of the taylor route", choices=("float64", "float32"))

    # The points
    initial_points: int = setting(128, "points on the initial condition")
    collocation_points: int = setting(1000, "points where the equation is enforced")
    boundary_points: int = setting(200, "times on the boundary")
    added_points: int = setting(80, "most collocation points added in an iteration", least=0)
    equation_at_start: bool = setting(False, "enforce the equation at the initial points too")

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
    optimizer: str = setting("gauss-newton", "how networks move downhill", choices=OPTIMIZERS)
    first_steps: int = setting(100, "most optimiser steps in the first iteration", least=0)
    steps: int = setting(30, "most optimiser steps in each later iteration", least=0)
    last_steps: int = setting(40, "most optimiser steps before the last run", least=0)
    learning_rate: float = setting(1e-3, "Adam's rate")
    keep_adam: bool = setting(False, "carry Adam's running means from one iteration to the next")
    lbfgs_steps: int = setting(20_000, "most L-BFGS steps after Adam")

    # The sampler
    chains: int = setting(2, "Markov chains, or networks in a plain ensemble")
    separate_starts: bool = setting(True, "give each chain its own initial weights")
    sampler: str = setting("hmc", "how a trajectory's length is set", choices=("hmc", "nuts"))
    warmup: int = setting(8, "warm-up draws of a chain in each iteration", least=0)
    draws: int = setting(8, "kept draws of a chain in each iteration")
    leapfrog_steps: int = setting(4, "steps in a trajectory; NUTS takes under twice as many")
    last_draws: int = setting(20, "kept draws of a chain in the last run, after half as many")
    last_leapfrog_steps: int = setting(8, "steps in a trajectory of the last run")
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

    @property
    def gauss_newton(self) -> bool:
        return self.optimizer == "gauss-newton"


# What a user is likely to change. `--help` shows these, and `--help-all` the rest.
MAIN = (
    "method", "preset", "seed", "layers", "width", "collocation_points", "iterations",
    "label_radius", "label_variance", "optimizer", "chains", "sampler", "last_draws",
)  # fmt: skip

# The loop seeds its random numbers with [seed, iteration], from 1 up. These use [seed, 0, n].
STREAMS = {"first points": 0, "first fit": 1, "verdict": 2}


def rng_for(purpose: str, seed: int) -> Generator:
    """Each purpose has random numbers of its own, so a resumed run needs no saved random state."""
    return np.random.default_rng([seed, 0, STREAMS[purpose]])


# ---- Checking a value ----

FIELDS = {f.name: f for f in fields(Settings)}
OTHER_KEYWORDS = ("jobs", "out", "resume", "overwrite", "quiet", "max_seconds")  # of `solve`
SHARES = ("target_acceptance", "jitter")
# Far past any use, so a larger value is a slip. prepare/limits.py checks the sizes together.
LARGEST = {"layers": 16, "width": 256, "chains": 64, "draws": 10_000, "last_draws": 10_000}


def checked(name: str, value: Any) -> Any:
    """The value as the setting's own type, or an error that says what is wanted."""
    if name not in FIELDS:
        raise ValueError(f"there is no setting {name!r}: {_suggestion(name)}")
    kind: Any = type(FIELDS[name].default)
    rules = FIELDS[name].metadata
    if kind is str and value not in rules["choices"]:
        raise ValueError(f"{name} must be one of {', '.join(rules['choices'])}, not {value!r}")
    if kind is bool and not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    if kind is int:
        check_count(name, value, rules["least"])
    if kind is float:
        check_number(name, value, rules["least"] == 0, below=1 if name in SHARES else np.inf)
    if name in LARGEST and value > LARGEST[name]:
        raise ValueError(f"{value:,} {name} is past the limit of {LARGEST[name]:,}: reduce {name}")
    return kind(value)


def _suggestion(name: str) -> str:
    guesses = get_close_matches(name, [*FIELDS, *OTHER_KEYWORDS])
    if guesses:
        return f"did you mean {guesses[0]!r}?"
    return f"choose from {', '.join(FIELDS)}"
